//! An action's statements while they are being written: its predicate, and what it reads.

use super::Optimisation;
use super::lookup::{self, Reading};
use super::query::{Planner, step};
use super::sql::{Writer, conjunction, where_clause};
use super::tree::{Step, Work};
use crate::check::tree::{Cell, Expr, Predicate, Query, TableRef, Term};
use crate::source::Span;

/// The predicate of an action, as terms that must all hold.
pub(super) struct Filter<'t> {
    pub terms: Vec<&'t Predicate>,
    /// For each term, whether SQLite may evaluate it at any time, or look it up in an index.
    pub is_free: Vec<bool>,
}

/// One action's statements, while they are being written.
pub(super) struct Draft<'t> {
    pub rows: &'t Query,
    pub filter: Filter<'t>,
    pub writer: Writer,
    /// Only a query has one.
    reading: Option<Reading>,
    pub applied: Vec<(Optimisation, String)>,
}

impl<'t> Planner<'t, '_> {
    pub fn draft(self, rows: &'t Query) -> Draft<'t> {
        let mut terms = Vec::new();
        conjuncts(&rows.predicate, &mut terms);
        // The key or the bound of a lookup is computed before any row, even if it can overflow,
        // unless an earlier term may be there to guard against just that.
        let mut is_guarded = false;
        let is_free = terms.iter().map(|term| {
            let is_lookup = lookup::is_lookup(term);
            let is_free =
                !term.can_overflow() || is_lookup && !is_guarded && self.applies(Optimisation::Indexes);
            is_guarded |= !term.reads_row();
            is_free
        });
        Draft {
            rows,
            filter: Filter { is_free: is_free.collect(), terms },
            writer: self.writer(),
            reading: None,
            applied: Vec::new(),
        }
    }

    pub fn draft_of_one(self, rows: &'t Query) -> (TableRef, Draft<'t>) {
        let target = rows.sources[0].origin.stored().expect("this action has one stored source");
        let mut draft = self.draft(rows);
        draft.writer.columns.push(self.columns(target.table, ""));
        (target, draft)
    }

    pub fn finish(self, mut draft: Draft<'t>, verb: &'static str, work: Work<'t>, span: Span) -> Step<'t> {
        let mut lookups = Vec::new();
        if self.applies(Optimisation::Indexes) {
            let free = draft.filter.terms.iter().zip(&draft.filter.is_free).filter(|(_, is_free)| **is_free);
            let free: Vec<_> = free.map(|(term, _)| *term).collect();
            let reading = draft.reading.as_ref().filter(|_| self.applies(Optimisation::CoveringIndexes));
            lookups = lookup::lookups(draft.rows, &free, &work, reading);
        }
        draft.applied.extend(draft.writer.applied());
        Step {
            arguments: draft.writer.arguments.into_iter().collect(),
            lookups,
            calls_extern: draft.writer.calls_extern,
            applied: draft.applied,
            ..step(verb, work, span)
        }
    }
}

impl Draft<'_> {
    /// Records the cells of a query's results, and the keys that it groups or sorts by.
    pub fn reads<'e>(
        &mut self,
        results: impl Iterator<Item = Cell>,
        keys: impl IntoIterator<Item = &'e Expr>,
    ) {
        let order: Option<Vec<_>> =
            keys.into_iter().filter(|key| key.reads_row()).map(lookup::as_cell).collect();
        self.reading = Some(Reading {
            cells: self.rows.predicate.cells().into_iter().chain(results).collect(),
            order: order.filter(|_| self.rows.sources.len() == 1).unwrap_or_default(),
        });
    }

    pub fn where_clause(&mut self) -> String {
        where_clause(self.condition(|_| true))
    }

    /// The terms whose positions pass `is_wanted`, or `None` if there are none.
    ///
    /// SQLite reorders the terms of a WHERE, and runs some before any row. So those that
    /// can overflow go inside a CASE, behind the terms that were written before them.
    pub fn condition(&mut self, is_wanted: impl Fn(usize) -> bool) -> Option<String> {
        let wanted: Vec<_> = (0..self.filter.terms.len()).filter(|term| is_wanted(*term)).collect();
        let written = self.writer.predicates(wanted.iter().map(|term| self.filter.terms[*term]));
        let free = wanted.iter().zip(&written).filter(|(term, _)| self.filter.is_free[**term]);
        let mut terms: Vec<_> = free.map(|(_, sql)| sql.clone()).collect();
        if let Some(last) = wanted.iter().rposition(|term| !self.filter.is_free[*term]) {
            terms.push(format!("CASE WHEN {} THEN 1 END", conjunction(&written[..=last])));
        }
        (!terms.is_empty()).then(|| conjunction(&terms))
    }
}

fn conjuncts<'p>(predicate: &'p Predicate, terms: &mut Vec<&'p Predicate>) {
    match predicate {
        Predicate::Truth(true) => {}
        Predicate::And(inner) => inner.iter().for_each(|term| conjuncts(term, terms)),
        _ => terms.push(predicate),
    }
}
