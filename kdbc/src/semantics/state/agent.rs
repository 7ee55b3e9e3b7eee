//! A located process `l :: P`, part of the way through its run.
//!
//! The paper substitutes values into `P`. Here `P` is a point in the tree with
//! an environment beside it, and `P; Q` is a stack of such frames.
//!
//! Invariant: a frame keeps only the variables that are free in its process,
//! and the top frame is never `nil` or `P; Q`. So a value that nothing will
//! use again cannot keep two states apart, just as under substitution.

use std::ops::Range;
use std::rc::Rc;

use crate::resolve::tree::{ProcedureId, VariableId};
use crate::semantics::data::bag::Bag;
use crate::semantics::data::stack::Stack;
use crate::semantics::data::uuid::Seed;
use crate::semantics::data::value::{Locality, Value};
use crate::semantics::program::{Node, Point, Program};

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Agent {
    pub locality: Locality,
    /// What is left to do, next thing on top.
    pub(crate) frames: Stack<Frame>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Frame {
    pub point: Point,
    pub env: Env,
    /// For a `foreach` that has read its sources: the rows that are left, least first.
    pub rounds: Option<Stack<Ties>>,
    /// How many calls are waiting for this frame's procedure to end.
    pub calls: u32,
    /// It is the default unless the process can come to a `uuid()`.
    pub seed: Seed,
}

/// Rows of a loop that are equal in its order.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Ties {
    pub rows: Bag,
    /// How many of them are still to run. It is at least 1.
    pub wanted: usize,
    /// How many a `limit` or an `offset` cuts.
    pub spare: usize,
}

/// What a variable stands for.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Binding {
    Value(Value),
    /// The result of a `select`, or a table argument.
    Table {
        columns: usize,
        rows: Bag,
    },
}

/// A substitution, ascending by variable.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Env(Rc<[(VariableId, Binding)]>);

impl Env {
    pub fn iter(&self) -> impl Iterator<Item = &(VariableId, Binding)> {
        self.0.iter()
    }

    pub(crate) fn get(&self, variable: VariableId) -> Option<&Binding> {
        self.0.binary_search_by_key(&variable, |(known, _)| *known).ok().map(|index| &self.0[index].1)
    }

    pub(crate) fn and(&self, more: &Env) -> Env {
        if more.0.is_empty() { self.clone() } else { self.iter().chain(more.iter()).cloned().collect() }
    }

    pub(crate) fn used_in(&self, program: &Program<'_>, points: Range<Point>) -> Env {
        let is_used = |(variable, _): &&(VariableId, Binding)| program.is_used(*variable, &points);
        if self.iter().all(|entry| is_used(&entry)) {
            return self.clone();
        }
        Env(self.iter().filter(is_used).cloned().collect())
    }

    /// The paper's match `et/T`, for a template that is known to fit.
    pub(crate) fn matching(template: &[Option<VariableId>], row: &[Value]) -> Env {
        let bind = |(field, value): (&Option<_>, &Value)| Some(((*field)?, Binding::Value(value.clone())));
        template.iter().zip(row).filter_map(bind).collect()
    }
}

impl FromIterator<(VariableId, Binding)> for Env {
    fn from_iter<I: IntoIterator<Item = (VariableId, Binding)>>(entries: I) -> Self {
        let mut entries: Vec<_> = entries.into_iter().collect();
        entries.sort_by_key(|(variable, _)| *variable);
        Self(entries.into())
    }
}

impl Agent {
    /// A procedure that is called from outside the net, with one value for each parameter.
    pub fn calling(
        program: &Program<'_>,
        at: &Locality,
        procedure: ProcedureId,
        arguments: &[Value],
    ) -> Self {
        let parameters = program.spec.names[procedure].parameters.iter().map(|(variable, _)| *variable);
        let env = parameters.zip(arguments.iter().cloned().map(Binding::Value)).collect();
        Self::start(program, at, program.body(procedure), &env, Seed::default().next())
    }

    pub(crate) fn start(program: &Program<'_>, at: &Locality, point: Point, env: &Env, seed: Seed) -> Self {
        Self::resume(program, at, Stack::default().with(Frame::new(program, point, env, 0, || seed)))
    }

    /// Brings a step to the top of `frames`. This is SEQ-tt and SEQ-ff: in `P; Q` the next step is
    /// `P`'s, and `Q` takes over as soon as `P` is `nil`.
    pub(crate) fn resume(program: &Program<'_>, at: &Locality, mut frames: Stack<Frame>) -> Self {
        while let Some((top, below)) = frames.split() {
            frames = match *program.node(top.point) {
                Node::Nil => below.clone(),
                Node::Sequence(first, second) => {
                    let rest = || top.seed_after(program, program.extent(first));
                    let second = Frame::new(program, second, &top.env, top.calls, rest);
                    below
                        .clone()
                        .with(second)
                        .with(Frame::new(program, first, &top.env, top.calls, || top.seed.part(0)))
                }
                _ => break,
            };
        }
        Self { locality: at.clone(), frames }
    }

    /// Whether the process is `nil`.
    pub fn has_ended(&self) -> bool {
        self.frames.split().is_none()
    }

    /// The rows among which its next step chooses, if that is a round of a loop.
    pub(crate) fn ties(&self) -> Option<&Ties> {
        Some(self.frames.split()?.0.rounds.as_ref()?.split()?.0)
    }
}

impl Frame {
    pub fn new(
        program: &Program<'_>,
        point: Point,
        env: &Env,
        calls: u32,
        seed: impl FnOnce() -> Seed,
    ) -> Self {
        let extent = program.extent(point);
        let seed = if program.makes_uuids(&extent) { seed() } else { Seed::default() };
        Self { point, env: env.used_in(program, extent), rounds: None, calls, seed }
    }

    /// The seed of what follows `points`. It stays as it is if they make no use of it.
    pub fn seed_after(&self, program: &Program<'_>, points: Range<Point>) -> Seed {
        if program.makes_uuids(&points) { self.seed.next() } else { self.seed }
    }
}
