//! What the planning of every action shares.

use crate::check::tree::{Names, Query, TableRef};
use crate::plan::optimisation::Optimisation;
use crate::plan::relational::relation::{Relation, Statement};
use crate::plan::sql::Printer;
use crate::plan::tree::{Enclosure, Lookup, Step, Work};
use crate::span::Span;

#[derive(Clone, Copy)]
pub(super) struct Planner<'t, 'w> {
    pub names: &'t Names,
    pub without: &'w [Optimisation],
}

/// One action, while its statements are being written.
pub(super) struct Draft<'t> {
    pub printer: Printer<'t>,
    pub lookups: Vec<Lookup>,
    pub applied: Vec<(Optimisation, String)>,
}

impl<'t> Planner<'t, '_> {
    pub fn applies(self, optimisation: Optimisation) -> bool {
        !self.without.contains(&optimisation)
    }

    pub fn draft(self) -> Draft<'t> {
        let printer = Printer::new(self.names, self.applies(Optimisation::PlainArithmetic));
        Draft { printer, lookups: Vec::new(), applied: Vec::new() }
    }

    pub fn relation(self, query: &Query) -> Relation {
        Relation::of(query, self.applies(Optimisation::Indexes))
    }

    /// `find` gives the indexes that the action could use.
    pub fn draft_with(self, find: impl FnOnce() -> Vec<Lookup>) -> Draft<'t> {
        let mut lookups = if self.applies(Optimisation::Indexes) { find() } else { Vec::new() };
        if !self.applies(Optimisation::CoveringIndexes) {
            lookups.iter_mut().for_each(|lookup| lookup.covering = None);
        }
        Draft { lookups, ..self.draft() }
    }
}

impl<'t> Draft<'t> {
    pub fn print(&mut self, statement: &Statement) -> String {
        self.printer.statement(statement)
    }

    pub fn finish(mut self, verb: &'static str, work: Work<'t>, span: Span) -> Step<'t> {
        self.applied.extend(self.printer.applied());
        Step {
            span,
            verb,
            work,
            arguments: self.printer.arguments.into_iter().collect(),
            enclosure: Enclosure::None,
            choice: 0,
            depends_on: 0,
            lookups: self.lookups,
            assigned: Vec::new(),
            calls_extern: self.printer.calls_extern,
            is_read_ahead: false,
            grouped: None,
            applied: self.applied,
        }
    }
}

pub(super) fn only_table(query: &Query) -> TableRef {
    query.stored().next().expect("this action has one stored source")
}
