//! Reads somebody else's database, and leaves its files as they are.
//!
//! Even a read-only connection creates the log and the log's index of a database in WAL mode, and cannot
//! remove them. While either is missing nobody has the database open, so it is read without locks, and
//! read again if a file changed meanwhile.

use std::fmt::Write as _;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::failure::Failure;

const TRIES_WITHOUT_LOCKS: usize = 3;

#[derive(Clone, Copy, PartialEq)]
enum Access {
    /// As any other reader.
    Locked,
    /// A database in WAL mode that has no log.
    Immutable,
    /// A log without its index, which is then built in memory.
    Unindexed,
}

/// Runs `work`, perhaps more than once, on a read-only connection to the database at `path`.
pub(crate) fn read<T>(
    path: &Path,
    mut work: impl FnMut(&mut Connection) -> Result<T, Failure>,
) -> Result<T, Failure> {
    // SQLite looks for the log beside the file that a link leads to.
    let path = path.canonicalize().map_err(|error| Failure::Refused(error.to_string()))?;
    if !path.is_file() {
        return Err(Failure::Refused("it is not a file".to_owned()));
    }
    for _ in 0..TRIES_WITHOUT_LOCKS {
        let before = versions(&path);
        let access = match before {
            [Some((0, _)), ..] => return Err(Failure::Refused("the file is empty".to_owned())),
            [_, Some(_), None] => Access::Unindexed,
            [_, None, _] if is_in_wal_mode(&path) => Access::Immutable,
            _ => break,
        };
        let result = open(&path, access).and_then(|mut connection| work(&mut connection));
        if versions(&path) == before {
            return result;
        }
    }
    work(&mut open(&path, Access::Locked)?)
}

/// Whether a file is a SQLite database. Opening it by other means would drop this process's locks on it.
pub(crate) fn is_database(path: &Path) -> bool {
    let has_content = path.metadata().is_ok_and(|file| file.is_file() && file.len() > 1);
    let error = || connect(path, "immutable=1").and_then(|connection| touch(&connection)).err();
    has_content && error().and_then(|error| error.sqlite_error_code()) != Some(ErrorCode::NotADatabase)
}

/// The size and the time of the database, its log and the log's index.
fn versions(path: &Path) -> [Option<(u64, Option<SystemTime>)>; 3] {
    ["", "-wal", "-shm"].map(|suffix| {
        let mut name = path.as_os_str().to_owned();
        name.push(suffix);
        PathBuf::from(name).metadata().ok().map(|file| (file.len(), file.modified().ok()))
    })
}

/// Without locks SQLite refuses such a database, before it creates anything.
fn is_in_wal_mode(path: &Path) -> bool {
    connect(path, "nolock=1").is_ok_and(|connection| {
        touch(&connection).is_err_and(|error| error.sqlite_error_code() == Some(ErrorCode::CannotOpen))
    })
}

fn touch(connection: &Connection) -> rusqlite::Result<()> {
    connection.query_row("PRAGMA schema_version", [], |_| Ok(()))
}

fn open(path: &Path, access: Access) -> Result<Connection, Failure> {
    let parameter = match access {
        Access::Locked => "",
        Access::Immutable => "immutable=1",
        Access::Unindexed if cfg!(windows) => "vfs=win32-none",
        Access::Unindexed => "vfs=unix-none",
    };
    let connection = connect(path, parameter)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    if access == Access::Unindexed {
        connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE")?;
    }
    Ok(connection)
}

fn connect(path: &Path, parameter: &str) -> rusqlite::Result<Connection> {
    let mut uri = "file:".to_owned();
    for byte in path.as_os_str().as_encoded_bytes() {
        _ = write!(uri, "%{byte:02X}");
    }
    let flags =
        OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    Connection::open_with_flags(format!("{uri}?{parameter}"), flags)
}
