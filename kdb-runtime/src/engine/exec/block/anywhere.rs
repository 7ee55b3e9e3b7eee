//! A block with no place: one step at all the localities that it turns out to use.
//!
//! It takes each lock when it first needs it. If one is taken, it starts again holding all that it has found, which it
//! takes in name order. That is safe, since a block has no effect until it commits. While it waits it holds none.

use std::sync::Arc;

use typed_arena::Arena;

use super::commit;
use super::participants::{Participant, Participants};
use super::search::{Block, Code, Reason, Scope as _, Spawns, Undo};
use crate::engine::action::{At, Halt, WaitKey};
use crate::engine::exec::join::lock_all;
use crate::engine::exec::process::Process;
use crate::engine::exec::spawn::Enqueue;
use crate::engine::locality::commit::await_batches;
use crate::engine::locality::state::WaitTicket;
use crate::engine::locality::{Locality, LocalityGuard, inbox};
use crate::engine::process::Need;
use crate::error::{Result, Site};

/// How one attempt ends.
enum Attempt {
    /// `None` if it aborted.
    Done(Option<Spawns>),
    /// It is to start again with this lock too.
    Needs(Arc<Locality>),
    /// It writes, and what its process did elsewhere is not yet committed.
    AwaitCommits,
    Parked(Vec<WaitTicket>),
}

/// Gives the processes to start, or `None` if the block aborted.
pub(crate) async fn run(process: &Process, site: &'static Site, code: Code<'_>) -> Result<Option<Spawns>> {
    let (core, state, mut known) = (process.core(), process.state(), Vec::new());
    process.yield_if_due().await?;
    loop {
        core.await_lease(state, Some(site)).await?;
        let guards = if known.is_empty() { Vec::new() } else { Box::pin(lock_all(process, &known)).await? };
        if !core.has_lease() {
            continue;
        }
        let mut locked = Vec::new();
        match attempt(process, site, guards, code, &mut locked)? {
            Attempt::Done(spawns) => return Ok(spawns),
            Attempt::Needs(locality) => locked.push(locality),
            Attempt::AwaitCommits => Box::pin(await_batches(core, state, None)).await?,
            // The tickets are given up on waking, or those behind it would wait while it queues for its locks.
            Attempt::Parked(_tickets) => state.sleep().await?,
        }
        locked.sort_by(|left, right| left.name.cmp(&right.name));
        known = locked;
    }
}

/// Unless it is done, `locked` gets the localities whose locks it held.
fn attempt(
    process: &Process,
    site: &'static Site,
    guards: Vec<LocalityGuard<'_>>,
    code: Code<'_>,
    locked: &mut Vec<Arc<Locality>>,
) -> Result<Attempt> {
    let (state, localities) = (process.state(), Arena::with_capacity(4));
    state.check()?;
    state.dependencies.check()?;
    let (mut block, mut scope) = (Block::new(process), Participants::new(process, guards, &localities));
    // An inbox entry goes in the coordinator's commit.
    let entered = if state.inbox_entry().is_some() { scope.enter(At::Here).map(drop) } else { Ok(()) };
    let searched = entered
        .and_then(|()| block.search(&mut scope, code))
        .and_then(|()| enqueue_evals(&block, &mut scope));
    let attempt = match searched {
        Ok(()) => conclude(block, &mut scope),
        Err(Undo(Reason::Abort)) => Ok(Attempt::Done(None)),
        Err(Undo(Reason::Busy(locality))) => Ok(Attempt::Needs(locality)),
        Err(Undo(Reason::Halt(Halt::Fault(fault)))) => Err(fault),
        Err(Undo(Reason::Halt(Halt::Wait(wait)))) => park(block, &mut scope, site, wait.need),
    };
    let undone = scope.undo_all(attempt.as_ref().err());
    match attempt
        .and_then(|attempt| undone.map(|()| attempt))
        .map_err(|fault| process.fail(fault.at(site)))?
    {
        done @ Attempt::Done(_) => {
            process.core().counters.steps.add();
            Ok(done)
        }
        again => {
            locked.extend(scope.locked().cloned());
            Ok(again)
        }
    }
}

/// Puts the `eval`s for other nodes in the outbox of the first participant.
fn enqueue_evals(block: &Block<'_>, scope: &mut Participants<'_>) -> Result<(), Undo> {
    let parent = block.process;
    let Some(remote) = parent.core().remote().filter(|_| !block.effects.remote_evals.is_empty()) else {
        return Ok(());
    };
    if scope.all.is_empty() {
        scope.enter(At::Held(remote.default_outbox()))?;
    }
    let from = &scope.all[0].guard.locality().name.clone();
    let mut evals = block.effects.remote_evals.iter();
    let written = scope.with_turn(0, true, &mut |turn| {
        Ok(evals.try_for_each(|eval| Enqueue { parent, eval, from }.write(turn))?)
    });
    written.map_err(|halt| Undo(Reason::Halt(halt)))
}

/// Commits a block that has got through.
fn conclude(block: Block<'_>, scope: &mut Participants<'_>) -> Result<Attempt> {
    let (process, state) = (block.process, block.process.state());
    scope.check_limit()?;
    let mut written: Vec<_> = scope.all.iter().map(Participant::has_written).collect();
    let has_effect = written.contains(&true) || block.effects.lengths() != [0; 3];
    let leaves_inbox = has_effect && state.inbox_entry().is_some();
    written.iter_mut().take(1).for_each(|first| *first |= leaves_inbox);
    let is_printed = !block.effects.prints.is_empty();

    // What the block has read must not be lost once what it writes or prints is out.
    let must_be_durable = written.contains(&true) || is_printed;
    for (reader, _) in scope.all.iter_mut().zip(&written).filter(|(_, has_written)| !**has_written) {
        reader.finish(process, false, None)?;
        must_be_durable.then(|| reader.guard.commit()).transpose()?;
    }
    let is_written = |name: &_| {
        scope
            .all
            .iter()
            .zip(&written)
            .any(|(at, is_written)| *is_written && at.guard.locality().name == *name)
    };
    if must_be_durable && state.dependencies.next_open_unless(is_written)?.is_some() {
        return Ok(Attempt::AwaitCommits);
    }
    let had_written = state.has_written();
    block.claim_effects(written.contains(&true))?;
    if leaves_inbox {
        let left = scope
            .with_turn(0, true, &mut |turn| Ok(inbox::leave_with_write(state, turn.store.as_deref_mut())?));
        if let Err(Halt::Fault(fault)) = left {
            return Err(fault);
        }
    }

    let mut is_written = written.iter();
    let mut writers: Vec<_> = scope.all.extract_if(.., |_| is_written.next() == Some(&true)).collect();
    let committed = match &mut writers[..] {
        [only] => only
            .finish(process, true, None)
            .and_then(|()| if is_printed { only.guard.commit() } else { Ok(()) }),
        several => commit::commit(process, several),
    };
    if let Some(first) = writers.first().filter(|_| !had_written) {
        first.guard.note_first_write(state, committed.as_ref().err());
    }
    committed?;
    writers
        .iter()
        .for_each(|writer| writer.guard.wake_waiters(writer.changes.as_deref().unwrap_or_default()));
    // Still under the locks: a step that has seen the block must not lead to a line before these.
    block.effects.prints.iter().for_each(|line| process.core().print(line));
    Ok(Attempt::Done(Some(block.effects.spawns)))
}

/// Has a write at any locality that the block has looked at wake its process.
fn park(block: Block<'_>, scope: &mut Participants<'_>, site: &'static Site, need: Need) -> Result<Attempt> {
    let (core, state) = (block.process.core(), block.process.state());
    let participants = scope.all.iter_mut().zip(block.watches);
    let watches: Vec<_> = participants
        .map(|(at, watches)| watches.with_constraints_of(at.guard.block_store().as_deref()))
        .collect();
    scope.undo_all(None)?;
    // Parked first, so that a wake-up from one list is not undone by joining the next.
    let _not_in_deadlock = core.processes.activity.in_flight();
    state.park(Some(site), &scope.all[block.position].guard.locality().name, need);
    let tickets = scope
        .all
        .iter()
        .zip(watches)
        .map(|(at, watches)| at.guard.watch(state, WaitKey::Process(state.id), watches));
    Ok(Attempt::Parked(tickets.collect()))
}
