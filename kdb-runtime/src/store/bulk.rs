//! Inserts many rows with few statements. Starting and ending one takes as long as storing a row.

use std::ops::Range;

use super::Store;
use crate::error::Result;
use crate::value::{Base, Cell, Datum, Encode, Real};

/// The values of rows that are not yet inserted, with no allocation for each.
#[derive(Default)]
pub(super) struct Pending {
    slots: Vec<Slot>,
    texts: String,
    blobs: Vec<u8>,
}

enum Slot {
    Null,
    Int(i64),
    Real(f64),
    Text(Range<usize>),
    Blob(Range<usize>),
}

struct Row<'r>(&'r [Slot], &'r Pending);

impl Encode for Row<'_> {
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        self.0.iter().for_each(|slot| match slot {
            Slot::Null => out(Cell::None),
            Slot::Int(number) => out(Cell::Int(*number)),
            Slot::Real(number) => out(Cell::Real(Real::written(*number))),
            Slot::Text(range) => out(Cell::Text(Base::String, &self.1.texts[range.clone()])),
            Slot::Blob(range) => out(Cell::Bytes(&self.1.blobs[range.clone()])),
        });
    }
}

/// How much is pending.
#[derive(Clone, Copy, Default)]
pub(super) struct Extent {
    pub values: usize,
    text_bytes: usize,
    blob_bytes: usize,
}

impl Extent {
    #[inline]
    pub fn bytes(self) -> usize {
        self.text_bytes + self.blob_bytes
    }
}

impl Pending {
    #[inline]
    pub fn push(&mut self, datum: &Datum<'_>) {
        let after = |start: usize, length: usize| start..start + length;
        self.slots.push(match datum {
            Datum::Null => Slot::Null,
            Datum::Int(number) => Slot::Int(*number),
            Datum::Real(number) => Slot::Real(*number),
            Datum::Text(text) => {
                let slot = Slot::Text(after(self.texts.len(), text.len()));
                self.texts.push_str(text);
                slot
            }
            Datum::Blob(bytes) => {
                let slot = Slot::Blob(after(self.blobs.len(), bytes.len()));
                self.blobs.extend_from_slice(bytes);
                slot
            }
        });
    }

    #[inline]
    pub fn extent(&self) -> Extent {
        Extent { values: self.slots.len(), text_bytes: self.texts.len(), blob_bytes: self.blobs.len() }
    }

    /// All its values, as the parameters of one statement.
    #[cfg(feature = "transfer")]
    pub fn as_row(&self) -> impl Encode {
        Row(&self.slots, self)
    }

    /// Whether its rows fill a statement.
    #[inline]
    pub fn is_full(&self, width: usize) -> bool {
        self.slots.len() >= width * rows_to_a_statement(width)
    }

    pub fn truncate(&mut self, extent: Extent) {
        self.slots.truncate(extent.values);
        self.texts.truncate(extent.text_bytes);
        self.blobs.truncate(extent.blob_bytes);
    }

    /// Inserts its rows as [`Store::insert_rows`] does, and forgets them.
    pub fn insert(&mut self, store: &Store, start: &str, width: usize) -> Result<()> {
        let inserted = store.insert_rows(start, width, self.slots.chunks(width).map(|row| Row(row, self)));
        self.truncate(Extent::default());
        inserted
    }

    /// The same for rows that may be refused, and that fill at most one statement.
    /// An error comes with the number of rows that follow the one to blame.
    #[cfg(feature = "transfer")]
    pub fn insert_checked(
        &mut self,
        store: &Store,
        start: &str,
        width: usize,
    ) -> Result<(), (crate::Error, usize)> {
        let insert = |slots: &[Slot]| {
            let rows = || slots.chunks(width).map(|row| Row(row, self));
            store.despite_unusable_keys(|| store.insert_rows(start, width, rows()))
        };
        let mut rows = self.slots.chunks(width).enumerate();
        let last = rows.len().saturating_sub(1);
        let mut one_by_one =
            || rows.try_for_each(|(index, row)| insert(row).map_err(|error| (error, last - index)));
        match self.is_full(width).then(|| insert(&self.slots)) {
            Some(Ok(())) => {}
            None => one_by_one()?,
            Some(Err(error)) => {
                // The statement is undone, so the same rows fail again.
                if error.failure().is_some() && store.in_transaction() {
                    one_by_one()?;
                }
                return Err((error, 0));
            }
        }
        self.truncate(Extent::default());
        Ok(())
    }
}

#[inline]
fn rows_to_a_statement(width: usize) -> usize {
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
