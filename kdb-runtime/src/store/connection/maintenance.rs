//! Work on a whole database: its log, copies of it, and checks of the file.

use std::path::Path;
use std::time::Duration;

use super::errors::{damaged, describe, read_only};
use super::store::Store;
use crate::error::{Error, Result};
use crate::store::file::FileMonitor;

/// How long a connection waits for another's lock. It is rusqlite's default.
pub(crate) const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

impl Store {
    /// False for a backup that `VACUUM INTO` made.
    pub fn has_log(&self) -> Result<bool> {
        Ok(self.pragma::<String>("journal_mode")? == "wal")
    }

    pub fn start_log(&self) -> Result<()> {
        self.script("PRAGMA journal_mode = WAL")
    }

    /// Moves the whole log into the database file, and says whether it could: a reader may still need it.
    pub fn empty_log(&self) -> Result<bool> {
        let is_blocked = self.connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0));
        self.monitor.iter().for_each(FileMonitor::note_checkpoint);
        is_blocked.map(|is_blocked: bool| !is_blocked).map_err(|error| self.describe(error))
    }

    /// Gives back the space that bulk work took in the log, unless that means waiting for a reader.
    pub fn shrink_log(&mut self) {
        // The work is committed or undone already, and a later checkpoint does what this one cannot.
        _ = self.empty_log_at_once();
    }

    pub fn empty_log_at_once(&self) -> Result<bool> {
        _ = self.connection.busy_timeout(Duration::ZERO);
        let is_emptied = self.empty_log();
        _ = self.connection.busy_timeout(BUSY_TIMEOUT);
        is_emptied
    }

    /// Writes all that is committed to a file of its own, whoever else is reading.
    pub fn copy_to(&self, path: &Path) -> Result<()> {
        self.connection.backup(rusqlite::MAIN_DB, path, None::<fn(_)>).map_err(|error| describe(error, path))
    }

    pub fn is_read_only(&self) -> bool {
        self.connection.is_readonly(rusqlite::MAIN_DB).unwrap_or(false)
    }

    pub fn read_only_error(&self) -> Error {
        read_only(&self.path)
    }

    /// Reads every page, and fails unless the file is sound and may be written.
    pub fn check_fit_to_change(&self) -> Result<()> {
        if self.is_read_only() {
            return Err(self.read_only_error());
        }
        if self.pragma::<String>("quick_check")? == "ok" { Ok(()) } else { Err(damaged(&self.path)) }
    }
}
