//! Records that a process has had an effect, if something would otherwise start it again after a crash.
//!
//! The process of an `eval` from another node then leaves its locality's inbox, and a call with an idempotency key
//! marks that key. The record goes with a first write at the process's own locality, and just before any other effect.

use super::core::Core;
use super::guard::LocalityGuard;
use crate::engine::process::{Dependencies, KeyStage, ProcessState};
use crate::error::Result;
use crate::store::idempotency::{self, Stage};
use crate::store::outbox::EvalMessage;
use crate::store::{Store, inbox};
use crate::value::Loc;

/// What takes the record back, if a write at another locality turns out to have no effect.
pub(crate) enum Reversal {
    Inbox(EvalMessage),
    Key,
}

/// Whether it needs [`record`] before an effect at `at`, or one outside the net.
#[inline]
pub(crate) fn must_record(process: &ProcessState, at: Option<&Loc>) -> bool {
    process.is_restartable() && at != Some(&process.here)
}

/// In the transaction of the process's first write, which is at its own locality.
pub(crate) fn record_with_write(process: &ProcessState, store: Option<&mut Store>) -> Result<()> {
    let written = store.map_or(Ok(()), |store| write(process, store));
    process.end_restartable();
    written
}

/// The same for a write that may yet be undone. Call [`ProcessState::end_restartable`] once it stays.
pub(crate) fn write(process: &ProcessState, store: &mut Store) -> Result<()> {
    match (process.inbox_entry(), process.key_at(KeyStage::Unmarked)) {
        (Some(number), _) => inbox::remove(store, number),
        (None, Some(key)) => store.or_undo_all(|store| idempotency::record(store, key, &Stage::Written)),
        (None, None) => Ok(()),
    }
}

/// In a step of its own.
pub(crate) async fn record(core: &Core, process: &ProcessState) -> Result<()> {
    let here = core.directory.get(&process.here);
    LocalityGuard::lock(core, &here)
        .await
        .in_batch(&process.dependencies, |store| record_with_write(process, store))
}

/// Call it before the record is made.
pub(crate) async fn reversal(core: &Core, process: &ProcessState) -> Result<Option<Reversal>> {
    let Some(number) = process.inbox_entry() else {
        return Ok(process.key_at(KeyStage::Unmarked).map(|_| Reversal::Key));
    };
    let here = core.directory.get(&process.here);
    let read = |store: Option<&mut Store>| store.map_or(Ok(None), |store| inbox::get(store, number));
    let message = LocalityGuard::lock(core, &here).await.in_batch(&process.dependencies, read)?;
    Ok(message.map(Reversal::Inbox))
}

/// Makes the process restartable again, even while the net closes.
pub(crate) async fn reverse(core: &Core, process: &ProcessState, reversal: Reversal) -> Result<()> {
    if process.is_restartable() {
        return Ok(());
    }
    let here = core.directory.get(&process.here);
    let mut guard = LocalityGuard::lock(core, &here).await;
    let entry = guard.in_batch(&Dependencies::default(), |store| match (store, &reversal) {
        (Some(store), Reversal::Inbox(message)) => inbox::push(store, message).map(Some),
        (Some(store), Reversal::Key) => {
            process.key.get().map_or(Ok(()), |key| idempotency::forget(store, key)).map(|()| None)
        }
        (None, _) => Ok(None),
    });
    let entry = guard.commit().and(entry)?;
    match reversal {
        Reversal::Inbox(_) => process.set_inbox_entry(entry),
        Reversal::Key => process.set_key_stage(KeyStage::Unmarked),
    }
    Ok(())
}
