//! A locality at run time: its lock, its open batch, and its waiters.
//!
//! Steps that follow each other here share one transaction, the batch.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use super::Core;
use super::debt::{Debt, Fate};
use super::process::Process;
use super::waits::Waits;
use crate::error::{Error, Result};
use crate::store::Store;
use crate::value::Loc;

/// The clock commits a batch within its tick; this bounds one that fills faster.
const MOST_STEPS_IN_BATCH: usize = 100_000;

pub(crate) struct Locality {
    pub name: Loc,
    /// First come, first served. So everyone who queued during one commit gets
    /// to step before the first of them comes back to ask for the next.
    pub(super) gate: tokio::sync::Mutex<Room>,
    pub(super) waits: Mutex<Waits>,
    /// On a node, true unless the file is here. It changes only under the lock.
    is_remote: AtomicBool,
}

/// What the holder of a locality's lock may use.
#[derive(Default)]
pub(super) struct Room {
    /// False for a name that has no file: one that was removed, or not yet added.
    pub exists: bool,
    /// `None` while the file is closed, to stay within the limit of open files.
    pub store: Option<Store>,
    /// Whether it was used since the last search for a file to close.
    pub was_used: bool,
    /// Whether its file has been closed to make room for another.
    pub was_crowded_out: bool,
    batch: Option<OpenBatch>,
    /// Whether the clock will come to commit.
    pub is_on_clock: bool,
}

struct OpenBatch {
    fate: Arc<Fate>,
    steps: usize,
}

impl Locality {
    pub(super) fn new(name: Loc, exists: bool, on_node: bool) -> Arc<Self> {
        let gate = Room { exists, ..Room::default() }.into();
        Arc::new(Self { name, gate, waits: Mutex::default(), is_remote: AtomicBool::new(on_node && !exists) })
    }

    #[inline]
    pub fn is_remote(&self) -> bool {
        self.is_remote.load(Ordering::Relaxed)
    }

    /// Notes that its file has been added or removed, and lets those that wait here try again.
    pub(super) fn set_exists(&self, room: &mut Room, core: &Core, exists: bool) {
        room.exists = exists;
        self.is_remote.store(!exists && core.remote().is_some(), Ordering::Relaxed);
        core.directory.set_exists(&self.name, exists);
        self.waits.lock().announce_everything();
    }

    /// The database, opened if need be, or `None` if the locality does not exist.
    pub(super) fn store<'r>(
        self: &Arc<Self>,
        room: &'r mut Room,
        core: &Arc<Core>,
    ) -> Result<Option<&'r mut Store>> {
        if room.store.as_ref().is_some_and(|store| store.must_reopen(false)) {
            self.close(room, core)?;
        }
        if room.exists && room.store.is_none() {
            room.store = Some(core.directory.open(self, room.was_crowded_out, core)?);
        }
        room.was_used = true;
        Ok(room.store.as_mut())
    }

    /// Accounts for a step that has just used the store, and succeeded or failed with `error`.
    pub(super) fn after_step(
        self: &Arc<Self>,
        room: &mut Room,
        core: &Arc<Core>,
        error: Option<&Error>,
    ) -> Result<()> {
        let Some(store) = &mut room.store else { return Ok(()) };
        match (&mut room.batch, store.in_transaction()) {
            (None, false) => {
                if store.share_snapshot_if_busy() {
                    self.put_on_clock(room, core);
                }
            }
            (None, true) if !store.is_dirty() => store.commit()?,
            (None, true) => {
                room.batch = Some(OpenBatch { fate: Arc::default(), steps: 1 });
                if store.additions().can_undo_all {
                    return self.commit(room, core);
                }
                self.put_on_clock(room, core);
            }
            (Some(batch), true) => {
                batch.steps += 1;
                if batch.steps >= MOST_STEPS_IN_BATCH {
                    self.commit(room, core)?;
                }
            }
            (Some(_), false) => {
                let cause = error
                    .cloned()
                    .unwrap_or_else(|| Error::storage(store.path(), "a transaction was undone"));
                self.lose_batch(room, core, cause);
            }
        }
        Ok(())
    }

    fn put_on_clock(self: &Arc<Self>, room: &mut Room, core: &Core) {
        if !std::mem::replace(&mut room.is_on_clock, true) {
            core.commit_soon(self);
        }
    }

    /// The open batch, if there is one.
    pub(super) fn fate(room: &Room) -> Option<Arc<Fate>> {
        room.batch.as_ref().map(|batch| Arc::clone(&batch.fate))
    }

    /// Adds the open batch to `debts`, unless it is there.
    pub(super) fn charge(self: &Arc<Self>, room: &Room, debts: &mut Vec<Debt>) {
        if let Some(batch) = &room.batch {
            batch.fate.charge(self, debts);
        }
    }

    pub(super) fn commit(&self, room: &mut Room, core: &Arc<Core>) -> Result<()> {
        let Some(store) = &mut room.store else { return Ok(()) };
        if room.batch.is_none() {
            return store.end_snapshot();
        }
        if let Err(error) = core.before_commit(&self.name, store).and_then(|()| store.commit()) {
            self.lose_batch(room, core, error.clone());
            return Err(error);
        }
        core.counters.commits.add();
        if let Some(batch) = room.batch.take() {
            batch.fate.seal(Ok(()));
        }
        Ok(())
    }

    /// Commits, and closes the file until it is next needed.
    pub(super) fn close(&self, room: &mut Room, core: &Arc<Core>) -> Result<()> {
        let committed = self.commit(room, core);
        // One last look, so that no log is moved into a file that has been replaced.
        if room.store.take().inspect(|store| _ = store.must_reopen(true)).is_some() {
            core.directory.closed(self);
        }
        committed
    }

    #[cold]
    fn lose_batch(&self, room: &mut Room, core: &Arc<Core>, cause: Error) {
        if let Some(batch) = room.batch.take() {
            cause.is_outcome_unknown().then(|| core.counters.unknown_writes.add());
            batch.fate.seal(Err(cause));
        }
        // Opening the file again forgets the tables that the batch had created or dropped.
        _ = self.close(room, core);
        core.activity.each(Process::stop_if_bankrupt);
        // The rows that it had taken are back.
        self.waits.lock().announce_everything();
    }
}
