//! Starts the stored calls that are due, and deals with those that fail.
//!
//! A locality with due calls has one dispatcher. It is a process, so a run lasts while it works.

use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures_lite::{FutureExt as _, future};

use super::compiled::CompiledSpec;
use crate::engine::exec::block::relocation::relocate;
use crate::engine::exec::block::{Receipt, anywhere};
use crate::engine::exec::{Frame, Next, Process};
use crate::engine::locality::timetable::StartDispatcher;
use crate::engine::locality::{Core, LocalityGuard};
use crate::engine::process::{Dependencies, Owner};
use crate::error::{Error, ErrorKind, Result, Site};
use crate::store::Store;
use crate::store::stored_calls::{self, Invocation, Position, StoredCall};
use crate::value::{Loc, Reader, stored_of};

/// How many calls are read and started together. They share a commit.
const BATCH: usize = 256;
/// How many calls of one locality may be running or waiting. Memory does not grow with those that are due.
const MAX_RUNNING: usize = 10_000;
/// So many due calls for another locality of this node move there together first, which takes fewer commits.
const MIN_RELOCATED: usize = 4;
/// A call that meets trouble which may pass is tried so often, with pauses that double from a second.
const MAX_ATTEMPTS: i64 = 10;

pub(super) fn starter(core: &Arc<Core>, compiled: &'static CompiledSpec) -> StartDispatcher {
    let core = Arc::downgrade(core);
    Arc::new(move |holder, owner| {
        let Some(core) = core.upgrade() else { return };
        Process::new(&core, core.directory.get(holder), owner).start(|process| {
            Frame::new(async move {
                // The folder has reported a locality that is out of service.
                if let Err(cause) = dispatch(&process, compiled).await {
                    process.core().timetable.postpone_dispatch(process.here(), cause.is_overload());
                }
                Ok(Next::Return)
            })
        });
    })
}

async fn dispatch(process: &Process, compiled: &'static CompiledSpec) -> Result<()> {
    let (core, state, holder) = (process.core(), process.state(), process.here());
    let (locality, timetable, mut stalled) = (core.directory.get(holder), &core.timetable, 0);
    loop {
        let room = await_room(process, &mut stalled).await?;
        core.await_lease(state, None).await?;
        let mut guard = state.unless_stopped(LocalityGuard::lock(core, &locality)).await?;
        state.check()?;
        let (owner, now, from) =
            (timetable.owner().ok_or_else(Error::closed)?, timetable.now(), timetable.cursor(holder));
        let calls = guard.in_batch(&Dependencies::default(), |store| {
            let Some(store) = store else { return Ok(Vec::new()) };
            if from == Position::FIRST {
                let failed = stored_calls::summary(store)?.map_or(0, |summary| summary.failed);
                timetable.count_failed(holder, |_| failed);
            }
            stored_calls::list(store, holder, false, from, now, room)
        })?;
        drop(guard);
        let (is_full, next_due) =
            (calls.len() == room, calls.iter().map(|call| call.position.due).find(|due| *due > now));
        let mut by_place = BTreeMap::<_, Vec<_>>::new();
        for call in calls
            .into_iter()
            .filter(|call| call.position.due <= now && timetable.advance(holder, call.position))
        {
            by_place.entry(call.invocation.place.clone()).or_default().push(call);
        }
        by_place.into_iter().for_each(|(place, calls)| start(process, compiled, &owner, &place, calls));
        if (next_due.is_some() || !is_full) && timetable.try_to_end_dispatch(holder, next_due) {
            return Ok(());
        }
    }
}

/// `calls` are due, and are all to run at `place`.
fn start(
    dispatcher: &Process,
    compiled: &'static CompiledSpec,
    owner: &Owner,
    place: &Loc,
    calls: Vec<StoredCall>,
) {
    let (core, holder, place) =
        (dispatcher.core(), dispatcher.here(), dispatcher.core().directory.get(place));
    let new_process = |calls: &[StoredCall]| {
        let process = Process::new(core, Arc::clone(&place), owner.clone());
        calls
            .iter()
            .for_each(|call| core.timetable.begin_call(holder, call.position.number, process.state()));
        process
    };
    let can_take_them =
        place.name != *holder && core.has_file(&place) && !core.folder.outages.has(&place.name);
    if can_take_them
        && calls.len() >= MIN_RELOCATED
        && calls.iter().all(|call| call.attempts == 0)
        && let Some(signature) =
            core.spec().stored_procedures.iter().find(|known| known.name == calls[0].invocation.procedure)
    {
        return new_process(&calls)
            .start(|process| Frame::new(relocate_all(process, &signature.site, holder.clone(), calls)));
    }
    for call in calls {
        new_process(std::slice::from_ref(&call))
            .start(|process| Frame::new(run(process, compiled, holder.clone(), call)));
    }
}

/// After a failure they are still at `holder`, and a locality that is to blame is out of service.
async fn relocate_all(
    process: Process,
    site: &'static Site,
    holder: Loc,
    calls: Vec<StoredCall>,
) -> Result<Next> {
    let (relocated, timetable) = (relocate(&process, site, &holder, &calls).await, &process.core().timetable);
    for call in &calls {
        if timetable.end_call(&holder, call.position.number) || relocated.is_err() {
            timetable.look_later(&holder, call.position);
        }
    }
    relocated
        .map(|()| Next::Return)
        .map_err(|error| error.within(format_args!("the stored calls at `{holder}` stay there")))
}

/// Waits until few of the locality's calls are at work, and says how many may start. Those that are `stalled` do not
/// count, so they hold up no other.
async fn await_room(process: &Process, stalled: &mut usize) -> Result<usize> {
    let (core, holder, mut is_counted) = (process.core(), process.here(), false);
    loop {
        let (running, call_ended) = core.timetable.load(holder);
        *stalled = running.min(*stalled);
        if running - *stalled <= BATCH {
            // One may always run, so that the end of a call brings the dispatcher back.
            let free = core
                .options
                .max_processes
                .saturating_sub(core.processes.live())
                .max(usize::from(running == 0));
            let room = BATCH.min(MAX_RUNNING.saturating_sub(running)).min(free);
            return if room > 0 { Ok(room) } else { Err(Error::overload("too many stored calls wait")) };
        }
        if !std::mem::replace(&mut is_counted, true) {
            *stalled = core.timetable.waiting(holder).max(*stalled);
            continue;
        }
        let ended = async {
            call_ended.notified().await;
            false
        };
        let stood_still = async {
            core.executor.ticks(2).await;
            true
        };
        if process.state().unless_stopped(future::or(ended, stood_still)).await? {
            *stalled = running;
        }
    }
}

async fn run(
    process: Process,
    compiled: &'static CompiledSpec,
    holder: Loc,
    call: StoredCall,
) -> Result<Next> {
    let (core, Position { number, .. }) = (process.core(), call.position);
    let performed = AssertUnwindSafe(perform(&process, compiled, &holder, &call)).catch_unwind().await;
    let Err(error) = performed.unwrap_or_else(|_| Err(Error::panicked())) else {
        if core.timetable.end_call(&holder, number) {
            core.timetable.add(&holder, call.position);
        }
        return Ok(Next::Return);
    };
    let error = process.state().explain(error);
    let disposition = record_failure(&process, &holder, &call, &error).await;
    let was_passed = core.timetable.end_call(&holder, number);
    let disposition = match disposition {
        Ok(Disposition::SetAside) => {
            was_passed.then(|| core.timetable.add(&holder, call.position));
            "is set aside"
        }
        Ok(Disposition::Postponed(due)) => {
            core.timetable.add(&holder, Position { due, number });
            "will be tried again"
        }
        Ok(Disposition::Gone) => "has ended",
        Ok(Disposition::Kept) | Err(_) => {
            core.timetable.look_later(&holder, call.position);
            "stays"
        }
    };
    let (id, procedure) = (stored_calls::id(&holder, number), &call.invocation.procedure);
    let news = format!("the stored call {id} of `{procedure}` {disposition}");
    // A run has ended with the bare cause, under the block's locks.
    if process.state().run().is_some() && error.kind() != ErrorKind::Stopped {
        core.folder.outages.warn(&news);
    }
    Err(error.within(news))
}

async fn perform(
    process: &Process,
    compiled: &'static CompiledSpec,
    holder: &Loc,
    call: &StoredCall,
) -> Result<()> {
    let (core, Invocation { place, procedure, types, arguments }) = (process.core(), &call.invocation);
    let position = core.spec().stored_procedure(procedure, types)?;
    let signature = &core.spec().stored_procedures[position];
    _ = process.state().procedure.set(signature.name);
    if core.remote().is_none() && !core.directory.exists(place) {
        return Err(Error::fault(format!("its locality `{place}` does not exist")));
    }
    // The file may have been edited.
    let mut code =
        Reader::foreign(&stored_of(&signature.read_arguments(arguments)?), compiled.stored_code[position])?;
    let receipt = Receipt::StoredCall { holder, number: call.position.number };
    let outcome = anywhere::run(process, &signature.site, Some(receipt), code.as_code()).await?;
    outcome.into_iter().for_each(|outcome| _ = outcome.start_spawns(process));
    process.await_commits().await.map(|()| _ = core.counters.stored_calls.add())
}

/// What becomes of a call that did not get through.
enum Disposition {
    SetAside,
    /// Until this time.
    Postponed(i64),
    /// It was stopped with its net or its run, and has not failed.
    Kept,
    /// An operator has deleted it, or its commit went through after all.
    Gone,
}

async fn record_failure(
    process: &Process,
    holder: &Loc,
    call: &StoredCall,
    error: &Error,
) -> Result<Disposition> {
    let (core, state) = (process.core(), process.state());
    if error.kind() == ErrorKind::Stopped && (core.check_open().is_err() || state.has_run_failed()) {
        return Ok(Disposition::Kept);
    }
    let may_pass = error.is_overload() || matches!(error.kind(), ErrorKind::Storage | ErrorKind::Unreachable);
    let again = (may_pass && call.attempts + 1 < MAX_ATTEMPTS)
        .then(|| core.timetable.now().saturating_add(1_000_000 << call.attempts.max(0)));
    let record = |store: Option<&mut Store>| {
        let record =
            |store| stored_calls::record_failure(store, call.position.number, &error.to_string(), again);
        store.map_or(Ok(false), record)
    };
    let locality = core.directory.get(holder);
    let mut guard = LocalityGuard::lock(core, &locality).await;
    core.confirm_lease()?;
    Ok(match (guard.in_batch(&state.dependencies, record)?, again) {
        (false, _) => Disposition::Gone,
        (true, Some(due)) => Disposition::Postponed(due),
        (true, None) => {
            core.timetable.count_failed(holder, |failed| failed + 1);
            Disposition::SetAside
        }
    })
}
