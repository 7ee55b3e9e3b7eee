//! Adds many rows to one table, in one transaction of its own.

use std::sync::atomic::{AtomicBool, Ordering};

use super::Store;
use super::bulk::Pending;
use super::catalogue::{Schema, identifier, table_among};
use crate::error::{Error, Result};
use crate::value::{Datum, Loc};

const MOST_BATCH_BYTES: usize = 1 << 20;
/// From this many rows on, a load is large enough to rebuild indexes for, and to empty the log after.
const BULK_ROWS: u64 = 10_000;

/// What a load does about the table that is there, or is not.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "nats", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Mode {
    pub replaces: bool,
    pub creates: bool,
}

/// Gives a load its rows.
pub(crate) type Fill<'f> = &'f mut (dyn FnMut(&mut Load<'_>) -> Result<()> + Send);

/// Learns how many rows a load has before its commit, and can add to it or fail it.
pub(crate) type Witness<'w> = &'w mut (dyn FnMut(&mut Store, u64) -> Result<()> + Send);

pub(crate) struct Load<'l> {
    store: &'l Store,
    schema: Schema,
    stopping: &'l AtomicBool,
    pending: Pending,
    insert: String,
    rows: u64,
    /// Once the new rows outnumber the old, sorting them all is faster than updating the indexes.
    drops_indexes_at: Option<u64>,
}

impl Store {
    /// Commits all the rows that `fill` gives, and says how many, or leaves the table as it was.
    /// No transaction may be open.
    pub fn load(
        &mut self,
        table: &str,
        at: &Loc,
        mode: Mode,
        stopping: &AtomicBool,
        fill: Fill<'_>,
        witness: Witness<'_>,
    ) -> Result<u64> {
        let loaded = self.transaction(|store| {
            let declared = store.spec.table_named(table);
            match declared.filter(|table| !store.has(*table)) {
                Some(absent) if mode.creates => store.create_table(absent)?,
                Some(absent) => {
                    let name = store.spec.tables[absent].name;
                    return Err(Error::refused(format!(
                        "there is no table `{name}` at `{at}`; add `--create` to make it"
                    )));
                }
                None => {}
            }
            let schema = table_among(&store.schemas()?, table, at)?.clone();
            if mode.replaces {
                store.script(&format!("DELETE FROM {}", identifier(&schema.name)))?;
            }
            let old_rows = declared.map(|table| store.estimate(table)).transpose()?;
            let mut load = Load::new(store, schema, stopping, old_rows);
            fill(&mut load)?;
            let rows = load.finish()?;
            witness(store, rows).map(|()| rows)
        });
        if !loaded.as_ref().is_ok_and(|rows| *rows < BULK_ROWS) {
            self.shrink_log();
        }
        loaded
    }
}

impl<'l> Load<'l> {
    fn new(store: &'l Store, schema: Schema, stopping: &'l AtomicBool, old_rows: Option<i64>) -> Self {
        Self {
            store,
            stopping,
            pending: Pending::default(),
            // `OR FAIL` spares SQLite a journal for each statement: any error undoes the whole load anyway.
            insert: format!("INSERT OR FAIL INTO {}", identifier(&schema.name)),
            schema,
            rows: 0,
            drops_indexes_at: old_rows.map(|rows| rows.unsigned_abs().max(BULK_ROWS)),
        }
    }

    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// Whether it has no row yet.
    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    /// Adds the next column of the row.
    #[inline]
    pub fn push(&mut self, datum: &Datum<'_>) {
        self.pending.push(datum);
    }

    #[inline]
    pub fn end_row(&mut self) -> Result<()> {
        self.rows += 1;
        let is_large = self.pending.extent().bytes() > MOST_BATCH_BYTES;
        if is_large || self.pending.is_full(self.schema.columns.len()) {
            self.insert_pending()
        } else {
            Ok(())
        }
    }

    fn insert_pending(&mut self) -> Result<()> {
        if self.stopping.load(Ordering::SeqCst) {
            return Err(Error::stopped("the net was closed during the import, which changed nothing"));
        }
        if self.drops_indexes_at.take_if(|rows| self.rows >= *rows).is_some() {
            self.store.drop_indexes(&self.schema.name)?;
        }
        self.pending.insert(self.store, &self.insert, self.schema.columns.len())
    }

    fn finish(mut self) -> Result<u64> {
        self.insert_pending()?;
        if self.drops_indexes_at.is_none() {
            self.store.update_indexes()?;
        }
        Ok(self.rows)
    }
}
