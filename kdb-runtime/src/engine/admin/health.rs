//! Finds the localities that are out of service, and starts one afresh.

use std::path::PathBuf;
use std::sync::Arc;

use super::localities;
use crate::datadir::Template;
use crate::engine::locality::{Core, Locality, LocalityGuard};
use crate::error::{Error, Result};
use crate::executor::block_on;
use crate::store::catalogue::format;
use crate::value::Loc;

/// Looks at the open files and those that are out of service, and gives the latter with their causes.
pub(crate) async fn out_of_service(core: Arc<Core>) -> Vec<(Loc, Error)> {
    // Whoever comes during a round gets what is known so far.
    if let Ok(_alone) = core.inspection.try_lock() {
        let out = core.folder.outages.list().into_iter().map(|(name, _)| core.directory.get(&name));
        out.chain(core.pool.open()).for_each(|locality| _ = inspect(&core, &locality));
    }
    core.folder.outages.list()
}

/// A locality that is busy finds its trouble itself.
fn inspect(core: &Core, locality: &Arc<Locality>) -> Result<()> {
    let Some(mut guard) = LocalityGuard::try_lock(core, locality) else { return Ok(()) };
    core.check_open()?;
    let is_out = || core.folder.outages.has(&locality.name);
    if guard.is_stale() || is_out() {
        guard.close()?;
        guard.between_batches(|store| {
            if is_out() && core.has_lease() { format::try_writing(store) } else { Ok(()) }
        })?;
    }
    Ok(())
}

/// Gives a locality that is out of service a new file, and says where its old one is kept, if it had one. It blocks.
pub(crate) fn start_afresh(core: &Core, name: &Loc, like: Option<&Loc>) -> Result<Option<PathBuf>> {
    let refuse = |problem: &str| Err(Error::refused(format!("cannot start `{name}` afresh: {problem}")));
    if !core.directory.names().contains(name) {
        return Err(name.unknown());
    } else if core.folder.is_of_node() {
        return refuse(&format!("on a node, move its file away and start with `--take-over {name}`"));
    }
    let template =
        like.map_or_else(|| Ok(Template::default()), |like| block_on(localities::template(core, like)))?;
    let _unread = core.file_lock(name).write();
    block_on(async {
        let (_alone, locality) = (core.admin.lock().await, core.directory.get(name));
        let mut guard = LocalityGuard::lock(core, &locality).await;
        core.check_open()?;
        guard.close()?;
        if core.folder.open(name).is_ok() {
            return refuse("its file opens, and would be given up with all its rows");
        }
        let kept = core.folder.set_aside(name)?;
        core.folder.sync_removal(name)?;
        core.folder.add(name, &template)?;
        let synced = core.folder.sync_names();
        guard.set_exists(true);
        synced.map(|()| kept.exists().then_some(kept))
    })
}
