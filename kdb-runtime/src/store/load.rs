//! Adds many rows to one table, in one transaction of its own.

use std::sync::atomic::{AtomicBool, Ordering};

use super::Store;
use super::bulk::Pending;
use super::catalogue::{Schema, table_among};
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
    /// Whether a rule or a constraint can refuse a row.
    can_refuse: bool,
    auto: Option<Auto>,
}

/// Numbers the rows that come without their `auto` key.
struct Auto {
    column: usize,
    greatest: i64,
    has_run_out: bool,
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
            store.begin_enforcing()?;
            store.take_suspects();
            if store.additions().can_refuse {
                // The file's own foreign keys are judged after the whole load too. The commit ends this.
                store.script("PRAGMA defer_foreign_keys = ON")?;
            }
            if mode.replaces {
                declared.inspect(|table| store.suspect_all_references_to(*table));
                let delete = format!("DELETE FROM {}", schema.identifier());
                store
                    .despite_unusable_keys(|| store.script(&delete))
                    .map_err(|error| store.name_rule(&schema.name, error))?;
            }
            let old_rows = declared.map(|table| store.estimate(table)).transpose()?;
            let mut load = Load::new(store, schema, stopping, old_rows)?;
            fill(&mut load)?;
            let rows = load.finish()?;
            store.check_references()?;
            witness(store, rows).map(|()| rows)
        });
        if !loaded.as_ref().is_ok_and(|rows| *rows < BULK_ROWS) {
            self.shrink_log();
        }
        loaded
            .map_err(|error| if error.is_of_own_foreign_key() { self.name_rule(table, error) } else { error })
    }
}

impl<'l> Load<'l> {
    fn new(
        store: &'l Store,
        schema: Schema,
        stopping: &'l AtomicBool,
        old_rows: Option<i64>,
    ) -> Result<Self> {
        let can_refuse = store.additions().can_refuse || !schema.all_rules().is_empty();
        let auto =
            |column| Ok(Auto { column, greatest: store.greatest_key(&schema, column)?, has_run_out: false });
        Ok(Self {
            store,
            stopping,
            pending: Pending::default(),
            // `OR FAIL` spares SQLite a journal for each statement: any error undoes the whole load anyway.
            insert: format!(
                "INSERT {}INTO {}",
                if can_refuse { "" } else { "OR FAIL " },
                schema.insert_target()
            ),
            auto: schema.auto_column().map(auto).transpose()?,
            schema,
            rows: 0,
            drops_indexes_at: old_rows.map(|rows| rows.unsigned_abs().max(BULK_ROWS)),
            can_refuse,
        })
    }

    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// Whether it has no row yet.
    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    /// Adds the next column of the row. NULL in an `auto` column stands for the next key.
    #[inline]
    pub fn push(&mut self, datum: &Datum<'_>) {
        if let Some(auto) = &mut self.auto
            && self.pending.extent().values % self.schema.columns.len() == auto.column
        {
            let Datum::Int(key) = datum else {
                match auto.greatest.checked_add(1) {
                    Some(next) => auto.greatest = next,
                    None => auto.has_run_out = true,
                }
                return self.pending.push(&Datum::Int(auto.greatest));
            };
            auto.greatest = auto.greatest.max(*key);
        }
        self.pending.push(datum);
    }

    #[inline]
    pub fn end_row(&mut self) -> Result<()> {
        self.rows += 1;
        if self.auto.as_ref().is_some_and(|auto| auto.has_run_out) {
            let (row, table) = (self.rows, &self.schema.name);
            return Err(Error::refused(format!(
                "row {row} of the file: {table} has had the greatest Int as a key, so `auto` has no next one"
            )));
        }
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
            self.store.drop_indexes(&self.schema.sql_name)?;
        }
        let width = self.schema.columns.len();
        if !self.can_refuse {
            return self.pending.insert(self.store, &self.insert, width);
        }
        self.pending.insert_checked(self.store, &self.insert, width).map_err(|(error, later_rows)| {
            if error.failure().is_none() {
                return error;
            }
            let row = self.rows - later_rows as u64;
            self.store.name_rule(&self.schema.name, error).within(format_args!("row {row} of the file"))
        })
    }

    fn finish(mut self) -> Result<u64> {
        self.insert_pending()?;
        if self.drops_indexes_at.is_none() {
            self.store.update_indexes()?;
        }
        Ok(self.rows)
    }
}
