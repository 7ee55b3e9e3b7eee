//! Chooses indexes from the equalities that actions look rows up by.

use std::collections::{BTreeMap, BTreeSet};

use super::query::stored;
use super::tree::{Plan, Work};
use crate::check::tree::{Cell, Expr, ExprKind, Predicate, Query, Relation, TableId, Term};

/// Each index slows every write, so a table gets only those that most actions want.
const MOST_INDEXES: usize = 6;
/// More columns than this rarely narrow a lookup any further.
const MOST_COLUMNS: usize = 4;

/// Reads `column = value` both ways round.
pub(super) fn equalities(term: &Predicate) -> impl Iterator<Item = (Cell, &Expr)> {
    let sides = match term {
        Predicate::Compare(Relation::Equal, left, right) => Some([(left, right), (right, left)]),
        _ => None,
    };
    sides.into_iter().flatten().filter_map(|(column, value)| match column.kind {
        ExprKind::Cell(cell) => Some((cell, value)),
        _ => None,
    })
}

/// The index that each stored source of an action would use.
pub(super) fn lookups(rows: &Query, terms: &[&Predicate], work: &Work<'_>) -> Vec<(TableId, Vec<usize>)> {
    // In a report, a constant usually picks a large share of the rows, which a scan reads faster.
    let constants_are_keys = !matches!(work, Work::Query(..) | Work::Join(..));
    let mut keys = vec![(BTreeSet::new(), BTreeSet::new()); rows.sources.len()];
    for (cell, value) in terms.iter().flat_map(|term| equalities(term)) {
        let (given, joined) = &mut keys[cell.source];
        if !value.reads_row() {
            if constants_are_keys || value.any(|kind| matches!(kind, ExprKind::Variable(_) | ExprKind::Here))
            {
                given.insert(cell.column);
            }
        } else if !value.any(|kind| matches!(kind, ExprKind::Cell(other) if other.source == cell.source)) {
            joined.insert(cell.column);
        }
    }
    let lookups = rows.sources.iter().zip(keys).filter_map(|(source, (given, joined))| {
        let columns: Vec<_> =
            if given.is_empty() { joined } else { given }.into_iter().take(MOST_COLUMNS).collect();
        Some((stored(&source.origin)?.table, columns)).filter(|(_, columns)| !columns.is_empty())
    });
    lookups.collect()
}

/// For each table, the columns of each index.
pub(super) fn choose(plan: &Plan<'_>) -> Vec<Vec<Vec<usize>>> {
    // How many actions want each, and whether one needs its rows in the order of their ids.
    let mut demand = vec![BTreeMap::<&[usize], (usize, bool)>::new(); plan.names.tables.len()];
    for step in plan.steps() {
        for (table, columns) in &step.lookups {
            let (actions, must_be_exact) = demand[table.index()].entry(columns).or_default();
            *actions += 1;
            *must_be_exact |= matches!(step.work, Work::Find(_));
        }
    }
    let choose = |wanted: &BTreeMap<&[usize], (usize, bool)>| {
        // In sorted order, an index that extends another comes directly after it.
        let next = wanted.keys().skip(1).map(Some).chain([None]);
        let mut kept: Vec<_> = (wanted.iter().zip(next))
            .filter(|((columns, (_, must_be_exact)), next)| {
                *must_be_exact || !next.is_some_and(|next| next.starts_with(columns))
            })
            .map(|((columns, (actions, _)), _)| (std::cmp::Reverse(*actions), columns.to_vec()))
            .collect();
        kept.sort();
        kept.into_iter().take(MOST_INDEXES).map(|(_, columns)| columns).collect()
    };
    demand.iter().map(choose).collect()
}
