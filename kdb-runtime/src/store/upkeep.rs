//! Work on a whole database: transactions of their own, the log, and checks of the file.

use std::path::Path;
use std::time::Duration;

use rusqlite::OpenFlags;

use super::{Settings, Store};
use crate::error::{Error, FileFault, Result};

/// How long a connection waits for another's lock. It is rusqlite's default.
const PATIENCE: Duration = Duration::from_secs(5);

/// A larger file would keep other clients out for long, and gain little.
const MAX_EXCLUSIVE_BYTES: u64 = 1 << 20;

impl Store {
    /// Opens a file for one short piece of work, and leaves its catalogue to [`Self::reload_catalogue`].
    ///
    /// If `may_lock`, a small file that nobody has open is locked until it is closed. SQLite then makes no file for the
    /// index of its log, which is a third of the cost of opening it.
    pub(super) fn open_briefly(path: &Path, settings: &Settings, may_lock: bool) -> Result<Self> {
        let connect = || Self::connect(path, OpenFlags::empty(), settings);
        let is_small = || path.metadata().is_ok_and(|file| file.len() <= MAX_EXCLUSIVE_BYTES);
        if may_lock && is_small() && !path.with_extension("sqlite-wal").exists() {
            let store = connect()?;
            let wait = |time| store.connection.busy_timeout(time).map_err(|error| store.describe(error));
            wait(Duration::ZERO)?;
            if store.script("PRAGMA locking_mode = EXCLUSIVE; PRAGMA user_version").is_ok() {
                wait(PATIENCE)?;
                return store.accept(settings);
            }
        }
        connect()?.accept(settings)
    }

    /// Commits all that `work` does, or none of it. No transaction may be open.
    pub(super) fn transaction<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.begin()?;
        let result = work(self).and_then(|value| {
            self.is_dirty = true;
            self.commit().map(|()| value)
        });
        if result.is_err() {
            self.undo_all();
        }
        result
    }

    /// Undoes the open transaction after an error, which is the one to report. If this fails too, the caller closes the file.
    pub(super) fn undo_all(&mut self) {
        if self.in_transaction() {
            _ = self.script("ROLLBACK");
        }
        _ = self.reload_catalogue();
    }

    /// False for a backup that `VACUUM INTO` made.
    pub(super) fn has_log(&self) -> Result<bool> {
        Ok(self.pragma::<String>("journal_mode")? == "wal")
    }

    pub(super) fn start_log(&self) -> Result<()> {
        self.script("PRAGMA journal_mode = WAL")
    }

    /// Moves the whole log into the database file, and says whether it could: a reader may still need it.
    pub(super) fn empty_log(&self) -> Result<bool> {
        let is_blocked = self.connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0));
        self.note_checkpoint();
        is_blocked.map(|is_blocked: bool| !is_blocked).map_err(|error| self.describe(error))
    }

    /// Gives back the space that bulk work took in the log, unless that means waiting for a reader.
    pub(super) fn shrink_log(&mut self) {
        // The work is committed or undone already, and a later checkpoint does what this one cannot.
        _ = self.empty_log_at_once();
    }

    pub(super) fn empty_log_at_once(&self) -> Result<bool> {
        _ = self.connection.busy_timeout(Duration::ZERO);
        let is_emptied = self.empty_log();
        _ = self.connection.busy_timeout(PATIENCE);
        is_emptied
    }

    /// Writes all that is committed to a file of its own, whoever else is reading.
    pub(super) fn copy_to(&self, path: &Path) -> Result<()> {
        self.connection
            .backup(rusqlite::MAIN_DB, path, None::<fn(_)>)
            .map_err(|error| super::describe(error, path))
    }

    /// Commits a change that changes nothing, to see whether the file takes one.
    pub fn try_writing(&mut self) -> Result<()> {
        self.transaction(|store| store.write_marks())
    }

    pub(super) fn is_read_only(&self) -> bool {
        self.connection.is_readonly(rusqlite::MAIN_DB).unwrap_or(false)
    }

    pub(super) fn read_only_error(&self) -> Error {
        Error::of_file(FileFault::Unwritable, &self.path, "the file or its folder is read-only")
    }

    /// Reads every page, and fails unless the file is sound and may be written.
    pub(super) fn check_fit_to_change(&self) -> Result<()> {
        if self.is_read_only() {
            return Err(self.read_only_error());
        }
        match self.pragma::<String>("quick_check")?.as_str() {
            "ok" => Ok(()),
            _ => Err(Error::of_file(
                FileFault::Damaged,
                &self.path,
                "the file is damaged; restore it from a backup",
            )),
        }
    }
}
