//! Stores many rows with few statements. Starting and ending one takes as long as storing a row.

use super::insert_buffer::rows_per_statement;
use super::store::{Store, bind};
use crate::error::Result;
use crate::value::Encode;

impl Store {
    /// `start` is the statement up to `VALUES`. On an error, some of the rows may be stored.
    pub fn insert_rows<R: Encode>(
        &self,
        start: &str,
        width: usize,
        mut rows: impl ExactSizeIterator<Item = R>,
    ) -> Result<()> {
        let row = format!("({}?),", "?,".repeat(width - 1));
        // Only two sizes, so that few statements are compiled.
        for size in [rows_per_statement(width), 1] {
            if rows.len() < size {
                continue;
            }
            let sql = format!("{start} VALUES {}", row.repeat(size).trim_end_matches(','));
            let mut statement = self.prepare(&sql, &())?;
            let mut group = Vec::with_capacity(size);
            while rows.len() >= size {
                group.clear();
                group.extend(rows.by_ref().take(size));
                let inserted = bind(&mut statement, &group).and_then(|()| statement.raw_execute());
                inserted.map_err(|error| self.describe(error))?;
            }
        }
        Ok(())
    }

    /// Comes before every statement. If it fails, the whole transaction is undone.
    #[inline]
    pub fn flush_inserts(&self) -> Result<()> {
        let buffer = self.buffer.borrow();
        if buffer.rows.extent().values == 0 {
            return buffer.failure.clone().map_or(Ok(()), Err);
        }
        drop(buffer);
        self.flush_buffered()
    }

    fn flush_buffered(&self) -> Result<()> {
        let mut buffer = self.buffer.take();
        if let Some((table, start)) = &buffer.table {
            let width = self.spec.tables[*table].columns.len();
            let stored = self.insert_rows(start, width, buffer.rows.rows(width));
            buffer.rows.clear();
            if stored.is_err() && self.in_transaction() {
                _ = self.script("ROLLBACK");
            }
            buffer.failure = stored.err();
        }
        self.buffer.replace(buffer);
        self.flush_inserts()
    }
}
