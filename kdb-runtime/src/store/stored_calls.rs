//! The table `_kdb_calls`, which a file gets with its first stored call. Times are microseconds since 1970.
//!
//! Invariant: a row is deleted only in the commit of its call's own block, or by an operator.

use rusqlite::Connection;

use super::catalogue::facts::clock;
use super::catalogue::format;
use super::connection::Store;
use super::intent::Redo;
use crate::error::Result;
use crate::value::{Cells, Encode, Loc};

const DEFINITIONS: [&str; 2] = [
    "CREATE TABLE IF NOT EXISTS _kdb_calls (number INTEGER PRIMARY KEY, due INTEGER NOT NULL, place TEXT, \
     procedure TEXT NOT NULL, types TEXT NOT NULL, arguments TEXT NOT NULL, attempts INTEGER NOT NULL DEFAULT 0, \
     cause TEXT, is_failed INTEGER NOT NULL DEFAULT 0) STRICT",
    "CREATE INDEX IF NOT EXISTS _kdb_calls_by_due ON _kdb_calls (is_failed, due)",
];

/// What `schedule` stores.
pub(crate) struct Invocation {
    pub place: Loc,
    pub procedure: String,
    /// A JSON object with the type of each parameter.
    pub types: String,
    /// A JSON object.
    pub arguments: String,
}

pub(crate) struct StoredCall {
    pub position: Position,
    pub invocation: Invocation,
    /// How often it has been tried in vain, and the latest cause.
    pub attempts: i64,
    pub cause: Option<String>,
    /// It is set aside for the operator.
    pub is_failed: bool,
}

/// The order in which a locality's calls start.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position {
    pub due: i64,
    /// It goes by the clock, so that a later call does not get that of one which has run.
    pub number: i64,
}

impl Position {
    pub const FIRST: Self = Self { due: i64::MIN, number: i64::MIN };

    pub fn next(self) -> Self {
        Self { number: self.number.saturating_add(1), ..self }
    }
}

/// What a scheduler needs to know of a file without opening it again.
#[derive(Clone, Copy)]
pub(crate) struct Summary {
    pub earliest_due: Option<i64>,
    pub failed: i64,
}

/// What operators know a call by.
pub(crate) fn id(holder: &Loc, number: i64) -> String {
    format!("{holder}.{number}")
}

pub(crate) fn parse_id(id: &str) -> Option<(Loc, i64)> {
    let (holder, number) = id.rsplit_once('.')?;
    Some((Loc::new(holder), number.parse().ok()?))
}

/// Stores a call at `holder`, in the open transaction. `redo` gets the statements, if a block may need them again.
pub(crate) fn add(
    store: &mut Store,
    holder: &Loc,
    call: &Invocation,
    due: i64,
    mut redo: Option<&mut Vec<Redo>>,
) -> Result<Position> {
    store.begin()?;
    format::ensure_raised(store)?;
    let mut write = |store: &mut Store, sql: &str, arguments: &dyn Encode| {
        let statement =
            || Redo::Statement { sql: sql.to_owned(), arguments: Cells::of(arguments), uuids: Vec::new() };
        redo.iter_mut().for_each(|redo| redo.push(statement()));
        store.write(sql, arguments).map(drop)
    };
    DEFINITIONS.iter().try_for_each(|sql| write(store, sql, &()))?;
    let last: Option<i64> = store.row("SELECT max(number) FROM _kdb_calls", &())?.flatten();
    let number = clock().max(last.unwrap_or(0).saturating_add(1));
    // A call for its own locality names none, so that it follows a file that is renamed.
    let place = (call.place != *holder).then(|| call.place.clone());
    let sql =
        "INSERT INTO _kdb_calls (number, due, place, procedure, types, arguments) VALUES (?, ?, ?, ?, ?, ?)";
    write(store, sql, &(number, due, place, &call.procedure, &call.types, &call.arguments))?;
    Ok(Position { due, number })
}

pub(crate) fn has_table(store: &Store) -> Result<bool> {
    store.has_sql_table("_kdb_calls")
}

/// `None` if it has no call.
pub(crate) fn summary(store: &Store) -> Result<Option<Summary>> {
    if store.format.get() == 1 || !has_table(store)? {
        return Ok(None);
    }
    let sql = "SELECT (SELECT min(due) FROM _kdb_calls WHERE is_failed = 0),
                      (SELECT count(*) FROM _kdb_calls WHERE is_failed = 1)";
    let summary = store.row(sql, &())?.map(|(earliest_due, failed)| Summary { earliest_due, failed });
    Ok(summary.filter(|summary| summary.earliest_due.is_some() || summary.failed > 0))
}

/// The first calls from a position on, of those that have failed or of the others. It stops after one due past `until`.
pub(crate) fn list(
    store: &Store,
    holder: &Loc,
    is_failed: bool,
    from: Position,
    until: i64,
    limit: usize,
) -> Result<Vec<StoredCall>> {
    if !has_table(store)? {
        return Ok(Vec::new());
    }
    let mut calls: Vec<StoredCall> = Vec::new();
    // SQLite would seek by the due time alone, and pass all the earlier calls that share it.
    let parts = [
        ("due = ?2 AND number >= ?3", limit),
        ("due > ?2 AND due <= ?4", limit),
        ("due > ?2 AND due > ?4", 1),
    ];
    for (condition, most) in parts {
        let most = most.min(limit - calls.len());
        let sql = format!(
            "SELECT due, number, place, procedure, types, arguments, attempts, cause FROM _kdb_calls
             WHERE is_failed = ?1 AND {condition} ORDER BY due, number LIMIT ?5"
        );
        store.read(&sql, &(is_failed, from.due, from.number, until, most as i64), &mut |row| {
            let ((due, number), place): (_, Option<Loc>) = row.read()?;
            let ((procedure, types, arguments), attempts, cause) = row.read()?;
            let invocation =
                Invocation { place: place.unwrap_or_else(|| holder.clone()), procedure, types, arguments };
            calls.push(StoredCall {
                position: Position { due, number },
                invocation,
                attempts,
                cause,
                is_failed,
            });
            Ok(())
        })?;
    }
    Ok(calls)
}

/// Whether it is still to run. An operator may have deleted it, or the step that stored it may have been lost.
pub(crate) fn is_pending(store: &Store, number: i64) -> Result<bool> {
    let sql = "SELECT 1 FROM _kdb_calls WHERE number = ?1 AND is_failed = 0";
    match store.row::<i64>(sql, &number) {
        Err(_) if !has_table(store)? => Ok(false),
        found => Ok(found?.is_some()),
    }
}

/// Gives whether it had failed, or `None` if there is no such call.
pub(crate) fn remove(store: &mut Store, number: i64) -> Result<Option<bool>> {
    let was_failed = store.row("SELECT is_failed FROM _kdb_calls WHERE number = ?1", &number)?;
    store.write("DELETE FROM _kdb_calls WHERE number = ?1", &number).map(|_| was_failed)
}

/// Counts a try in vain. Without a time to try `again`, the call is set aside. False if it is not pending.
pub(crate) fn record_failure(
    store: &mut Store,
    number: i64,
    cause: &str,
    again: Option<i64>,
) -> Result<bool> {
    let sql = "UPDATE _kdb_calls SET attempts = attempts + 1, cause = ?2, is_failed = ?3 IS NULL, due = coalesce(?3, due)
               WHERE number = ?1 AND is_failed = 0";
    store.write(sql, &(number, cause, again))
}

/// Makes a call that has been tried in vain due at `now`. `None` if there is no such call, and false if it has not.
pub(crate) fn retry(store: &mut Store, number: i64, now: i64) -> Result<Option<bool>> {
    let sql = "UPDATE _kdb_calls SET attempts = 0, cause = NULL, is_failed = 0, due = min(due, ?2)
               WHERE number = ?1 AND cause IS NOT NULL";
    let exists = store.row::<i64>("SELECT 1 FROM _kdb_calls WHERE number = ?1", &number)?.is_some();
    exists.then(|| store.write(sql, &(number, now))).transpose()
}

/// Sets all aside in a file that is not yet a locality, and says how many had not been.
pub(crate) fn set_all_aside(file: &Connection, cause: &str) -> rusqlite::Result<usize> {
    let sql = "UPDATE _kdb_calls SET cause = ?1, is_failed = 1 WHERE is_failed = 0";
    if file.table_exists(None, "_kdb_calls")? { file.execute(sql, [cause]) } else { Ok(0) }
}

/// Whether it keeps a call that is to run at another locality.
pub(crate) fn has_any_for_others(store: &Store) -> Result<bool> {
    let sql = "SELECT 1 FROM _kdb_calls WHERE place IS NOT NULL LIMIT 1";
    Ok(has_table(store)? && store.row::<i64>(sql, &())?.is_some())
}

/// Each procedure with the types that its calls were stored with, and how many those are.
pub(crate) fn count_by_signature(store: &Store) -> Result<Vec<(String, String, i64)>> {
    store.rows("SELECT procedure, types, count(*) FROM _kdb_calls GROUP BY 1, 2", &())
}
