//! Finds the indexes that one action could use.

use std::collections::BTreeSet;

use super::sql::short_list;
use super::tree::{Lookup, Work};
use crate::check::tree::{Cell, Expr, ExprKind, Predicate, Query, Relation, Term};

/// More columns than this rarely narrow a lookup any further.
const MOST_KEY_COLUMNS: usize = 4;
const MOST_COVERED_COLUMNS: usize = 12;

/// What a query needs of the rows that pass.
#[derive(Default)]
pub(super) struct Reading {
    /// Those of the predicate come first, since SQLite decodes a row only as far as it must.
    pub cells: Vec<Cell>,
    /// The columns that it groups or sorts by, if an index can give the rows in that order.
    pub order: Vec<Cell>,
}

/// The ways in which a predicate narrows one source, each as columns.
#[derive(Clone, Default)]
struct Narrowing {
    /// Equal to a value that is known only when the action runs.
    given: BTreeSet<usize>,
    constant: BTreeSet<usize>,
    /// Equal to one of a few values.
    listed: BTreeSet<usize>,
    /// Equal to something in another source.
    joined: BTreeSet<usize>,
    /// In the order of the terms.
    bounds: Vec<Bound>,
}

#[derive(Clone, Copy)]
struct Bound {
    column: usize,
    is_lower: bool,
    is_given: bool,
}

/// Reads `column RELATION value` both ways round. The flag says that the column is on the left.
fn comparisons(term: &Predicate) -> impl Iterator<Item = (Relation, Cell, &Expr, bool)> {
    let sides = match term {
        Predicate::Compare(relation, left, right) => {
            Some([(*relation, left, right, true), (*relation, right, left, false)])
        }
        _ => None,
    };
    sides
        .into_iter()
        .flatten()
        .filter_map(|(relation, column, value, is_left)| Some((relation, as_cell(column)?, value, is_left)))
}

pub(super) fn equalities(term: &Predicate) -> impl Iterator<Item = (Cell, &Expr)> {
    comparisons(term)
        .filter_map(|(relation, cell, value, _)| (relation == Relation::Equal).then_some((cell, value)))
}

/// The source and the bound, if `term` limits a column by a value that is the same for all rows.
fn bound(term: &Predicate) -> Option<(usize, Bound)> {
    let (relation, cell, value, is_left) = comparisons(term).find(|(_, _, value, _)| !value.reads_row())?;
    let is_lower = match relation {
        Relation::Greater | Relation::GreaterOrEqual => is_left,
        Relation::Less | Relation::LessOrEqual => !is_left,
        _ => return None,
    };
    Some((cell.source, Bound { column: cell.column, is_lower, is_given: is_given(value) }))
}

/// The column of `a = x or a = y`, or of `a in {1, 2}`.
fn listed(term: &Predicate) -> Option<Cell> {
    match term {
        Predicate::Compare(Relation::In, left, right) => short_list(right).and(as_cell(left)),
        Predicate::Or(terms) => {
            let mut cells = terms.iter().map(keyed);
            let first = cells.next()??;
            cells.all(|cell| cell == Some(first)).then_some(first)
        }
        _ => None,
    }
}

fn keyed(term: &Predicate) -> Option<Cell> {
    equalities(term).find(|(_, value)| !value.reads_row()).map(|(cell, _)| cell)
}

/// Whether an index could find the rows that pass `term` from one value.
pub(super) fn is_lookup(term: &Predicate) -> bool {
    keyed(term).is_some() || bound(term).is_some()
}

pub(super) fn as_cell(expr: &Expr) -> Option<Cell> {
    if let ExprKind::Cell(cell) = expr.kind { Some(cell) } else { None }
}

fn is_given(value: &Expr) -> bool {
    value.any(|kind| matches!(kind, ExprKind::Variable(_) | ExprKind::Here))
}

/// What each stored source of an action would use. Only a query has a `reading`.
pub(super) fn lookups(
    rows: &Query,
    terms: &[&Predicate],
    work: &Work<'_>,
    reading: Option<&Reading>,
) -> Vec<Lookup> {
    let sources = rows.sources.iter().zip(narrowings(rows, terms)).enumerate();
    let lookups = sources.filter_map(|(index, (source, narrowing))| {
        let table = source.origin.stored()?.table;
        let (key, is_join_key) = narrowing.key(work);
        let covering = reading.and_then(|reading| narrowing.covering(index, reading));
        // An index of most of a row is a second copy of the table, and hardly faster to read.
        let covering =
            covering.filter(|columns| columns.len() <= MOST_COVERED_COLUMNS.min(source.columns.len() / 2));
        Some(Lookup { table, key, is_join_key, covering })
    });
    lookups.collect()
}

fn narrowings(rows: &Query, terms: &[&Predicate]) -> Vec<Narrowing> {
    let mut all = vec![Narrowing::default(); rows.sources.len()];
    for term in terms {
        for (cell, value) in equalities(term) {
            let Narrowing { given, constant, joined, .. } = &mut all[cell.source];
            if !value.reads_row() {
                if is_given(value) { given } else { constant }.insert(cell.column);
            } else if !value.any(|kind| matches!(kind, ExprKind::Cell(other) if other.source == cell.source))
            {
                joined.insert(cell.column);
            }
        }
        if let Some(cell) = listed(term) {
            all[cell.source].listed.insert(cell.column);
        }
        if let Some((source, bound)) = bound(term) {
            all[source].bounds.push(bound);
        }
    }
    all
}

impl Narrowing {
    /// The columns of an index that leads to few rows, and whether the join supplies their values.
    ///
    /// Each row found that way costs a search of the table. So a term that usually passes
    /// a large share of them is no key: a constant in a report, or a range with one end.
    fn key(&self, work: &Work<'_>) -> (Vec<usize>, bool) {
        let is_report = matches!(work, Work::Query(..) | Work::Join(..) | Work::Copy(_));
        let equal = if is_report { self.given.clone() } else { &self.given | &self.constant };
        if equal.is_empty() && !self.joined.is_empty() {
            return (self.joined.iter().copied().take(MOST_KEY_COLUMNS).collect(), true);
        }
        // A `take` or a `read` wants the oldest row, and a range would give them in another order.
        let window = self.windows().find(|bound| bound.is_given && !matches!(work, Work::Find(_)));
        let window = window.map(|bound| bound.column).filter(|column| !equal.contains(column));
        (equal.into_iter().chain(window).take(MOST_KEY_COLUMNS).collect(), false)
    }

    /// The columns of an index that answers for the source without its table. That never
    /// reads more than a scan would, so every term counts, however many rows pass it.
    fn covering(&self, source: usize, reading: &Reading) -> Option<Vec<usize>> {
        let columns = |cells: &mut dyn Iterator<Item = &Cell>| -> Vec<_> {
            cells.filter(|cell| cell.source == source).map(|cell| cell.column).collect()
        };
        let first =
            |bounds: &mut dyn Iterator<Item = &Bound>| Vec::from_iter(bounds.next().map(|it| it.column));
        // After the equalities, an index can serve just one of these.
        let choices = [
            first(&mut self.windows()),
            self.joined.iter().copied().collect(),
            columns(&mut reading.order.iter()),
            first(&mut self.bounds.iter()),
        ];
        let next = choices.into_iter().find(|columns| !columns.is_empty()).unwrap_or_default();
        let equal = self.given.iter().chain(&self.constant).chain(&self.listed).copied();
        let mut index: indexmap::IndexSet<_> = equal.chain(next).collect();
        if index.is_empty() {
            return None;
        }
        index.extend(columns(&mut reading.cells.iter()));
        Some(index.into_iter().collect())
    }

    /// The bounds on columns that are limited at both ends.
    fn windows(&self) -> impl Iterator<Item = &Bound> {
        let ends: BTreeSet<_> = self.bounds.iter().map(|bound| (bound.column, bound.is_lower)).collect();
        self.bounds.iter().filter(move |bound| ends.contains(&(bound.column, !bound.is_lower)))
    }
}
