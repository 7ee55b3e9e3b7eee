//! Gathers the rows that a loop inserts, so that one statement stores many.
//!
//! Invariant: they belong to the open transaction, and are stored before any other
//! statement runs, its commit included. So nothing can tell that they waited.

use super::Store;
use super::bulk::Pending;
use super::catalogue::Schema;
use crate::error::{Error, Result};
use crate::value::{Datum, Encode};

/// A longer row gains nothing from company, and SQLite may yet refuse it.
const MOST_BYTES_IN_ROW: usize = 4096;

/// Computes the values of a row, and hands them on unless that faults.
pub type NewRow<'r> = &'r (dyn Fn(&mut dyn FnMut(&dyn Encode) -> Result<()>) -> Result<()> + Sync);

#[derive(Default)]
pub(super) struct Backlog {
    /// Its position in the specification, and the start of a statement that inserts into it.
    table: Option<(usize, String)>,
    rows: Pending,
    /// Why rows could not be stored. Their transaction is gone, and no statement may pass for a part of it.
    failure: Option<Error>,
}

impl Backlog {
    /// Refuses a row that faults or is long.
    fn add(&mut self, row: NewRow<'_>) -> bool {
        let before = self.rows.extent();
        let mut is_plain = true;
        let computed = row(&mut |values| {
            values.encode(&mut |cell| {
                let room = MOST_BYTES_IN_ROW + before.bytes() - self.rows.extent().bytes();
                match Datum::of(cell) {
                    Ok(datum) if datum.bytes() <= room => self.rows.push(&datum),
                    Ok(_) | Err(_) => is_plain = false,
                }
            });
            Ok(())
        });
        let is_added = is_plain && computed.is_ok();
        if !is_added {
            self.rows.truncate(before);
        }
        is_added
    }
}

impl Store {
    /// Inserts a row in the open transaction, or says that it takes a statement of its own.
    pub fn append(&mut self, table: usize, row: NewRow<'_>) -> Result<bool> {
        self.begin_enforcing()?;
        // A row that may be refused must be tried at its own step.
        if self.enforcement.needs_savepoint(table) || !self.spec.tables[table].rules.is_empty() {
            return Ok(false);
        }
        let width = self.spec.tables[table].columns.len();
        let backlog = self.backlog.get_mut();
        let is_same_table = backlog.table.as_ref().is_some_and(|(current, _)| *current == table);
        if !is_same_table || backlog.rows.is_full(width) {
            self.store_backlog()?;
        }
        let backlog = self.backlog.get_mut();
        if !is_same_table {
            // The steps will have happened, so their rows cannot fail alone.
            let start = format!("INSERT OR ROLLBACK INTO {}", Schema::of(self.spec, table).insert_target());
            backlog.table = Some((table, start));
        }
        let is_added = backlog.add(row);
        self.is_dirty |= is_added;
        Ok(is_added)
    }

    /// Comes before every statement. If it fails, the whole transaction is undone.
    #[inline]
    pub(super) fn store_backlog(&self) -> Result<()> {
        let backlog = self.backlog.borrow();
        if backlog.rows.extent().values == 0 {
            return backlog.failure.clone().map_or(Ok(()), Err);
        }
        drop(backlog);
        self.store_gathered()
    }

    fn store_gathered(&self) -> Result<()> {
        let mut backlog = self.backlog.take();
        if let Some((table, start)) = &backlog.table {
            let stored = backlog.rows.insert(self, start, self.spec.tables[*table].columns.len());
            if stored.is_err() && self.in_transaction() {
                _ = self.script("ROLLBACK");
            }
            backlog.failure = stored.err();
        }
        self.backlog.replace(backlog);
        self.store_backlog()
    }
}
