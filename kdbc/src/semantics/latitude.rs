//! Notices the overflows at which a compiled program may differ from these rules.
//!
//! The language lets SQL evaluate the terms of a predicate early or not at all,
//! and add up rows in any order. The rules make one choice and know nothing of
//! this; a search asks here, beside them, whether the choice could matter.

use super::agent::Agent;
use super::aggregate::Group;
use super::atomic::Search;
use super::bag::Bag;
use super::eval::Scope;
use super::net::Tables;
use super::program::{Node, Program, operands};
use super::query::{joined_template, product};
use super::step::{Position, Turn};
use super::value::Value;
use crate::resolve::tree::{ActionKind, Aggregator, AggregatorKind, Expr, ExprKind, Field, Query, Source};

/// Whether the next step of `agent` may give either a result or a fault.
pub fn is_open(program: &Program<'_>, agent: &Agent, tables: &Tables) -> bool {
    let turn = Turn { at: Position::of(program, agent), tables, seed: 0 };
    match program.node(turn.at.top.point) {
        Node::Atomic { .. } => in_block(&turn),
        Node::Foreach(each, _) => turn.at.top.rounds.is_none() && in_predicate(&turn, &each.rows),
        Node::Prefix(action, _) => match &action.kind {
            ActionKind::Delete(query) | ActionKind::Update(query, _) => in_predicate(&turn, query),
            ActionKind::Take(query) | ActionKind::Read(query) => in_predicate(&turn, query),
            ActionKind::Select(query, tuple, _) => {
                let aggregators = tuple.fields.iter().filter_map(|field| match field {
                    Field::Aggregate(aggregator) => Some(aggregator),
                    Field::Value(_) => None,
                });
                in_predicate(&turn, query) || in_sums(&turn, query, &tuple.fields, aggregators)
            }
            ActionKind::Aggr(query, aggregators, _) => {
                in_predicate(&turn, query) || in_sums(&turn, query, &[], aggregators.iter())
            }
            _ => false,
        },
        _ => false,
    }
}

/// Either a step of the block is open, or one path overflows while another waits.
fn in_block(turn: &Turn<'_, '_>) -> bool {
    let Ok(mut search) = Search::new(turn) else { return false };
    let (mut has_open_step, mut overflows) = (false, false);
    let mut visit = |agent: &Agent, tables: &Tables| has_open_step |= is_open(turn.at.program, agent, tables);
    while let Some(ending) = search.next_ending(&mut visit) {
        overflows |= ending.result.is_err_and(|halt| halt.is_overflow());
    }
    has_open_step || overflows && search.wait.is_some()
}

/// Whether any part of the predicate overflows on any rows of the sources that the part needs.
fn in_predicate(turn: &Turn<'_, '_>, query: &Query) -> bool {
    let source = |source| match (turn.source(source), source) {
        (Ok(found), _) => found,
        (Err(_), Source::Stored(target)) => {
            (turn.at.program.spec.names[target.table].schema.columns.len(), Bag::default())
        }
        (Err(_), _) => (0, Bag::default()),
    };
    let (widths, mut sources): (Vec<_>, Vec<_>) = query.sources.iter().map(source).unzip();
    let Ok(template) = joined_template(&query.template, &widths) else { return false };
    // The other sources may be filtered before one is found to be empty. A row of
    // multisets stands in for it, since arithmetic on those is an error and no overflow.
    for (rows, width) in sources.iter_mut().zip(widths).filter(|(rows, _)| rows.is_empty()) {
        rows.add(vec![Value::Multiset([].into()); width].into(), 1);
    }
    let on_row = |row: &[Value], _| {
        if overflows_within(turn.scope().on(&template, row), &query.predicate) { Err(()) } else { Ok(()) }
    };
    product(&sources, on_row).is_err()
}

fn overflows_within(scope: Scope<'_>, expr: &Expr) -> bool {
    let is_operation = matches!(expr.kind, ExprKind::Binary(..) | ExprKind::Negate(_));
    is_operation && scope.value(expr).is_err_and(|halt| halt.is_overflow())
        || operands(expr).into_iter().any(|operand| overflows_within(scope, operand))
}

/// Whether a running total overflows in some order of the rows, although the result fits.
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
            let Ok(summands) = group.summands(of, aggregator.span) else { return false };
            let highest = summands.iter().filter(|summand| summand.is_positive()).sum();
            let lowest = summands.iter().filter(|summand| summand.is_negative()).sum();
            !(fits(highest) && fits(lowest)) && group.aggregate(aggregator).is_ok()
        })
    })
}
