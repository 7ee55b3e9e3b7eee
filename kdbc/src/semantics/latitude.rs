//! Notices the steps at which a compiled program may differ from these rules.
//!
//! The language lets SQL evaluate the terms of a predicate early or not at all,
//! and go through rows in any order. The rules make one choice and know nothing
//! of this; a search asks here, beside them, whether the choice could matter.

use std::collections::BTreeSet;

use super::data::bag::Bag;
use super::data::table::projection;
use super::data::value::Value;
use super::eval::aggregate::{Group, Summands, total};
use super::eval::expr::Scope;
use super::eval::number::{binary_parts, float_sum};
use super::program::{Node, Program};
use super::state::agent::Agent;
use super::state::halt::{Cause, DUPLICATE, Fault, Halt, INVALID, is_about_duplicates};
use super::state::slot::Tables;
use super::step::action::target_of;
use super::step::query::{Part, parts};
use super::step::turn::{Position, Turn};
use super::step::{Search, step};
use crate::resolve::tree::{
    ActionKind, Aggregator, AggregatorKind, Expr, ExprKind, Field, Join, Operator, OrderKey, Query, RuleKind,
    Source, Tuple, VariableId,
};

/// What a search has seen of the ways in which a compiled program may go.
#[derive(Clone, Debug, Default)]
pub struct Latitude {
    /// Some step may go another way than the rules say.
    pub is_open: bool,
    /// The names of the failures that a step may end in.
    pub failures: BTreeSet<String>,
}

/// What is known of the paths through a block, and through the blocks inside it.
#[derive(Default)]
struct Paths {
    one_waits: bool,
    have_ties: bool,
}

impl Latitude {
    /// Takes in the next step of `agent`.
    pub(super) fn watch(&mut self, program: &Program<'_>, agent: &Agent, tables: &Tables) {
        self.watch_step(program, agent, tables, &mut Paths::default());
    }

    /// `paths` are those of the block that the step is in.
    fn watch_step(&mut self, program: &Program<'_>, agent: &Agent, tables: &Tables, paths: &mut Paths) {
        let turn = Turn { at: Position::of(program, agent), tables, seed: 0 };
        if let Node::Atomic { .. } = program.node(turn.at.top.point) {
            return self.watch_block(&turn, paths);
        }
        paths.have_ties |= agent.ties().is_some_and(|ties| ties.rows.distinct() > 1);
        self.is_open = self.is_open || is_open(&turn);
        for transition in step(program, agent, tables, 0).into_iter().flatten() {
            if let Err(Halt { cause: Cause::Fault(fault), .. }) = transition.result {
                self.failures.extend(failures(&turn, &fault).into_iter().map(str::to_owned));
            }
        }
    }

    /// A block is also open if one path waits while another faults or fails. So it is if one waits while
    /// another ends, and they may differ in the order of a loop's ties, of which a program tries only one.
    fn watch_block(&mut self, turn: &Turn<'_, '_>, outer: &mut Paths) {
        let Ok(mut search) = Search::new(turn) else { return };
        let (mut paths, mut ends, mut faults) = (Paths::default(), false, false);
        let mut visit =
            |agent: &Agent, tables: &Tables| self.watch_step(turn.at.program, agent, tables, &mut paths);
        while let Some(ending) = search.next_ending(&mut visit) {
            ends = true;
            faults |= ending.result.is_err_and(|halt| is_fault(&halt));
        }
        paths.one_waits |= search.wait.is_some();
        self.is_open |= paths.one_waits && (faults || paths.have_ties && ends);
        outer.one_waits |= paths.one_waits;
        outer.have_ties |= paths.have_ties;
    }
}

/// The failures that a step with this fault may be. A program meets the troubles of one action in any order.
fn failures<'f>(turn: &Turn<'_, '_>, fault: &'f Fault) -> Vec<&'f str> {
    let (program, names) = (turn.at.program, &turn.at.program.spec.names);
    let name = |rule: &RuleKind| if is_about_duplicates(rule) { DUPLICATE } else { INVALID };
    let action =
        if let Node::Prefix(action, _) = program.node(turn.at.top.point) { Some(&action.kind) } else { None };
    let written = match (fault, action) {
        (Fault::Failed(name, _), _) => return vec![name],
        (Fault::Broken(breach), _) => {
            let may_clash = matches!(action, Some(ActionKind::Update(query, tuple)) if clashes_on_the_way(turn, query, tuple));
            let own = name(&names[breach.slot.table].rules[breach.rule].kind);
            return if breach.is_of_both_kinds {
                vec![DUPLICATE, INVALID]
            } else if may_clash {
                vec![DUPLICATE, own]
            } else {
                vec![own]
            };
        }
        (_, Some(ActionKind::Insert(target, ..) | ActionKind::Upsert(target, _))) => target.table,
        (_, Some(ActionKind::Update(query, _))) => target_of(query).table,
        _ => return Vec::new(),
    };
    let own =
        names[written].rules.iter().map(|rule| &rule.kind).filter(|rule| !matches!(rule, RuleKind::Index(_)));
    own.map(name).chain(program.related(written).iter().map(|_| INVALID)).collect()
}

/// Whether a step that is no block may go another way than the rules say.
fn is_open(turn: &Turn<'_, '_>) -> bool {
    let in_first_rows = |query, order| in_filter(turn, query) || in_order(turn, query, order);
    match turn.at.program.node(turn.at.top.point) {
        Node::Foreach(..) if turn.at.top.rounds.is_some() => false,
        Node::Foreach(each, _) if each.limit.is_some() => in_first_rows(&each.rows, &each.order),
        Node::Foreach(each, _) => in_filter(turn, &each.rows),
        Node::IfFound(test, ..) => in_first_rows(&test.find.rows, &test.find.order),
        Node::Prefix(action, _) => match &action.kind {
            ActionKind::Delete(query) => in_filter(turn, query),
            ActionKind::Update(query, tuple) => {
                in_filter(turn, query)
                    || clashes_on_the_way(turn, query, tuple) && turn.upd(query, tuple).is_ok()
            }
            ActionKind::Find(find) => in_first_rows(&find.rows, &find.order),
            ActionKind::Select(select) => {
                let fields = &select.tuple.fields;
                let aggregators = fields.iter().filter_map(|field| match field {
                    Field::Aggregate(aggregator) => Some(aggregator),
                    Field::Value(_) => None,
                });
                in_filter(turn, &select.rows) || in_sums(turn, &select.rows, fields, aggregators)
            }
            ActionKind::Aggr(query, aggregators, _) => {
                in_filter(turn, query) || in_sums(turn, query, &[], aggregators.iter())
            }
            ActionKind::Insert(..) | ActionKind::Upsert(..) | ActionKind::Create(_) | ActionKind::Drop(_) => {
                false
            }
            ActionKind::Eval(..) | ActionKind::Print(_) | ActionKind::Assert(_) | ActionKind::Emit(_) => {
                false
            }
            ActionKind::Schedule(_) | ActionKind::Let(..) | ActionKind::Invalid => false,
        },
        Node::Atomic { .. }
        | Node::Nil
        | Node::Sequence(..)
        | Node::Call(..)
        | Node::If(..)
        | Node::Abort(_)
        | Node::Fail(..) => false,
    }
}

/// An `assert` is no matter of latitude: a program tries every choice that one depends on.
fn is_fault(halt: &Halt) -> bool {
    matches!(&halt.cause, Cause::Fault(fault) if !matches!(fault, Fault::Assert(_)))
}

/// Whether an actual field, or any part of the predicate, faults on any rows of the sources that it needs.
fn in_filter(turn: &Turn<'_, '_>, query: &Query) -> bool {
    let source = |(_, source): &(_, Source)| match (turn.source(source), source) {
        (Ok(found), _) => found,
        (Err(_), Source::Stored(target)) => {
            (turn.at.program.spec.names[target.table].schema.columns.len(), Bag::default())
        }
        (Err(_), _) => (0, Bag::default()),
    };
    let Ok(mut parts) = parts(query, query.sources.iter().map(source).collect()) else { return false };
    let mut template = Vec::new();
    for part in &mut parts {
        // The other sources may be filtered before one is found to be empty. Its variables have no values then.
        let is_unbound = part.join == Join::Inner && part.rows.is_empty();
        template.extend(part.fields.iter().map(|field| field.binder().filter(|_| !is_unbound)));
        if is_unbound || part.join != Join::Inner {
            part.rows.add(vec![Value::None; part.fields.len()].into(), 1);
        }
    }
    any_product(&parts, &mut Vec::new(), &|row| {
        let scope = turn.scope().on(&template, row);
        let cells = parts.iter().flat_map(|part| &part.fields).zip(row);
        let mut actuals = cells.filter_map(|(field, cell)| Some((field.actual()?, cell)));
        faults_within(scope, &query.predicate)
            || actuals.any(|(actual, cell)| {
                faults_within(scope, actual) || scope.equals(cell, actual).is_err_and(|halt| is_fault(&halt))
            })
    })
}

/// Whether `test` holds of any row of the product that begins with `start`.
fn any_product(parts: &[Part<'_>], start: &mut Vec<Value>, test: &impl Fn(&[Value]) -> bool) -> bool {
    let Some((next, rest)) = parts.split_first() else { return test(start) };
    let width = start.len();
    next.rows.counted().any(|(row, _)| {
        start.truncate(width);
        start.extend_from_slice(row);
        any_product(rest, start, test)
    })
}

/// Whether a key faults on a row that passes, or before there is any row.
fn in_order(turn: &Turn<'_, '_>, query: &Query, order: &[OrderKey]) -> bool {
    let faults = |template: &[Option<VariableId>], row: &[Value]| {
        order.iter().any(|order| faults_within(turn.scope().on(template, row), &order.key))
    };
    faults(&[], &[])
        || turn
            .matches(query)
            .is_ok_and(|found| found.rows.iter().any(|(row, _)| faults(&found.template, row)))
}

/// Whether any part faults, but for those that an `if` or a `??` does not come to.
fn faults_within(scope: Scope<'_>, expr: &Expr) -> bool {
    let mut operands = expr.operands();
    if let ExprKind::If(parts) = &expr.kind {
        operands.truncate(1);
        operands.extend(scope.holds(&parts[0]).map(|holds| &parts[if holds { 1 } else { 2 }]));
    }
    if let ExprKind::Binary(Operator::Coalesce, left, _) = &expr.kind
        && !scope.value(left).is_ok_and(|value| value.is_none())
    {
        operands.truncate(1);
    }
    scope.value(expr).is_err_and(|halt| is_fault(&halt))
        || operands.into_iter().any(|operand| faults_within(scope, operand))
}

/// Whether an `update` gives a row the key that another had before.
fn clashes_on_the_way(turn: &Turn<'_, '_>, query: &Query, tuple: &Tuple<Option<Expr>>) -> bool {
    let (Ok(target), Ok((old, new))) = (turn.target(target_of(query)), turn.replacements(query, tuple))
    else {
        return false;
    };
    let clashes = |(number, rule): (usize, &RuleKind)| {
        is_about_duplicates(rule)
            && old.iter().zip(&new).any(|((old, _), (new, _))| {
                let changed = projection(rule, new).filter(|key| Some(key) != projection(rule, old).as_ref());
                changed.is_some_and(|key| target.table.rows_with(number, &key) > 0)
            })
    };
    target.declared().rules.iter().map(|rule| &rule.kind).enumerate().any(clashes)
}

/// Whether the order of the rows could show in a sum.
fn in_sums<'a>(
    turn: &Turn<'_, '_>,
    query: &Query,
    grouping: &[Field],
    mut aggregators: impl Iterator<Item = &'a Aggregator>,
) -> bool {
    let fits = |total: i128| i64::try_from(total).is_ok();
    let Ok(matches) = turn.matches(query) else { return false };
    let Ok(groups) = matches.groups(turn.scope(), grouping) else { return false };
    aggregators.any(|aggregator| {
        let (AggregatorKind::Sum(of) | AggregatorKind::Avg(of)) = &aggregator.kind else { return false };
        groups.values().any(|rows| {
            let group = Group { scope: turn.scope(), template: &matches.template, rows };
            match group.summands(aggregator, of) {
                // A running total overflows in some order, although the result fits.
                Ok(Summands::Exact(counts, _)) => {
                    let highest = total(counts.iter().filter(|(count, _)| count.is_positive()));
                    let lowest = total(counts.iter().filter(|(count, _)| count.is_negative()));
                    !(fits(highest) && fits(lowest)) && group.aggregate(aggregator).is_ok()
                }
                Ok(Summands::Real(numbers)) => order_shows(&numbers),
                Err(_) => false,
            }
        })
    })
}

/// Whether compensated summation, in some order, may differ from the exact sum rounded once.
fn order_shows(numbers: &[(f64, usize)]) -> bool {
    const MAX_PERMUTED: usize = 7;
    let terms = numbers.iter().filter(|(number, _)| *number != 0.0);
    let mut terms: Vec<_> =
        terms.flat_map(|(number, copies)| std::iter::repeat_n(*number, *copies)).collect();
    // The rounding errors are multiples of the lowest bit of any term, and each is below 2^-53 of the
    // magnitudes' sum. If their total fits in 53 bits they add up exactly, and only the last step rounds.
    let lowest_bit = |number: &f64| {
        let (whole, shift) = binary_parts(*number);
        f64::from(whole.trailing_zeros() + shift as u32) - 1074.0
    };
    let bound = terms.iter().map(|number| number.abs()).sum::<f64>() * terms.len() as f64;
    if terms.iter().all(|number| bound.log2() < lowest_bit(number) + 104.0) {
        return false;
    }
    terms.len() > MAX_PERMUTED || any_order_differs(&mut terms, (0.0, 0.0), float_sum(numbers))
}

/// Goes on with a Kahan-Babuška sum, from a running total and its error, in each order of `rest`.
fn any_order_differs(rest: &mut [f64], (sum, error): (f64, f64), exact: f64) -> bool {
    if rest.is_empty() {
        return sum + error != exact && (exact.is_finite() || (sum + error).is_finite());
    }
    (0..rest.len()).any(|next| {
        rest.swap(0, next);
        let (term, total) = (rest[0], sum + rest[0]);
        let lost = if sum.abs() > term.abs() { sum - total + term } else { term - total + sum };
        let differs = any_order_differs(&mut rest[1..], (total, error + lost), exact);
        rest.swap(0, next);
        differs
    })
}
