//! Copies a database into a new file whose text is UTF-8.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rusqlite::config::DbConfig;
use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{Connection, OpenFlags, Result};

use crate::datadir::introspect::schema::{self, rows};
use crate::datadir::introspect::{Failure, FileTable, Kind};
use crate::error::Error;
use crate::spec::identifier;

type Stopping = Arc<AtomicBool>;

/// Replaces what the file at `to` holds. Row ids stay as they are.
pub(super) fn database(source: &mut Connection, to: &Path, stopping: &Stopping) -> Result<(), Failure> {
    File::create(to).map_err(|error| Error::storage(to, error))?;
    stop_on(source, stopping)?;
    // The copy takes this setting from the source's connection, and is synced once, when it is finished.
    source.execute_batch("PRAGMA synchronous = OFF; SELECT count(*) FROM sqlite_schema")?;
    if source.pragma_query_value(None, "encoding", |row| row.get::<_, String>(0))? == "UTF-8" {
        // Unlike a copy of the pages, this finds damage, and leaves deleted rows behind.
        let name = ToSqlOutput::Borrowed(ValueRef::Text(to.as_os_str().as_encoded_bytes()));
        return Ok(source.execute("VACUUM INTO ?1", [name]).map(drop)?);
    }
    let (_snapshot, copy) = (source.unchecked_transaction()?, connect(to, stopping)?);
    copy.execute_batch("BEGIN; PRAGMA writable_schema = ON")?;
    transcode(source, &copy)?;
    Ok(copy.execute_batch("COMMIT")?)
}

/// SQLite cannot change a file's encoding, nor attach a file in another one.
fn transcode(source: &Connection, copy: &Connection) -> Result<()> {
    for table in schema::read(source)? {
        if matches!(table.kind, Kind::Ordinary | Kind::Shadow) {
            copy.execute_batch(&table.sql)?;
            copy_table(source, copy, &table)?;
        }
    }
    let indexes = "SELECT sql FROM sqlite_schema WHERE type = 'index' AND sql IS NOT NULL ORDER BY rowid";
    for sql in rows(source, indexes, [], |row| row.get::<_, String>(0))? {
        copy.execute_batch(&sql)?;
    }
    if copy.table_exists(None::<&str>, "sqlite_sequence")? {
        copy.execute_batch("DELETE FROM sqlite_sequence")?;
        copy_rows(source, copy, "SELECT name, seq FROM sqlite_sequence", "INTO sqlite_sequence")?;
    }
    if source.table_exists(None::<&str>, "sqlite_stat1")? {
        copy.execute_batch("ANALYZE sqlite_schema")?;
        copy_rows(source, copy, "SELECT tbl, idx, stat FROM sqlite_stat1", "INTO sqlite_stat1")?;
    }
    // Views, triggers and virtual tables own no pages. Creating a virtual table would make its tables anew.
    let others =
        "SELECT * FROM sqlite_schema WHERE type <> 'index' AND ifnull(rootpage, 0) = 0 ORDER BY rowid";
    copy_rows(source, copy, others, "INTO sqlite_schema")
}

fn copy_table(source: &Connection, copy: &Connection, table: &FileTable) -> Result<()> {
    let row_id = table.row_id().filter(|_| table.row_id_column().is_none()).map(str::to_owned);
    let columns: Vec<_> =
        row_id.into_iter().chain(table.stored_columns().map(|column| table.quoted(column))).collect();
    let (name, columns) = (identifier(&table.name), columns.join(", "));
    copy_rows(source, copy, &format!("SELECT {columns} FROM {name}"), &format!("INTO {name} ({columns})"))
}

/// `into` is what stands between INSERT and VALUES.
pub(super) fn copy_rows(source: &Connection, copy: &Connection, select: &str, into: &str) -> Result<()> {
    let mut select = source.prepare(select)?;
    let width = select.column_count();
    let mut insert = copy.prepare(&format!("INSERT {into} VALUES ({})", vec!["?"; width].join(", ")))?;
    let mut rows = select.raw_query();
    while let Some(row) = rows.next()? {
        for column in 0..width {
            insert.raw_bind_parameter(column + 1, ToSqlOutput::Borrowed(row.get_ref(column)?))?;
        }
        insert.raw_execute()?;
    }
    Ok(())
}

/// A connection that changes nothing but what it is told to. A copy is thrown away on any error, so it needs no journal.
pub(super) fn connect(copy: &Path, stopping: &Stopping) -> Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let mut connection = Connection::open_with_flags(copy, flags)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, false)?;
    connection.execute_batch(
        "PRAGMA journal_mode = OFF; PRAGMA temp.journal_mode = OFF; PRAGMA synchronous = OFF;
         PRAGMA foreign_keys = OFF; PRAGMA ignore_check_constraints = ON",
    )?;
    stop_on(&mut connection, stopping)?;
    Ok(connection)
}

fn stop_on(connection: &mut Connection, stopping: &Stopping) -> Result<()> {
    const INSTRUCTIONS_BETWEEN_CHECKS: i32 = 10_000;
    let stopping = Arc::clone(stopping);
    connection.progress_handler(INSTRUCTIONS_BETWEEN_CHECKS, Some(move || stopping.load(Ordering::Relaxed)))
}
