//! The one path from a process to a locality, here or at another node.
//!
//! Here, a step awaits the commits that it must, takes the lock, tries, and waits if it has to.

use std::sync::Arc;

use async_trait::async_trait;

use super::process::Process;
use crate::engine::action::{At, Halt, Step, Turn};
use crate::engine::locality::state::WaitTicket;
use crate::engine::locality::{Locality, LocalityGuard, commit, first_effect};
use crate::engine::process::ProcessState;
use crate::engine::remote::Remote;
use crate::error::{Error, ErrorKind, Result};
use crate::spec::Action;
use crate::store::{NewRow, Sink, Store};
use crate::value::{Encode, Loc};

/// Something that happens at one locality, as one step.
#[async_trait]
pub(super) trait Operation: Send {
    /// Tries it once, under the locality's lock.
    fn attempt(&mut self, turn: &mut Turn<'_>) -> Result<(), Halt>;

    /// Has the locality's host do it.
    async fn send(&mut self, remote: &dyn Remote, process: &Process, at: &Loc) -> Result<()>;
}

pub(crate) type Attempt<'a> = &'a mut (dyn FnMut(&mut Turn<'_>) -> Result<(), Halt> + Send);

/// Returns once `operation` has happened.
pub(super) async fn run(
    process: &Process,
    step: Step,
    locality: &Arc<Locality>,
    operation: &mut dyn Operation,
) -> Result<()> {
    let mut ticket = None;
    let result = match try_at_once(process, step, locality, &mut ticket, operation) {
        Ok(true) => return Ok(()),
        // Boxed, so that a frame holds no room for waiting unless it waits.
        Ok(false) => Box::pin(run_slowly(process, step, locality, ticket, operation)).await,
        Err(error) => Err(error),
    };
    result.map_err(|error| error.at(step.site))
}

/// The usual case: the locality is here, with no commit to await, nobody at the lock, and time left in the slice.
fn try_at_once(
    process: &Process,
    step: Step,
    locality: &Arc<Locality>,
    ticket: &mut Option<WaitTicket>,
    operation: &mut dyn Operation,
) -> Result<bool> {
    let core = process.core();
    if process.slice_is_over()
        || step.writes && !commit::may_write(process.state(), &locality.name)?
        || !core.has_lease()
    {
        return Ok(false);
    }
    let Some(mut guard) = LocalityGuard::try_lock(core, locality).filter(|_| !locality.is_remote()) else {
        return Ok(false);
    };
    take_turn(process, step, &mut guard, ticket, &mut |turn| operation.attempt(turn))
}

async fn run_slowly(
    process: &Process,
    step: Step,
    locality: &Arc<Locality>,
    mut ticket: Option<WaitTicket>,
    operation: &mut dyn Operation,
) -> Result<()> {
    let (core, state) = (process.core(), process.state());
    if ticket.is_none() && !locality.is_remote() {
        process.yield_to_others().await;
    }
    loop {
        if ticket.is_some() {
            state.sleep().await?;
        }
        if let Some(remote) = core.remote_for(locality) {
            drop(ticket);
            return operation.send(remote, process, &locality.name).await;
        }
        let is_recorded = step.writes && first_effect::must_record(state, Some(&locality.name));
        let reversal = if is_recorded { first_effect::reversal(core, state).await? } else { None };
        let happened =
            try_once(process, step, locality, &mut ticket, &mut |turn| operation.attempt(turn)).await;
        let is_put_off =
            happened.as_ref().map_or_else(|error| error.kind() == ErrorKind::Stopped, |done| !done);
        if let Some(reversal) = reversal.filter(|_| is_put_off) {
            first_effect::reverse(core, state, reversal).await?;
        }
        match happened {
            Ok(false) => {}
            Err(error) if error.is_moved() => ticket = None,
            ended => return ended.map(drop),
        }
    }
}

/// Awaits commits, takes the lock and tries once. Unless the step happened, the process is parked, with a ticket.
pub(crate) async fn try_once(
    process: &Process,
    step: Step,
    locality: &Arc<Locality>,
    ticket: &mut Option<WaitTicket>,
    attempt: Attempt<'_>,
) -> Result<bool> {
    let (core, state) = (process.core(), process.state());
    if step.writes {
        commit::await_commits(core, state, Some(&locality.name)).await?;
    }
    let mut guard = LocalityGuard::lock_for(core, locality, state, step.site).await?;
    if locality.is_remote() {
        return state.check().and(Err(Error::moved()));
    }
    take_turn(process, step, &mut guard, ticket, attempt)
}

fn take_turn(
    process: &Process,
    step: Step,
    guard: &mut LocalityGuard<'_>,
    ticket: &mut Option<WaitTicket>,
    attempt: Attempt<'_>,
) -> Result<bool> {
    let state = process.state();
    state.check()?;
    state.dependencies.check()?;
    if step.competes && guard.defer(state, step.site, ticket) {
        return Ok(false);
    }
    let wait = guard.take_turn(state, |turn| {
        let attempted = attempt(turn);
        if step.writes
            && state.is_restartable()
            && (attempted.is_ok() || has_kept_rounds(state, turn, &attempted))
        {
            first_effect::record_with_write(state, turn.store.as_deref_mut())?;
        }
        attempted
    });
    let wait = wait.map_err(|fault| process.fail(fault.at(step.site)))?;
    Ok(wait.map(|wait| guard.park(state, step.site, ticket, *wait)).is_none())
}

/// A copy loop that breaks a rule keeps its earlier rounds.
fn has_kept_rounds(process: &ProcessState, turn: &Turn<'_>, attempted: &Result<(), Halt>) -> bool {
    matches!(attempted, Err(Halt::Fault(error)) if error.failure().is_some())
        && process.has_written()
        && turn.store.as_deref().is_some_and(Store::in_transaction)
}

/// An action outside a block.
pub(super) struct ActionCall<'a> {
    pub action: &'static Action,
    pub arguments: &'a dyn Encode,
    /// For an `insert` that may be grouped with later ones.
    pub row: Option<NewRow<'a>>,
    pub sink: Sink<'a>,
}

#[async_trait]
impl Operation for ActionCall<'_> {
    fn attempt(&mut self, turn: &mut Turn<'_>) -> Result<(), Halt> {
        match self.row {
            Some(row) => turn.append(self.action, self.arguments, row),
            None => turn.perform(self.action, self.arguments, self.sink),
        }
    }

    async fn send(&mut self, remote: &dyn Remote, process: &Process, at: &Loc) -> Result<()> {
        remote.perform(process.state(), self.action, at, self.arguments, self.sink).await
    }
}

pub(super) async fn perform(
    process: &Process,
    action: &'static Action,
    at: At<'_>,
    arguments: &dyn Encode,
    sink: Sink<'_>,
) -> Result<()> {
    let mut call = ActionCall { action, arguments, row: None, sink };
    run(process, Step::of(action), &process.locality(at), &mut call).await
}

pub(super) fn the_row<R>(row: Option<R>) -> Result<R> {
    row.ok_or_else(|| Error::fault("a query that always gives one row gave none"))
}
