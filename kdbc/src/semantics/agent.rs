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

use super::bag::Bag;
use super::program::{Node, Point, Program};
use super::stack::Stack;
use super::value::{Locality, Value};
use crate::resolve::tree::{ProcedureId, VariableId};

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Agent {
    pub locality: Locality,
    /// What is left to do, next thing on top.
    pub(super) frames: Stack<Frame>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Frame {
    pub point: Point,
    pub env: Env,
    /// For a `foreach` that has read its source: the rows that are left, least first, ties together.
    pub rounds: Option<Stack<Bag>>,
    /// How many calls are waiting for this frame's procedure to end.
    pub calls: u32,
}

/// What a variable stands for.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Binding {
    Value(Value),
    /// The result of a `select`.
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

    pub(super) fn get(&self, variable: VariableId) -> Option<&Binding> {
        self.0.binary_search_by_key(&variable, |(known, _)| *known).ok().map(|index| &self.0[index].1)
    }

    pub(super) fn and(&self, more: &Env) -> Env {
        if more.0.is_empty() { self.clone() } else { self.iter().chain(more.iter()).cloned().collect() }
    }

    pub(super) fn used_in(&self, program: &Program<'_>, points: Range<Point>) -> Env {
        let is_used = |(variable, _): &&(VariableId, Binding)| program.is_used(*variable, &points);
        if self.iter().all(|entry| is_used(&entry)) {
            return self.clone();
        }
        Env(self.iter().filter(is_used).cloned().collect())
    }

    /// The paper's match `et/T`, for a template that is known to fit.
    pub(super) fn matching(template: &[Option<VariableId>], row: &[Value]) -> Env {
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
        Self::start(program, at, program.body(procedure), &parameters(program, procedure, arguments))
    }

    pub(super) fn start(program: &Program<'_>, at: &Locality, point: Point, env: &Env) -> Self {
        Self::resume(program, at, Stack::default().with(Frame::new(program, point, env, 0)))
    }

    /// Brings a step to the top of `frames`. This is SEQ-tt and SEQ-ff: in `P; Q` the next step is
    /// `P`'s, and `Q` takes over as soon as `P` is `nil`.
    pub(super) fn resume(program: &Program<'_>, at: &Locality, mut frames: Stack<Frame>) -> Self {
        while let Some((top, below)) = frames.split() {
            let part = |point| Frame::new(program, point, &top.env, top.calls);
            frames = match *program.node(top.point) {
                Node::Nil => below.clone(),
                Node::Sequence(first, second) => below.clone().with(part(second)).with(part(first)),
                _ => break,
            };
        }
        Self { locality: at.clone(), frames }
    }

    /// Whether the process is `nil`.
    pub fn has_ended(&self) -> bool {
        self.frames.split().is_none()
    }
}

impl Frame {
    pub fn new(program: &Program<'_>, point: Point, env: &Env, calls: u32) -> Self {
        Self { point, env: env.used_in(program, program.extent(point)), rounds: None, calls }
    }
}

pub(super) fn parameters(program: &Program<'_>, procedure: ProcedureId, arguments: &[Value]) -> Env {
    let parameters = program.spec.names[procedure].parameters.iter();
    parameters
        .zip(arguments)
        .map(|((variable, _), value)| (*variable, Binding::Value(value.clone())))
        .collect()
}
