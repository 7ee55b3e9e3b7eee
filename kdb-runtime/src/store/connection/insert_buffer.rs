//! Holds the rows that a loop or a load inserts, so that one statement stores many.
//!
//! Invariant: a loop's rows belong to the open transaction, and are stored before any other
//! statement runs, its commit included. So nothing can tell that they waited.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::value::{Base, Cell, Datum, Encode, Real};

/// A longer row gains nothing from company, and SQLite may yet refuse it.
const MAX_BYTES_IN_ROW: usize = 4096;

/// Computes the values of a row, and hands them on unless that faults.
pub type NewRow<'r> = &'r (dyn Fn(&mut dyn FnMut(&dyn Encode) -> Result<()>) -> Result<()> + Sync);

#[derive(Default)]
pub(crate) struct InsertBuffer {
    /// Its position in the specification, and the start of a statement that inserts into it.
    pub table: Option<(usize, String)>,
    pub rows: Pending,
    /// Why rows could not be stored. Their transaction is gone, and no statement may pass for a part of it.
    pub(super) failure: Option<Error>,
}

impl InsertBuffer {
    /// Refuses a row that faults or is long.
    pub fn add(&mut self, row: NewRow<'_>) -> bool {
        let before = self.rows.extent();
        let mut is_plain = true;
        let computed = row(&mut |values| {
            values.encode(&mut |cell| {
                let room = MAX_BYTES_IN_ROW + before.bytes() - self.rows.extent().bytes();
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

/// The values of rows that are not yet inserted, with no allocation for each.
#[derive(Default)]
pub(crate) struct Pending {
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
pub(crate) struct Extent {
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
        self.slots.len() >= width * rows_per_statement(width)
    }

    pub fn truncate(&mut self, extent: Extent) {
        self.slots.truncate(extent.values);
        self.texts.truncate(extent.text_bytes);
        self.blobs.truncate(extent.blob_bytes);
    }

    pub fn rows(&self, width: usize) -> impl ExactSizeIterator<Item = impl Encode> {
        self.slots.chunks(width).map(|row| Row(row, self))
    }

    pub fn clear(&mut self) {
        self.truncate(Extent::default());
    }
}

#[inline]
pub(super) fn rows_per_statement(width: usize) -> usize {
    const MAX_ROWS: usize = 64;
    const MAX_VALUES: usize = 512;
    (MAX_VALUES / width).clamp(1, MAX_ROWS)
}
