//! Chooses each table's indexes from those that its actions could use.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::tree::{CopyLoop, Find, Lookup, Plan, Work};
use crate::check::tree::{Rule, Table, TableId};
use crate::types::Type;

/// Each index slows every write, so a table gets only those that most actions want.
const MAX_KEYS: usize = 6;
/// These slow only an import, but each takes up to half the room of the table.
const MAX_COVERING: usize = 6;

/// All that the specification does with one table.
#[derive(Clone, Default)]
struct Usage<'p> {
    lookups: Vec<&'p Lookup>,
    rows_come: bool,
    rows_go: bool,
    assigned: BTreeSet<usize>,
}

/// For each table, the columns of each index beside those of its key and its `unique`s.
pub(super) fn choose(plan: &Plan<'_>) -> Vec<Vec<Vec<usize>>> {
    let mut usages = vec![Usage::default(); plan.names.tables.len()];
    for step in plan.steps() {
        step.lookups.iter().for_each(|lookup| usages[lookup.table.index()].lookups.push(lookup));
        match &step.work {
            Work::Insert(table, ..) | Work::Upsert { table, .. } | Work::Copy(CopyLoop { to: table, .. }) => {
                usages[table.index()].rows_come = true;
            }
            Work::Delete(table, ..) | Work::Find(Find { table, remove: Some(_), .. }) => {
                usages[table.index()].rows_go = true;
            }
            Work::Update(table, ..) => usages[table.index()].assigned.extend(&step.assigned),
            Work::Create(..) | Work::Drop(..) | Work::Query(..) | Work::Join(..) | Work::Find(_) => {}
        }
    }
    // Each key that leaves a table is looked for in those that refer to it.
    let loses_keys = |table: TableId| {
        let (usage, key) = (&usages[table.index()], plan.names[table].key().unwrap_or_default());
        usage.rows_go || key.iter().any(|column| usage.assigned.contains(column))
    };
    let indexes = plan.names.tables.iter().zip(&usages).map(|(table, usage)| {
        let declared = table
            .rules
            .iter()
            .filter_map(|rule| if let Rule::Index(columns) = rule { Some(&columns[..]) } else { None });
        let referring =
            table.references().filter(|(_, target)| loses_keys(*target)).map(|(columns, _)| columns);
        let mut indexes: Vec<Vec<usize>> = Vec::new();
        for columns in declared.chain(referring) {
            let mut known = table.unique_columns().chain(indexes.iter().map(Vec::as_slice));
            if !known.any(|index| index.starts_with(columns)) {
                drop(known);
                indexes.push(columns.to_vec());
            }
        }
        let derived = usage.indexes(table, &indexes);
        [indexes, derived].concat()
    });
    indexes.collect()
}

/// The key or the `unique` that leads to one row from some of `columns`, or that begins with them.
pub(super) fn serving_rule<'t>(table: &'t Table, columns: &[usize]) -> Option<&'t [usize]> {
    let serves = |unique: &&[usize]| unique.starts_with(columns) || columns.starts_with(unique);
    table.unique_columns().find(serves).filter(|_| !columns.is_empty())
}

/// The tables of the joins at one locality. Only there does SQLite have a choice that depends on their sizes.
pub(super) fn analysed(plan: &Plan<'_>) -> BTreeSet<TableId> {
    plan.steps().into_iter().flat_map(|step| joined(&step.work)).copied().collect()
}

pub(super) fn joined<'w>(work: &'w Work<'_>) -> &'w [TableId] {
    if let Work::Query(tables, ..) = work
        && tables.len() > 1
    {
        return tables;
    }
    &[]
}

impl Usage<'_> {
    fn indexes(&self, table: &Table, declared: &[Vec<usize>]) -> Vec<Vec<usize>> {
        // The table itself is in the order of a key of one Int.
        let row_key = table.key().filter(|key| matches!(key, [only] if table.columns[*only].ty == Type::INT));
        // A covering index is wide, so there is one only where no action has to keep it up to date.
        let is_worth_having = |columns: &&[usize]| {
            let is_free = !self.rows_come
                && !self.rows_go
                && !columns.iter().any(|column| self.assigned.contains(column));
            let mut known = table.unique_columns().chain(declared.iter().map(Vec::as_slice));
            is_free
                && !row_key.is_some_and(|key| columns.starts_with(key))
                && !known.any(|index| index.starts_with(columns))
        };
        let covering = self.lookups.iter().filter_map(|lookup| lookup.covering.as_deref());
        let covering =
            by_demand(covering.filter(is_worth_having).map(|columns| (columns, false)), MAX_COVERING);

        let is_covered = |lookup: &Lookup| {
            let covers = |wanted: &Vec<usize>| covering.iter().any(|index| index.starts_with(wanted));
            // Which source a join looks up in is SQLite's choice, so it keeps its key in any case.
            !lookup.is_join_key && lookup.covering.as_ref().is_some_and(covers)
        };
        let keys = self.lookups.iter().filter(|lookup| {
            let serves = |index: &Vec<usize>| {
                if lookup.is_exact { *index == lookup.key } else { index.starts_with(&lookup.key) }
            };
            let is_served =
                serving_rule(table, &lookup.key).is_some() || declared.iter().chain(&covering).any(serves);
            !lookup.key.is_empty() && !is_served && (lookup.is_exact || !is_covered(lookup))
        });
        let mut indexes = by_demand(keys.map(|lookup| (&lookup.key[..], lookup.is_exact)), MAX_KEYS);
        indexes.extend(covering);
        indexes
    }
}

/// The first `max` by demand. One that only begins another is left out, unless it must be exact.
fn by_demand<'c>(candidates: impl Iterator<Item = (&'c [usize], bool)>, max: usize) -> Vec<Vec<usize>> {
    let mut demand = BTreeMap::<_, (usize, bool)>::new();
    for (columns, is_exact) in candidates {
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
    kept.into_iter().take(max).map(|(_, columns)| columns).collect()
}
