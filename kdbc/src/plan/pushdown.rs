//! Splits a join across localities into what each source sends, and the rest.

use std::collections::BTreeSet;

use super::Optimisation;
use super::draft::Draft;
use super::query::Planner;
use super::sql::{select_list, where_clause};
use super::tree::JoinSource;
use crate::check::tree::{Cell, Expr, Term};
use crate::types::Type;

impl<'t> Planner<'t, '_> {
    /// Plans what each source of a join sends, and says which terms remain for the join itself.
    /// Leaves the writer with the join's names for the columns.
    pub fn fetches(self, draft: &mut Draft<'t>, exprs: &[&Expr]) -> (Vec<JoinSource<'t>>, Vec<bool>) {
        let sources = &draft.rows.sources;
        let pushes = self.applies(Optimisation::Pushdown);
        let owners: Vec<_> = (draft.filter.terms.iter().zip(&draft.filter.is_free))
            .map(|(term, is_free)| {
                let cells = term.cells();
                let owner = cells
                    .first()
                    .map(|cell| cell.source)
                    .filter(|owner| sources[*owner].origin.stored().is_some());
                owner.filter(|owner| pushes && *is_free && cells.iter().all(|cell| cell.source == *owner))
            })
            .collect();
        // A term that was pushed down may be there to guard a later one against overflow. So it
        // stays too, unless the join's CASE reads its source anyway, and sees only rows that passed.
        let in_case = draft.filter.is_free.iter().rposition(|is_free| !is_free).map_or(0, |last| last + 1);
        let kept = draft.filter.terms[..in_case].iter().zip(&owners).filter(|(_, owner)| owner.is_none());
        let read: BTreeSet<_> = kept.flat_map(|(term, _)| term.cells()).map(|cell| cell.source).collect();
        let remains: Vec<_> = (owners.iter().enumerate())
            .map(|(term, owner)| owner.is_none_or(|owner| term < in_case && !read.contains(&owner)))
            .collect();
        let remaining = draft.filter.terms.iter().zip(&remains).filter(|(_, remains)| **remains);
        let needed =
            remaining.flat_map(|(term, _)| term.cells()).chain(exprs.iter().flat_map(|expr| expr.cells()));
        let needed: BTreeSet<_> = needed.collect();

        draft.writer.columns = (sources.iter())
            .map(|source| {
                source.origin.stored().map_or_else(Vec::new, |target| self.columns(target.table, ""))
            })
            .collect();
        let mut planned = Vec::new();
        let mut renamed = Vec::new();
        for (index, source) in sources.iter().enumerate() {
            let target = source.origin.stored();
            let is_sent = |column: &usize| {
                !pushes || target.is_none() || needed.contains(&Cell { source: index, column: *column })
            };
            let sent: Vec<_> = (0..source.columns.len()).filter(is_sent).collect();
            let mut names = vec![String::new(); source.columns.len()];
            (1..).zip(&sent).for_each(|(number, column): (usize, _)| {
                names[*column] = format!("_{}.c{number}", index + 1)
            });
            renamed.push(names);

            let is_filtered = owners.contains(&Some(index));
            let fetch = target.map(|target| {
                let results: Vec<_> =
                    sent.iter().map(|column| draft.writer.columns[index][*column].clone()).collect();
                let results = select_list(&results);
                let condition = draft.condition(|term| owners[term] == Some(index));
                if condition.is_some() || sent.len() < source.columns.len() {
                    let rows = if condition.is_some() { "the rows that pass" } else { "every row" };
                    let note = format!(
                        "_{} sends {} of {} columns, of {rows}",
                        index + 1,
                        sent.len(),
                        source.columns.len()
                    );
                    draft.applied.push((Optimisation::Pushdown, note));
                }
                let clause = where_clause(condition);
                format!("SELECT {results}\nFROM {}{clause}", self.table(target.table))
            });
            let mut columns: Vec<_> = sent.iter().map(|column| source.columns[*column].0).collect();
            if columns.is_empty() {
                columns.push(Type::INT);
            }
            planned.push(JoinSource { origin: &source.origin, fetch, is_filtered, columns });
        }
        draft.writer.columns = renamed;
        (planned, remains)
    }
}
