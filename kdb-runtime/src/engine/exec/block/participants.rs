//! The localities that a block with no place has used so far, each under its lock.
//!
//! Invariant: while it holds a lock, a block never waits for another. If one is taken, it lets go of all.

use std::borrow::Cow;
use std::sync::Arc;

use typed_arena::Arena;

use super::search::{Reason, Scope, TurnWork, Undo};
use crate::engine::action::{At, Change, Halt, Turn};
use crate::engine::exec::process::Process;
use crate::engine::locality::{Locality, LocalityGuard};
use crate::error::{Error, Result};
use crate::store::connection::transaction::Savepoint;
use crate::store::intent::Redo;
use crate::store::{Store, rules};
use crate::value::Loc;

/// Each costs two commits, with all the locks held.
const MAX_WRITTEN_LOCALITIES: usize = 64;

pub(super) struct Participants<'p> {
    pub process: &'p Process,
    /// In the order of their first use.
    pub all: Vec<Participant<'p>>,
    /// Locks that were taken beforehand, for localities that an earlier attempt used.
    unused: Vec<LocalityGuard<'p>>,
    /// Keeps the localities that the guards borrow.
    localities: &'p Arena<Arc<Locality>>,
    /// How many savepoints the block is in.
    depth: usize,
    has_hidden_writes: bool,
}

pub(super) struct Participant<'p> {
    pub guard: LocalityGuard<'p>,
    /// `None` if nobody waits to hear of them.
    pub changes: Option<Vec<Change>>,
    /// `None` for the first participant, which is the coordinator if it writes, and so is never redone.
    pub redo: Option<Vec<Redo>>,
    has_written: bool,
    /// They are opened only for a write.
    savepoints: Vec<(Savepoint, Progress)>,
}

/// What a participant had done when a savepoint was opened.
#[derive(Clone, Copy)]
struct Progress {
    changes: usize,
    redo: usize,
    has_written: bool,
}

impl<'p> Participants<'p> {
    pub fn new(
        process: &'p Process,
        unused: Vec<LocalityGuard<'p>>,
        localities: &'p Arena<Arc<Locality>>,
    ) -> Self {
        Self { process, all: Vec::new(), unused, localities, depth: 0, has_hidden_writes: false }
    }

    /// Every locality whose lock it holds.
    pub fn locked(&self) -> impl Iterator<Item = &Arc<Locality>> {
        self.all.iter().map(|participant| &participant.guard).chain(&self.unused).map(LocalityGuard::locality)
    }

    pub fn check_limit(&self) -> Result<()> {
        if self.all.iter().filter(|participant| participant.has_written).count() <= MAX_WRITTEN_LOCALITIES {
            return Ok(());
        }
        Err(Error::fault(format!(
            "a block writes at more than the limit of {MAX_WRITTEN_LOCALITIES} localities"
        )))
    }

    /// From then on only the files that the block has changed stay open.
    fn is_beyond_pool(&self) -> bool {
        self.all.len() > self.process.core().pool.limit()
    }

    /// Undoes all that is left of the block, and gives the first error in doing so. `cause` is why, if it is a fault.
    pub fn undo_all(&mut self, cause: Option<&Error>) -> Result<()> {
        let process = self.process;
        self.all
            .iter_mut()
            .map(|participant| participant.finish(process, false, cause))
            .fold(Ok(()), Result::and)
    }
}

impl Scope for Participants<'_> {
    fn name(&self, at: At<'_>) -> Loc {
        self.process.locality(at).name.clone()
    }

    fn enter(&mut self, at: At<'_>) -> Result<usize, Undo> {
        let locality = self.process.locality(at);
        let is_it = |guard: &LocalityGuard<'_>| Arc::ptr_eq(guard.locality(), &locality);
        if let Some(position) = self.all.iter().rposition(|participant| is_it(&participant.guard)) {
            return Ok(position);
        }
        let guard = match self.unused.iter().rposition(is_it) {
            Some(position) => self.unused.swap_remove(position),
            None => {
                let locality = match locality {
                    Cow::Borrowed(locality) => locality,
                    Cow::Owned(locality) => self.localities.alloc(locality),
                };
                LocalityGuard::try_lock(self.process.core(), locality)
                    .ok_or_else(|| Undo(Reason::Busy(Arc::clone(locality))))?
            }
        };
        if guard.locality().is_remote() {
            let name = &guard.locality().name;
            return Err(Error::fault(format!(
                "a block with no place can use only this node's localities, and `{name}` is not one"
            ))
            .into());
        }
        let (changes, redo) = (guard.has_waiters().then(Vec::new), (!self.all.is_empty()).then(Vec::new));
        self.all.push(Participant { guard, changes, redo, has_written: false, savepoints: Vec::new() });
        Ok(self.all.len() - 1)
    }

    fn with_turn(&mut self, position: usize, writes: bool, work: TurnWork<'_>) -> Result<(), Halt> {
        let participant = &mut self.all[position];
        let had_written = participant.has_written;
        if writes {
            participant.open_savepoints(self.depth)?;
        }
        let result = participant.take_turn(self.process, writes, work);
        self.has_hidden_writes |=
            participant.guard.block_store().is_some_and(|store| store.additions().can_write);
        if self.is_beyond_pool() && !matches!(result, Err(Halt::Fault(_))) {
            self.all[position].close_if_unchanged(self.process)?;
            if self.all[position].has_written && !had_written {
                // It must not run out of descriptors on its way to the commit.
                self.check_limit()?;
            }
        }
        result
    }

    fn savepoint(&mut self) -> Result<()> {
        self.depth += 1;
        Ok(())
    }

    fn end_savepoint(&mut self, keeps: bool) -> Result<()> {
        self.depth -= 1;
        let ended = self.all.iter_mut().map(|participant| participant.end_savepoints(self.depth, keeps));
        ended.fold(Ok(()), Result::and)?;
        if keeps || !self.is_beyond_pool() {
            return Ok(());
        }
        self.all.iter_mut().try_for_each(|participant| participant.close_if_unchanged(self.process))
    }

    fn has_hidden_writes(&mut self) -> bool {
        self.has_hidden_writes
    }
}

impl Participant<'_> {
    /// Whether the block has changed its database, apart from what it has undone.
    pub fn has_written(&self) -> bool {
        self.has_written
    }

    fn take_turn(&mut self, process: &Process, writes: bool, work: TurnWork<'_>) -> Result<(), Halt> {
        if !self.guard.is_in_block() {
            let read = |store: Option<&mut Store>| match work(&mut Turn::new(store, None)) {
                Err(Halt::Fault(fault)) => Err(fault),
                other => Ok(other),
            };
            return self.guard.in_batch(&process.state().dependencies, read)?;
        }
        let mut turn = Turn::new(self.guard.block_store(), self.changes.take());
        turn.redo = self.redo.take();
        let result = work(&mut turn);
        self.has_written |= writes && turn.store.is_some_and(|store| store.is_dirty());
        (self.changes, self.redo) = (turn.changes, turn.redo);
        result
    }

    /// Its lock is enough to keep it as it is.
    fn close_if_unchanged(&mut self, process: &Process) -> Result<()> {
        if self.has_written {
            Ok(())
        } else {
            self.finish(process, false, None).and_then(|()| self.guard.close())
        }
    }

    /// Keeps or undoes its part of the block, which then counts as a step in its batch.
    pub fn finish(&mut self, process: &Process, keeps: bool, cause: Option<&Error>) -> Result<()> {
        let ended = self.end_savepoints(0, keeps);
        self.guard.leave_block(&process.state().dependencies, cause.or(ended.as_ref().err())).and(ended)
    }

    /// Undoes its part of the block, and takes `work` as its step instead. It stays on the same connection, so the
    /// step follows exactly the state that the block saw.
    pub fn replace_part(
        &mut self,
        process: &Process,
        work: impl FnOnce(&mut Store) -> Result<()>,
    ) -> Result<()> {
        let done = self.end_savepoints(0, false).and_then(|()| match self.guard.block_store() {
            Some(store) if store.in_transaction() => store.in_savepoint(work),
            _ => Err(Error::fault("a transaction was undone")),
        });
        self.finish(process, false, done.as_ref().err()).and(done)
    }

    fn open_savepoints(&mut self, depth: usize) -> Result<()> {
        self.guard.enter_block()?;
        let Some(store) = self.guard.block_store().filter(|_| self.savepoints.len() < depth) else {
            return Ok(());
        };
        // First, so that undoing the block leaves the triggers of the rules in place.
        rules::begin_enforcing(store)?;
        let (changes, redo) =
            (self.changes.as_ref().map_or(0, Vec::len), self.redo.as_ref().map_or(0, Vec::len));
        let progress = Progress { changes, redo, has_written: self.has_written };
        (self.savepoints.len()..depth)
            .try_for_each(|_| store.savepoint().map(|savepoint| self.savepoints.push((savepoint, progress))))
    }

    /// Leaves `depth` of them open.
    fn end_savepoints(&mut self, depth: usize, keeps: bool) -> Result<()> {
        let Some(store) = self.guard.block_store() else { return Ok(()) };
        let inner = self.savepoints.drain(depth.min(self.savepoints.len())..);
        let ended = inner.rev().map(|(savepoint, progress)| {
            if keeps {
                return store.release(savepoint);
            }
            self.changes.iter_mut().for_each(|all| all.truncate(progress.changes));
            self.redo.iter_mut().for_each(|all| all.truncate(progress.redo));
            self.has_written = progress.has_written;
            store.undo(savepoint)
        });
        ended.fold(Ok(()), Result::and)
    }
}
