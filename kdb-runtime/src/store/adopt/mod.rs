//! Makes a locality's file from an existing SQLite database.
//!
//! Invariant: in the finished copy the text is UTF-8, and every declared table has row ids. Each declared column
//! holds only stored forms of its type, and has an affinity that keeps them. No constraint or trigger of the file
//! undoes more than its own statement, keeps half of one, or drops a row of a declared table unseen.

mod copy;
pub(super) mod ddl;
pub(crate) mod fit;
pub(super) mod plan;
pub(crate) mod respell;
mod rewrite;
pub(crate) mod scan;
pub(crate) mod schema;
pub(crate) mod source;
mod staged;
#[cfg(test)]
pub(crate) mod tests;
pub(super) mod tidy;
pub(crate) mod tokens;

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags, ffi};

pub(crate) use staged::Staged;

use super::catalogue::identifier;
use super::{Settings, Store};
use crate::error::{Error, ErrorKind};

/// What an adopted database held.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Adopted {
    /// How many of the declared tables it had.
    pub tables: usize,
    /// The rows of those tables.
    pub rows: u64,
    /// What was added to the copy, and what will not work in it.
    pub notes: Vec<String>,
}

/// Why work on somebody else's database ends.
#[derive(Debug)]
pub(crate) enum Failure {
    Refused(String),
    Sql(rusqlite::Error),
    Other(Error),
}

type Stopping = Arc<AtomicBool>;

/// Makes the file `copy` a locality with all that `source` holds. It is not synced.
fn make(source: &Path, copy: &Path, settings: &Settings) -> Result<Adopted, Failure> {
    let Settings { spec, stopping, .. } = settings;
    source::read(source, |source| copy::copy(source, copy, stopping))?;
    let mut adopted = Adopted::default();
    let connection = connect(copy, stopping)?;
    tidy::tidy(&connection, spec, &mut adopted.notes)?;
    let tables = schema::read(&connection)?;
    let plans = plan::plan(&connection, &tables, spec, &mut adopted)?;
    rewrite::rewrite(&connection, &tables, &plans)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, true)?;
    adopted.notes.extend(plans.iter().filter_map(|plan| broken_write(&connection, plan)));
    connection.close().map_err(|(_, error)| error)?;
    Store::make_locality(copy, settings, &Vec::from_iter(0..spec.tables.len()), None)?;
    Ok(adopted)
}

/// A trigger may need a function or a module that only the file's own application has.
fn broken_write(copy: &Connection, plan: &plan::Plan<'_>) -> Option<String> {
    let table = plan.respelling.table;
    let (name, column) = (identifier(&table.name), table.quoted(*plan.declared.keys().next()?));
    let all: Vec<_> = plan.declared.keys().map(|column| format!("{} = ?", table.quoted(*column))).collect();
    let writes = [
        ("an insert into", format!("INSERT INTO {name} ({column}) VALUES (?)")),
        ("an update of", format!("UPDATE {name} SET {}", all.join(", "))),
        ("a delete from", format!("DELETE FROM {name}")),
    ];
    writes.iter().find_map(|(write, sql)| {
        let cause = cause(&copy.prepare(sql).err()?);
        // The triggers of a source that was a locality are about to go.
        (!cause.contains("kdb_")).then(|| format!("{write} `{}` will fail: {cause}", table.name))
    })
}

/// A connection that changes nothing but what it is told to. A copy is thrown away on any error, so it needs no journal.
fn connect(copy: &Path, stopping: &Stopping) -> rusqlite::Result<Connection> {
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

fn stop_on(connection: &mut Connection, stopping: &Stopping) -> rusqlite::Result<()> {
    const INSTRUCTIONS_BETWEEN_CHECKS: i32 = 10_000;
    let stopping = Arc::clone(stopping);
    connection.progress_handler(INSTRUCTIONS_BETWEEN_CHECKS, Some(move || stopping.load(Ordering::Relaxed)))
}

/// SQLite's message, without the statement.
pub(super) fn cause(error: &rusqlite::Error) -> String {
    match error {
        rusqlite::Error::SqlInputError { msg, .. } => msg.clone(),
        other => other.to_string(),
    }
}

impl Failure {
    /// Puts `context` before the cause of a broken constraint.
    fn within(self, context: impl fmt::Display) -> Self {
        match self {
            Self::Sql(error) if error.sqlite_error_code() == Some(ErrorCode::ConstraintViolation) => {
                Self::Refused(format!("{context}, with its values in their stored forms: {error}"))
            }
            other => other,
        }
    }

    /// Trouble with the disk is put down to `written`, and all else to the database.
    pub fn into_error(self, written: &Path) -> Error {
        let error = match self {
            Self::Refused(problem) => return Error::refused(problem),
            Self::Other(error) => return error,
            Self::Sql(error) => error,
        };
        let is_half_written =
            error.sqlite_error().is_some_and(|error| error.extended_code == ffi::SQLITE_READONLY_ROLLBACK);
        Error::refused(match error.sqlite_error_code() {
            _ if is_half_written => {
                "a write to it was cut short; open it once with SQLite, which undoes that write"
            }
            Some(ErrorCode::NotADatabase) => "it is not a SQLite database, or it is encrypted",
            Some(ErrorCode::DatabaseCorrupt) => "it is damaged; SQLite's `PRAGMA integrity_check` says where",
            Some(ErrorCode::CannotOpen) => "it cannot be opened; check its permissions, and those of its log",
            Some(ErrorCode::DatabaseBusy) => {
                "another program keeps it locked; try again when that has committed"
            }
            Some(ErrorCode::OperationInterrupted) => {
                return Error::new(ErrorKind::Stopped, "the net is closed");
            }
            Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure) => return super::describe(error, written),
            _ => return Error::refused(format!("SQLite cannot use it: {}", cause(&error))),
        })
    }
}

impl From<rusqlite::Error> for Failure {
    fn from(error: rusqlite::Error) -> Self {
        Self::Sql(error)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}
