//! Numbers the places in the resolved tree at which a process can stand.
//!
//! Invariant: points are numbered in preorder, so all that can follow a point,
//! short of a call, is one range of numbers. Whether a variable is free in a
//! continuation is then a binary search among its uses, and a chain of any
//! length needs no set of variables for each of its links.

pub(super) mod sorts;

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::data::time::DAY;
use super::data::value::Locality;
use crate::builtins::Builtin;
use crate::resolve::tree::{
    Action, ActionKind, Aggregator, AggregatorKind, Argument, ColumnDefault, Expr, ExprKind, Field, Foreach,
    IfFound, LocalityId, Names, OrderKey, Pattern, ProcedureId, Process, ProcessKind, Query, RESOLVED,
    RuleKind, Source, Spec, Summand, TableId, TableRef, Template, Tuple, VariableId,
};
use crate::span::Span;
use sorts::Sorts;

/// 2000-01-01 00:00 UTC, in microseconds since 1970.
pub const DEFAULT_NOW: i64 = 10_957 * DAY;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Point(u32);

/// A process of the tree, with points for the processes inside it.
pub(super) enum Node<'s> {
    Nil,
    /// `a.P`. What an `eval` spawns is at the very next point.
    Prefix(&'s Action, Point),
    Sequence(Point, Point),
    Call(ProcedureId, &'s [Argument], Span),
    Foreach(&'s Foreach, Point),
    If(Vec<(&'s Expr, Point)>, Point),
    /// With the points of its two branches.
    IfFound(&'s IfFound, Point, Point),
    Atomic {
        place: Option<&'s Expr>,
        body: Point,
        on_abort: Point,
        span: Span,
    },
    Abort(Span),
    Fail(&'s str, Option<&'s Expr>, Span),
}

/// A specification, ready to run.
pub struct Program<'s> {
    pub spec: &'s Spec,
    /// What `now()` gives, in microseconds since 1970.
    pub now: i64,
    pub(super) sorts: Sorts,
    nodes: Vec<Node<'s>>,
    /// For each point, the first point that is not inside it.
    ends: Vec<Point>,
    /// For each variable, the points that use it, ascending.
    uses: Vec<Vec<Point>>,
    /// Every mention of a stored table, ascending by point.
    mentions: Vec<(Point, &'s TableRef)>,
    /// The points that make a UUID, or call or schedule a procedure that can, ascending.
    uuids: Vec<Point>,
    /// For each table, those that a `foreign` ties it to, in either direction.
    related: Vec<Vec<TableId>>,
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
            now: DEFAULT_NOW,
            sorts: Sorts::of(spec),
            nodes: Vec::new(),
            ends: Vec::new(),
            uses: vec![Vec::new(); spec.names.variables.len()],
            mentions: Vec::new(),
            uuids: Vec::new(),
            related: related_tables(&spec.names),
            bodies: Vec::new(),
            starts: Vec::new(),
            localities: spec.names.localities.iter().map(|locality| locality.name.as_str().into()).collect(),
        };
        program.bodies = (spec.names.procedures.iter().zip(&spec.bodies))
            .map(|(signature, body)| program.number_procedure(body, signature.span))
            .collect();
        program.starts = spec.processes.iter().map(|(at, process)| (*at, program.number(process))).collect();
        program.note_calls_that_make_uuids();
        program
    }

    /// The same program, with its clock at another Time.
    pub fn at(self, now: i64) -> Self {
        Self { now, ..self }
    }

    pub fn locality(&self, id: LocalityId) -> &Locality {
        &self.localities[id.index()]
    }

    pub(super) fn localities(&self) -> &[Locality] {
        &self.localities
    }

    pub(super) fn node(&self, point: Point) -> &Node<'s> {
        &self.nodes[point.index()]
    }

    pub(super) fn body(&self, procedure: ProcedureId) -> Point {
        self.bodies[procedure.index()]
    }

    /// The block with no place in which a stored call runs the body.
    pub(super) fn block_around(&self, procedure: ProcedureId) -> Point {
        Point(self.body(procedure).0 - 1)
    }

    pub(super) fn starts(&self) -> impl Iterator<Item = (LocalityId, Point)> {
        self.starts.iter().copied()
    }

    /// The point and all that is inside it.
    pub(super) fn extent(&self, point: Point) -> Range<Point> {
        point..self.ends[point.index()]
    }

    pub(super) fn is_used(&self, variable: VariableId, within: &Range<Point>) -> bool {
        any_within(&self.uses[variable.index()], within)
    }

    pub(super) fn makes_uuids(&self, within: &Range<Point>) -> bool {
        any_within(&self.uuids, within)
    }

    pub(super) fn related(&self, table: TableId) -> &[TableId] {
        &self.related[table.index()]
    }

    /// The index of the procedure in whose body a point lies.
    pub(super) fn procedure_at(&self, point: Point) -> Option<usize> {
        let index = self.bodies.partition_point(|body| *body <= point).checked_sub(1)?;
        self.extent(self.bodies[index]).contains(&point).then_some(index)
    }

    pub(super) fn tables_mentioned(&self, within: Range<Point>) -> impl Iterator<Item = &'s TableRef> {
        let position = |bound| self.mentions.partition_point(|(point, _)| *point < bound);
        self.mentions[position(within.start)..position(within.end)].iter().map(|(_, target)| *target)
    }

    /// The same, with those of every procedure that can be called from there.
    pub(super) fn tables_reached(&self, within: Range<Point>) -> Vec<&'s TableRef> {
        let (mut tables, mut called, mut left) = (Vec::new(), FxHashSet::default(), vec![within]);
        while let Some(points) = left.pop() {
            for node in &self.nodes[points.start.index()..points.end.index()] {
                if let Node::Call(callee, ..) = node
                    && called.insert(*callee)
                {
                    left.push(self.extent(self.body(*callee)));
                }
            }
            tables.extend(self.tables_mentioned(points));
        }
        tables
    }

    /// Gives the point of the body, which stands inside [`Self::block_around`].
    fn number_procedure(&mut self, body: &'s Process, span: Span) -> Point {
        let (block, body, on_abort) = (self.reserve(), self.number(body), self.reserve());
        self.nodes[block.index()] = Node::Atomic { place: None, body, on_abort, span };
        self.ends[block.index()] = self.next_point();
        body
    }

    fn number(&mut self, process: &'s Process) -> Point {
        let first = self.next_point();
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
                    links.push((link, Node::Prefix(action, self.next_point())));
                }
                self.number(then);
            }
            ProcessKind::Sequence(steps) => {
                let (last, earlier) = steps.split_last().expect("a sequence has steps");
                for step in earlier {
                    let (link, step) = (self.reserve(), self.number(step));
                    links.push((link, Node::Sequence(step, self.next_point())));
                }
                self.number(last);
            }
            _ => links.push((self.reserve(), self.unchained(process))),
        }
        for (link, node) in links {
            self.nodes[link.index()] = node;
            self.ends[link.index()] = self.next_point();
        }
        first
    }

    /// Notes the node's own expressions first, while its point is still the latest.
    fn unchained(&mut self, process: &'s Process) -> Node<'s> {
        match &process.kind {
            ProcessKind::Nil => Node::Nil,
            ProcessKind::Abort => Node::Abort(process.span),
            ProcessKind::Call(callee, arguments) => {
                self.note_arguments(arguments);
                Node::Call(*callee, arguments, process.span)
            }
            ProcessKind::Foreach(each) => {
                self.note_ordered(&each.rows, &each.order);
                self.note_all(each.limit.iter().flat_map(|limit| limit.offset.iter().chain([&limit.count])));
                Node::Foreach(each, self.number(&each.body))
            }
            ProcessKind::If(branches, otherwise) => {
                self.note_all(branches.iter().map(|(test, _)| test));
                let branches = branches.iter().map(|(test, then)| (test, self.number(then))).collect();
                Node::If(branches, self.number(otherwise))
            }
            ProcessKind::IfFound(test) => {
                self.note_ordered(&test.find.rows, &test.find.order);
                Node::IfFound(test, self.number(&test.found), self.number(&test.missing))
            }
            ProcessKind::Fail(name, message) => {
                self.note_all(message);
                Node::Fail(name, message.as_ref(), process.span)
            }
            ProcessKind::Atomic(block) => {
                self.note_all(&block.place);
                let (body, on_abort) = (self.number(&block.body), self.number(&block.on_abort));
                Node::Atomic { place: block.place.as_ref(), body, on_abort, span: block.head }
            }
            ProcessKind::Prefix(..) | ProcessKind::Sequence(_) => unreachable!("`number` takes chains apart"),
            ProcessKind::Invalid => unreachable!("{RESOLVED}"),
        }
    }

    fn next_point(&self) -> Point {
        Point(self.nodes.len() as u32)
    }

    fn latest(&self) -> Point {
        Point(self.nodes.len() as u32 - 1)
    }

    fn reserve(&mut self) -> Point {
        self.nodes.push(Node::Nil);
        self.ends.push(self.next_point());
        self.latest()
    }

    fn note_action(&mut self, action: &'s Action) {
        match &action.kind {
            ActionKind::Insert(target, tuple, _) | ActionKind::Upsert(target, tuple) => {
                self.note_row(target, tuple)
            }
            ActionKind::Delete(rows) => self.note_query(rows),
            ActionKind::Find(find) => self.note_ordered(&find.rows, &find.order),
            ActionKind::Update(rows, tuple) => {
                self.note_query(rows);
                self.note_all(tuple.fields.iter().flatten());
            }
            ActionKind::Select(select) => {
                self.note_query(&select.rows);
                select.tuple.fields.iter().for_each(|field| match field {
                    Field::Value(value) => self.note(value),
                    Field::Aggregate(aggregator) => self.note_aggregator(aggregator),
                });
            }
            ActionKind::Aggr(rows, aggregators, _) => {
                self.note_query(rows);
                aggregators.iter().for_each(|aggregator| self.note_aggregator(aggregator));
            }
            ActionKind::Create(target) | ActionKind::Drop(target) => self.note_table(target),
            ActionKind::Eval(_, only) | ActionKind::Assert(only) | ActionKind::Let(_, only) => {
                self.note(only)
            }
            ActionKind::Schedule(schedule) => {
                self.note_arguments(&schedule.arguments);
                self.note_all(schedule.time.iter().chain([&schedule.place]));
            }
            ActionKind::Print(values) => self.note_all(values),
            ActionKind::Emit(tuple) => self.note_all(&tuple.fields),
            ActionKind::Invalid => unreachable!("{RESOLVED}"),
        }
    }

    fn note_arguments(&mut self, arguments: &'s [Argument]) {
        arguments.iter().for_each(|argument| match argument {
            Argument::Value(value) => self.note(value),
            Argument::Table(source, _) => self.note_source(source),
        });
    }

    fn note_row(&mut self, target: &'s TableRef, tuple: &Tuple<Option<Expr>>) {
        self.note_table(target);
        self.note_all(tuple.fields.iter().flatten());
        for (field, column) in tuple.fields.iter().zip(&self.spec.names[target.table].schema.columns) {
            if let (None, Some(ColumnDefault::Value(default))) = (field, &column.default) {
                self.note(default);
            }
        }
    }

    fn note_ordered(&mut self, query: &'s Query, order: &[OrderKey]) {
        self.note_query(query);
        self.note_all(order.iter().map(|order| &order.key));
    }

    fn note_query(&mut self, query: &'s Query) {
        query.sources.iter().for_each(|(_, source)| self.note_source(source));
        self.note_all(fields(&query.template).filter_map(Pattern::actual));
        self.note(&query.predicate);
    }

    fn note_source(&mut self, source: &'s Source) {
        match source {
            Source::Stored(target) => self.note_table(target),
            Source::Variable(variable, _) => self.note_use(*variable),
            Source::Literal(..) => {}
            Source::Invalid => unreachable!("{RESOLVED}"),
        }
    }

    fn note_aggregator(&mut self, aggregator: &Aggregator) {
        match &aggregator.kind {
            AggregatorKind::CountValues(of)
            | AggregatorKind::CountDistinct(of)
            | AggregatorKind::Sum(Summand::Value(of))
            | AggregatorKind::Avg(Summand::Value(of))
            | AggregatorKind::Collect(of)
            | AggregatorKind::Min(of)
            | AggregatorKind::Max(of) => self.note(of),
            AggregatorKind::Extern(_, arguments) => self.note_all(arguments),
            AggregatorKind::Count | AggregatorKind::Sum(_) | AggregatorKind::Avg(_) => {}
            AggregatorKind::Invalid => unreachable!("{RESOLVED}"),
        }
        self.note_all(&aggregator.otherwise);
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
            ExprKind::Call(Builtin::Uuid, _) => self.uuids.push(self.latest()),
            _ => self.note_all(expr.operands()),
        }
    }

    fn note_use(&mut self, variable: VariableId) {
        let point = self.latest();
        self.uses[variable.index()].push(point);
    }

    fn note_calls_that_make_uuids(&mut self) {
        let mut calls = vec![Vec::new(); self.bodies.len()];
        for (index, node) in self.nodes.iter().enumerate() {
            if let Node::Call(callee, ..) = node {
                calls[callee.index()].push(Point(index as u32));
            } else if let Node::Prefix(Action { kind: ActionKind::Schedule(schedule), .. }, _) = node {
                calls[schedule.callee.index()].push(Point(index as u32));
            }
        }
        // The list grows as it is read. The calls of a procedure move to it once.
        let mut read = 0;
        while let Some(&point) = self.uuids.get(read) {
            if let Some(procedure) = self.procedure_at(point) {
                self.uuids.append(&mut calls[procedure]);
            }
            read += 1;
        }
        self.uuids.sort();
    }
}

fn related_tables(names: &Names) -> Vec<Vec<TableId>> {
    let mut related = vec![Vec::new(); names.tables.len()];
    for child in names.table_ids() {
        for rule in &names[child].rules {
            if let RuleKind::Foreign(_, parent) = rule.kind {
                related[child.index()].push(parent);
                related[parent.index()].push(child);
            }
        }
    }
    related
}

/// `points` must be ascending.
fn any_within(points: &[Point], within: &Range<Point>) -> bool {
    points.get(points.partition_point(|point| *point < within.start)).is_some_and(|point| *point < within.end)
}

/// The fields for all the sources.
pub fn fields(template: &Template) -> impl Iterator<Item = &Pattern> {
    let each = match template {
        Template::Joined(all) => std::slice::from_ref(all),
        Template::PerSource(each) => each,
        Template::Invalid => unreachable!("{RESOLVED}"),
    };
    each.iter().flat_map(|one| &one.fields)
}
