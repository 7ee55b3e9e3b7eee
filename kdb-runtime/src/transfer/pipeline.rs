//! Reads a file on one thread while another stores its rows.

use std::io::Read;
use std::ops::Range;
use std::sync::mpsc;
use std::thread;

use super::options::ImportOptions;
use crate::error::{Error, Result, count};
use crate::formats::table::{self, Destination, Sink};
use crate::store::load::Load;
use crate::value::{Datum, Entry, Time};

const MAX_BATCH_VALUES: usize = 8192;
const MAX_BATCH_BYTES: usize = 256 << 10;

/// Gives `load` the rows of `source`, and says what was assumed about the file.
pub(crate) fn read(
    source: &mut dyn Read,
    options: &ImportOptions,
    load: &mut Load<'_>,
    now: Time,
    admit: &dyn Fn(&crate::value::Value) -> Result<()>,
) -> Result<Vec<String>> {
    let (schema, mode) = (load.schema().clone(), options.mode);
    let destination = Destination {
        schema: &schema,
        now,
        admit,
        upserts: mode.upserts,
        // No lines are how JSON Lines says no rows, but a failed download must not empty a table.
        may_be_empty: !mode.replaces,
    };
    let mut notes = store_rows(load, |sink| table::read(source, &options.reading, destination, sink))?;
    if load.updated() > 0 {
        let rows = count(load.updated() as usize, "row changed", "rows changed");
        notes.push(format!("{rows} a stored row with the same key"));
    }
    Ok(notes)
}

/// Stores the rows that `read` gives its sink. Of two errors, that of the earlier row counts.
fn store_rows<T>(load: &mut Load<'_>, read: impl FnOnce(Sink<'_>) -> Result<T>) -> Result<T> {
    let width = load.schema().columns.len();
    thread::scope(|threads| {
        let (sender, batches) = mpsc::sync_channel::<Batch>(1);
        let store = move || batches.iter().try_for_each(|batch| batch.store(width, load));
        let storing = thread::Builder::new().name("kdb-import".to_owned()).spawn_scoped(threads, store);
        let storing = storing.map_err(|error| Error::overload(format!("cannot start a thread: {error}")))?;
        let mut batch = Batch::default();
        let read = read(&mut |row| {
            batch.push(row);
            let bytes = batch.texts.len() + batch.blobs.len();
            if batch.values.len() < MAX_BATCH_VALUES && bytes < MAX_BATCH_BYTES {
                return Ok(());
            }
            sender.send(std::mem::take(&mut batch)).map_err(|_| Error::stopped("the rows cannot be stored"))
        });
        _ = sender.send(batch);
        drop(sender);
        storing.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).and(read)
    })
}

/// Rows that own their text, with no allocation for each.
#[derive(Default)]
struct Batch {
    /// Each with whether the file gave it.
    values: Vec<(Value, bool)>,
    texts: String,
    blobs: Vec<u8>,
}

enum Value {
    Absent,
    Fixed(Datum<'static>),
    Text(Range<usize>),
    Blob(Range<usize>),
}

impl Batch {
    #[inline]
    fn push(&mut self, row: &[Entry<'_>]) {
        for entry in row {
            let value = match entry.datum() {
                None => Value::Absent,
                Some(Datum::Text(text)) => {
                    self.texts.push_str(text);
                    Value::Text(self.texts.len() - text.len()..self.texts.len())
                }
                Some(Datum::Blob(bytes)) => {
                    self.blobs.extend_from_slice(bytes);
                    Value::Blob(self.blobs.len() - bytes.len()..self.blobs.len())
                }
                Some(fixed @ (Datum::Null | Datum::Int(_) | Datum::Real(_))) => {
                    Value::Fixed(fixed.borrowed().into_owned())
                }
            };
            self.values.push((value, matches!(entry, Entry::Given(_))));
        }
    }

    fn store(&self, width: usize, load: &mut Load<'_>) -> Result<()> {
        let mut row = Vec::with_capacity(width);
        self.values.chunks(width).try_for_each(|values| {
            row.clear();
            row.extend(values.iter().map(|(value, is_given)| {
                let datum = match value {
                    Value::Absent => return Entry::Absent,
                    Value::Fixed(datum) => datum.borrowed(),
                    Value::Text(range) => Datum::Text(self.texts[range.clone()].into()),
                    Value::Blob(range) => Datum::Blob(self.blobs[range.clone()].into()),
                };
                if *is_given { Entry::Given(datum) } else { Entry::Default(datum) }
            }));
            load.add(&row)
        })
    }
}
