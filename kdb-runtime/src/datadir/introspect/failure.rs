//! Turns trouble with another program's database into a refusal.

use std::fmt;
use std::path::Path;

use rusqlite::{ErrorCode, ffi};

use crate::error::Error;
use crate::store::describe;

/// Why work on somebody else's database ends.
#[derive(Debug)]
pub(crate) enum Failure {
    Refused(String),
    Sql(rusqlite::Error),
    Other(Error),
}

impl Failure {
    /// Puts `context` before the cause of a broken constraint.
    pub fn within(self, context: impl fmt::Display) -> Self {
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
            Some(ErrorCode::OperationInterrupted) => return Error::closed(),
            Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure) => return describe(error, written),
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

/// SQLite's message, without the statement.
pub(crate) fn cause(error: &rusqlite::Error) -> String {
    match error {
        rusqlite::Error::SqlInputError { msg, .. } => msg.clone(),
        other => other.to_string(),
    }
}
