//! What `auto` needs: the greatest key that a table has held and may no longer hold.
//!
//! The next key is one more than the greater of that and the table's own greatest, so an insert
//! writes nothing here. The triggers are in the file, so that another client's deletes count too.

use super::indexes;
use crate::error::Result;
use crate::spec::{Schema, identifier, literal};
use crate::store::connection::Store;

const TRIGGER_PREFIX: &str = "_kdb_auto ";

/// Starts to remember a table's keys, from `greatest`, if it has an `auto` column.
pub(super) fn start(store: &Store, table: &Schema, greatest: i64) -> Result<()> {
    let Some(column) = table.auto_column() else { return Ok(()) };
    store.script(
        "CREATE TABLE IF NOT EXISTS _kdb_auto (name TEXT PRIMARY KEY COLLATE NOCASE, \
         greatest INTEGER NOT NULL) STRICT, WITHOUT ROWID",
    )?;
    let sql = "INSERT OR REPLACE INTO _kdb_auto VALUES (?1, max(?2, 0))";
    store.execute(sql, &(&table.sql_name, greatest))?;
    let (key, name) = (identifier(&table.sql_columns[column]), literal(&table.sql_name.clone().into()));
    for (suffix, event) in [("delete", "DELETE".to_owned()), ("update", format!("UPDATE OF {key}"))] {
        store.script(&format!(
            "CREATE TRIGGER {} AFTER {event} ON {} BEGIN \
             UPDATE _kdb_auto SET greatest = OLD.{key} WHERE name = {name} AND greatest < OLD.{key}; END",
            identifier(&format!("{TRIGGER_PREFIX}{} {suffix}", table.name)),
            table.identifier()
        ))?;
    }
    Ok(())
}

/// Undoes [`start`], and gives what was remembered.
pub(super) fn stop(store: &Store, table: &Schema) -> Result<i64> {
    if table.auto_column().is_none() {
        return Ok(0);
    }
    indexes::drop_objects(store, "trigger", TRIGGER_PREFIX, &table.sql_name)?;
    let sql = "DELETE FROM _kdb_auto WHERE name = ?1 RETURNING greatest";
    Ok(store.row(sql, &table.sql_name)?.unwrap_or(0))
}

/// The greatest key that an `auto` column has ever held, or 0.
#[cfg(feature = "transfer")]
pub(crate) fn greatest_key(store: &Store, table: &Schema, column: usize) -> Result<i64> {
    let sql = format!(
        "SELECT max(greatest, ifnull((SELECT max({}) FROM {}), 0)) FROM _kdb_auto WHERE name = ?1",
        identifier(&table.sql_columns[column]),
        table.identifier()
    );
    Ok(store.row(&sql, &table.sql_name)?.unwrap_or(0))
}
