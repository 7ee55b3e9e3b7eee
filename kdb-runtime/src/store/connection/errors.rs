//! Turns SQLite's errors into the runtime's.

use std::path::Path;

use rusqlite::{ErrorCode, ffi};

use crate::error::{Error, ErrorKind, FileFault};
use crate::store::functions::call::FAULT;
use crate::value;

pub(crate) const DUPLICATE: &str = "Duplicate";
pub(crate) const INVALID: &str = "Invalid";

pub(in crate::store) const FOREIGN_KEY: &str = "FOREIGN KEY constraint failed";
const NOT_A_DATABASE: &str = "this is not a Klaim-DB database, or it is damaged; restore it from a backup";
const BUSY: &str = "another program, such as the sqlite3 shell, is writing to the file";

/// Tells the faults of the language apart from trouble with the file.
#[cold]
pub(crate) fn describe(error: rusqlite::Error, path: &Path) -> Error {
    let text = error.to_string();
    if let Some(fault) = text.strip_prefix(FAULT) {
        return Error::fault(fault);
    }
    if let Some(failure) = of_constraint(&error, &text) {
        return failure;
    }
    let (fault, problem) = match error.sqlite_error_code() {
        _ if text == "integer overflow" => {
            return Error::fault("integer overflow: a sum does not fit in 64 bits");
        }
        Some(ErrorCode::TooBig) => return value::too_long(),
        Some(ErrorCode::OperationInterrupted) => return Error::stopped("the query was stopped"),
        Some(ErrorCode::DiskFull) => {
            (FileFault::Unwritable, "the disk is full; free some space, and try again")
        }
        // A quota, a limit on file size and a log's index that cannot grow all end here.
        Some(ErrorCode::SystemIoFailure) => {
            (FileFault::Unusable, "a read or a write failed; the disk may be full, over a quota or failing")
        }
        Some(ErrorCode::ReadOnly) => return read_only(path),
        Some(ErrorCode::CannotOpen) => {
            (FileFault::Unusable, "the file cannot be opened; check its permissions and those of its folder")
        }
        Some(ErrorCode::NotADatabase) => (FileFault::Damaged, NOT_A_DATABASE),
        Some(ErrorCode::DatabaseCorrupt) => return damaged(path),
        Some(ErrorCode::DatabaseBusy) => return Error::storage(path, BUSY),
        _ => return Error::storage(path, text),
    };
    Error::of_file(fault, path, problem)
}

pub(crate) fn damaged(path: &Path) -> Error {
    Error::of_file(FileFault::Damaged, path, "the file is damaged; restore it from a backup")
}

pub(super) fn read_only(path: &Path) -> Error {
    Error::of_file(FileFault::Unwritable, path, "the file or its folder is read-only")
}

/// A failure with SQLite's own words, if a constraint on users' rows refused a statement.
fn of_constraint(error: &rusqlite::Error, text: &str) -> Option<Error> {
    let error = error.sqlite_error()?;
    let is_refusal = matches!(error.code, ErrorCode::ConstraintViolation | ErrorCode::TypeMismatch);
    let is_duplicate = matches!(
        error.extended_code,
        ffi::SQLITE_CONSTRAINT_PRIMARYKEY | ffi::SQLITE_CONSTRAINT_UNIQUE | ffi::SQLITE_CONSTRAINT_ROWID
    );
    let name = if is_duplicate { DUPLICATE } else { INVALID };
    (is_refusal && !text.contains("failed: _kdb_")).then(|| Error::failed(name, text))
}

/// Whether it comes straight from [`describe`], for a foreign key of the file's own.
pub(crate) fn is_of_own_foreign_key(error: &Error) -> bool {
    error.kind() == ErrorKind::Failed && error.message() == FOREIGN_KEY
}
