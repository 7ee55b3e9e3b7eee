//! Inserts many rows with few statements. Starting and ending one takes as long as storing a row.

use super::Store;
use crate::error::Result;
use crate::value::Encode;

pub(super) fn rows_to_a_statement(width: usize) -> usize {
    const MOST_ROWS: usize = 64;
    const MOST_VALUES: usize = 512;
    (MOST_VALUES / width).clamp(1, MOST_ROWS)
}

impl Store {
    /// `start` is the statement up to `VALUES`. On an error, some of the rows may be stored.
    pub(super) fn insert_rows<R: Encode>(
        &self,
        start: &str,
        width: usize,
        mut rows: impl ExactSizeIterator<Item = R>,
    ) -> Result<()> {
        let row = format!("({}?),", "?,".repeat(width - 1));
        // Only two sizes, so that few statements are compiled.
        for size in [rows_to_a_statement(width), 1] {
            if rows.len() < size {
                continue;
            }
            let sql = format!("{start} VALUES {}", row.repeat(size).trim_end_matches(','));
            let mut statement = self.prepare(&sql, &())?;
            let mut group = Vec::with_capacity(size);
            while rows.len() >= size {
                group.clear();
                group.extend(rows.by_ref().take(size));
                let inserted = super::bind(&mut statement, &group).and_then(|()| statement.raw_execute());
                inserted.map_err(|error| self.describe(error))?;
            }
        }
        Ok(())
    }
}
