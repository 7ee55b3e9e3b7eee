//! Finds the indexes that one action could use.

use std::collections::BTreeSet;

use super::keys::{Bound, bound, equalities, is_given, listed};
use super::relation::{self, Duplicates, Extent, Input, Select};
use crate::check::tree::{Cell, Expr, Join, Names};
use crate::plan::tree::Lookup;

/// More columns than this rarely narrow a lookup any further.
const MAX_KEY_COLUMNS: usize = 4;
const MAX_COVERED_COLUMNS: usize = 12;

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// An `update` or a `delete`.
    Change,
    /// A `take` or a `read`.
    Find,
    /// It gives all the rows that pass, or a page of them.
    Report,
}

/// What a query needs of the rows that pass.
#[derive(Default)]
struct Reading {
    /// Those of the predicate come first, since SQLite decodes a row only as far as it must.
    cells: Vec<Cell>,
    /// The columns that it groups or sorts by, as far as an index can give the rows in that order.
    order: Vec<Cell>,
    /// Whether it wants only the first rows in that order.
    stops_early: bool,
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

/// What each stored source would use, if an index cannot stand in for its table.
pub fn of_rows(names: &Names, rows: &relation::Relation, purpose: Purpose) -> Vec<Lookup> {
    lookups(names, rows, purpose, None)
}

pub fn of_select(names: &Names, select: &Select, purpose: Purpose) -> Vec<Lookup> {
    let stops_early = !matches!(select.extent, Extent::All);
    let sorted: Vec<_> = select.order.iter().filter(|key| key.key.reads_row()).collect();
    // An index can be read backward, but not in both directions at once.
    let in_order =
        sorted.iter().map_while(|key| key.key.as_cell().filter(|_| key.descending == sorted[0].descending));
    let mut order: Vec<_> = in_order.collect();
    if select.duplicates != Duplicates::Kept {
        let keys = select.values().filter(|key| key.reads_row()).map(Expr::as_cell);
        order = keys.collect::<Option<_>>().unwrap_or_default();
    } else if !stops_early && order.len() < sorted.len() {
        order.clear();
    }
    // Only the first source of a join can give its rows their order, and that pays only if few are wanted.
    if select.rows.scans.len() > 1 && (!stops_early || order.iter().any(|cell| cell.source > 0)) {
        order.clear();
    }
    let tests = select.rows.terms().map(|term| &term.test);
    let reading =
        Reading { cells: tests.chain(select.exprs()).flat_map(Expr::cells).collect(), order, stops_early };
    lookups(names, &select.rows, purpose, Some(&reading))
}

fn lookups(
    names: &Names,
    rows: &relation::Relation,
    purpose: Purpose,
    reading: Option<&Reading>,
) -> Vec<Lookup> {
    let sources = rows.scans.iter().zip(narrowings(rows)).enumerate();
    let lookups = sources.filter_map(|(source, (scan, narrowing))| {
        let Input::Table(table) = scan.input else { return None };
        let first_rows =
            reading.filter(|reading| reading.stops_early).into_iter().flat_map(|reading| &reading.order);
        let order: Vec<_> = first_rows.filter(|cell| cell.source == source).map(|cell| cell.column).collect();
        let (key, is_join_key) = narrowing.key(purpose, scan.join, &order);
        let covering = reading
            .filter(|_| purpose == Purpose::Report)
            .and_then(|reading| narrowing.covering(source, reading));
        // An index of most of a row is a second copy of the table, and hardly faster to read.
        let widest = MAX_COVERED_COLUMNS.min(names[table].columns.len() / 2);
        let covering = covering.filter(|columns| columns.len() <= widest);
        Some(Lookup {
            table,
            key,
            is_join_key,
            is_exact: purpose == Purpose::Find && order.is_empty(),
            covering,
        })
    });
    lookups.collect()
}

fn narrowings(rows: &relation::Relation) -> Vec<Narrowing> {
    let mut all = vec![Narrowing::default(); rows.scans.len()];
    // The terms of an outer join narrow only its own source, and the filter narrows only the others.
    let of_joins = rows
        .scans
        .iter()
        .enumerate()
        .flat_map(|(own, scan)| scan.on.iter().map(move |term| (term, Some(own))));
    for (term, own) in
        of_joins.chain(rows.filter.iter().map(|term| (term, None))).filter(|(term, _)| term.is_free)
    {
        let narrows = |source: usize| own.map_or(rows.scans[source].join == Join::Inner, |own| own == source);
        for (cell, value) in equalities(&term.test).filter(|(cell, _)| narrows(cell.source)) {
            let Narrowing { given, constant, joined, .. } = &mut all[cell.source];
            if !value.reads_row() {
                if is_given(value) { given } else { constant }.insert(cell.column);
            } else if value.cells().iter().all(|other| other.source != cell.source) {
                joined.insert(cell.column);
            }
        }
        if let Some(cell) = listed(&term.test).filter(|cell| narrows(cell.source)) {
            all[cell.source].listed.insert(cell.column);
        }
        if let Some((source, bound)) = bound(&term.test).filter(|(source, _)| narrows(*source)) {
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
    /// If only the first rows in some `order` are wanted, an index in that order leads to few.
    fn key(&self, purpose: Purpose, join: Join, order: &[usize]) -> (Vec<usize>, bool) {
        let is_report = purpose == Purpose::Report && order.is_empty();
        let equal = if is_report { self.given.clone() } else { &self.given | &self.constant };
        // An outer join always looks up the partners of each row.
        let is_join_key =
            !self.joined.is_empty() && (join != Join::Inner || equal.is_empty() && order.is_empty());
        let rest = if is_join_key {
            self.joined.iter().copied().collect()
        } else if order.is_empty() && purpose != Purpose::Find {
            // A `take` or a `read` wants the oldest row, and a range would give them in another order.
            Vec::from_iter(self.windows().find(|bound| bound.is_given).map(|bound| bound.column))
        } else {
            order.to_vec()
        };
        let key: indexmap::IndexSet<_> = equal.into_iter().chain(rest).collect();
        (key.into_iter().take(MAX_KEY_COLUMNS).collect(), is_join_key)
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
