//! Runs an `atomic` block: one turn at a locality, inside a savepoint.
//!
//! The block's code is run again from the start for each set of rows that its
//! `take`s and `read`s might choose, until one gets through or none is left.

use std::cell::OnceCell;
use std::sync::Arc;

use async_trait::async_trait;

use super::process::Process;
use super::spawn::{self, Enqueue, ProcessCode};
use super::step::Operation;
use crate::engine::action::choices::{Attempt, Choices};
use crate::engine::action::watches::Watches;
use crate::engine::action::{Halt, Join, Turn, Wait, WaitKey, Watch};
use crate::engine::locality::Locality;
use crate::engine::remote::{Committed, Remote, RemoteEval};
use crate::error::{Error, Result, Site};
use crate::spec::{Action, Find, Work};
use crate::store::{Sink, Store, rules};
use crate::value::{Encode, Loc, Stored, Time, json_array};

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

/// The processes that a block starts once its step has happened.
#[derive(Default)]
pub(crate) struct Spawns(pub(super) Vec<(Arc<Locality>, ProcessCode)>);

impl Spawns {
    pub fn start(self, parent: &Process) {
        self.0.into_iter().for_each(|(at, code)| spawn::start_child(parent, at, code));
    }
}

/// What outlasts one run of a block's code.
pub(super) struct Block<'b> {
    pub(super) process: &'b Process,
    pub(super) at: &'b Loc,
    choices: Choices,
    /// What the runs so far have looked at.
    watches: Watches,
    pub(super) now: OnceCell<Time>,
    actions_tried: usize,
    pub(super) spawns: Spawns,
    pub(super) remote_evals: Vec<RemoteEval>,
}

/// A block, with all that its code uses from outside.
pub(super) struct BlockCall<'c> {
    pub process: &'c Process,
    pub site: &'static Site,
    pub at: &'c Loc,
    pub captured: &'c dyn Encode,
    pub code: Code<'c>,
    /// `None` unless it has committed.
    pub outcome: Option<Outcome>,
}

pub(super) enum Outcome {
    Here(Spawns),
    /// With the rows that it emitted at another node.
    Elsewhere(Vec<Vec<Stored>>),
}

#[async_trait]
impl Operation for BlockCall<'_> {
    fn attempt(&mut self, turn: &mut Turn<'_>) -> Result<(), Halt> {
        let mut block = Block {
            process: self.process,
            at: self.at,
            choices: Choices::default(),
            watches: Watches::default(),
            now: OnceCell::new(),
            actions_tried: 0,
            spawns: Spawns::default(),
            remote_evals: Vec::new(),
        };
        let mut inner = Turn {
            store: turn.store.as_deref_mut(),
            changes: turn.changes.take(),
            writer: None,
            prints: Vec::new(),
        };
        match block.search(&mut inner, self.code) {
            Ok(()) => {
                (turn.changes, turn.prints) = (inner.changes, inner.prints);
                self.outcome = Some(Outcome::Here(block.spawns));
                Ok(())
            }
            Err(Reason::Abort) => Ok(()),
            // If its first action waits, the block fares like any other that starts so.
            Err(Reason::Halt(Halt::Wait(wait))) if block.actions_tried > 1 => {
                if inner.store.is_some_and(|store| store.additions().can_refuse) {
                    // The file's own constraints and triggers may look at any table.
                    (0..self.process.core().spec().tables.len())
                        .for_each(|table| block.watches.add(Watch::Any(table)));
                }
                let values = json_array(&(&self.process.state().here, self.captured));
                let key = WaitKey::Step(std::ptr::from_ref(self.site).addr(), values);
                Err(Halt::Wait(Box::new(Wait { need: wait.need, key, watches: block.watches.into() })))
            }
            Err(Reason::Halt(halt)) => Err(halt),
        }
    }

    async fn send(&mut self, remote: &dyn Remote, process: &Process, at: &Loc) -> Result<()> {
        let committed = remote.block(process.state(), self.site, at, self.captured).await?;
        self.outcome = committed.map(|Committed { prints, emitted }| {
            prints.iter().for_each(|line| process.core().print(line));
            Outcome::Elsewhere(emitted)
        });
        Ok(())
    }
}

pub(super) type Code<'c> =
    &'c mut (dyn for<'t> FnMut(&mut Block<'t>, &mut Turn<'t>) -> Result<(), Undo> + Send);

impl<'t> Block<'t> {
    /// Leaves the effects of the first run that gets through, and none otherwise.
    fn search(&mut self, turn: &mut Turn<'t>, code: Code<'_>) -> Result<(), Reason> {
        let fault = |error| Reason::Halt(Halt::Fault(error));
        loop {
            // Before the savepoint, so that undoing the block leaves the triggers of the rules in place.
            let start = |store: &mut Store| rules::begin_enforcing(store).and_then(|()| store.savepoint());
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
                    self.process.state().check().map_err(fault)?
                }
                other => return other.map_err(|Undo(reason)| reason),
            }
            turn.changes.iter_mut().for_each(Vec::clear);
            turn.prints.clear();
            self.spawns.0.clear();
            self.remote_evals.clear();
        }
    }

    /// The last moment at which a caller that has left can still cancel the block.
    fn claim_effects(&self, turn: &mut Turn<'_>) -> Result<()> {
        for eval in &self.remote_evals {
            Enqueue { parent: self.process, eval, from: self.at }.write(turn)?;
        }
        if !self.spawns.0.is_empty() {
            spawn::admit(self.process, self.spawns.0.len())?;
        }
        if turn.store.as_ref().is_some_and(|store| store.is_dirty()) {
            self.process.state().begin_writing()
        } else {
            Ok(())
        }
    }

    pub(super) fn perform(
        &mut self,
        turn: &mut Turn<'_>,
        action: &'static Action,
        arguments: &dyn Encode,
        sink: Sink<'_>,
    ) -> Result<(), Undo> {
        let performed = if let Work::Find(find) = &action.work {
            self.choose(turn, action, find, arguments, sink)
        } else {
            turn.perform(action, arguments, sink)
        };
        if performed.is_ok() {
            self.watches.add_for(self.process.core().spec(), &action.work);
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

    pub(super) fn join(&mut self, turn: &mut Turn<'_>, join: &Join<'_>, sink: Sink<'_>) -> Result<(), Undo> {
        let tables = || join.sources.iter().filter_map(|source| source.stored).map(|(table, _)| table);
        tables().for_each(|table| self.watches.add(Watch::Any(table)));
        let core = self.process.core();
        let joined = match tables().next() {
            Some(_) => turn.with_tables(tables()).and_then(|store| Ok(join.run(store, Vec::new(), sink)?)),
            None => core.with_scratch(|scratch| join.run(scratch, Vec::new(), sink)).map_err(Halt::Fault),
        };
        self.conclude(join.action, joined)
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
