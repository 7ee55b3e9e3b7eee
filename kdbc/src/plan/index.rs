//! Chooses each table's indexes from those that its actions could use.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::tree::{CopyLoop, Find, Lookup, Plan, Work};
use crate::check::tree::TableId;

/// Each index slows every write, so a table gets only those that most actions want.
const MOST_KEYS: usize = 6;
/// These slow only an import, but each takes up to half the room of the table.
const MOST_COVERING: usize = 4;

/// All that the specification does with one table.
#[derive(Clone, Default)]
struct Usage<'p> {
    /// With whether the action needs its rows in the order of their ids.
    lookups: Vec<(&'p Lookup, bool)>,
    rows_come_or_go: bool,
    assigned: BTreeSet<usize>,
}

/// For each table, the columns of each index.
pub(super) fn choose(plan: &Plan<'_>) -> Vec<Vec<Vec<usize>>> {
    let mut tables = vec![Usage::default(); plan.names.tables.len()];
    for step in plan.steps() {
        for lookup in &step.lookups {
            tables[lookup.table.index()].lookups.push((lookup, matches!(step.work, Work::Find(_))));
        }
        match &step.work {
            Work::Insert(table, ..)
            | Work::Copy(CopyLoop { to: table, .. })
            | Work::Delete(table, ..)
            | Work::Find(Find { table, remove: Some(_), .. }) => {
                tables[table.index()].rows_come_or_go = true;
            }
            Work::Update(table, ..) => tables[table.index()].assigned.extend(&step.assigned),
            _ => {}
        }
    }
    tables.iter().map(Usage::indexes).collect()
}

/// The tables of the joins at one locality. Only there does SQLite have a choice that depends on their sizes.
pub(super) fn analysed(plan: &Plan<'_>) -> BTreeSet<TableId> {
    plan.steps().into_iter().flat_map(|step| joined(&step.work)).copied().collect()
}

pub(super) fn joined<'w>(work: &'w Work<'_>) -> &'w [TableId] {
    match work {
        Work::Query(tables, ..) if tables.len() > 1 => tables,
        _ => &[],
    }
}

impl Usage<'_> {
    fn indexes(&self) -> Vec<Vec<usize>> {
        // A covering index is wide, so there is one only where no action has to keep it up to date.
        let is_free = |columns: &&[usize]| {
            !self.rows_come_or_go && !columns.iter().any(|column| self.assigned.contains(column))
        };
        let covering = self.lookups.iter().filter_map(|(lookup, _)| lookup.covering.as_deref());
        let covering = most_wanted(covering.filter(is_free).map(|columns| (columns, false)), MOST_COVERING);

        let is_covered = |lookup: &Lookup| {
            let covers = |wanted: &Vec<usize>| covering.iter().any(|index| index.starts_with(wanted));
            // Which source a join looks up in is SQLite's choice, so it keeps its key in any case.
            !lookup.is_join_key && lookup.covering.as_ref().is_some_and(covers)
        };
        let keys = self.lookups.iter().filter(|(lookup, must_be_exact)| {
            let is_prefix = covering.iter().any(|index| index.starts_with(&lookup.key));
            !lookup.key.is_empty() && (*must_be_exact || !is_prefix && !is_covered(lookup))
        });
        let mut indexes = most_wanted(keys.map(|(lookup, exact)| (&lookup.key[..], *exact)), MOST_KEYS);
        indexes.retain(|key| !covering.contains(key));
        indexes.extend(covering);
        indexes
    }
}

/// The first `most` by demand. One that only begins another is left out, unless it must be exact.
fn most_wanted<'c>(wishes: impl Iterator<Item = (&'c [usize], bool)>, most: usize) -> Vec<Vec<usize>> {
    let mut demand = BTreeMap::<_, (usize, bool)>::new();
    for (columns, is_exact) in wishes {
        let (actions, must_be_exact) = demand.entry(columns).or_default();
        *actions += 1;
        *must_be_exact |= is_exact;
    }
    // In sorted order, an index that extends another comes directly after it, and takes over its demand.
    let next = demand.keys().skip(1).map(Some).chain([None]);
    let (mut kept, mut served) = (Vec::new(), 0);
    for ((columns, (actions, must_be_exact)), next) in demand.iter().zip(next) {
        served += actions;
        if *must_be_exact || !next.is_some_and(|next| next.starts_with(columns)) {
            kept.push((Reverse(std::mem::take(&mut served)), columns.to_vec()));
        }
    }
    kept.sort();
    kept.into_iter().take(most).map(|(_, columns)| columns).collect()
}
