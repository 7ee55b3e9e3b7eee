//! The temporary triggers of `check` and `foreign`.
//!
//! A `foreign` is judged after the whole statement. So its triggers only note the rows that
//! refer to nothing for the moment, and those are looked at again. Most statements note none.

use std::collections::BTreeMap;
use std::sync::Arc;

use rusqlite::functions::FunctionFlags;

use super::failure::CHECK;
use super::violation::{self, Violation};
use crate::error::Result;
use crate::spec::{Rule, identifier, identifiers};
use crate::store::connection::Store;
use crate::store::connection::schema_cache::PendingChecks;

/// Past this many rows the whole table is checked, so that memory stays bounded.
const MAX_PENDING_CHECKS: usize = 10_000;

/// Replaces the triggers with those for the tables that exist now.
pub(super) fn install(store: &mut Store) -> Result<()> {
    let triggers = definitions(store);
    if triggers.is_empty() && store.schema_cache.pending_checks.is_none() {
        return Ok(());
    }
    register_functions(store)?;
    // Undoing a block undoes these too.
    store.table_changes += 1;
    let old: Vec<String> = store.rows("SELECT name FROM sqlite_temp_schema WHERE type = 'trigger'", &())?;
    old.iter().try_for_each(|name| store.script(&format!("DROP TRIGGER temp.{}", identifier(name))))?;
    triggers.iter().enumerate().try_for_each(|(number, trigger)| {
        store.script(&format!("CREATE TEMP TRIGGER _kdb_rule_{number} AFTER {trigger}"))
    })
}

/// Each from its event on.
fn definitions(store: &Store) -> Vec<String> {
    let mut triggers = Vec::new();
    for (table, declared) in store.spec.tables.iter().enumerate().filter(|(table, _)| store.has(*table)) {
        for (number, rule) in declared.rules.iter().enumerate() {
            if let Rule::Check { sql, .. } = rule {
                let name = identifier(declared.sql_name);
                let raise = format!("BEGIN SELECT RAISE(ABORT, '{CHECK}{table} {number}'); END");
                let on = |event| format!("{event} ON main.{name} WHEN NOT ({sql}) {raise}");
                triggers.extend(["INSERT", "UPDATE"].map(on));
            } else if let Some(reference) = reference(store, table, number) {
                let key = declared.key().iter().map(|column| declared.columns[*column].sql_name);
                triggers.extend(reference.triggers(&identifiers(key)));
            }
        }
    }
    triggers
}

/// `None` for a rule of another kind.
fn reference(store: &Store, table: usize, rule: usize) -> Option<Reference> {
    let child = &store.spec.tables[table];
    let Rule::Foreign { columns, table: target } = child.rules[rule] else { return None };
    let parent = &store.spec.tables[target];
    let pair = |(column, key): (&usize, &usize)| {
        (identifier(child.columns[*column].sql_name), identifier(parent.columns[*key].sql_name))
    };
    Some(Reference {
        id: format!("{table}, {rule}"),
        child: format!("main.{}", identifier(child.sql_name)),
        parent: store.has(target).then(|| format!("main.{}", identifier(parent.sql_name))),
        pairs: columns.iter().zip(parent.key()).map(pair).collect(),
    })
}

fn register_functions(store: &mut Store) -> Result<()> {
    if store.schema_cache.pending_checks.is_some() {
        return Ok(());
    }
    let pending_checks = Arc::<PendingChecks>::default();
    let (noted, asked) = (Arc::clone(&pending_checks), Arc::clone(&pending_checks));
    let rule = |call: &rusqlite::functions::Context<'_>| -> rusqlite::Result<_> {
        Ok((call.get::<u32>(0)? as usize, call.get::<u32>(1)? as usize))
    };
    let flags = FunctionFlags::SQLITE_UTF8;
    let note = store.connection.create_scalar_function("kdb_suspect", 3, flags, move |call| {
        let mut noted = noted.lock();
        let rows = noted.entry(rule(call)?).or_insert(Some(Vec::new()));
        match rows {
            Some(rows) if rows.len() < MAX_PENDING_CHECKS => rows.push(call.get(2)?),
            Some(_) | None => *rows = None,
        }
        Ok(true)
    });
    let ask = store.connection.create_scalar_function("kdb_notes_suspects", 2, flags, move |call| {
        Ok(asked.lock().get(&rule(call)?).is_none_or(Option::is_some))
    });
    note.and(ask).map_err(|error| store.describe(error))?;
    store.schema_cache.pending_checks = Some(pending_checks);
    Ok(())
}

/// Has every row that refers to `parent` checked, which is faster than to note them when it loses all its rows.
pub(crate) fn recheck_references_to(store: &Store, parent: usize) {
    let Some(pending_checks) = &store.schema_cache.pending_checks else { return };
    for (table, declared) in store.spec.tables.iter().enumerate().filter(|(table, _)| store.has(*table)) {
        for (number, rule) in declared.rules.iter().enumerate() {
            if matches!(rule, Rule::Foreign { table, .. } if *table == parent) {
                pending_checks.lock().insert((table, number), None);
            }
        }
    }
}

/// Fails if a row that was noted since the last call breaks its `foreign`.
pub(crate) fn check_references(store: &Store) -> Result<()> {
    let sources = violation::stored_rows(store);
    let pending = take_pending_checks(store).into_iter();
    for ((table, rule), rows) in pending.filter(|((table, _), _)| store.has(*table)) {
        let violation = match rows {
            Some(rows) => first_dangling(store, table, rule, &rows)?,
            None => violation::first_of_rule(store, table, rule, &sources)?,
        };
        if let Some(violation) = violation {
            return Err(violation.of_step(store.spec));
        }
    }
    Ok(())
}

pub(crate) fn take_pending_checks(store: &Store) -> BTreeMap<(usize, usize), Option<Vec<i64>>> {
    store.schema_cache.pending_checks.as_ref().map(|all| std::mem::take(&mut *all.lock())).unwrap_or_default()
}

fn first_dangling(store: &Store, table: usize, rule: usize, rows: &[i64]) -> Result<Option<Violation>> {
    let Some(reference) = reference(store, table, rule) else { return Ok(None) };
    let shown = violation::shown_columns(store, table, rule, |column| identifier(column.sql_name));
    let (child, dangles) = (&reference.child, reference.dangles());
    let sql = format!("SELECT _rowid_{shown} FROM {child} AS NEW WHERE _rowid_ = ?1 AND {dangles}");
    rows.iter().find_map(|row| violation::read_one(store, table, rule, &sql, row).transpose()).transpose()
}

/// A `foreign`, in SQL's names.
struct Reference {
    /// The arguments by which the functions know it.
    id: String,
    child: String,
    /// `None` if it does not exist here.
    parent: Option<String>,
    /// Each column, and the parent's that it must equal.
    pairs: Vec<(String, String)>,
}

impl Reference {
    fn matches(&self, child: &str, parent: &str) -> String {
        let equal =
            |(column, key): &(String, String)| format!("{child}.{column} = {parent}.{key} COLLATE BINARY");
        self.pairs.iter().map(equal).collect::<Vec<_>>().join(" AND ")
    }

    /// Whether the row `NEW` refers to a row that is not there.
    fn dangles(&self) -> String {
        let refers = self.pairs.iter().map(|(column, _)| format!("NEW.{column} IS NOT NULL"));
        let is_missing = self.parent.as_ref().map(|parent| {
            format!("NOT EXISTS (SELECT 1 FROM {parent} AS parent WHERE {})", self.matches("NEW", "parent"))
        });
        refers.chain(is_missing).collect::<Vec<_>>().join(" AND ")
    }

    /// `child_key` lists the columns whose change may give a row another id.
    fn triggers(&self, child_key: &str) -> Vec<String> {
        let Self { id, child, .. } = self;
        let (columns, keys): (Vec<_>, Vec<_>) = self.pairs.iter().cloned().unzip();
        let columns = columns.join(", ") + if child_key.is_empty() { "" } else { ", " } + child_key;
        let note_new = format!(
            "ON {child} WHEN kdb_notes_suspects({id}) AND {} BEGIN SELECT kdb_suspect({id}, NEW._rowid_); END",
            self.dangles()
        );
        let mut triggers = vec![format!("INSERT {note_new}"), format!("UPDATE OF {columns} {note_new}")];
        if let Some(parent) = &self.parent {
            let note_children = format!(
                "kdb_notes_suspects({id}) BEGIN \
                 SELECT kdb_suspect({id}, child._rowid_) FROM {child} AS child WHERE {}; END",
                self.matches("child", "OLD")
            );
            let changed: Vec<_> =
                keys.iter().map(|key| format!("NEW.{key} IS NOT OLD.{key} COLLATE BINARY")).collect();
            triggers.push(format!("DELETE ON {parent} WHEN {note_children}"));
            let (keys, changed) = (keys.join(", "), changed.join(" OR "));
            triggers.push(format!("UPDATE OF {keys} ON {parent} WHEN ({changed}) AND {note_children}"));
        }
        triggers
    }
}
