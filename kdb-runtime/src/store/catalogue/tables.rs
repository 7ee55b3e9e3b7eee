//! Creates and drops tables, with their entries in the catalogue.

use super::{auto, format, indexes};
use crate::error::{Error, Result};
use crate::spec::{Rule, Schema};
use crate::store::connection::Store;
use crate::store::rules::{self, violation};
use crate::value::{Loc, Value, quoted};

/// Creates one of the specification's tables, which does not exist here.
pub(crate) fn create(store: &mut Store, table: usize) -> Result<()> {
    check_name_is_free(store, store.spec.tables[table].sql_name)?;
    store.in_savepoint(|store| {
        define(store, &Schema::of(store.spec, table))?;
        indexes::create(store, table)?;
        store.set_present(table, true);
        Ok(())
    })
}

pub(crate) fn check_name_is_free(store: &Store, sql_name: &str) -> Result<()> {
    if !store.has_sql_table(sql_name)? {
        return Ok(());
    }
    let problem = format!(
        "it already has a table {}, whose rows this program has not checked; rename that table, or move \
         the file out of the data folder and `adopt` it",
        quoted(sql_name)
    );
    Err(Error::storage(&store.path, problem))
}

/// Drops a table, unless rows refer to it, whatever an adopted file's own foreign keys would do about them.
pub(crate) fn remove(store: &mut Store, table: usize) -> Result<()> {
    let schema = Schema::of(store.spec, table);
    rules::begin_enforcing(store)?;
    violation::check_unreferenced(store, table)?;
    rules::within_rules(store, table, |store| {
        unrecord(store, &schema)?;
        store.script(&format!("DROP TABLE {}", schema.identifier()))?;
        store.set_present(table, false);
        Ok(())
    })
}

/// Creates an empty table without indexes, and enters it in the catalogue.
pub(crate) fn define(store: &Store, schema: &Schema) -> Result<()> {
    store.script(&schema.definition()?)?;
    record(store, schema, 0)
}

/// Enters a table that SQLite has. If it has an `auto` column, its keys start above `greatest_key`.
pub(crate) fn record(store: &Store, schema: &Schema, greatest_key: i64) -> Result<()> {
    list(store, schema)?;
    auto::start(store, schema, greatest_key)
}

/// Gives a table its row in the catalogue.
pub(crate) fn list(store: &Store, schema: &Schema) -> Result<()> {
    if !schema.fits_format_1() {
        format::raise(store)?;
    }
    let sql = "INSERT OR REPLACE INTO _kdb_tables VALUES (?1, ?2)";
    store.execute(sql, &(&schema.name, schema.to_record())).map(drop)
}

pub(crate) fn unlist(store: &Store, schema: &Schema) -> Result<()> {
    store.execute("DELETE FROM _kdb_tables WHERE name = ?1", &schema.name).map(drop)
}

/// Undoes [`record`], and gives the greatest key that it remembered.
pub(crate) fn unrecord(store: &Store, schema: &Schema) -> Result<i64> {
    unlist(store, schema)?;
    auto::stop(store, schema)
}

/// The names of the specification's tables that this locality has been given.
pub(crate) fn given(store: &Store) -> Result<Vec<String>> {
    store.rows("SELECT name FROM _kdb_given", &())
}

/// Records that a table of the specification is never to be given again.
pub(crate) fn mark_given(store: &Store, table: usize) -> Result<()> {
    store.execute("INSERT OR IGNORE INTO _kdb_given VALUES (?1)", &store.spec.tables[table].name).map(drop)
}

/// Creates tables with their initial rows. If a process has already created one, the stored data rules.
pub(crate) fn give(store: &mut Store, tables: &[(usize, &str)]) -> Result<()> {
    let mut filled = Vec::new();
    for (table, rows) in tables.iter().copied() {
        mark_given(store, table)?;
        if !store.has(table) {
            create(store, table)?;
            insert_initial(store, &Schema::of(store.spec, table), rows)?;
            filled.extend((rows != "[]").then_some(table));
        }
    }
    // The compiler cannot know the rows of an older table that these refer to, nor what an `extern fn` gives.
    let is_filled = |table, _: &Rule| filled.contains(&table);
    match violation::first(store, &violation::stored_rows(store), is_filled)? {
        Some(violation) => Err(Error::storage(&store.path, violation.of_stored_row(store.spec))),
        None => Ok(()),
    }
}

/// `rows` is a JSON array of arrays.
pub(crate) fn insert_initial(store: &Store, table: &Schema, rows: &str) -> Result<()> {
    let insert = table.insert_sql();
    let rows: Vec<Vec<&serde_json::value::RawValue>> =
        serde_json::from_str(rows).expect("the compiler wrote these rows");
    for row in rows {
        let cells = row.iter().zip(&table.columns);
        let values = cells.map(|(json, (_, ty))| Value::from_json(json.get(), *ty)?.to_column());
        store.execute(&insert, &values.collect::<Result<Vec<_>>>()?)?;
    }
    Ok(())
}

/// The table that a name from outside stands for, among those of the locality `at`.
pub(crate) fn table_among<'s>(tables: &'s [Schema], name: &str, at: &Loc) -> Result<&'s Schema> {
    tables.iter().find(|table| table.name.eq_ignore_ascii_case(name)).ok_or_else(|| {
        let names: Vec<_> = tables.iter().map(|table| table.name.as_str()).collect();
        let known = if names.is_empty() { "none".to_owned() } else { names.join(", ") };
        Error::refused(format!("there is no table {} at `{at}`, which has {known}", quoted(name)))
    })
}
