//! Which writes could let a waiting `atomic` block end, by commit, `abort` or failure.

use super::wait::Watch;
use crate::spec::{Spec, Work};
use crate::store::Store;

#[derive(Default)]
pub(crate) struct Watches(pub Vec<Watch>);

impl Watches {
    pub fn add(&mut self, watch: Watch) {
        // Past a few keys, one watch on the table is cheaper than a list that grows with the search.
        const MAX_EXACT: usize = 32;
        let watch = match watch {
            Watch::Key { table, .. } if self.0.len() >= MAX_EXACT => Watch::Gain(table),
            other => other,
        };
        if !self.0.contains(&watch) {
            self.0.push(watch);
        }
    }

    /// Adds the writes after which an action that got through could do something else.
    pub fn add_for(&mut self, spec: &Spec, work: &Work) {
        match *work {
            Work::Find(ref find) => {
                // Losing a row only leaves fewer to choose from, unless another is then first or an `else` runs.
                let minds_loss = find.is_ordered || !find.waits;
                self.add(if minds_loss { Watch::Any(find.table) } else { Watch::Gain(find.table) });
                if find.remove.is_some() {
                    self.add_references(spec, find.table);
                }
            }
            Work::Query { tables, .. } => tables.iter().for_each(|table| self.add(Watch::Any(*table))),
            Work::Copy(ref copy) => self.add(Watch::Any(copy.from)),
            Work::Insert { table, .. } | Work::Upsert { table, .. } => self.add_rules(spec, table),
            // A new row could make either fault, or be updated to one that a later `take` accepts.
            Work::Update { table, .. } | Work::Delete { table, .. } => {
                self.add(Watch::Gain(table));
                self.add_rules(spec, table);
            }
            Work::Drop { table } => self.add_references(spec, table),
            // A join adds its own.
            Work::Create { .. } | Work::Join { .. } => {}
        }
    }

    /// All of them. A file's own constraints and triggers may look at any table.
    pub fn with_constraints_of(mut self, store: Option<&Store>) -> Vec<Watch> {
        let tables =
            store.filter(|store| store.additions().can_refuse).map_or(0, |store| store.spec.tables.len());
        (0..tables).for_each(|table| self.add(Watch::Any(table)));
        self.0
    }

    /// For a write to `table`, which other rows may come to make break a rule, or give another `auto` key.
    fn add_rules(&mut self, spec: &Spec, table: usize) {
        if !spec.tables[table].rules.is_empty() {
            self.add(Watch::Any(table));
            self.add_references(spec, table);
        }
    }

    fn add_references(&mut self, spec: &Spec, table: usize) {
        for (child, parent) in spec.references().filter(|(child, parent)| table == *child || table == *parent)
        {
            self.add(Watch::Any(child));
            self.add(Watch::Any(parent));
        }
    }
}
