//! Makes a copy of someone's database a locality.

use std::path::Path;
use std::sync::atomic::Ordering;

use rusqlite::OpenFlags;

use super::{facts, format, indexes, tables};
use crate::error::{Error, Result};
use crate::spec::{Rule, Schema, identifier};
use crate::store::connection::{Settings, Store};
use crate::store::rules::violation;

/// Takes each of the specification's tables that the file has, creates those of `create` that it lacks,
/// and refuses rows that break a rule. The tables have row ids, and their values have the declared types.
///
/// The file is left closed and not synced. After an error it is fit only to be deleted.
pub(crate) fn make_locality(
    path: &Path,
    settings: &Settings,
    create: &[usize],
    model: Option<&str>,
) -> Result<()> {
    format::build(path, OpenFlags::empty(), settings, |store| {
        // No other step shares this transaction, so a write may be interrupted too.
        store.is_querying.store(true, Ordering::Relaxed);
        let counters = counters(store)?;
        drop_earlier_catalogue(store)?;
        // Pages that the open transaction has freed would be journalled, in memory, when they are used again.
        store.execute("COMMIT", &())?;
        store.begin()?;
        format::start_catalogue(store)?;
        mark(store)?;
        model.map(|model| facts::set_model(store, model)).transpose()?;
        for (table, declared) in settings.spec.tables.iter().enumerate() {
            if store.has_sql_table(declared.sql_name)? {
                let greatest = greatest_of(&counters, declared.sql_name);
                tables::record(store, &Schema::of(settings.spec, table), greatest)?;
                store.present[table] = true;
            } else if create.contains(&table) {
                tables::create(store, table)?;
            } else {
                continue;
            }
            tables::mark_given(store, table)?;
        }
        enforce_rules(store)?;
        store.is_querying.store(false, Ordering::Relaxed);
        Ok(())
    })
}

/// Records that the file has tables whose definitions are not the runtime's.
pub(crate) fn mark(store: &Store) -> Result<()> {
    format::raise(store)?;
    facts::set_text(store, "adopted", "1")
}

/// The greatest key that `AUTOINCREMENT` or `auto` remembers for a table, or 0.
pub(crate) fn greatest_counted(store: &Store, sql_name: &str) -> Result<i64> {
    Ok(greatest_of(&counters(store)?, sql_name))
}

/// The greatest keys that tables have had, by `AUTOINCREMENT` or by `auto`.
fn counters(store: &Store) -> Result<Vec<(String, i64)>> {
    let mut counters = Vec::new();
    for (table, column) in [("sqlite_sequence", "seq"), ("_kdb_auto", "greatest")] {
        if store.has_sql_table(table)? {
            let sql = format!(
                "SELECT name, {column} FROM {table} WHERE typeof(name) = 'text' AND typeof({column}) = 'integer'"
            );
            counters.extend(store.rows::<(String, i64)>(&sql, &())?);
        }
    }
    Ok(counters)
}

fn greatest_of(counters: &[(String, i64)], sql_name: &str) -> i64 {
    let own = counters.iter().filter(|(name, _)| name.eq_ignore_ascii_case(sql_name));
    own.map(|(_, greatest)| *greatest).max().unwrap_or(0)
}

/// The source may have been a locality itself. Its stored calls stay.
fn drop_earlier_catalogue(store: &Store) -> Result<()> {
    let sql = "SELECT type, name FROM sqlite_schema WHERE substr(name, 1, 5) = '_kdb_' AND tbl_name <> '_kdb_calls'";
    for (kind, name) in store.rows::<(String, String)>(sql, &())? {
        store.script(&format!("DROP {kind} IF EXISTS {}", identifier(&name)))?;
    }
    Ok(())
}

fn enforce_rules(store: &Store) -> Result<()> {
    let refuse_first = |is_due: fn(usize, &Rule) -> bool| {
        let violation = violation::first(store, &violation::stored_rows(store), is_due)?;
        violation.map_or(Ok(()), |violation| Err(Error::refused(violation.of_stored_row(store.spec))))
    };
    // Building a unique index tests its rule, so the rows that clash are looked for only if that fails.
    match indexes::update(store) {
        Ok(()) => refuse_first(|_, rule| matches!(rule, Rule::Foreign { .. } | Rule::Check { .. })),
        Err(clash) if clash.failure().is_some() => {
            refuse_first(|_, rule| matches!(rule, Rule::Key(_) | Rule::Unique(_))).and(Err(clash))
        }
        Err(error) => Err(error),
    }
}
