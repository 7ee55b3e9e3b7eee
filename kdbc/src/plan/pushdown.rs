//! Splits a join across localities into what each source sends, and the rest.

use std::collections::BTreeSet;

use super::Optimisation;
use super::draft::{Draft, cells};
use super::query::{Planner, stored};
use super::tree::JoinSource;
use crate::check::tree::{Cell, Expr};
use crate::types::Type;

impl<'t> Planner<'t, '_> {
    /// Plans what each source of a join sends, and says which terms were pushed down to one.
    /// Leaves the writer with the join's names for the columns.
    pub fn fetches(self, draft: &mut Draft<'t>, exprs: &[&Expr]) -> (Vec<JoinSource<'t>>, Vec<bool>) {
        let sources = &draft.rows.sources;
        let pushes = self.applies(Optimisation::Pushdown);
        let owners: Vec<_> = (draft.filter.terms.iter().zip(&draft.filter.is_free))
            .map(|(term, is_free)| {
                let cells = cells(*term);
                let owner = cells
                    .first()
                    .map(|cell| cell.source)
                    .filter(|owner| stored(&sources[*owner].origin).is_some());
                owner.filter(|owner| pushes && *is_free && cells.iter().all(|cell| cell.source == *owner))
            })
            .collect();
        let remaining = draft.filter.terms.iter().zip(&owners).filter(|(_, owner)| owner.is_none());
        let needed =
            remaining.flat_map(|(term, _)| cells(*term)).chain(exprs.iter().flat_map(|expr| cells(*expr)));
        let needed: BTreeSet<_> = needed.collect();

        draft.writer.columns = (sources.iter())
            .map(|source| {
                stored(&source.origin).map_or_else(Vec::new, |target| self.columns(target.table, ""))
            })
            .collect();
        let mut planned = Vec::new();
        let mut renamed = Vec::new();
        for (index, source) in sources.iter().enumerate() {
            let target = stored(&source.origin);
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
                    sent.iter().map(|column| draft.writer.columns[index][*column].as_str()).collect();
                let results = if results.is_empty() { "1".to_owned() } else { results.join(", ") };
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
                let clause = condition.map(|condition| format!("\nWHERE {condition}")).unwrap_or_default();
                format!("SELECT {results}\nFROM {}{clause}", self.table(target.table))
            });
            let mut columns: Vec<_> = sent.iter().map(|column| source.columns[*column].0).collect();
            if columns.is_empty() {
                columns.push(Type::INT);
            }
            planned.push(JoinSource { origin: &source.origin, fetch, is_filtered, columns });
        }
        draft.writer.columns = renamed;
        (planned, owners.iter().map(Option::is_some).collect())
    }
}
