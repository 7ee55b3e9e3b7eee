//! Commits a block that has written at several localities of one folder: two-phase commit, with presumed abort.
//!
//! 1. Each participant undoes its part, and commits an intent that says how to redo it.
//! 2. The coordinator commits its own part with the decision. From here on the block has happened.
//! 3. Each participant redoes its part and deletes the intent, in one commit.
//!
//! Invariant: a participant takes no other step while it has an intent. After a failure its file is closed, and
//! whoever opens it asks the coordinator's file first (`datadir/folder/intents.rs`).
//! `tests/tests/reference/two_phase_commit.rs` is the same in Stateright, and changes with it.

use super::participants::Participant;
use crate::engine::action::Change;
use crate::engine::exec::process::Process;
use crate::engine::process::Dependencies;
use crate::error::{Error, Result};
use crate::store::Store;
use crate::store::intent::{self, Intent};

/// The first of `writers` is the coordinator. Each is inside the block's outermost savepoint.
pub(super) fn commit(process: &Process, writers: &mut [Participant<'_>]) -> Result<()> {
    let Some((coordinator, others)) = writers.split_first_mut() else { return Ok(()) };
    let intent = Intent::new(&coordinator.guard.locality().name, process.core().spec());
    let under_way = process.core().folder.begin_commit(&intent.block);
    let prepared = others.iter_mut().try_for_each(|other| prepare(process, other, &intent));
    // Whether or not an intent is stored, there will be no decision.
    let decided =
        prepared.map_err(Error::without_outcome).and_then(|()| decide(process, coordinator, others, &intent));
    if let Err(cause) = &decided {
        _ = coordinator.finish(process, false, Some(cause));
    }
    let mut unfinished = Vec::new();
    for other in others {
        // A failure of the redo is not the block's: it has happened.
        if let Err(cause) = decided.clone().and_then(|()| redo(other, &intent)) {
            _ = other.finish(process, false, Some(&cause)).and(other.guard.close());
            other.guard.has_intent = false;
            unfinished.push(other);
        }
    }
    drop(under_way);
    for other in unfinished {
        // Opening it resolves its intent, or else puts it out of service.
        _ = other.guard.in_batch(&Dependencies::default(), |_| Ok(()));
        other.guard.wake_waiters(&[Change::Unknown]);
    }
    decided
}

/// Its commit also makes the participant's earlier steps durable, on which the block may rest.
fn prepare(process: &Process, participant: &mut Participant<'_>, intent: &Intent) -> Result<()> {
    let (redo, changes) = (participant.redo.take().unwrap_or_default(), participant.changes.take());
    let violations = intent::deferred_violations(participant.guard.block_store().ok_or_else(Error::moved)?)?;
    participant.guard.has_intent = true;
    participant.replace_part(process, |store| intent::prepare(store, intent, &redo, violations))?;
    participant.changes = changes;
    participant.guard.commit()
}

fn decide(
    process: &Process,
    coordinator: &mut Participant<'_>,
    others: &[Participant<'_>],
    intent: &Intent,
) -> Result<()> {
    let store = coordinator.guard.block_store().ok_or_else(Error::moved)?;
    others.iter().try_for_each(|other| intent::decide(store, intent, &other.guard.locality().name))?;
    coordinator.finish(process, true, None)?;
    coordinator.guard.commit()
}

fn redo(participant: &mut Participant<'_>, intent: &Intent) -> Result<()> {
    let finish = |store: Option<&mut Store>| intent::finish(store.ok_or_else(Error::moved)?, intent, true);
    participant.guard.in_batch(&Dependencies::default(), finish)?;
    participant.guard.commit().map(|()| participant.guard.has_intent = false)
}
