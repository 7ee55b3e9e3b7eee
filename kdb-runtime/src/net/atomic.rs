//! Runs an `atomic` block: one turn at a locality, inside a savepoint.
//!
//! The block's code is run again from the start for each set of rows that its
//! `take`s and `read`s might choose, until one gets through or none is left.

use std::cell::OnceCell;
use std::sync::Arc;

use super::action::{At, the_row};
use super::choices::{Attempt, Choices};
use super::frame::Frame;
use super::join::Join;
use super::locality::Locality;
use super::outlet::Out;
use super::process::Process;
use super::remote::Parting;
use super::spawn::ProcessCode;
use super::step::Step;
use super::turn::{Halt, Turn, Wait};
use super::waits::{Question, Watch};
use super::watches::Watches;
use crate::error::{Error, Result};
use crate::spec::{Action, Atomic, Eval, Find, Work};
use crate::store::{Sink, Store};
use crate::value::{Decode, Encode, Loc, Reader, Stored, Time, json_array, stored_of, values_of};

/// Why a block's code stopped early.
pub struct Undo(Reason);

enum Reason {
    Abort,
    Halt(Halt),
}

impl Undo {
    pub const ABORT: Self = Self(Reason::Abort);
}

impl From<Error> for Undo {
    fn from(fault: Error) -> Self {
        Self(Reason::Halt(Halt::Fault(fault)))
    }
}

pub(super) type Spawn = (Arc<Locality>, ProcessCode);
/// What a block spawns, and the rows that it emits.
type Effects = (Vec<Spawn>, Vec<Vec<Stored>>);

/// A block with the values that another node has sent for it.
pub struct BlockCode(Box<BoundCode>);

type BoundCode =
    dyn for<'t> FnMut(&mut Block<'t>, &mut Turn<'t>, &mut Vec<Vec<Stored>>) -> Result<(), Undo> + Send;

impl Atomic {
    pub fn bound<C: Decode + 'static, R: Encode + 'static>(
        captured: &mut Reader<'_>,
        code: fn(&mut Transaction<'_, '_, R>, &C) -> Result<(), Undo>,
    ) -> Result<BlockCode> {
        let captured = captured.read()?;
        Ok(BlockCode(Box::new(move |block, turn, rows| {
            let mut emitted = Vec::new();
            code(&mut Transaction { block, turn, emitted: &mut emitted }, &captured)?;
            *rows = emitted.iter().map(|row| stored_of(row)).collect();
            Ok(())
        })))
    }
}

/// The handle through which a block's code acts. It emits rows of type `R`.
pub struct Transaction<'x, 't, R> {
    block: &'x mut Block<'t>,
    turn: &'x mut Turn<'t>,
    emitted: &'x mut Vec<R>,
}

/// What outlasts one run of a block's code.
struct Block<'b> {
    process: &'b Process,
    at: &'b Loc,
    choices: Choices,
    /// What the runs so far have looked at.
    watches: Watches,
    now: OnceCell<Time>,
    actions_tried: usize,
    spawns: Vec<Spawn>,
    partings: Vec<Parting>,
}

impl Process {
    /// Says whether the block committed; if not, it aborted. `captured` is all that `code` uses from outside.
    pub async fn atomic<R: Encode + Decode>(
        &self,
        atomic: &'static Atomic,
        at: At<'_>,
        out: &Out<R>,
        captured: &dyn Encode,
        mut code: impl FnMut(&mut Transaction<'_, '_, R>) -> Result<(), Undo> + Send,
    ) -> Result<bool> {
        let mut emitted = Vec::new();
        let run_once: Code<'_> = &mut |block, turn| {
            emitted.clear();
            code(&mut Transaction { block, turn, emitted: &mut emitted })
        };
        let site = &atomic.site;
        let Some(sent) =
            self.run_block(atomic, at, captured, run_once).await.map_err(|error| error.at(site))?
        else {
            return Ok(false);
        };
        if let Some(rows) = sent {
            emitted = rows.iter().map(|row| Reader::foreign(row, Reader::read)).collect::<Result<_>>()?;
        }
        if !emitted.is_empty() && !matches!(out, Out::Gathered(_)) {
            self.settle(None).await.map_err(|error| error.at(site))?;
        }
        for row in emitted {
            self.deliver(out, row).await?;
        }
        Ok(true)
    }

    /// `None` if the block aborted. If it ran at another node, the rows that it emitted there.
    async fn run_block(
        &self,
        atomic: &'static Atomic,
        at: At<'_>,
        captured: &dyn Encode,
        code: Code<'_>,
    ) -> Result<Option<Option<Vec<Vec<Stored>>>>> {
        let locality = self.locality(at);
        loop {
            if let Some(remote) = self.core().way_to(&locality) {
                let committed = remote.block(self, atomic, &locality.name, captured).await?;
                committed
                    .iter()
                    .flat_map(|committed| &committed.prints)
                    .for_each(|line| self.core().print(line));
                return Ok(committed.map(|committed| Some(committed.emitted)));
            }
            let mut spawns = None;
            let mut attempt = |turn: &mut Turn<'_>| {
                self.attempt_block(turn, atomic, &locality.name, captured, code).map(|made| spawns = made)
            };
            match self.step(Step::of_block(atomic), &locality, &mut attempt).await {
                Err(error) if error.is_moved() => {}
                result => return result.map(|()| spawns.map(|spawns| self.spawn_all(spawns)).map(|()| None)),
            }
        }
    }

    /// One turn of a block that another node has sent. `None` if it aborts.
    pub(super) fn attempt_sent_block(
        &self,
        turn: &mut Turn<'_>,
        (atomic, code): (&'static Atomic, &mut BlockCode),
        at: &Loc,
        captured: &dyn Encode,
    ) -> Result<Option<Effects>, Halt> {
        let mut emitted = Vec::new();
        let spawns = self.attempt_block(turn, atomic, at, captured, &mut |block, turn| {
            (code.0)(block, turn, &mut emitted)
        })?;
        Ok(spawns.map(|spawns| (spawns, emitted)))
    }

    /// One turn of a block. Unless it aborts, gives the processes to start.
    fn attempt_block(
        &self,
        turn: &mut Turn<'_>,
        atomic: &'static Atomic,
        at: &Loc,
        captured: &dyn Encode,
        code: Code<'_>,
    ) -> Result<Option<Vec<Spawn>>, Halt> {
        let mut block = Block {
            process: self,
            at,
            choices: Choices::default(),
            watches: Watches::default(),
            now: OnceCell::new(),
            actions_tried: 0,
            spawns: Vec::new(),
            partings: Vec::new(),
        };
        let mut inner = Turn {
            store: turn.store.as_deref_mut(),
            changes: turn.changes.take(),
            writer: None,
            prints: Vec::new(),
        };
        match block.search(&mut inner, code) {
            Ok(()) => {
                (turn.changes, turn.prints) = (inner.changes, inner.prints);
                Ok(Some(block.spawns))
            }
            Err(Reason::Abort) => Ok(None),
            // If its first action waits, the block fares like any other that starts so.
            Err(Reason::Halt(Halt::Wait(wait))) if block.actions_tried > 1 => {
                if inner.store.is_some_and(|store| store.additions().can_refuse) {
                    // The file's own constraints and triggers may look at any table.
                    (0..self.spec().tables.len()).for_each(|table| block.watches.add(Watch::Any(table)));
                }
                let question =
                    Question::Step(std::ptr::from_ref(atomic).addr(), json_array(&(self.here(), captured)));
                Err(Halt::Wait(Box::new(Wait { need: wait.need, question, watches: block.watches.into() })))
            }
            Err(Reason::Halt(halt)) => Err(halt),
        }
    }

    pub(super) fn spawn_all(&self, spawns: Vec<Spawn>) {
        spawns.into_iter().for_each(|(at, code)| self.spawn(at, code));
    }
}

type Code<'c> = &'c mut (dyn for<'t> FnMut(&mut Block<'t>, &mut Turn<'t>) -> Result<(), Undo> + Send);

impl<'t> Block<'t> {
    /// Leaves the effects of the first run that gets through, and none otherwise.
    fn search(&mut self, turn: &mut Turn<'t>, code: Code<'_>) -> Result<(), Reason> {
        let fault = |error| Reason::Halt(Halt::Fault(error));
        loop {
            // Before the savepoint, so that undoing the block leaves the triggers of the rules in place.
            let start = |store: &mut Store| store.begin_enforcing().and_then(|()| store.savepoint());
            let savepoint = turn.store.as_deref_mut().map(start).transpose().map_err(fault)?;
            let result = code(self, turn).and_then(|()| Ok(self.claim_effects(turn)?));
            if let Some((store, savepoint)) = turn.store.as_deref_mut().zip(savepoint) {
                if result.is_ok() { store.release(savepoint) } else { store.undo(savepoint) }
                    .map_err(fault)?;
            }
            if turn.store.as_ref().is_some_and(|store| store.additions().can_write) {
                self.choices.blame_all();
            }
            match result {
                Err(Undo(Reason::Halt(Halt::Wait(_)))) if self.choices.revise() => {
                    self.process.check().map_err(fault)?
                }
                other => return other.map_err(|Undo(reason)| reason),
            }
            turn.changes.iter_mut().for_each(Vec::clear);
            turn.prints.clear();
            self.spawns.clear();
            self.partings.clear();
        }
    }

    /// The last moment at which a caller that has left can still cancel the block.
    fn claim_effects(&self, turn: &mut Turn<'_>) -> Result<()> {
        for parting in &self.partings {
            self.process.post(self.at, turn.store.as_deref_mut(), parting)?;
        }
        if !self.spawns.is_empty() {
            self.process.may_spawn(self.spawns.len())?;
        }
        if turn.store.as_ref().is_some_and(|store| store.is_dirty()) {
            self.process.commit_to_writing()
        } else {
            Ok(())
        }
    }

    fn perform(
        &mut self,
        turn: &mut Turn<'_>,
        action: &'static Action,
        arguments: &dyn Encode,
        sink: Sink<'_>,
    ) -> Result<(), Undo> {
        let performed = match &action.work {
            Work::Find(find) => self.choose(turn, action, find, arguments, sink),
            Work::Create { .. }
            | Work::Drop { .. }
            | Work::Insert { .. }
            | Work::Upsert { .. }
            | Work::Update { .. }
            | Work::Delete { .. }
            | Work::Query { .. }
            | Work::Join { .. }
            | Work::Copy(_) => turn.perform(action, arguments, sink),
        };
        if performed.is_ok() {
            self.watches.add_for(self.process.spec(), &action.work);
        }
        self.conclude(action, performed)
    }

    fn choose(
        &mut self,
        turn: &mut Turn<'_>,
        action: &'static Action,
        find: &Find,
        arguments: &dyn Encode,
        sink: Sink<'_>,
    ) -> Result<(), Halt> {
        let attempt = self.choices.begin(action, arguments);
        let found = match attempt {
            Attempt::First => turn.find(find, arguments, None, sink)?,
            Attempt::Later(retry) => turn.find(find, arguments, Some(retry), sink)?,
            Attempt::Exhausted => None,
        };
        // The `else` of an `if take` is no way out when its rows have all been tried.
        if found.is_none() && (find.waits || !matches!(attempt, Attempt::First)) {
            return Err(Halt::Wait(Wait::for_row(action, find, arguments)));
        }
        self.choices.made(found);
        Ok(())
    }

    fn join(
        &mut self,
        turn: &mut Turn<'_>,
        action: &'static Action,
        join: &Join<'_>,
        sink: Sink<'_>,
    ) -> Result<(), Undo> {
        let tables = || join.sources.iter().filter_map(|source| source.stored).map(|(table, _)| table);
        tables().for_each(|table| self.watches.add(Watch::Any(table)));
        let joined = match tables().next() {
            Some(_) => turn.with_tables(tables()).and_then(|store| Ok(join.run(store, Vec::new(), sink)?)),
            None => self
                .process
                .core()
                .with_scratch(|scratch| join.run(scratch, Vec::new(), sink))
                .map_err(Halt::Fault),
        };
        self.conclude(action, joined)
    }

    fn conclude(&mut self, action: &'static Action, result: Result<(), Halt>) -> Result<(), Undo> {
        self.actions_tried += 1;
        result.map_err(|halt| match halt {
            Halt::Fault(fault) => fault.at(&action.site).into(),
            Halt::Wait(wait) => {
                self.choices.blame(action, wait.need);
                wait.watches.iter().for_each(|watch| self.watches.add(watch.clone()));
                Undo(Reason::Halt(Halt::Wait(wait)))
            }
        })
    }
}

/// These mirror the functions of [`Process`].
impl<'t, R> Transaction<'_, 't, R> {
    /// It does not borrow the transaction, so it can be an action's argument.
    pub fn here(&self) -> &'t Loc {
        self.block.process.here()
    }

    /// The same for all the runs of one attempt.
    pub fn now(&self) -> Time {
        *self.block.now.get_or_init(|| self.block.process.now())
    }

    pub fn change(&mut self, action: &'static Action, arguments: &dyn Encode) -> Result<(), Undo> {
        self.block.perform(self.turn, action, arguments, &mut |_| Ok(()))
    }

    pub fn rows<T: Decode>(
        &mut self,
        action: &'static Action,
        arguments: &dyn Encode,
    ) -> Result<Vec<T>, Undo> {
        let mut rows = Vec::new();
        self.block.perform(self.turn, action, arguments, &mut |row| row.read().map(|row| rows.push(row)))?;
        Ok(rows)
    }

    pub fn row<T: Decode>(&mut self, action: &'static Action, arguments: &dyn Encode) -> Result<T, Undo> {
        Ok(the_row(self.try_row(action, arguments)?).map_err(|error| error.at(action))?)
    }

    pub fn try_row<T: Decode>(
        &mut self,
        action: &'static Action,
        arguments: &dyn Encode,
    ) -> Result<Option<T>, Undo> {
        let mut only = None;
        self.block
            .perform(self.turn, action, arguments, &mut |row| row.read().map(|row| only = Some(row)))?;
        Ok(only)
    }

    pub fn joined_rows<T: Decode>(
        &mut self,
        action: &'static Action,
        sources: &[At<'_>],
        arguments: &dyn Encode,
    ) -> Result<Vec<T>, Undo> {
        let mut rows = Vec::new();
        let join = Join::new(action, sources, arguments);
        self.block.join(self.turn, action, &join, &mut |row| row.read().map(|row| rows.push(row)))?;
        Ok(rows)
    }

    pub fn joined_row<T: Decode>(
        &mut self,
        action: &'static Action,
        sources: &[At<'_>],
        arguments: &dyn Encode,
    ) -> Result<T, Undo> {
        Ok(the_row(self.joined_rows(action, sources, arguments)?.pop())?)
    }

    pub fn print(&mut self, values: &dyn Encode) {
        self.turn.prints.push(values_of(values));
    }

    pub fn emit(&mut self, row: R) {
        self.emitted.push(row);
    }

    /// `At::Here` is where the process runs, which need not be where the block does.
    pub fn eval<C: Encode + Send + 'static>(
        &mut self,
        eval: &'static Eval,
        at: At<'_>,
        captured: C,
        code: fn(Process, C) -> Frame,
    ) {
        let target = self.block.process.locality(at).into_owned();
        if target.is_remote() {
            self.block.partings.push(Parting::new(eval, &target.name, &captured));
        } else {
            self.block.spawns.push((target, Box::new(move |process| code(process, captured))));
        }
    }
}
