//! The localities that a block with no place has used so far, each under its lock, here or at its host.
//!
//! Invariant: while it holds a lock, a block never waits for another. If one is taken, it lets go of all.

use std::borrow::Cow;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use tokio::sync::SemaphorePermit;
use typed_arena::Arena;

use super::participant::Participant;
use super::search::{Reason, Scope, TurnWork, Undo};
use crate::engine::action::{At, Halt};
use crate::engine::exec::process::Process;
use crate::engine::locality::{Locality, LocalityGuard};
use crate::engine::remote::RemotePart;
use crate::error::{Error, Result};
use crate::value::Loc;

/// Each costs two commits, with all the locks held.
const MAX_WRITTEN_LOCALITIES: usize = 64;
/// So many of the first participants are found by a search, which is quicker than a map.
const SEARCHED: usize = 16;

pub(super) enum Lock<'l, 'p> {
    Local(LocalityGuard<'l>),
    Remote(Box<dyn RemotePart + 'p>),
}

/// The locks that were taken beforehand, for the localities that an earlier attempt used.
#[derive(Default)]
pub(super) struct Reserved<'l, 'p> {
    /// In name order. Each lock is taken out when it is used.
    pub locks: Vec<(&'l Arc<Locality>, Option<Lock<'l, 'p>>)>,
    /// Lets its thread wait for other nodes.
    pub permit: Option<SemaphorePermit<'p>>,
}

/// A position in one of the two lists of participants.
#[derive(Clone, Copy)]
pub(super) enum Slot {
    Local(usize),
    Remote(usize),
}

/// Its local locks last for one attempt, `'l`. Those at other nodes may outlast that.
pub(super) struct Participants<'l, 'p: 'l> {
    pub process: &'p Process,
    pub local: Vec<Participant<'l>>,
    pub remote: Vec<Box<dyn RemotePart + 'p>>,
    /// All of them, in the order of their first use.
    pub used: Vec<(&'l Arc<Locality>, Slot)>,
    /// The positions of those that are not searched.
    positions: FxHashMap<Loc, usize>,
    reserved: Reserved<'l, 'p>,
    /// Keeps the localities that the guards borrow.
    localities: &'l Arena<Arc<Locality>>,
    /// How many savepoints the block is in.
    depth: usize,
    has_hidden_writes: bool,
}

impl<'l, 'p: 'l> Participants<'l, 'p> {
    pub fn new(
        process: &'p Process,
        reserved: Reserved<'l, 'p>,
        localities: &'l Arena<Arc<Locality>>,
    ) -> Self {
        let (local, remote, used, positions) = Default::default();
        Self {
            process,
            local,
            remote,
            used,
            positions,
            reserved,
            localities,
            depth: 0,
            has_hidden_writes: false,
        }
    }

    /// Every locality whose lock it has held.
    pub fn locked(&self) -> impl Iterator<Item = &Arc<Locality>> {
        let unused = self.reserved.locks.iter().filter(|(_, lock)| lock.is_some());
        self.used.iter().map(|(locality, _)| *locality).chain(unused.map(|(locality, _)| *locality))
    }

    pub fn written(&self) -> usize {
        let local = self.local.iter().filter(|participant| participant.has_written());
        local.count() + self.remote.iter().filter(|part| part.has_written()).count()
    }

    pub fn check_limit(&self) -> Result<()> {
        if self.written() <= MAX_WRITTEN_LOCALITIES {
            return Ok(());
        }
        Err(Error::fault(format!(
            "a block writes at more than the limit of {MAX_WRITTEN_LOCALITIES} localities"
        )))
    }

    /// From then on only the files that the block has changed stay open.
    fn is_beyond_pool(&self) -> bool {
        self.local.len() > self.process.core().pool.limit()
    }

    /// Undoes all that is left of the block here, and gives the first error in doing so. `cause` is why, if it is a fault.
    pub fn undo_local(&mut self, cause: Option<&Error>) -> Result<()> {
        let process = self.process;
        self.local
            .iter_mut()
            .map(|participant| participant.finish(process, false, cause))
            .fold(Ok(()), Result::and)
    }

    /// Lets go of these at other nodes, and fails with `moved` unless each was held until now.
    pub fn release_remote(&mut self, is_chosen: impl Fn(&dyn RemotePart) -> bool) -> Result<()> {
        self.remote.extract_if(.., |part| is_chosen(&**part)).try_for_each(|part| part.release())
    }

    /// The position in `local` of a locality of this node.
    pub fn enter_local(&mut self, name: &Loc) -> Result<usize, Undo> {
        let position = self.enter(At::Held(name))?;
        match self.used[position].1 {
            Slot::Local(index) => Ok(index),
            Slot::Remote(_) => Err(Error::moved().into()),
        }
    }

    /// A turn of the participant at this position in `local`.
    pub fn with_local_turn(&mut self, index: usize, writes: bool, work: TurnWork<'_>) -> Result<(), Halt> {
        let participant = &mut self.local[index];
        let had_written = participant.has_written();
        let result = participant.take_turn(self.process, writes.then_some(self.depth), work);
        self.has_hidden_writes |= participant.has_hidden_writes();
        if self.is_beyond_pool() && !matches!(result, Err(Halt::Fault(_))) {
            self.local[index].close_if_unchanged(self.process)?;
            if self.local[index].has_written() && !had_written {
                // It must not run out of descriptors on its way to the commit.
                self.check_limit()?;
            }
        }
        result
    }

    /// `None` if it is taken, or its host does not answer.
    fn try_lock(&mut self, locality: &'l Arc<Locality>) -> Result<Option<Lock<'l, 'p>>> {
        let (core, locks) = (self.process.core(), &mut self.reserved.locks);
        if let Ok(position) = locks.binary_search_by(|(reserved, _)| reserved.name.cmp(&locality.name)) {
            return Ok(locks[position].1.take());
        }
        let Some(remote) = core.remote_for(locality) else {
            return Ok(LocalityGuard::try_lock(core, locality).map(Lock::Local));
        };
        self.reserved.permit =
            self.reserved.permit.take().or_else(|| core.executor.blocking_tasks().try_acquire().ok());
        let hold = || remote.try_hold(self.process.state(), &locality.name);
        Ok(self.reserved.permit.is_some().then(hold).transpose()?.flatten().map(Lock::Remote))
    }
}

impl<'l, 'p: 'l> Scope for Participants<'l, 'p> {
    fn name(&self, at: At<'_>) -> Loc {
        self.process.locality(at).name.clone()
    }

    fn enter(&mut self, at: At<'_>) -> Result<usize, Undo> {
        let locality = self.process.locality(at);
        let searched = self.used.iter().take(SEARCHED).position(|(used, _)| Arc::ptr_eq(used, &locality));
        if let Some(position) = searched.or_else(|| self.positions.get(&locality.name).copied()) {
            return Ok(position);
        }
        let locality = match locality {
            Cow::Borrowed(locality) => locality,
            Cow::Owned(locality) => self.localities.alloc(locality),
        };
        let slot = match self.try_lock(locality)? {
            Some(Lock::Local(guard)) if !locality.is_remote() => {
                self.local.push(Participant::new(guard, !self.local.is_empty()));
                Slot::Local(self.local.len() - 1)
            }
            Some(Lock::Remote(mut part)) => {
                (0..self.depth).for_each(|_| part.savepoint());
                self.remote.push(part);
                Slot::Remote(self.remote.len() - 1)
            }
            Some(Lock::Local(_)) | None => return Err(Undo(Reason::Busy(Arc::clone(locality)))),
        };
        if self.used.len() >= SEARCHED {
            self.positions.insert(locality.name.clone(), self.used.len());
        }
        self.used.push((locality, slot));
        Ok(self.used.len() - 1)
    }

    fn remote(&mut self, position: usize) -> Option<&mut dyn RemotePart> {
        match self.used[position].1 {
            Slot::Local(_) => None,
            Slot::Remote(index) => Some(&mut *self.remote[index]),
        }
    }

    fn with_turn(&mut self, position: usize, writes: bool, work: TurnWork<'_>) -> Result<(), Halt> {
        match self.used[position].1 {
            Slot::Local(index) => self.with_local_turn(index, writes, work),
            Slot::Remote(_) => Err(Error::moved().into()),
        }
    }

    fn savepoint(&mut self) -> Result<()> {
        self.depth += 1;
        self.remote.iter_mut().for_each(|part| part.savepoint());
        Ok(())
    }

    fn end_savepoint(&mut self, keeps: bool) -> Result<()> {
        self.depth -= 1;
        self.remote.iter_mut().for_each(|part| part.end_savepoint(keeps));
        let ended = self.local.iter_mut().map(|participant| participant.end_savepoints(self.depth, keeps));
        ended.fold(Ok(()), Result::and)?;
        if keeps || !self.is_beyond_pool() {
            return Ok(());
        }
        self.local.iter_mut().try_for_each(|participant| participant.close_if_unchanged(self.process))
    }

    fn has_hidden_writes(&mut self) -> bool {
        self.has_hidden_writes || self.remote.iter().any(|part| part.has_hidden_writes())
    }
}
