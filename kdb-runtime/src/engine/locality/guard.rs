//! Locks a locality, opens its file, commits its batch and wakes its waiters.
//!
//! Invariant: work reaches the database only as a closure. So the guard is there before it, to open the file,
//! and after it: to count the step in the batch, notice that SQLite has undone the batch, record who now
//! depends on it, and wake the waiters. Steps that follow each other share one transaction, the batch.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use tokio::sync::MutexGuard;

use super::core::Core;
use super::state::{Locality, LocalityState, WaitTicket};
use super::waiters::Ticket;
use crate::engine::action::{Change, Halt, Turn, Wait, WaitKey, Watch};
use crate::engine::process::{Batch, Dependencies, Need, ProcessState};
use crate::error::{Error, Result, Site};
use crate::store::Store;
use crate::store::intent::{self, Intent};
use crate::store::stored_calls::Position;
use crate::value::Loc;

/// The clock commits a batch within its tick; this bounds one that fills faster.
const MAX_STEPS_IN_BATCH: usize = 100_000;

pub(crate) struct LocalityGuard<'g> {
    core: &'g Core,
    locality: &'g Arc<Locality>,
    state: MutexGuard<'g, LocalityState>,
    /// Still set when the guard is dropped only if work has panicked, or a block was not left.
    is_working: bool,
    /// The same for a panic while a block commits. The file is then closed, so that opening it resolves the intent.
    pub has_intent: bool,
}

impl<'g> LocalityGuard<'g> {
    pub async fn lock(core: &'g Core, locality: &'g Arc<Locality>) -> Self {
        Self { core, locality, state: locality.lock.lock().await, is_working: false, has_intent: false }
    }

    #[inline]
    pub fn try_lock(core: &'g Core, locality: &'g Arc<Locality>) -> Option<Self> {
        Some(Self {
            core,
            locality,
            state: locality.lock.try_lock().ok()?,
            is_working: false,
            has_intent: false,
        })
    }

    /// Takes the lock for a process, at a time when the node has its lease.
    pub async fn lock_for(
        core: &'g Core,
        locality: &'g Arc<Locality>,
        process: &ProcessState,
        site: &'static Site,
    ) -> Result<Self> {
        loop {
            core.await_lease(process, Some(site)).await?;
            let guard = process.unless_stopped(Self::lock(core, locality)).await?;
            if core.has_lease() {
                return Ok(guard);
            }
        }
    }

    /// Does `work` in the open batch, on which `dependent` then depends. It gets `None` if the locality is not here.
    #[inline]
    pub fn in_batch<T>(
        &mut self,
        dependent: &Dependencies,
        work: impl FnOnce(Option<&mut Store>) -> Result<T>,
    ) -> Result<T> {
        let result = self.run(work)?;
        self.end_step(dependent, result.as_ref().err()).and(result)
    }

    /// Starts a step that lasts until [`Self::leave_block`], for a block that uses other localities meanwhile.
    pub fn enter_block(&mut self) -> Result<()> {
        if !self.is_working {
            self.run(|_| ())?;
            self.is_working = true;
        }
        Ok(())
    }

    pub fn is_in_block(&self) -> bool {
        self.is_working
    }

    /// `None` outside a block, and if the locality is not here.
    pub fn block_store(&mut self) -> Option<&mut Store> {
        self.state.store.as_mut().filter(|_| self.is_working)
    }

    /// `error` is that of the block.
    pub fn leave_block(&mut self, dependent: &Dependencies, error: Option<&Error>) -> Result<()> {
        if std::mem::take(&mut self.is_working) { self.end_step(dependent, error) } else { Ok(()) }
    }

    pub fn locality(&self) -> &Arc<Locality> {
        self.locality
    }

    pub fn has_waiters(&self) -> bool {
        !self.locality.waiters.lock().is_empty()
    }

    /// Lists a process that is parked already.
    pub fn watch(&self, process: &Arc<ProcessState>, key: WaitKey, watches: Vec<Watch>) -> WaitTicket {
        let number = self.locality.waiters.lock().sleep(None, process, key, watches);
        WaitTicket { locality: Arc::clone(self.locality), number }
    }

    /// For work that no process does: it joins the open batch, and commits that. `None` if the locality is not here.
    pub fn committed<T>(&mut self, work: impl FnOnce(&mut Store) -> Result<T>) -> Result<Option<T>> {
        self.core.check_open()?;
        let result = self.in_batch(&Dependencies::default(), |store| store.map(work).transpose());
        self.commit().and(result)
    }

    /// Commits, and does `work` with no transaction open, so its failure costs no other step. `None` if the locality is not here.
    pub fn between_batches<T>(&mut self, work: impl FnOnce(&mut Store) -> Result<T>) -> Result<Option<T>> {
        self.core.check_open()?;
        self.commit()?;
        let result = self.run(|store| store.map(work).transpose())?;
        if result.is_err() {
            // Closing the file undoes whatever is left of a transaction.
            self.close()?;
        }
        result
    }

    /// One attempt at a step of `process`. Gives what it must wait for, unless the step has happened.
    #[inline]
    pub fn take_turn(
        &mut self,
        process: &ProcessState,
        attempt: impl FnOnce(&mut Turn<'_>) -> Result<(), Halt>,
    ) -> Result<Option<Box<Wait>>> {
        let (had_written, has_waiters) = (process.has_written(), self.has_waiters());
        let (mut changes, mut prints) = (None, Vec::new());
        let result = self.in_batch(&process.dependencies, |store| {
            let mut turn = Turn { writer: Some(process), ..Turn::new(store, has_waiters.then(Vec::new)) };
            let attempted = attempt(&mut turn);
            (changes, prints) = (turn.changes, turn.prints);
            match attempted {
                Ok(()) => Ok(None),
                Err(Halt::Wait(wait)) => Ok(Some(wait)),
                Err(Halt::Fault(fault)) => Err(fault),
            }
        });
        if !had_written && process.has_written() {
            self.note_first_write(process, result.as_ref().err());
        }
        // Also after a fault, since a copy loop keeps its rounds before the one that failed.
        changes.inspect(|changes| self.wake_waiters(changes));
        if matches!(result, Ok(None)) {
            self.core.counters.steps.add();
            if !prints.is_empty() {
                // Still under the lock: a step that has seen the block must not lead to a line before these.
                self.commit()?;
                prints.iter().for_each(|line| self.core.print(line));
            }
        }
        result
    }

    pub fn wake_waiters(&self, changes: &[Change]) {
        self.locality.waiters.lock().announce(changes);
    }

    /// Parks a process that has found nothing in this turn.
    pub fn park(
        &self,
        process: &Arc<ProcessState>,
        site: &'static Site,
        ticket: &mut Option<WaitTicket>,
        wait: Wait,
    ) {
        let mut waiters = self.locality.waiters.lock();
        let number =
            waiters.sleep(ticket.as_ref().map(|ticket| ticket.number), process, wait.key, wait.watches);
        self.keep(ticket, number);
        process.park(Some(site), &self.locality.name, wait.need);
    }

    /// Parks a process behind an older waiter that is due, if there is one, and says so.
    #[inline]
    pub fn defer(
        &self,
        process: &Arc<ProcessState>,
        site: &'static Site,
        ticket: &mut Option<WaitTicket>,
    ) -> bool {
        let (mut waiters, number) =
            (self.locality.waiters.lock(), ticket.as_ref().map(|ticket| ticket.number));
        let must_wait = waiters.has_older_due(number);
        if must_wait {
            self.keep(ticket, waiters.defer(number, process));
            process.park(Some(site), &self.locality.name, Need::Turn);
        }
        must_wait
    }

    fn keep(&self, ticket: &mut Option<WaitTicket>, number: Ticket) {
        ticket.get_or_insert_with(|| WaitTicket { locality: Arc::clone(self.locality), number });
    }

    /// Commits the open batch, and tells its dependents.
    pub fn commit(&mut self) -> Result<()> {
        let LocalityState { store: Some(store), batch, .. } = &mut *self.state else { return Ok(()) };
        if batch.is_none() {
            return store.end_snapshot();
        }
        if let Err(error) = self.core.before_commit(&self.locality.name, store).and_then(|()| store.commit())
        {
            self.lose_batch(error.clone());
            return Err(error);
        }
        self.core.counters.commits.add();
        batch.take().inspect(|(batch, _)| batch.end(Ok(())));
        Ok(())
    }

    /// For the clock. A failure reaches the batch's dependents.
    pub(super) fn commit_on_tick(&mut self) {
        self.state.is_on_clock = false;
        _ = self.commit();
    }

    /// Commits, and closes the file until it is next needed.
    pub fn close(&mut self) -> Result<()> {
        let committed = self.commit();
        // One last look, so that no log is moved into a file that has been replaced.
        if self.state.store.take().inspect(|store| _ = store.must_reopen(true)).is_some() {
            self.core.pool.remove(self.locality);
        }
        committed
    }

    /// Does or forgets the locality's part of a block across nodes. After an error its file is closed, and still in doubt.
    pub fn finish_intent(&mut self, intent: &Intent, is_decided: bool) -> Result<()> {
        self.has_intent = true;
        let finish =
            |store: Option<&mut Store>| intent::finish(store.ok_or_else(Error::moved)?, intent, is_decided);
        if let Err(error) = self.in_batch(&Dependencies::default(), finish).and_then(|()| self.commit()) {
            return self.close().and(Err(error));
        }
        self.has_intent = false;
        self.core.folder.end_doubt(&self.locality.name);
        Ok(())
    }

    /// Whether its file is open, and is no longer the one at its path or has failed.
    pub fn is_stale(&self) -> bool {
        self.state.store.as_ref().is_some_and(|store| store.must_reopen(true))
    }

    /// Notes that its file has been added or removed, and lets those that wait here try again.
    pub fn set_exists(&mut self, exists: bool) {
        self.state.exists = exists;
        self.locality.is_remote.store(!exists && self.core.remote().is_some(), Ordering::Relaxed);
        self.core.directory.set_exists(&self.locality.name, exists);
        self.wake_waiters(&[Change::Unknown]);
    }

    /// The outer error is that of opening the file.
    #[inline]
    fn run<T>(&mut self, work: impl FnOnce(Option<&mut Store>) -> T) -> Result<T> {
        if self.state.store.as_ref().is_some_and(|store| store.must_reopen(false)) {
            self.close()?;
        }
        if self.state.exists && self.state.store.is_none() {
            self.open()?;
        }
        (self.state.was_used, self.is_working) = (true, true);
        let result = work(self.state.store.as_mut());
        self.is_working = false;
        Ok(result)
    }

    /// First closes files that have not been used lately. A file in use stays
    /// open, so a `select` over many localities can pass the bound while it runs.
    fn open(&mut self) -> Result<()> {
        if self.state.was_evicted {
            self.core.pool.grow();
        }
        for candidate in self.core.pool.eviction_candidates() {
            if let Some(mut other) = LocalityGuard::try_lock(self.core, &candidate)
                && !std::mem::take(&mut other.state.was_used)
            {
                other.state.was_evicted = true;
                // A failed commit reaches its dependents.
                _ = other.close();
            }
        }
        let (folder, name) = (&self.core.folder, &self.locality.name);
        let was_out = folder.outages.has(name);
        let store = folder.open(name)?;
        if let Some(remote) = self.core.remote()
            && !self.has_intent
            && folder.note_doubt(name, &store)?
        {
            remote.resolve_doubt(name);
            folder.check_not_in_doubt(name)?;
        }
        self.state.store = Some(store);
        self.core.pool.add(self.locality);
        was_out.then(|| self.reread_stored_calls());
        Ok(())
    }

    /// For when its file may have calls that the timetable does not expect.
    pub fn reread_stored_calls(&self) {
        if !self.core.spec().stored_procedures.is_empty() {
            self.core.timetable.look_later(&self.locality.name, Position::FIRST);
        }
    }

    #[inline]
    fn end_step(&mut self, dependent: &Dependencies, error: Option<&Error>) -> Result<()> {
        let accounted = self.after_step(error);
        self.state.batch.as_ref().inspect(|(batch, _)| dependent.add(batch));
        accounted
    }

    /// `error` is that of the step.
    fn after_step(&mut self, error: Option<&Error>) -> Result<()> {
        let LocalityState { store: Some(store), batch, .. } = &mut *self.state else { return Ok(()) };
        match (&mut *batch, store.in_transaction()) {
            (None, false) => {
                if store.share_snapshot_if_busy() {
                    self.put_on_clock();
                }
            }
            (None, true) if !store.is_dirty() => store.commit()?,
            (None, true) => {
                *batch = Some((Batch::new(&self.locality.name), 1));
                if store.additions().can_undo_all {
                    return self.commit();
                }
                self.put_on_clock();
            }
            (Some((_, steps)), true) => {
                *steps += 1;
                if *steps >= MAX_STEPS_IN_BATCH {
                    self.commit()?;
                }
            }
            (Some(_), false) => {
                let undone = || Error::storage(store.path(), "a transaction was undone");
                let cause = error.cloned().unwrap_or_else(undone);
                self.lose_batch(cause);
            }
        }
        Ok(())
    }

    fn put_on_clock(&mut self) {
        if !std::mem::replace(&mut self.state.is_on_clock, true) {
            self.core.uncommitted.lock().push(Arc::clone(self.locality));
            self.core.executor.want_tick();
        }
    }

    pub fn note_first_write(&self, process: &ProcessState, error: Option<&Error>) {
        let lost = error.filter(|error| error.file_fault().is_some()).map(|error| {
            let batch = Batch::new(&self.locality.name);
            batch.end(Err(error.clone()));
            batch
        });
        _ = process.first_write.set(lost.or_else(|| Some(Arc::clone(&self.state.batch.as_ref()?.0))));
    }

    #[cold]
    fn lose_batch(&mut self, cause: Error) {
        if let Some((batch, _)) = self.state.batch.take() {
            cause.is_outcome_unknown().then(|| self.core.counters.unknown_writes.add());
            batch.end(Err(cause));
        }
        // Opening the file again forgets the tables that the batch had created or dropped.
        _ = self.close();
        self.core
            .processes
            .each(|process| _ = process.dependencies.check().map_err(|loss| process.stop(loss)));
        // The rows that it had taken are back.
        self.reread_stored_calls();
        self.wake_waiters(&[Change::Unknown]);
    }
}

impl Core {
    /// Takes the lock for [`LocalityGuard::committed`].
    pub async fn with_store<T>(
        &self,
        at: &Loc,
        work: impl FnOnce(&mut Store) -> Result<T>,
    ) -> Result<Option<T>> {
        LocalityGuard::lock(self, &self.directory.get(at)).await.committed(work)
    }
}

impl Drop for LocalityGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.is_working {
            // Half a step must never be committed.
            self.lose_batch(Error::fault(
                "a step panicked, and the steps that shared its transaction were undone",
            ));
        } else if self.has_intent {
            _ = self.close();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::panic::{AssertUnwindSafe, catch_unwind};

    use super::*;
    use crate::datadir::Folder;
    use crate::engine::Options;
    use crate::spec::{self, Spec};
    use crate::store::catalogue::facts;
    use crate::store::testing::settings;

    #[test]
    fn a_step_that_panics_is_undone_with_its_batch_and_the_dependents_hear_of_it() {
        static SPEC: Spec = Spec { localities: &[spec::Locality { name: "l", tables: &[] }], ..Spec::EMPTY };
        let path = tempfile::tempdir().unwrap();
        let folder = Folder::lock(path.path(), settings(&SPEC)).unwrap();
        let stored = folder.create_missing(Vec::new()).unwrap();
        let (core, dependent) = (Core::new(folder, &stored, Options::new(), false), Dependencies::default());
        let lock = || LocalityGuard::try_lock(&core, core.directory.declared(0)).unwrap();
        let write = |store: Option<&mut Store>| facts::set_number(store.unwrap(), "n", 1);

        lock().in_batch(&dependent, write).unwrap();
        assert!(dependent.next_open(None).unwrap().is_some());
        let half_step = || lock().in_batch(&dependent, |store| write(store).map(|()| panic!()));
        catch_unwind(AssertUnwindSafe::<_>(half_step)).map(|_: Result<()>| ()).unwrap_err();
        assert!(dependent.check().is_err());
        assert_eq!(lock().committed(|store| facts::number(store, "n")).unwrap(), Some(0));
    }
}
