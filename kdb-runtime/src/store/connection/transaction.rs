//! Transactions and savepoints, and the read snapshot that a burst of reads shares.

use std::time::{Duration, Instant};

use super::store::Store;
use crate::error::{Error, FileFault, Result};
use crate::store::file::FileMonitor;

/// So many reads within this time are a burst.
const READS: u32 = 8;
const WITHIN: Duration = Duration::from_millis(5);

/// The state to which a block can be undone.
pub(crate) struct Savepoint {
    was_dirty: bool,
    table_changes: u64,
}

impl Store {
    /// Whether a writing transaction is open. False after a commit, and after an error that made SQLite undo the whole transaction.
    pub fn in_transaction(&self) -> bool {
        !self.burst.has_snapshot && !self.connection.is_autocommit()
    }

    /// Starts a writing transaction, unless one is open. Every write comes after a call of this.
    pub fn begin(&mut self) -> Result<()> {
        self.write_versions.advance();
        if !self.in_transaction() {
            self.end_snapshot()?;
            self.is_dirty = false;
            self.schema_cache.on_begin();
            self.execute("BEGIN IMMEDIATE", &())?;
        }
        Ok(())
    }

    /// Commits the open transaction. After an error none of it is kept, unless the error says that this is unknown.
    pub fn commit(&mut self) -> Result<()> {
        let refreshed = if self.spec.analysed.is_empty() { Ok(()) } else { self.refresh_statistics() };
        // Rows matter more than statistics, so only a failure that took the transaction with it counts.
        let is_ready = if self.in_transaction() { self.flush_inserts() } else { refreshed };
        let committed = is_ready.and_then(|()| self.commit_statement());
        if committed.is_err() && self.in_transaction() {
            _ = self.execute("ROLLBACK", &());
        }
        committed.map(|()| self.schema_cache.on_commit())
    }

    fn commit_statement(&self) -> Result<()> {
        let in_doubt = |error: Error| {
            let advice =
                "; the outcome of the write is unknown, so look whether it is stored before you repeat it";
            if self.is_dirty { error.and(advice).with_unknown_outcome() } else { error }
        };
        let confirm = |monitor: &FileMonitor| monitor.confirm_commit(&self.connection);
        match self.execute("COMMIT", &()) {
            // The log may have every frame of it, and a restart would find them.
            Err(error) if error.file_fault() > Some(FileFault::Unwritable) => Err(in_doubt(error)),
            Ok(_) if self.is_dirty => self.monitor.iter().try_for_each(confirm).map_err(in_doubt),
            other => other.map(drop),
        }
    }

    pub fn savepoint(&mut self) -> Result<Savepoint> {
        self.begin()?;
        self.execute("SAVEPOINT block", &())?;
        Ok(Savepoint { was_dirty: std::mem::take(&mut self.is_dirty), table_changes: self.table_changes })
    }

    /// Keeps what was done since `savepoint`.
    pub fn release(&mut self, savepoint: Savepoint) -> Result<()> {
        self.is_dirty |= savepoint.was_dirty;
        self.execute("RELEASE block", &()).map(drop)
    }

    /// Undoes what was done since `savepoint`.
    pub fn undo(&mut self, savepoint: Savepoint) -> Result<()> {
        if !self.in_transaction() {
            // SQLite has undone more. If the file cannot be read either, the error that led here says why.
            _ = self.reload_catalogue();
            return Ok(());
        }
        let undone = self.execute("ROLLBACK TO block", &()).and_then(|_| self.execute("RELEASE block", &()));
        if undone.is_err() && self.in_transaction() {
            // Half a block must never be committed.
            self.execute("ROLLBACK", &())?;
        }
        self.is_dirty = savepoint.was_dirty;
        undone?;
        if savepoint.table_changes != self.table_changes { self.reload_catalogue() } else { Ok(()) }
    }

    /// Keeps all that `work` does in the open transaction, or none of it.
    pub fn in_savepoint<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let savepoint = self.savepoint()?;
        match work(self) {
            Ok(value) => self.release(savepoint).map(|()| value),
            Err(error) => self.undo(savepoint).and(Err(error)),
        }
    }

    /// Commits all that `work` does, or none of it. No transaction may be open.
    pub fn transaction<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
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
    pub fn undo_all(&mut self) {
        if self.in_transaction() {
            _ = self.script("ROLLBACK");
        }
        _ = self.reload_catalogue();
    }

    /// For a record without which the step before it must not be committed.
    pub fn or_undo_all<T>(&mut self, record: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        record(self).inspect_err(|_| self.undo_all())
    }

    /// Call it after a read outside any transaction. If it gives true, call [`Self::end_snapshot`] soon,
    /// because a snapshot keeps the log from being emptied.
    #[inline]
    pub fn share_snapshot_if_busy(&mut self) -> bool {
        if self.burst.has_snapshot || !self.spec.shares_snapshots {
            return false;
        }
        self.burst.reads = (self.burst.reads + 1) % READS;
        if self.burst.reads == 0 {
            let is_busy =
                self.burst.since.replace(Instant::now()).is_some_and(|since| since.elapsed() < WITHIN);
            self.burst.has_snapshot = is_busy && self.execute("BEGIN", &()).is_ok();
        }
        self.burst.has_snapshot
    }

    #[inline]
    pub fn end_snapshot(&mut self) -> Result<()> {
        if self.burst.has_snapshot && !self.connection.is_autocommit() {
            self.execute("COMMIT", &()).or_else(|_| self.execute("ROLLBACK", &()))?;
        }
        self.burst.has_snapshot = false;
        Ok(())
    }
}
