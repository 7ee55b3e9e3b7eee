//! Takes steps at this node's localities for the processes of other nodes.

use std::sync::Arc;

use tokio::sync::MutexGuard;

use super::Core;
use super::atomic::{BlockCode, Spawn};
use super::frame::{Frame, Next};
use super::locality::{Locality, Room};
use super::process::{Owner, Process};
use super::remote::Committed;
use super::step::Seat;
use super::turn::{Halt, Turn, Wait};
use crate::error::{Error, Result};
use crate::spec::{Atomic, Site};
use crate::store::Store;
use crate::value::{Encode, Loc};

/// The processes that a block starts once its step has happened.
#[derive(Default)]
pub(crate) struct Spawns(Vec<Spawn>);

/// A locality at which nothing happens until this is dropped.
pub(crate) struct Held<'h>(MutexGuard<'h, Room>);

impl Held<'_> {
    pub fn store(&self) -> Result<&Store> {
        self.0.store.as_ref().ok_or_else(Error::moved)
    }
}

impl Core {
    /// Runs `work` on this task, with a process that stands for one at `here`.
    pub async fn as_guest<F: Future<Output = ()> + Send + 'static>(
        self: &Arc<Self>,
        here: &Loc,
        work: impl FnOnce(Process) -> F,
    ) {
        let process = Process::new(self, self.directory.get(here), Owner::Guest, Vec::new());
        let work = work(process.clone());
        let frame = Frame::new(async move {
            work.await;
            Ok(Next::Return)
        });
        _ = process.drive(frame).await;
    }

    /// Makes a file that has come back to the folder this node's locality.
    pub async fn start_hosting(&self, name: &Loc) -> Arc<Locality> {
        let locality = self.directory.get(name);
        locality.set_exists(&mut *locality.gate.lock().await, self, true);
        locality
    }

    /// Uses a database with no transaction open. `None` if the locality is not here.
    pub async fn between_batches<T>(
        self: &Arc<Self>,
        locality: &Arc<Locality>,
        work: impl FnOnce(&mut Store) -> Result<T>,
    ) -> Result<Option<T>> {
        let mut room = locality.gate.lock().await;
        self.check_open()?;
        locality.commit(&mut room, self)?;
        let result = locality.store(&mut room, self)?.map(work).transpose();
        if result.is_err() {
            // Closing the file undoes whatever is left of a transaction.
            locality.close(&mut room, self)?;
        }
        result
    }
}

impl Process {
    /// One turn of a block. `None` if it aborts. Its lines are printed where its process is.
    pub(crate) fn attempt_guest_block(
        &self,
        turn: &mut Turn<'_>,
        block: (&'static Atomic, &mut BlockCode),
        at: &Loc,
        captured: &dyn Encode,
    ) -> Result<Option<(Committed, Spawns)>, Halt> {
        let committed = self.attempt_sent_block(turn, block, at, captured)?;
        let prints = std::mem::take(&mut turn.prints);
        Ok(committed.map(|(spawns, emitted)| (Committed { prints, emitted }, Spawns(spawns))))
    }

    pub(crate) fn start_all(&self, spawns: Spawns) {
        self.spawn_all(spawns.0);
    }

    /// Uses a database in its open batch, to which the process is then in debt. It is no step, and has no turn to wait for.
    pub(crate) async fn with_store<T>(
        &self,
        site: &'static Site,
        locality: &Arc<Locality>,
        work: impl FnOnce(&mut Store) -> Result<T>,
    ) -> Result<T> {
        let mut room = self.enter(site, locality).await?;
        self.check()?;
        let result = work(locality.store(&mut room, self.core())?.ok_or_else(Error::moved)?);
        locality.after_step(&mut room, self.core(), result.as_ref().err())?;
        self.owe(locality, &room);
        result
    }

    /// Holds a locality, with all that happened there committed. If one of `tables`
    /// is missing it gives `None`, and the process is parked, with a seat.
    pub(crate) async fn try_hold<'h>(
        &self,
        site: &'static Site,
        locality: &'h Arc<Locality>,
        tables: &[usize],
        seat: &mut Option<Seat>,
    ) -> Result<Option<Held<'h>>> {
        let mut room = self.enter(site, locality).await?;
        self.check()?;
        locality.commit(&mut room, self.core())?;
        let store = locality.store(&mut room, self.core())?.ok_or_else(Error::moved)?;
        if let Some(missing) = tables.iter().find(|table| !store.has(**table)) {
            self.wait(site, locality, seat, *Wait::for_table(*missing));
            return Ok(None);
        }
        *seat = None;
        Ok(Some(Held(room)))
    }
}
