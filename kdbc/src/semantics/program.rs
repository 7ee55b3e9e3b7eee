//! Numbers the places in the resolved tree at which a process can stand.
//!
//! Invariant: points are numbered in preorder, so all that can follow a point,
//! short of a call, is one range of numbers. Whether a variable is free in a
//! continuation is then a binary search among its uses, and a chain of any
//! length needs no set of variables for each of its links.

use std::ops::Range;

use super::RESOLVED;
use super::value::Locality;
use crate::resolve::tree::{
    Action, ActionKind, Aggregator, AggregatorKind, Atomic, Expr, ExprKind, Field, Foreach, LocalityId,
    ProcedureId, Process, ProcessKind, Query, Source, Spec, Summand, TableRef, VariableId,
};
use crate::source::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Point(u32);

/// A process of the tree, with points for the processes inside it.
pub(super) enum Node<'s> {
    Nil,
    /// `a.P`. What an `eval` spawns is at the very next point.
    Prefix(&'s Action, Point),
    Sequence(Point, Point),
    Call(ProcedureId, &'s [Expr], Span),
    Foreach(&'s Foreach, Point),
    If(Vec<(&'s Expr, Point)>, Point),
    Atomic {
        block: &'s Atomic,
        body: Point,
        on_abort: Point,
        span: Span,
    },
    Abort(Span),
}

/// A specification, ready to run.
pub struct Program<'s> {
    pub spec: &'s Spec,
    nodes: Vec<Node<'s>>,
    /// For each point, the first point that is not inside it.
    ends: Vec<Point>,
    /// For each variable, the points that use it, ascending.
    uses: Vec<Vec<Point>>,
    /// Every mention of a stored table, ascending by point.
    mentions: Vec<(Point, &'s TableRef)>,
    bodies: Vec<Point>,
    starts: Vec<(LocalityId, Point)>,
    localities: Vec<Locality>,
}

impl Point {
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }

    /// The point without the processes inside it.
    pub fn alone(self) -> Range<Self> {
        self..self.next()
    }

    fn index(self) -> usize {
        self.0 as usize
    }
}

impl<'s> Program<'s> {
    /// `spec` must have been resolved without errors. It need not be well typed.
    pub fn new(spec: &'s Spec) -> Self {
        let mut program = Self {
            spec,
            nodes: Vec::new(),
            ends: Vec::new(),
            uses: vec![Vec::new(); spec.names.variables.len()],
            mentions: Vec::new(),
            bodies: Vec::new(),
            starts: Vec::new(),
            localities: spec.names.localities.iter().map(|locality| locality.name.as_str().into()).collect(),
        };
        program.bodies = spec.bodies.iter().map(|body| program.number(body)).collect();
        program.starts = spec.processes.iter().map(|(at, process)| (*at, program.number(process))).collect();
        program
    }

    pub fn locality(&self, id: LocalityId) -> &Locality {
        &self.localities[id.index()]
    }

    pub(super) fn node(&self, point: Point) -> &Node<'s> {
        &self.nodes[point.index()]
    }

    pub(super) fn body(&self, procedure: ProcedureId) -> Point {
        self.bodies[procedure.index()]
    }

    pub(super) fn starts(&self) -> impl Iterator<Item = (LocalityId, Point)> {
        self.starts.iter().copied()
    }

    /// The point and all that is inside it.
    pub(super) fn extent(&self, point: Point) -> Range<Point> {
        point..self.ends[point.index()]
    }

    pub(super) fn is_used(&self, variable: VariableId, within: &Range<Point>) -> bool {
        let uses = &self.uses[variable.index()];
        uses.get(uses.partition_point(|point| *point < within.start)).is_some_and(|point| *point < within.end)
    }

    pub(super) fn tables_mentioned(&self, within: Range<Point>) -> impl Iterator<Item = &'s TableRef> {
        let position = |bound| self.mentions.partition_point(|(point, _)| *point < bound);
        self.mentions[position(within.start)..position(within.end)].iter().map(|(_, target)| *target)
    }

    fn number(&mut self, process: &'s Process) -> Point {
        let first = self.upcoming();
        // The links of a chain all end where the chain does.
        let mut links = Vec::new();
        match &process.kind {
            ProcessKind::Prefix(actions, then) => {
                for action in actions {
                    let link = self.reserve();
                    self.note_action(action);
                    if let ActionKind::Eval(spawned, _) = &action.kind {
                        self.number(spawned);
                    }
                    links.push((link, Node::Prefix(action, self.upcoming())));
                }
                self.number(then);
            }
            ProcessKind::Sequence(steps) => {
                let (last, earlier) = steps.split_last().expect("a sequence has steps");
                for step in earlier {
                    let (link, step) = (self.reserve(), self.number(step));
                    links.push((link, Node::Sequence(step, self.upcoming())));
                }
                self.number(last);
            }
            _ => links.push((self.reserve(), self.unchained(process))),
        }
        for (link, node) in links {
            self.nodes[link.index()] = node;
            self.ends[link.index()] = self.upcoming();
        }
        first
    }

    /// Notes the node's own expressions first, while its point is still the latest.
    fn unchained(&mut self, process: &'s Process) -> Node<'s> {
        match &process.kind {
            ProcessKind::Nil => Node::Nil,
            ProcessKind::Abort => Node::Abort(process.span),
            ProcessKind::Call(callee, arguments) => {
                self.note_all(arguments);
                Node::Call(*callee, arguments, process.span)
            }
            ProcessKind::Foreach(each) => {
                self.note_query(&each.rows);
                self.note_all(each.order.iter().map(|order| &order.key));
                Node::Foreach(each, self.number(&each.body))
            }
            ProcessKind::If(branches, otherwise) => {
                self.note_all(branches.iter().map(|(test, _)| test));
                let branches = branches.iter().map(|(test, then)| (test, self.number(then))).collect();
                Node::If(branches, self.number(otherwise))
            }
            ProcessKind::Atomic(block) => {
                self.note(&block.place);
                let (body, on_abort) = (self.number(&block.body), self.number(&block.on_abort));
                Node::Atomic { block, body, on_abort, span: process.span.to(block.place.span) }
            }
            ProcessKind::Prefix(..) | ProcessKind::Sequence(_) => unreachable!("`number` takes chains apart"),
            ProcessKind::Invalid => unreachable!("{RESOLVED}"),
        }
    }

    fn upcoming(&self) -> Point {
        Point(self.nodes.len() as u32)
    }

    fn latest(&self) -> Point {
        Point(self.nodes.len() as u32 - 1)
    }

    fn reserve(&mut self) -> Point {
        self.nodes.push(Node::Nil);
        self.ends.push(self.upcoming());
        self.latest()
    }

    fn note_action(&mut self, action: &'s Action) {
        match &action.kind {
            ActionKind::Insert(target, tuple) => {
                self.note_table(target);
                self.note_all(&tuple.fields);
            }
            ActionKind::Delete(rows) | ActionKind::Take(rows) | ActionKind::Read(rows) => {
                self.note_query(rows)
            }
            ActionKind::Update(rows, tuple) => {
                self.note_query(rows);
                self.note_all(tuple.fields.iter().flatten());
            }
            ActionKind::Select(rows, tuple, _) => {
                self.note_query(rows);
                tuple.fields.iter().for_each(|field| match field {
                    Field::Value(value) => self.note(value),
                    Field::Aggregate(aggregator) => self.note_aggregator(aggregator),
                });
            }
            ActionKind::Aggr(rows, aggregators, _) => {
                self.note_query(rows);
                aggregators.iter().for_each(|aggregator| self.note_aggregator(aggregator));
            }
            ActionKind::Create(target) | ActionKind::Drop(target) => self.note_table(target),
            ActionKind::Eval(_, only) | ActionKind::Assert(only) => self.note(only),
            ActionKind::Print(values) => self.note_all(values),
            ActionKind::Emit(tuple) => self.note_all(&tuple.fields),
            ActionKind::Invalid => unreachable!("{RESOLVED}"),
        }
    }

    fn note_query(&mut self, query: &'s Query) {
        for source in &query.sources {
            match source {
                Source::Stored(target) => self.note_table(target),
                Source::Variable(variable, _) => self.note_use(*variable),
                Source::Literal(..) => {}
                Source::Invalid => unreachable!("{RESOLVED}"),
            }
        }
        self.note(&query.predicate);
    }

    fn note_aggregator(&mut self, aggregator: &Aggregator) {
        match &aggregator.kind {
            AggregatorKind::Sum(Summand::Value(of))
            | AggregatorKind::Avg(Summand::Value(of))
            | AggregatorKind::Collect(of) => self.note(of),
            AggregatorKind::Min(of, otherwise) | AggregatorKind::Max(of, otherwise) => {
                self.note(of);
                self.note_all(otherwise);
            }
            AggregatorKind::Extern(_, arguments) => self.note_all(arguments),
            AggregatorKind::Count | AggregatorKind::Sum(_) | AggregatorKind::Avg(_) => {}
            AggregatorKind::Invalid => unreachable!("{RESOLVED}"),
        }
    }

    fn note_table(&mut self, target: &'s TableRef) {
        self.mentions.push((self.latest(), target));
        self.note(&target.place);
    }

    fn note_all<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) {
        exprs.into_iter().for_each(|expr| self.note(expr));
    }

    fn note(&mut self, expr: &Expr) {
        match expr.kind {
            ExprKind::Variable(variable) => self.note_use(variable),
            _ => self.note_all(operands(expr)),
        }
    }

    fn note_use(&mut self, variable: VariableId) {
        let point = self.latest();
        self.uses[variable.index()].push(point);
    }
}

/// The expressions directly inside `expr`.
pub(super) fn operands(expr: &Expr) -> Vec<&Expr> {
    match &expr.kind {
        ExprKind::Multiset(parts) | ExprKind::And(parts) | ExprKind::Or(parts) => parts.iter().collect(),
        ExprKind::Size(inner) | ExprKind::Negate(inner) | ExprKind::Not(inner) => vec![inner],
        ExprKind::Binary(_, left, right) => vec![left, right],
        ExprKind::Int(_)
        | ExprKind::String(_)
        | ExprKind::Id(_)
        | ExprKind::Locality(_)
        | ExprKind::Variable(_)
        | ExprKind::Here
        | ExprKind::Truth(_)
        | ExprKind::Invalid => Vec::new(),
    }
}
