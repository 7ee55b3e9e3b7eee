//! Gathers the rows that a loop inserts, so that one statement stores many.
//!
//! Invariant: they belong to the open transaction, and are stored before any other
//! statement runs, its commit included. So nothing can tell that they waited.

use std::ops::Range;

use super::Store;
use super::bulk::rows_to_a_statement;
use super::catalogue::identifier;
use crate::error::{Error, Result};
use crate::value::{Base, Cell, Encode};

/// A longer row gains nothing from company, and SQLite may yet refuse it.
const MOST_TEXT_IN_ROW: usize = 4096;

/// Computes the values of a row, and hands them on unless that faults.
pub type NewRow<'r> = &'r (dyn Fn(&mut dyn FnMut(&dyn Encode) -> Result<()>) -> Result<()> + Sync);

#[derive(Default)]
pub(super) struct Backlog {
    /// Its position in the specification, and its name in SQL.
    table: Option<(usize, String)>,
    cells: Vec<Held>,
    text: String,
    /// Why rows could not be stored. Their transaction is gone, and no statement may pass for a part of it.
    failure: Option<Error>,
}

enum Held {
    Int(i64),
    Text(Range<usize>),
}

/// Some of a backlog's cells, with its text.
struct Cells<'c>(&'c [Held], &'c str);

impl Encode for Cells<'_> {
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        for cell in self.0 {
            out(match cell {
                Held::Int(number) => Cell::Int(*number),
                Held::Text(range) => Cell::Text(Base::String, &self.1[range.clone()]),
            });
        }
    }
}

impl Backlog {
    /// Refuses a row that faults, is long or has a multiset.
    fn add(&mut self, row: NewRow<'_>) -> bool {
        let (cells, text) = (self.cells.len(), self.text.len());
        let mut is_plain = true;
        let computed = row(&mut |values| {
            values.encode(&mut |cell| match cell {
                Cell::Int(number) => self.cells.push(Held::Int(number)),
                Cell::Text(_, more) if self.text.len() - text + more.len() <= MOST_TEXT_IN_ROW => {
                    self.cells.push(Held::Text(self.text.len()..self.text.len() + more.len()));
                    self.text.push_str(more);
                }
                _ => is_plain = false,
            });
            Ok(())
        });
        let is_added = is_plain && computed.is_ok();
        if !is_added {
            self.cells.truncate(cells);
            self.text.truncate(text);
        }
        is_added
    }
}

impl Store {
    /// Inserts a row in the open transaction, or says that it takes a statement of its own.
    pub fn append(&mut self, table: usize, row: NewRow<'_>) -> Result<bool> {
        self.begin()?;
        let width = self.spec.tables[table].columns.len();
        let backlog = self.backlog.get_mut();
        let is_same_table = backlog.table.as_ref().is_some_and(|(current, _)| *current == table);
        if !is_same_table || backlog.cells.len() >= width * rows_to_a_statement(width) {
            self.store_backlog()?;
        }
        let backlog = self.backlog.get_mut();
        if !is_same_table {
            backlog.table = Some((table, identifier(self.spec.tables[table].name)));
        }
        let is_added = backlog.add(row);
        self.is_dirty |= is_added;
        Ok(is_added)
    }

    /// Comes before every statement. If it fails, the whole transaction is undone.
    #[inline]
    pub(super) fn store_backlog(&self) -> Result<()> {
        let backlog = self.backlog.borrow();
        if backlog.cells.is_empty() {
            return backlog.failure.clone().map_or(Ok(()), Err);
        }
        drop(backlog);
        self.store_gathered()
    }

    fn store_gathered(&self) -> Result<()> {
        let mut backlog = self.backlog.take();
        if let Some((table, name)) = &backlog.table {
            let width = self.spec.tables[*table].columns.len();
            let rows = backlog.cells.chunks(width).map(|row| Cells(row, &backlog.text));
            // The steps have happened, so their rows cannot fail alone.
            let stored = self.insert_rows(&format!("INSERT OR ROLLBACK INTO {name}"), width, rows);
            if stored.is_err() && self.in_transaction() {
                _ = self.script("ROLLBACK");
            }
            backlog.failure = stored.err();
        }
        backlog.cells.clear();
        backlog.text.clear();
        self.backlog.replace(backlog);
        self.store_backlog()
    }
}
