//! Ties a connection to the files at a locality's path.
//!
//! An open file can be deleted or replaced, and writes to it still succeed. So a commit counts only
//! if the path still leads to the files that were opened.

use std::cell::Cell;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rusqlite::Connection;
use rusqlite::config::DbConfig;
use rustc_hash::FxHashMap;

use super::outages::Outages;
use super::state::{FileId, FileState, beside};
use crate::error::{Error, FileFault, Result};
use crate::value::Loc;

/// How long reads go on without a look at the path.
const CHECK_INTERVAL: Duration = Duration::from_millis(20);

/// For the whole process, since a lock on a file belongs to the process.
static OPEN_FILES: LazyLock<Mutex<FxHashMap<FileId, Weak<OpenFile>>>> = LazyLock::new(Mutex::default);

/// Notices when the files that one connection has open are no longer those at their path.
pub(crate) struct FileMonitor {
    path: PathBuf,
    file: Arc<OpenFile>,
    faults_at_opening: u64,
    name: Loc,
    /// `None` unless this program writes to the folder.
    outages: Option<Arc<Outages>>,
    /// The log and its index.
    logs: [(PathBuf, Cell<Option<FileId>>); 2],
    /// When the database was last written, as far as this connection is the cause.
    modified: Cell<i64>,
    checked_at: Cell<Instant>,
    /// The files at the path are others, or another program has written the database.
    is_stale: Cell<bool>,
    /// SQLite syncs the folder for a new log, but goes on if that fails. A power cut could then take the whole log.
    must_sync_folder: Cell<bool>,
}

impl FileMonitor {
    /// `state` is that of the file before it was opened.
    pub fn new(
        name: &Loc,
        path: &Path,
        file: Arc<OpenFile>,
        state: FileState,
        outages: Option<Arc<Outages>>,
    ) -> Self {
        let log = |suffix| {
            let path = beside(path, suffix);
            let id = FileState::of(&path).map(|state| state.id);
            (path, Cell::new(id))
        };
        Self {
            path: path.to_owned(),
            faults_at_opening: file.faults.load(Ordering::Relaxed),
            file,
            name: name.clone(),
            outages,
            logs: ["-wal", "-shm"].map(log),
            modified: Cell::new(state.modified),
            checked_at: Cell::new(Instant::now()),
            is_stale: Cell::new(false),
            must_sync_folder: Cell::new(false),
        }
    }

    /// For a connection whose commits may stay in the log for long.
    pub fn sync_folder_at_first_commit(&self) {
        self.must_sync_folder.set(cfg!(unix));
    }

    /// Whether to close the connection before its next step. Unless `is_urgent`, it looks at the path only now and then.
    #[inline]
    pub fn must_reopen(&self, connection: &Connection, is_urgent: bool) -> bool {
        // An open transaction ends within a tick, and its commit looks.
        if is_urgent || connection.is_autocommit() && self.checked_at.get().elapsed() > CHECK_INTERVAL {
            self.checked_at.set(Instant::now());
            if self.state_in_place(connection).is_some_and(|state| state.modified != self.modified.get()) {
                // It is a checkpoint of another program, or a copy over the file. The next opening tells which.
                _ = connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true);
                self.is_stale.set(true);
            }
        }
        self.is_stale.get() || self.file.faults.load(Ordering::Relaxed) != self.faults_at_opening
    }

    /// Follows a commit that has changed the file.
    pub fn confirm_commit(&self, connection: &Connection) -> Result<()> {
        let Some(state) = self.state_in_place(connection) else {
            let problem = "the file or its log was deleted or replaced during a commit";
            return Err(self.report(Error::of_file(FileFault::Unusable, &self.path, problem)));
        };
        if let Some(folder) = self.logs[0].0.parent().filter(|_| self.must_sync_folder.take()) {
            let failed = |error| self.report(Error::of_file(FileFault::Unusable, folder, error));
            File::open(folder).and_then(|folder| folder.sync_all()).map_err(failed)?;
        }
        self.modified.set(state.modified);
        self.checked_at.set(Instant::now());
        if let Some(outages) = &self.outages
            && outages.of(&self.name).is_some_and(|outage| outage.fault == FileFault::Unwritable)
        {
            outages.end(&self.name);
        }
        Ok(())
    }

    /// Follows a checkpoint of this connection's own.
    pub fn note_checkpoint(&self) {
        FileState::of(&self.path).inspect(|state| self.modified.set(state.modified));
    }

    /// `None` if the path leads elsewhere.
    fn state_in_place(&self, connection: &Connection) -> Option<FileState> {
        let is_same = |(path, known): &(PathBuf, Cell<Option<FileId>>)| {
            let now = FileState::of(path).map(|state| state.id);
            // A restored backup gets its log later.
            known.set(known.get().or(now));
            known.get() == now
        };
        let state = FileState::of(&self.path)
            .filter(|state| state.id == self.file.id && self.logs.iter().all(is_same));
        if state.is_none() && !self.is_stale.replace(true) {
            let is_overwritten = FileState::of(&self.path)
                .is_some_and(|now| now.id == self.file.id && now.modified != self.modified.get());
            // A database that has moved then holds all its rows, and so does one whose log was deleted.
            if !is_overwritten {
                _ = connection.execute_batch("PRAGMA wal_checkpoint(PASSIVE)");
            }
            // Closing would delete the log that is now at the path.
            _ = connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true);
        }
        state
    }

    /// Puts the locality out of service, if the error is one of its file.
    #[cold]
    pub fn report(&self, error: Error) -> Error {
        let Some((outages, fault)) = self.outages.as_ref().zip(error.file_fault()) else { return error };
        self.file.faults.fetch_add(1, Ordering::Relaxed);
        outages.begin(&self.name, &self.path, fault, error)
    }
}

/// Shared by the connections of this process to one file.
pub(crate) struct OpenFile {
    id: FileId,
    /// Grows with each fault, after which the connections of that time are not to be trusted.
    faults: AtomicU64,
}

impl OpenFile {
    /// `if_first` runs if no connection has the file open, and none opens it meanwhile.
    pub fn new(id: FileId, if_first: impl FnOnce() -> Result<()>) -> Result<Arc<Self>> {
        let mut all = OPEN_FILES.lock();
        if let Some(open) = all.get(&id).and_then(Weak::upgrade) {
            return Ok(open);
        }
        if_first()?;
        let open = Arc::new(Self { id, faults: 0.into() });
        all.insert(id, Arc::downgrade(&open));
        Ok(open)
    }
}

impl Drop for OpenFile {
    fn drop(&mut self) {
        let mut all = OPEN_FILES.lock();
        if all.get(&self.id).is_some_and(|open| open.strong_count() == 0) {
            all.remove(&self.id);
        }
    }
}
