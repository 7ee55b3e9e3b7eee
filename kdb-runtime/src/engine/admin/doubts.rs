//! Lets an operator decide a block whose coordinator will not come back.

use std::sync::Arc;

use crate::engine::locality::{Core, LocalityGuard};
use crate::error::Result;
use crate::value::Loc;

/// Keeps or undoes the part that `name` has in that block, and returns once the locality serves again.
pub(crate) async fn resolve(core: Arc<Core>, name: Loc, commits: bool) -> Result<()> {
    core.folder.set_verdict(&name, commits)?;
    let locality = core.directory.get(&name);
    // On a node, the process that waits for the decision has the lock until it has followed this one.
    let mut guard = LocalityGuard::lock(&core, &locality).await;
    core.confirm_lease()?;
    match core.folder.doubt(&name) {
        Some(doubt) if core.remote().is_some() => guard.finish_intent(&doubt.intent, commits),
        // Opening the file follows the verdict.
        _ => guard.committed(|_| Ok(())).map(drop),
    }
}
