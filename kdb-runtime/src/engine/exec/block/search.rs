//! Runs a block's code from the start for each set of rows that its `take`s and `read`s
//! might choose, until one gets through or none is left.

use std::cell::OnceCell;
use std::sync::Arc;

use crate::engine::action::choices::{Attempt, Choices, Retry};
use crate::engine::action::join::size;
use crate::engine::action::join_inputs::JoinInputs;
use crate::engine::action::watches::Watches;
use crate::engine::action::{At, Halt, Join, Step, Turn, Wait, Watch};
use crate::engine::exec::process::Process;
use crate::engine::exec::schedule::NewCall;
use crate::engine::exec::spawn::{self, ProcessCode};
use crate::engine::locality::Locality;
use crate::engine::remote::{RemoteEval, RemotePart};
use crate::error::{Error, Result};
use crate::spec::{Action, Find, Work};
use crate::store::Sink;
use crate::value::{Cells, Encode, Loc, Time, Value};

/// Why a block's code stopped early.
pub struct Undo(pub(super) Reason);

pub(super) enum Reason {
    Abort,
    Halt(Halt),
    /// It needs a locality whose lock is taken.
    Busy(Arc<Locality>),
}

impl Undo {
    pub const ABORT: Self = Self(Reason::Abort);
}

impl From<Error> for Undo {
    fn from(fault: Error) -> Self {
        Self(Reason::Halt(Halt::Fault(fault)))
    }
}

/// The databases that a block can use.
pub(crate) trait Scope {
    fn name(&self, at: At<'_>) -> Loc;

    /// Gives a locality's position among those that the block has used.
    fn enter(&mut self, at: At<'_>) -> Result<usize, Undo>;

    /// The way to a locality that is at another node. Only the others take a turn.
    fn remote(&mut self, position: usize) -> Option<&mut dyn RemotePart>;

    fn with_turn(&mut self, position: usize, writes: bool, work: TurnWork<'_>) -> Result<(), Halt>;

    /// Marks a state to which [`Self::end_savepoint`] can go back. They nest.
    fn savepoint(&mut self) -> Result<()>;

    fn end_savepoint(&mut self, keeps: bool) -> Result<()>;

    /// Whether a write can change rows that it does not name, by a trigger or a cascade.
    fn has_hidden_writes(&mut self) -> bool;
}

pub(crate) type TurnWork<'w> = &'w mut dyn FnMut(&mut Turn<'_>) -> Result<(), Halt>;

pub(crate) type Code<'c> = &'c mut (dyn FnMut(&mut Block<'_>, &mut dyn Scope) -> Result<(), Undo> + Send);

/// The processes that a block starts once its step has happened.
#[derive(Default)]
pub(crate) struct Spawns(pub(super) Vec<(Arc<Locality>, ProcessCode)>);

impl Spawns {
    pub fn start(self, parent: &Process) {
        self.0.into_iter().for_each(|(at, code)| spawn::start_child(parent, at, code));
    }
}

/// How a block ends that has not aborted.
pub(crate) enum Outcome {
    Here(Spawns),
    /// What it emitted at another node, or for an earlier request.
    Rows(Vec<Cells>),
}

impl Outcome {
    /// Gives the rows instead, if they are not those that its code has just emitted.
    pub fn start_spawns(self, parent: &Process) -> Option<Vec<Cells>> {
        match self {
            Self::Here(spawns) => spawns.start(parent),
            Self::Rows(rows) => return Some(rows),
        }
        None
    }
}

/// What a block does at its commit, beside its writes.
#[derive(Default)]
pub(super) struct Effects {
    pub prints: Vec<Vec<Value>>,
    pub spawns: Spawns,
    pub remote_evals: Vec<RemoteEval>,
    pub calls: Vec<NewCall>,
}

impl Effects {
    pub fn lengths(&self) -> [usize; 4] {
        [self.prints.len(), self.spawns.0.len(), self.remote_evals.len(), self.calls.len()]
    }

    pub fn truncate(&mut self, [prints, spawns, remote_evals, calls]: [usize; 4]) {
        self.prints.truncate(prints);
        self.spawns.0.truncate(spawns);
        self.remote_evals.truncate(remote_evals);
        self.calls.truncate(calls);
    }
}

/// What outlasts one run of a block's code.
pub(crate) struct Block<'b> {
    pub(super) process: &'b Process,
    pub(super) now: OnceCell<Time>,
    pub(super) effects: Effects,
    /// Whether `rows` is to get what the run that gets through emits.
    pub(super) keeps_rows: bool,
    pub(super) rows: Vec<Cells>,
    /// What the runs so far have looked at, by the position of its locality.
    pub(super) watches: Vec<Watches>,
    /// The position of the locality of the latest action.
    pub(super) position: usize,
    pub(super) actions_tried: usize,
    choices: Choices,
}

impl<'b> Block<'b> {
    pub(super) fn new(process: &'b Process) -> Self {
        let (now, effects, watches, choices, rows) = Default::default();
        Self {
            process,
            now,
            effects,
            keeps_rows: false,
            rows,
            watches,
            position: 0,
            actions_tried: 0,
            choices,
        }
    }

    /// Leaves the first run that gets through in a savepoint that is still open, and nothing otherwise.
    pub(super) fn search(&mut self, scope: &mut dyn Scope, code: Code<'_>) -> Result<(), Undo> {
        loop {
            scope.savepoint()?;
            let Err(stop) = code(self, scope) else { return Ok(()) };
            scope.end_savepoint(false)?;
            if scope.has_hidden_writes() {
                self.choices.blame_all();
            }
            if !(matches!(stop.0, Reason::Halt(Halt::Wait(_))) && self.choices.revise()) {
                return Err(stop);
            }
            self.process.state().check()?;
            self.effects.truncate([0; 4]);
        }
    }

    /// The last moment at which a caller that has left can still cancel the block.
    pub(super) fn claim_effects(&self, has_written: bool) -> Result<()> {
        if !self.effects.spawns.0.is_empty() {
            spawn::admit(self.process, self.effects.spawns.0.len())?;
        }
        if has_written { self.process.state().begin_writing() } else { Ok(()) }
    }

    pub(super) fn perform(
        &mut self,
        scope: &mut dyn Scope,
        action: &'static Action,
        at: At<'_>,
        arguments: &dyn Encode,
        sink: Sink<'_>,
    ) -> Result<(), Undo> {
        self.enter(scope, action, at)?;
        let mut act = |retry| {
            if let Some(part) = scope.remote(self.position) {
                return part.perform(action, arguments, retry, sink);
            }
            let mut found = None;
            let mut perform = |turn: &mut Turn<'_>| {
                turn.perform_in_block(action, arguments, retry, sink).map(|row| found = row)
            };
            scope.with_turn(self.position, Step::of(action).writes, &mut perform).map(|()| found)
        };
        let performed = match &action.work {
            Work::Find(find) => choose(&mut self.choices, action, find, arguments, act),
            _ => act(None).map(drop),
        };
        if performed.is_ok() {
            self.watches[self.position].add_for(self.process.core().spec(), &action.work);
        }
        self.actions_tried += 1;
        self.conclude(action, performed)
    }

    pub(super) fn join(
        &mut self,
        scope: &mut dyn Scope,
        join: &Join<'_>,
        sink: Sink<'_>,
    ) -> Result<(), Undo> {
        self.actions_tried += 1;
        if join.localities.is_empty() {
            let joined = self.process.core().with_scratch(|scratch| join.run(scratch, Vec::new(), sink));
            return Ok(joined.map_err(|fault| fault.at(join.action))?);
        }
        let (mut positions, mut sizes) = (Vec::new(), Vec::new());
        for (holder, name) in join.localities.iter().enumerate() {
            self.enter(scope, join.action, At::Held(name))?;
            join.tables_at(holder).for_each(|table| self.watches[self.position].add(Watch::Any(table)));
            positions.push(self.position);
            let measured = match scope.remote(self.position) {
                Some(part) => part.size(join, holder).map(|rows| sizes.push(rows)),
                None => scope.with_turn(self.position, false, &mut |turn| {
                    let store = turn.with_tables(join.tables_at(holder))?;
                    sizes.push(if join.localities.len() == 1 {
                        0
                    } else {
                        size(store, join.tables_at(holder))?
                    });
                    Ok(())
                }),
            };
            self.conclude(join.action, measured)?;
        }
        let mut inputs = JoinInputs::new(join, sizes);
        while let Some(holder) = inputs.next_holder() {
            self.position = positions[holder];
            let visited = match scope.remote(self.position) {
                Some(part) => inputs.visit(part, sink).map_err(Halt::Fault),
                None => scope.with_turn(self.position, false, &mut |turn| {
                    Ok(inputs.visit(&mut &*turn.with_tables(join.tables_at(holder))?, sink)?)
                }),
            };
            self.conclude(join.action, visited)?;
        }
        Ok(())
    }

    fn enter(&mut self, scope: &mut dyn Scope, action: &'static Action, at: At<'_>) -> Result<(), Undo> {
        self.position = scope.enter(at).map_err(|stop| match stop.0 {
            Reason::Halt(Halt::Fault(fault)) => fault.at(action).into(),
            other => Undo(other),
        })?;
        self.watches.resize_with(self.watches.len().max(self.position + 1), Watches::default);
        Ok(())
    }

    fn conclude(&mut self, action: &'static Action, result: Result<(), Halt>) -> Result<(), Undo> {
        result.map_err(|halt| match halt {
            Halt::Fault(fault) => fault.at(action).into(),
            Halt::Wait(wait) => {
                self.choices.blame(action, wait.need);
                wait.watches.iter().for_each(|watch| self.watches[self.position].add(watch.clone()));
                Undo(Reason::Halt(Halt::Wait(wait)))
            }
        })
    }
}

fn choose(
    choices: &mut Choices,
    action: &'static Action,
    find: &Find,
    arguments: &dyn Encode,
    mut find_row: impl FnMut(Option<Retry>) -> Result<Option<i64>, Halt>,
) -> Result<(), Halt> {
    let attempt = choices.begin(action, arguments);
    let found = match attempt {
        Attempt::First => find_row(None)?,
        Attempt::Later(retry) => find_row(Some(retry))?,
        Attempt::Exhausted => None,
    };
    // The `else` of an `if take` is no way out when its rows have all been tried.
    if found.is_none() && (find.waits || !matches!(attempt, Attempt::First)) {
        return Err(Halt::Wait(Wait::for_row(action, find, arguments)));
    }
    choices.made(found);
    Ok(())
}
