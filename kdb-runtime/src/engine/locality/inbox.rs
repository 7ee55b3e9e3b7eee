//! Takes the process of an `eval` from another node out of its locality's inbox, when it first has an effect.
//!
//! Until then a crash starts it again.

use super::core::Core;
use super::guard::LocalityGuard;
use crate::engine::process::{Dependencies, ProcessState};
use crate::error::Result;
use crate::store::outbox::EvalMessage;
use crate::store::{Store, inbox};
use crate::value::Loc;

/// Whether it needs [`leave`] before an effect at `at`, or one outside the net.
#[inline]
pub(crate) fn must_leave(process: &ProcessState, at: Option<&Loc>) -> bool {
    process.inbox_entry().is_some() && at != Some(&process.here)
}

/// In the transaction of the process's first write, which is at its own locality.
pub(crate) fn leave_with_write(process: &ProcessState, store: Option<&mut Store>) -> Result<()> {
    process
        .replace_inbox_entry(None)
        .zip(store)
        .map_or(Ok(()), |(number, store)| inbox::remove(store, number))
}

/// In a step of its own.
pub(crate) async fn leave(core: &Core, process: &ProcessState) -> Result<()> {
    let here = core.directory.get(&process.here);
    LocalityGuard::lock(core, &here)
        .await
        .in_batch(&process.dependencies, |store| leave_with_write(process, store))
}

/// What [`restore`] needs if a write at another locality turns out to have no effect.
pub(crate) async fn copy(core: &Core, process: &ProcessState) -> Result<Option<EvalMessage>> {
    let Some(number) = process.inbox_entry() else { return Ok(None) };
    let here = core.directory.get(&process.here);
    let read = |store: Option<&mut Store>| store.map_or(Ok(None), |store| inbox::get(store, number));
    LocalityGuard::lock(core, &here).await.in_batch(&process.dependencies, read)
}

/// Puts it back in the inbox, even while the net closes.
pub(crate) async fn restore(core: &Core, process: &ProcessState, message: EvalMessage) -> Result<()> {
    if process.inbox_entry().is_some() {
        return Ok(());
    }
    let here = core.directory.get(&process.here);
    let mut guard = LocalityGuard::lock(core, &here).await;
    let entry = guard.in_batch(&Dependencies::default(), |store| {
        store.map(|store| inbox::push(store, &message)).transpose()
    });
    guard.commit().and(entry).map(|entry| _ = process.replace_inbox_entry(entry))
}
