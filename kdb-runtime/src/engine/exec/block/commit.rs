//! Commits a block that has written at several localities: two-phase commit, with presumed abort.
//!
//! 1. Each participant undoes its part, and commits an intent that says how to redo it.
//! 2. The coordinator commits its own part with the decision. From here on the block has happened.
//! 3. Each participant redoes its part and deletes the intent, in one commit. One at another node is told later.
//!
//! Invariant: a participant takes no other step while it has an intent. After a failure its file is closed, and
//! whoever opens it asks the coordinator's file first (`datadir/folder/intents.rs`), or its host (`cluster/server/doubt.rs`).
//! The coordinator's lock is held from before the first intent until the decision, so whoever has it can tell.
//! `tests/tests/reference/two_phase_commit.rs` is the same in Stateright, and changes with it.

use super::participant::Participant;
use crate::engine::action::Change;
use crate::engine::exec::process::Process;
use crate::engine::process::Dependencies;
use crate::engine::remote::RemotePart;
use crate::error::{Error, Result};
use crate::store::intent::{self, Intent};
use crate::value::Loc;

/// The first of `writers` is the coordinator. Each is inside the block's outermost savepoint.
pub(super) fn commit(
    process: &Process,
    writers: &mut [Participant<'_>],
    remote: &mut [Box<dyn RemotePart + '_>],
) -> Result<()> {
    let Some((coordinator, others)) = writers.split_first_mut() else { return Ok(()) };
    let intent = Intent::new(&coordinator.guard.locality().name, process.core().spec());
    let under_way = process.core().folder.begin_commit(&intent.block);
    let prepared = prepare_remote(coordinator, remote, &intent)
        .and_then(|()| others.iter_mut().try_for_each(|other| other.prepare(process, &intent)));
    let names = others
        .iter()
        .map(|other| &other.guard.locality().name)
        .chain(remote.iter().map(|part| part.locality()));
    // Whether or not an intent is stored, there will be no decision.
    let decided =
        prepared.map_err(Error::without_outcome).and_then(|()| decide(process, coordinator, names, &intent));
    if let Err(cause) = &decided {
        _ = coordinator.finish(process, false, Some(cause));
    }
    let mut unfinished = Vec::new();
    for other in others {
        // A failure of the redo is not the block's: it has happened.
        if let Err(cause) = decided.clone().and_then(|()| other.guard.finish_intent(&intent, true)) {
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

fn prepare_remote(
    coordinator: &mut Participant<'_>,
    parts: &mut [Box<dyn RemotePart + '_>],
    intent: &Intent,
) -> Result<()> {
    if parts.is_empty() {
        return Ok(());
    }
    let intent = intent.across_nodes(coordinator.guard.block_store().ok_or_else(Error::moved)?)?;
    parts.iter_mut().try_for_each(|part| part.prepare(&intent))
}

fn decide<'n>(
    process: &Process,
    coordinator: &mut Participant<'_>,
    mut participants: impl Iterator<Item = &'n Loc>,
    intent: &Intent,
) -> Result<()> {
    let store = coordinator.guard.block_store().ok_or_else(Error::moved)?;
    participants.try_for_each(|name| intent::decide(store, intent, name))?;
    coordinator.finish(process, true, None)?;
    coordinator.guard.commit()
}
