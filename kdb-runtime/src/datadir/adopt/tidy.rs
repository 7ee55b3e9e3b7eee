//! Changes the definitions in a copy, so that whatever they refuse fails one step and no more.
//!
//! None of these changes touches a row, so each is made in the text of `sqlite_schema`.

use rusqlite::{Connection, Result};

use crate::datadir::introspect::schema::{self, rows};
use crate::datadir::introspect::{Definition, FileTable, ForeignKey};
use crate::spec::Spec;

/// Renaming any column makes SQLite put all strings that are in double quotes in single ones.
/// With a writable schema it passes over a view or a trigger that is broken.
pub(crate) const REQUOTE: &str =
    "CREATE TABLE _kdb_quotes (a); ALTER TABLE _kdb_quotes RENAME COLUMN a TO b; DROP TABLE _kdb_quotes";

pub(super) fn definitions(copy: &Connection, spec: &Spec, notes: &mut Vec<String>) -> Result<()> {
    copy.execute_batch("PRAGMA writable_schema = ON")?;
    remove_unusable_foreign_keys(copy, notes)?;
    let is_declared = |name: &str| spec.tables.iter().any(|table| table.sql_name.eq_ignore_ascii_case(name));
    let sql = "SELECT type, name, tbl_name, sql FROM sqlite_schema WHERE sql IS NOT NULL";
    let objects: Vec<(String, String, String, String)> = rows(copy, sql, [], |row| row.try_into())?;
    for (kind, name, table, sql) in &objects {
        let mut definition = Definition::new(sql);
        match kind.as_str() {
            "table" => definition.abort_on_conflict(is_declared(table)),
            "trigger" => definition.abort_in_trigger(is_declared(table)),
            _ => {}
        }
        store(copy, kind, name, definition)?;
    }
    if objects.iter().any(|(.., sql)| sql.contains('"')) {
        // The runtime reads no string in double quotes.
        copy.execute_batch(REQUOTE)?;
    }
    copy.execute_batch("PRAGMA writable_schema = RESET")
}

fn store(copy: &Connection, kind: &str, name: &str, definition: Definition<'_>) -> Result<()> {
    let Some(sql) = definition.edited() else { return Ok(()) };
    let update = "UPDATE sqlite_schema SET sql = ?1 WHERE type = ?2 AND name = ?3";
    copy.execute(update, (sql, kind, name)).map(drop)
}

/// An application that never switched foreign keys on may have some that would fail every write.
fn remove_unusable_foreign_keys(copy: &Connection, notes: &mut Vec<String>) -> Result<()> {
    let tables = schema::read(copy)?;
    for table in &tables {
        let mut definition = Definition::new(&table.sql);
        for (at, key) in table.foreign_keys.iter().enumerate() {
            if !is_usable(key, &tables) {
                definition.remove_foreign_key(at);
                let (name, columns, parent) = (&table.name, table.names(&key.columns), &key.parent);
                let problem = format!("`{parent}` is missing, or has no such key");
                notes.push(format!("the foreign key of `{name}` ({columns}) is left out: {problem}"));
            }
        }
        store(copy, "table", &table.name, definition)?;
    }
    Ok(())
}

/// SQLite needs the row id, or a unique index on just those columns with their own collations.
fn is_usable(key: &ForeignKey, tables: &[FileTable]) -> bool {
    let Some((parent, columns)) = key.target(tables) else { return false };
    let parent = &tables[parent];
    let definition = Definition::new(&parent.sql);
    let fits = |(column, collation): &(usize, String)| {
        columns.contains(column) && definition.collation(*column).eq_ignore_ascii_case(collation)
    };
    let mut indexes = parent.uniques.iter().filter_map(|index| index.columns.as_ref());
    key.parent_columns.is_empty()
        || parent.row_id_column().is_some_and(|column| columns == [column])
        || indexes.any(|parts| parts.len() == columns.len() && parts.iter().all(fits))
}
