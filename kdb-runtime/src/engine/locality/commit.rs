//! Group commit: who commits a batch, and when.
//!
//! Invariant: a process awaits the commit of all that it has written or read at a locality before it writes at
//! another, prints, emits, replies or ends. The first dependent to ask commits for all. The clock commits the rest.

use std::sync::Arc;

use super::core::Core;
use super::first_effect;
use super::guard::LocalityGuard;
use crate::engine::process::{Batch, ProcessState};
use crate::error::Result;
use crate::value::Loc;

/// Whether a write at `at` can go ahead without [`await_commits`].
#[inline]
pub(crate) fn may_write(process: &ProcessState, at: &Loc) -> Result<bool> {
    Ok(process.dependencies.next_open(Some(at))?.is_none() && !first_effect::must_record(process, Some(at)))
}

/// Waits for the commit of all that a process has written or read, apart from that at `except`.
pub(crate) async fn await_commits(core: &Core, process: &ProcessState, except: Option<&Loc>) -> Result<()> {
    if first_effect::must_record(process, except) {
        process.dependencies.check()?;
        Box::pin(first_effect::record(core, process)).await?;
    }
    await_batches(core, process, except).await
}

/// The same before a step that may yet have no effect, so the process stays restartable.
pub(crate) async fn await_batches(core: &Core, process: &ProcessState, except: Option<&Loc>) -> Result<()> {
    while let Some(batch) = process.dependencies.next_open(except)? {
        Box::pin(await_commit(core, &batch)).await?;
    }
    // A commit counts only if no other node had taken the locality by then.
    core.await_lease(process, None).await
}

async fn await_commit(core: &Core, batch: &Batch) -> Result<()> {
    if core.executor.has_backlog() {
        // Tasks that are ready may have steps to add to this commit.
        futures_lite::future::yield_now().await;
    }
    // If all dependents queued for the lock, each would have to wake before the next could.
    if batch.result().is_none() && batch.elect_committer() {
        let locality = core.directory.get(&batch.locality);
        let mut guard = LocalityGuard::lock(core, &locality).await;
        if batch.result().is_none() {
            return guard.commit();
        }
    }
    batch.until_ended().await
}

/// Commits the batches that nobody has needed to, such as those of processes that now wait.
pub(crate) fn on_tick(core: &Arc<Core>) {
    let uncommitted = std::mem::take(&mut *core.uncommitted.lock());
    for locality in uncommitted {
        let shared = Arc::clone(core);
        core.spawn(async move { LocalityGuard::lock(&shared, &locality).await.commit_on_tick() });
    }
}
