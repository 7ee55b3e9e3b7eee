//! Takes a step at one locality: pays debts, takes the lock, tries, and waits if it must.

use std::sync::Arc;

use tokio::sync::MutexGuard;

use super::locality::{Locality, Room};
use super::process::{Need, Process, Waiting};
use super::turn::{Halt, Turn, Wait};
use super::waits::Ticket;
use crate::error::{Error, ErrorKind, Result};
use crate::spec::{Action, Atomic, Site, Work};

/// What the scheduling of a step depends on.
#[derive(Clone, Copy)]
pub(crate) struct Step {
    pub site: &'static Site,
    /// It may write, so what the process did at other localities must be committed first.
    pub writes: bool,
    /// It may take a row that an older waiter is owed.
    pub competes: bool,
}

impl Step {
    pub fn of(action: &'static Action) -> Self {
        let (writes, competes) = match &action.work {
            Work::Query { .. } | Work::Join { .. } => (false, false),
            Work::Find(find) => (find.remove.is_some(), find.remove.is_some()),
            Work::Create { .. }
            | Work::Drop { .. }
            | Work::Insert { .. }
            | Work::Upsert { .. }
            | Work::Update { .. }
            | Work::Delete { .. }
            | Work::Copy(_) => (true, false),
        };
        Self { site: &action.site, writes, competes }
    }

    pub fn of_block(block: &'static Atomic) -> Self {
        Self { site: &block.site, writes: true, competes: true }
    }
}

pub(crate) type Attempt<'a> = &'a mut (dyn FnMut(&mut Turn<'_>) -> Result<(), Halt> + Send);

/// A place on a locality's list of waiters, given up when dropped.
pub(crate) struct Seat {
    locality: Arc<Locality>,
    ticket: Ticket,
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.locality.waits.lock().leave(self.ticket);
    }
}

impl Process {
    /// Runs `attempt` under the locality's lock until it gets through.
    pub(super) async fn step(
        &self,
        step: Step,
        locality: &Arc<Locality>,
        attempt: Attempt<'_>,
    ) -> Result<()> {
        let mut seat = None;
        let result = match self.step_at_once(step, locality, &mut seat, attempt) {
            Ok(true) => return Ok(()),
            // Boxed, so that a frame holds no room for waiting unless it waits.
            Ok(false) => Box::pin(self.step_in_time(step, locality, seat, attempt)).await,
            Err(error) => Err(error),
        };
        result.map_err(|error| error.at(step.site))
    }

    /// The usual case: no debt to pay, nobody at the lock, and time left in the slice.
    fn step_at_once(
        &self,
        step: Step,
        locality: &Arc<Locality>,
        seat: &mut Option<Seat>,
        attempt: Attempt<'_>,
    ) -> Result<bool> {
        if self.slice_is_over()
            || step.writes && self.review_debts(Some(locality))?
            || !self.core().has_lease()
        {
            return Ok(false);
        }
        locality
            .gate
            .try_lock()
            .map_or(Ok(false), |mut room| self.take_turn(step, locality, &mut room, seat, attempt))
    }

    async fn step_in_time(
        &self,
        step: Step,
        locality: &Arc<Locality>,
        mut seat: Option<Seat>,
        attempt: Attempt<'_>,
    ) -> Result<()> {
        if seat.is_none() {
            self.give_way().await;
        }
        loop {
            if seat.is_some() {
                self.sleep().await?;
            }
            let leaves_inbox = step.writes && self.letter().is_some() && !Arc::ptr_eq(locality, &self.0.here);
            let letter = if leaves_inbox { self.copy_of_letter().await? } else { None };
            let happened = self.try_step(step, locality, &mut seat, attempt).await;
            let is_put_off =
                happened.as_ref().map_or_else(|error| error.kind() == ErrorKind::Stopped, |done| !done);
            if let Some(letter) = letter.filter(|_| is_put_off) {
                self.restore_letter(letter).await?;
            }
            if happened? {
                return Ok(());
            }
        }
    }

    /// Pays debts, takes the lock and tries once. Unless the step happened, the process is parked, with a seat.
    pub(crate) async fn try_step(
        &self,
        step: Step,
        locality: &Arc<Locality>,
        seat: &mut Option<Seat>,
        attempt: Attempt<'_>,
    ) -> Result<bool> {
        if step.writes {
            self.settle(Some(locality)).await?;
        }
        let mut room = self.enter(step.site, locality).await?;
        self.take_turn(step, locality, &mut room, seat, attempt)
    }

    /// Takes a locality's lock, at a time when the node has its lease.
    pub(super) async fn enter<'l>(
        &self,
        site: &'static Site,
        locality: &'l Locality,
    ) -> Result<MutexGuard<'l, Room>> {
        loop {
            self.until_leased(Some(site)).await?;
            let room = self.unless_stopped(locality.gate.lock()).await?;
            if self.core().has_lease() {
                return Ok(room);
            }
        }
    }

    /// Says whether the step happened. If not, the process is parked, with a seat.
    fn take_turn(
        &self,
        step: Step,
        locality: &Arc<Locality>,
        room: &mut Room,
        seat: &mut Option<Seat>,
        attempt: Attempt<'_>,
    ) -> Result<bool> {
        let core = self.core();
        self.check()?;
        self.review_debts(None)?;
        if locality.is_remote() {
            return Err(Error::moved());
        }
        let has_waiters = {
            let mut waits = locality.waits.lock();
            let ticket = seat.as_ref().map(|seat| seat.ticket);
            if step.competes && waits.has_older_due(ticket) {
                let ticket = waits.defer(ticket, self);
                seat.get_or_insert_with(|| Seat { locality: Arc::clone(locality), ticket });
                self.park(Waiting {
                    site: Some(step.site),
                    locality: locality.name.clone(),
                    need: Need::Turn,
                });
                return Ok(false);
            }
            !waits.is_empty()
        };

        let store = locality.store(room, core)?;
        let mut turn =
            Turn { store, changes: has_waiters.then(Vec::new), writer: Some(self), prints: Vec::new() };
        let has_written = self.has_written();
        let mut attempted = attempt(&mut turn);
        if self.letter().is_some() && step.writes && attempted.is_ok() {
            attempted = self.strike_letter(turn.store.as_deref_mut()).map_err(Halt::Fault);
        }
        let Turn { changes, prints, .. } = turn;
        let fault = if let Err(Halt::Fault(fault)) = &attempted { Some(fault) } else { None };
        let accounted = locality.after_step(room, core, fault);
        self.owe(locality, room);
        if !has_written && self.has_written() {
            self.note_first_write(room, accounted.as_ref().err().or(fault));
        }
        match accounted.map_err(Halt::Fault).and(attempted) {
            Ok(()) => {
                core.counters.steps.add();
                changes.inspect(|changes| locality.waits.lock().announce(changes));
                if !prints.is_empty() {
                    // Still under the lock: a step that has seen the block must not lead to a line before these.
                    locality.commit(room, core)?;
                    prints.iter().for_each(|line| core.print(line));
                }
                Ok(true)
            }
            Err(Halt::Wait(wait)) => {
                self.wait(step.site, locality, seat, *wait);
                Ok(false)
            }
            Err(Halt::Fault(fault)) => {
                let fault = fault.at(step.site);
                self.fail(&fault);
                // A copy loop keeps its rounds before the one that failed.
                changes.inspect(|changes| locality.waits.lock().announce(changes));
                Err(fault)
            }
        }
    }

    /// Parks the process at a locality whose lock it holds.
    pub(super) fn wait(
        &self,
        site: &'static Site,
        locality: &Arc<Locality>,
        seat: &mut Option<Seat>,
        wait: Wait,
    ) {
        seat.take_if(|seat| !Arc::ptr_eq(&seat.locality, locality));
        let mut waits = locality.waits.lock();
        let ticket = waits.sleep(seat.as_ref().map(|seat| seat.ticket), self, wait.question, wait.watches);
        seat.get_or_insert_with(|| Seat { locality: Arc::clone(locality), ticket });
        self.park(Waiting { site: Some(site), locality: locality.name.clone(), need: wait.need });
    }
}
