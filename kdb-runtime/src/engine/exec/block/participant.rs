//! The part that a block with no place has at one locality of this node, under its lock.

use super::search::TurnWork;
use crate::engine::action::{Change, Halt, Turn};
use crate::engine::exec::process::Process;
use crate::engine::locality::LocalityGuard;
use crate::error::{Error, Result};
use crate::store::connection::transaction::Savepoint;
use crate::store::intent::{self, Intent, Redo};
use crate::store::{Store, rules};

pub(crate) struct Participant<'p> {
    pub guard: LocalityGuard<'p>,
    /// `None` if nobody waits to hear of them.
    changes: Option<Vec<Change>>,
    /// `None` for one that is the coordinator if it writes, and so is never redone.
    redo: Option<Vec<Redo>>,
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

impl<'p> Participant<'p> {
    pub fn new(guard: LocalityGuard<'p>, may_be_redone: bool) -> Self {
        let (changes, redo) = (guard.has_waiters().then(Vec::new), may_be_redone.then(Vec::new));
        Self { guard, changes, redo, has_written: false, savepoints: Vec::new() }
    }

    /// Whether a write can change rows that it does not name, by a trigger or a cascade.
    pub fn has_hidden_writes(&mut self) -> bool {
        self.guard.block_store().is_some_and(|store| store.additions().can_write)
    }

    /// Call it once its part has happened.
    pub fn wake_waiters(&self) {
        self.guard.wake_waiters(self.changes.as_deref().unwrap_or_default());
    }

    /// Undoes its part, and commits an intent to redo it. That also makes its earlier steps durable.
    pub fn prepare(&mut self, process: &Process, intent: &Intent) -> Result<()> {
        let (redo, changes) = (self.redo.take().unwrap_or_default(), self.changes.take());
        let violations = intent::deferred_violations(self.guard.block_store().ok_or_else(Error::moved)?)?;
        self.guard.has_intent = true;
        self.replace_part(process, |store| intent::prepare(store, intent, &redo, violations))?;
        self.changes = changes;
        self.guard.commit()
    }

    /// Whether the block has changed its database, apart from what it has undone.
    pub fn has_written(&self) -> bool {
        self.has_written
    }

    /// Work that writes says how many savepoints the block is in.
    pub fn take_turn(
        &mut self,
        process: &Process,
        writes_at: Option<usize>,
        work: TurnWork<'_>,
    ) -> Result<(), Halt> {
        writes_at.map(|depth| self.open_savepoints(depth)).transpose()?;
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
        self.has_written |= writes_at.is_some() && turn.store.is_some_and(|store| store.is_dirty());
        (self.changes, self.redo) = (turn.changes, turn.redo);
        result
    }

    /// Its lock is enough to keep it as it is.
    pub fn close_if_unchanged(&mut self, process: &Process) -> Result<()> {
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
    fn replace_part(&mut self, process: &Process, work: impl FnOnce(&mut Store) -> Result<()>) -> Result<()> {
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
    pub fn end_savepoints(&mut self, depth: usize, keeps: bool) -> Result<()> {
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
