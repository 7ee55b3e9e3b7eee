//! Opens and creates a locality's file, with the runtime's own tables and the marks in its header.

use std::path::Path;
use std::time::Duration;

use rusqlite::OpenFlags;
use rusqlite::config::DbConfig;

use super::facts;
use crate::error::{Error, FileFault, Result};
use crate::spec::Schema;
use crate::store::connection::maintenance::BUSY_TIMEOUT;
use crate::store::connection::statistics::INTENT_FACT;
use crate::store::connection::{Durability, Settings, Store, describe};
use crate::store::file::beside;

const NODE_TABLES: &str = "
    CREATE TABLE _kdb_senders (name TEXT PRIMARY KEY, floor INTEGER NOT NULL) STRICT, WITHOUT ROWID;
    CREATE TABLE _kdb_answers (sender TEXT, number INTEGER, answer TEXT NOT NULL, PRIMARY KEY (sender, number))
        STRICT, WITHOUT ROWID;
    CREATE TABLE _kdb_outbox (number INTEGER PRIMARY KEY, target TEXT NOT NULL, fingerprint TEXT NOT NULL,
        code INTEGER NOT NULL, captured TEXT NOT NULL) STRICT;
    CREATE INDEX _kdb_outbox_by_target ON _kdb_outbox (fingerprint, target);
    CREATE TABLE _kdb_inbox (id INTEGER PRIMARY KEY, fingerprint TEXT NOT NULL,
        code INTEGER NOT NULL, captured TEXT NOT NULL) STRICT;
";

const OWN_TABLES: &str = r#"
    CREATE TABLE _kdb_tables (name TEXT PRIMARY KEY COLLATE NOCASE, columns TEXT NOT NULL) STRICT, WITHOUT ROWID;
    CREATE TABLE _kdb_given (name TEXT PRIMARY KEY COLLATE NOCASE) STRICT, WITHOUT ROWID;
    CREATE TABLE _kdb_facts (name TEXT PRIMARY KEY, value TEXT NOT NULL) STRICT, WITHOUT ROWID;
    INSERT INTO _kdb_facts VALUES ('id', lower(hex(randomblob(16))));
"#;

/// A larger file would keep other clients out for long, and gain little.
const MAX_EXCLUSIVE_BYTES: u64 = 1 << 20;
/// "KlDB", in each file's header.
const APPLICATION_ID: i32 = 0x4B6C_4442;

/// The newest version of the data format. A file's `user_version` is the oldest that describes it.
const FORMAT: i32 = 2;

/// Opens a locality's file, and refuses one of another program or a newer format untouched.
pub(crate) fn open(path: &Path, settings: &Settings) -> Result<Store> {
    let mut store = accept(Store::connect(path, OpenFlags::empty(), settings)?, settings)?;
    store.reload_catalogue()?;
    Ok(store)
}

/// Opens a file for one short piece of work, and leaves its catalogue to [`Store::reload_catalogue`].
///
/// If `may_lock`, a small file that nobody has open is locked until it is closed. SQLite then makes no file for the
/// index of its log, which is a third of the cost of opening it.
pub(crate) fn open_briefly(path: &Path, settings: &Settings, may_lock: bool) -> Result<Store> {
    let connect = || Store::connect(path, OpenFlags::empty(), settings);
    let is_small = || path.metadata().is_ok_and(|file| file.len() <= MAX_EXCLUSIVE_BYTES);
    if may_lock && is_small() && !path.with_extension("sqlite-wal").exists() {
        let store = connect()?;
        let wait = |time| store.connection.busy_timeout(time).map_err(|error| store.describe(error));
        wait(Duration::ZERO)?;
        if store.script("PRAGMA locking_mode = EXCLUSIVE; PRAGMA user_version").is_ok() {
            wait(BUSY_TIMEOUT)?;
            return accept(store, settings);
        }
    }
    accept(connect()?, settings)
}

/// Checks the marks in a new connection's file.
fn accept(store: Store, settings: &Settings) -> Result<Store> {
    let (application, format): (i32, i32) = (store.pragma("application_id")?, store.pragma("user_version")?);
    // The shell's `.dump` drops the two marks, and keeps the catalogue.
    let is_unmarked = (application, format) == (0, 0) && has_catalogue(&store)?;
    if application == 0 && store.pragma::<i64>("page_count")? == 0 {
        let problem = "the file is empty, and so not a Klaim-DB database; restore it from a backup";
        return Err(Error::of_file(FileFault::Damaged, &store.path, problem));
    }
    if !is_unmarked && (application != APPLICATION_ID || format < 1) {
        let problem = "this is not a Klaim-DB database; move it out of the data folder";
        return Err(Error::of_file(FileFault::Foreign, leave_untouched(&store), problem));
    }
    if format > FORMAT {
        let problem = format!(
            "its format is {format}, and this program knows only up to {FORMAT}; build it with a newer kdbc"
        );
        return Err(Error::storage(leave_untouched(&store), problem));
    }
    store.format.set(if is_unmarked { format_of_content(&store)? } else { format });
    apply_durability(&store, settings).map(|()| store)
}

/// For a file that is not this program's to change. An ordinary close would move its log into it.
fn leave_untouched(store: &Store) -> &Path {
    if beside(&store.path, "-wal").metadata().is_ok_and(|log| log.len() > 0) {
        _ = store.connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true);
    }
    &store.path
}

fn apply_durability(store: &Store, settings: &Settings) -> Result<()> {
    let synchronous = match settings.durability {
        Some(Durability::Full) => "FULL",
        Some(Durability::Normal) => "NORMAL",
        None => "OFF",
    };
    // On macOS a plain sync stops at the drive's cache. The size limit gives back
    // the space of a log that one large transaction grew.
    store.script(&format!(
        "PRAGMA synchronous = {synchronous}; PRAGMA fullfsync = ON; PRAGMA journal_size_limit = {}",
        8 << 20
    ))
}

/// Commits a change that changes nothing, to see whether the file takes one.
pub(crate) fn try_writing(store: &mut Store) -> Result<()> {
    store.transaction(|store| write_marks(store))
}

/// Makes a new database file, fills it with `fill`, and closes it.
pub(crate) fn create(
    path: &Path,
    settings: &Settings,
    fill: impl FnOnce(&mut Store) -> Result<()>,
) -> Result<()> {
    build(path, OpenFlags::SQLITE_OPEN_CREATE, settings, |store| {
        start_catalogue(store).and_then(|()| fill(store))
    })
}

/// Does `work` on a file that is not yet a locality, and closes it.
pub(super) fn build(
    path: &Path,
    flags: OpenFlags,
    settings: &Settings,
    work: impl FnOnce(&mut Store) -> Result<()>,
) -> Result<()> {
    let mut store = Store::connect(path, flags, settings)?;
    // The file is no locality until it is renamed, so it needs no journal and only one sync, which the caller does.
    store.script("PRAGMA journal_mode = MEMORY; PRAGMA synchronous = OFF")?;
    store.begin()?;
    work(&mut store)?;
    store.commit()?;
    store.start_log()?;
    store.connection.close().map_err(|(_, error)| describe(error, path))
}

pub(super) fn start_catalogue(store: &Store) -> Result<()> {
    mark(store, 1).and_then(|()| store.script(OWN_TABLES))
}

fn has_catalogue(store: &Store) -> Result<bool> {
    Ok(store.has_sql_table("_kdb_tables")?
        && store.has_sql_table("_kdb_given")?
        && store.has_sql_table("_kdb_facts")?)
}

/// The format of a file whose header does not say.
fn format_of_content(store: &Store) -> Result<i32> {
    let has_unfinished_work =
        facts::text(store, INTENT_FACT)?.is_some() || store.has_sql_table("_kdb_calls")?;
    Ok(
        if has_unfinished_work
            || facts::is_adopted(store)?
            || !store.schemas()?.iter().all(Schema::fits_format_1)
        {
            2
        } else {
            1
        },
    )
}

pub(crate) fn has_marks(store: &Store) -> Result<bool> {
    Ok(store.pragma::<i32>("application_id")? == APPLICATION_ID)
}

/// Puts in the header that the file is ours, and its format.
pub(crate) fn write_marks(store: &Store) -> Result<()> {
    let stated: i32 = store.pragma("user_version")?;
    let format = if stated > 0 { stated } else { store.format.get() };
    mark(store, format)
}

/// Has releases that know only format 1 refuse the file.
pub(super) fn raise(store: &Store) -> Result<()> {
    store.format.set(FORMAT);
    mark(store, FORMAT)
}

/// The same, with no write if its header says so already.
pub(in crate::store) fn ensure_raised(store: &Store) -> Result<()> {
    if store.row("PRAGMA user_version", &())? == Some(i64::from(FORMAT)) { Ok(()) } else { raise(store) }
}

fn mark(store: &Store, format: i32) -> Result<()> {
    store.script(&format!("PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {format}"))
}

/// Whether it has ever been hosted by a node.
pub(crate) fn has_node_tables(store: &Store) -> Result<bool> {
    store.has_sql_table("_kdb_senders")
}

/// Gives it the tables that a node needs. No transaction may be open.
pub(crate) fn add_node_tables(store: &mut Store) -> Result<()> {
    if has_node_tables(store)? { Ok(()) } else { store.transaction(|store| store.script(NODE_TABLES)) }
}
