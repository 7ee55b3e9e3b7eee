//! A block with no place: one step at all the localities that it turns out to use.
//!
//! It takes each lock when it first needs it. If one is taken, it starts again holding all that it has found, which it
//! takes in name order. That is safe, since a block has no effect until it commits. While it waits it holds none.
//! A lock at another node can lapse, so no end of an attempt counts until each host has said that it has not.

use std::sync::Arc;
use std::task::Poll;

use futures_lite::future;
use typed_arena::Arena;

use super::commit;
use super::participants::{Lock, Participants, Reserved, Slot};
use super::receipt::Receipt;
use super::records;
use super::search::{Block, Code, Outcome, Reason, Undo};
use crate::engine::action::{Halt, WaitKey, Watch};
use crate::engine::exec::join::lock_all;
use crate::engine::exec::process::Process;
use crate::engine::locality::commit::await_batches;
use crate::engine::locality::state::WaitTicket;
use crate::engine::locality::{Locality, LocalityGuard};
use crate::engine::process::{Need, ProcessState};
use crate::engine::remote::RemotePart;
use crate::error::{ErrorKind, Result, Site};

type RemoteParts<'p> = Vec<Box<dyn RemotePart + 'p>>;

/// How one attempt ends.
enum Attempt<'p> {
    /// `None` if it aborted. The parts at other nodes have yet to hear that it has happened.
    Done(Option<Outcome>, RemoteParts<'p>),
    /// It is to start again, perhaps with one more lock.
    Again(Option<Arc<Locality>>),
    /// It writes, and what its process did elsewhere is not yet committed.
    AwaitCommits,
    Parked(Vec<WaitTicket>, Vec<(Box<dyn RemotePart + 'p>, Vec<Watch>)>),
}

/// `None` if the block aborted.
pub(crate) async fn run(
    process: &Process,
    site: &'static Site,
    receipt: Option<Receipt<'_>>,
    code: Code<'_>,
) -> Result<Option<Outcome>> {
    let (core, state, mut known) = (process.core(), process.state(), Vec::new());
    process.yield_if_due().await?;
    loop {
        core.await_lease(state, Some(site)).await?;
        let reserved = if known.is_empty() {
            Reserved::default()
        } else {
            Box::pin(reserve(process, site, &known)).await?
        };
        if !core.has_lease() {
            continue;
        }
        let mut locked = Vec::new();
        match attempt(process, site, reserved, receipt, code, &mut locked)? {
            Attempt::Done(outcome, parts) => {
                for part in parts {
                    part.commit().await;
                }
                return Ok(outcome);
            }
            Attempt::Again(locality) => locked.extend(locality),
            Attempt::AwaitCommits => Box::pin(await_batches(core, state, None)).await?,
            // The tickets are given up on waking, or those behind it would wait while it queues for its locks.
            Attempt::Parked(_tickets, parts) => Box::pin(sleep(state, parts)).await?,
        }
        locked.sort_by(|left, right| left.name.cmp(&right.name));
        locked.dedup_by(|left, right| Arc::ptr_eq(left, right));
        known = locked;
    }
}

async fn reserve<'l, 'p: 'l>(
    process: &'p Process,
    site: &'static Site,
    known: &'l [Arc<Locality>],
) -> Result<Reserved<'l, 'p>> {
    let (core, state) = (process.core(), process.state());
    let lock = |locality: &'l Arc<Locality>| async move {
        match core.remote_for(locality) {
            Some(remote) => remote.hold(state, site, &locality.name).await.map(Lock::Remote),
            None => Ok(Lock::Local(LocalityGuard::lock(core, locality).await)),
        }
    };
    let (locks, mut permit) = (lock_all(process, known, lock).await?, None);
    if locks.iter().any(|lock| matches!(lock, Lock::Remote(_))) {
        // Whoever has one waits for no lock, so this cannot deadlock.
        permit = state.unless_stopped(core.executor.blocking_tasks().acquire()).await?.ok();
    }
    Ok(Reserved { locks: known.iter().zip(locks.into_iter().map(Some)).collect(), permit })
}

/// Until a write here or at one of the other nodes could let the block through.
async fn sleep(process: &ProcessState, parts: Vec<(Box<dyn RemotePart + '_>, Vec<Watch>)>) -> Result<()> {
    let mut changes: Vec<_> = parts.into_iter().map(|(part, watches)| part.until_changed(watches)).collect();
    let any_change = future::poll_fn(|context| {
        let has_changed = changes.iter_mut().any(|change| change.as_mut().poll(context).is_ready());
        if has_changed { Poll::Ready(Ok(())) } else { Poll::Pending }
    });
    future::or(any_change, process.sleep()).await.inspect(|()| process.unpark())
}

/// Unless it is done, `locked` gets the localities whose locks it held.
fn attempt<'p>(
    process: &'p Process,
    site: &'static Site,
    reserved: Reserved<'_, 'p>,
    receipt: Option<Receipt<'_>>,
    code: Code<'_>,
    locked: &mut Vec<Arc<Locality>>,
) -> Result<Attempt<'p>> {
    let (state, localities) = (process.state(), Arena::with_capacity(4));
    state.check()?;
    state.dependencies.check()?;
    let (mut block, mut scope) = (Block::new(process), Participants::new(process, reserved, &localities));
    let attempt = match search(&mut block, &mut scope, receipt, code) {
        Ok(None) => conclude(block, &mut scope),
        Ok(Some(earlier)) => Ok(Attempt::Done(Some(earlier), Vec::new())),
        Err(Undo(Reason::Abort)) => scope.release_remote(|_| true).map(|()| Attempt::Done(None, Vec::new())),
        Err(Undo(Reason::Busy(locality))) => Ok(Attempt::Again(Some(locality))),
        Err(Undo(Reason::Halt(Halt::Fault(fault)))) if fault.kind() == ErrorKind::Stopped => Err(fault),
        Err(Undo(Reason::Halt(Halt::Fault(fault)))) => scope.release_remote(|_| true).and(Err(fault)),
        Err(Undo(Reason::Halt(Halt::Wait(wait)))) => park(block, &mut scope, site, wait.need),
    };
    let undone = scope.undo_local(attempt.as_ref().err());
    let attempt = match attempt.and_then(|attempt| undone.map(|()| attempt)) {
        Err(lapse)
            if lapse.is_moved() && !scope.used.iter().all(|(_, slot)| matches!(slot, Slot::Local(_))) =>
        {
            Attempt::Again(None)
        }
        attempt => attempt.map_err(|fault| process.fail(fault.at(site)))?,
    };
    if matches!(attempt, Attempt::Done(..)) {
        process.core().counters.steps.add();
    } else {
        locked.extend(scope.locked().cloned());
    }
    Ok(attempt)
}

/// Leaves all that the block is to commit in open savepoints, unless its receipt shows an earlier outcome.
fn search(
    block: &mut Block<'_>,
    scope: &mut Participants<'_, '_>,
    receipt: Option<Receipt<'_>>,
    code: Code<'_>,
) -> Result<Option<Outcome>, Undo> {
    if let Some(rows) = records::begin(scope, receipt)? {
        return Ok(Some(Outcome::Rows(rows)));
    }
    block.keeps_rows = matches!(receipt, Some(Receipt::Key(_)));
    block.search(scope, code)?;
    scope.check_limit()?;
    records::write(block, scope, receipt).map(|()| None)
}

/// Commits a block that has got through.
fn conclude<'p>(block: Block<'_>, scope: &mut Participants<'_, 'p>) -> Result<Attempt<'p>> {
    let (process, state) = (block.process, block.process.state());
    let (has_written, is_printed) = (scope.written() > 0, !block.effects.prints.is_empty());

    // What the block has read must not be lost once what it writes or prints is out.
    let must_be_durable = has_written || is_printed;
    for reader in scope.local.iter_mut().filter(|participant| !participant.has_written()) {
        reader.finish(process, false, None)?;
        must_be_durable.then(|| reader.guard.commit()).transpose()?;
    }
    let is_written =
        |name: &_| scope.local.iter().any(|at| at.has_written() && at.guard.locality().name == *name);
    if must_be_durable && state.dependencies.next_open_unless(is_written)?.is_some() {
        return Ok(Attempt::AwaitCommits);
    }
    scope.release_remote(|part| !part.has_written())?;
    let had_written = state.has_written();
    block.claim_effects(has_written)?;

    let mut writers: Vec<_> = scope.local.extract_if(.., |participant| participant.has_written()).collect();
    let committed = match &mut writers[..] {
        [only] if scope.remote.is_empty() => only
            .finish(process, true, None)
            .and_then(|()| if is_printed { only.guard.commit() } else { Ok(()) }),
        several => commit::commit(process, several, &mut scope.remote),
    };
    if let Some(first) = writers.first().filter(|_| !had_written) {
        match &committed {
            Err(cause) if cause.kind() == ErrorKind::Stopped => state.wrote_nothing(),
            _ => first.guard.note_first_write(state, committed.as_ref().err()),
        }
    }
    committed?;
    if has_written && state.is_restartable() {
        state.end_restartable();
    }
    writers.iter().for_each(|writer| writer.wake_waiters());
    // Still under the locks: a step that has seen the block must not lead to a line before these.
    block.effects.prints.iter().for_each(|line| process.core().print(line));
    // A decision counts only if the coordinator was still this node's. Otherwise the others ask its host.
    let parts = if process.core().has_lease() { std::mem::take(&mut scope.remote) } else { Vec::new() };
    Ok(Attempt::Done(Some(Outcome::Here(block.effects.spawns)), parts))
}

/// Has a write at any locality that the block has looked at wake its process.
fn park<'p>(
    block: Block<'_>,
    scope: &mut Participants<'_, 'p>,
    site: &'static Site,
    need: Need,
) -> Result<Attempt<'p>> {
    let (core, state) = (block.process.core(), block.process.state());
    let (mut local, mut remote) = (Vec::new(), Vec::new());
    for ((_, slot), watches) in scope.used.iter().zip(block.watches) {
        match *slot {
            Slot::Local(index) => {
                local.push(watches.with_constraints_of(scope.local[index].guard.block_store().as_deref()))
            }
            Slot::Remote(_) => remote.push(watches.0),
        }
    }
    scope.undo_local(None)?;
    // Parked first, so that a wake-up from one list is not undone by joining the next.
    let _not_in_deadlock = core.processes.activity.in_flight();
    state.park(Some(site), &scope.used[block.position].0.name, need);
    let tickets = scope
        .local
        .iter()
        .zip(local)
        .map(|(at, watches)| at.guard.watch(state, WaitKey::Process(state.id), watches));
    Ok(Attempt::Parked(tickets.collect(), scope.remote.drain(..).zip(remote).collect()))
}
