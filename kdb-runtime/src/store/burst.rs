//! Lets a burst of reads share one snapshot.
//!
//! Each read on its own locks and unlocks the file, which takes longer than a lookup.
//! This connection is the only writer, so its snapshot cannot go out of date.

use std::time::{Duration, Instant};

use super::Store;
use crate::error::Result;

/// So many reads within this time are a burst.
const READS: u32 = 8;
const WITHIN: Duration = Duration::from_millis(5);

#[derive(Default)]
pub(super) struct Burst {
    reads: u32,
    since: Option<Instant>,
    /// A transaction is open that has only read.
    pub has_snapshot: bool,
}

impl Store {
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
