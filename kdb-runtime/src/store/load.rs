//! Adds many rows to one table, in one transaction of its own.

use std::sync::atomic::{AtomicBool, Ordering};

use super::catalogue::tables::{self, table_among};
use super::catalogue::{auto, indexes};
use super::connection::Store;
use super::connection::errors::is_of_own_foreign_key;
use super::connection::insert_buffer::Pending;
use super::rules::{self, failure, triggers};
use crate::error::{Error, Result};
use crate::spec::{Schema, identifier};
use crate::value::{Datum, Entry, Loc};

const MAX_BATCH_BYTES: usize = 1 << 20;
/// From this many rows on, a load is large enough to rebuild indexes for, and to empty the log after.
const BULK_ROWS: u64 = 10_000;

/// What a load does about the table that is there, or is not.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "nats", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Mode {
    pub replaces: bool,
    pub creates: bool,
    pub upserts: bool,
}

/// Commits all the rows that `fill` gives, or leaves the table as it was. `fill` ends with [`Load::finish`], and gives its count.
/// No transaction may be open.
pub(crate) fn run<T>(
    store: &mut Store,
    table: &str,
    at: &Loc,
    mode: Mode,
    stopping: &AtomicBool,
    fill: impl FnOnce(Load<'_>) -> Result<(u64, T)>,
) -> Result<T> {
    let loaded = store.transaction(|store| {
        let declared = store.spec.table_named(table);
        match declared.filter(|table| !store.has(*table)) {
            Some(absent) if mode.creates => tables::create(store, absent)?,
            Some(absent) => {
                let name = store.spec.tables[absent].name;
                return Err(Error::refused(format!(
                    "there is no table `{name}` at `{at}`; add `--create` to make it"
                )));
            }
            None => {}
        }
        let schema = table_among(&store.schemas()?, table, at)?.clone();
        if mode.upserts && schema.key.is_empty() {
            return Err(Error::refused(format!("`--upsert` goes by a table's key, and {schema} has none")));
        }
        rules::begin_enforcing(store)?;
        triggers::take_pending_checks(store);
        if store.additions().can_refuse {
            // The file's own foreign keys are judged after the whole load too. The commit ends this.
            store.script("PRAGMA defer_foreign_keys = ON")?;
        }
        if mode.replaces {
            declared.inspect(|table| triggers::recheck_references_to(store, *table));
            let delete = format!("DELETE FROM {}", schema.identifier());
            store
                .despite_unusable_keys(|| store.script(&delete))
                .map_err(|error| failure::name_rule(store, &schema.name, error))?;
        }
        let old_rows = declared.map(|table| store.estimate(table)).transpose()?;
        let mut load = Load::new(store, schema, stopping, old_rows)?;
        load.upsert = mode.upserts.then(Upsert::default);
        fill(load)
    });
    if !loaded.as_ref().is_ok_and(|(rows, _)| *rows < BULK_ROWS) {
        store.shrink_log();
    }
    loaded.map(|(_, value)| value).map_err(|error| {
        if is_of_own_foreign_key(&error) { failure::name_rule(store, table, error) } else { error }
    })
}

pub(crate) struct Load<'l> {
    /// Exclusive, so that another thread can fill the load.
    store: &'l mut Store,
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
    upsert: Option<Upsert>,
}

/// Two statements, not `ON CONFLICT`: an adopted table's own key may ignore letter case, or be another.
#[derive(Default)]
struct Upsert {
    /// The columns that the last row gave, and the statement for them.
    given: Vec<usize>,
    update: String,
    rows_changed: u64,
}

/// Numbers the rows that come without their `auto` key.
struct Auto {
    column: usize,
    greatest: i64,
    has_run_out: bool,
}

impl<'l> Load<'l> {
    fn new(
        store: &'l mut Store,
        schema: Schema,
        stopping: &'l AtomicBool,
        old_rows: Option<i64>,
    ) -> Result<Self> {
        let can_refuse = store.additions().can_refuse || !schema.all_rules().is_empty();
        let auto = |column| {
            Ok(Auto { column, greatest: auto::greatest_key(store, &schema, column)?, has_run_out: false })
        };
        let auto = schema.auto_column().map(auto).transpose()?;
        // `OR FAIL` spares SQLite a journal for each statement: any error undoes the whole load anyway.
        let verb = if can_refuse { "INSERT" } else { "INSERT OR FAIL" };
        Ok(Self {
            store,
            stopping,
            pending: Pending::default(),
            insert: format!("{verb} INTO {}", schema.insert_target()),
            auto,
            schema,
            rows: 0,
            drops_indexes_at: old_rows.map(|rows| rows.unsigned_abs().max(BULK_ROWS)),
            can_refuse,
            upsert: None,
        })
    }

    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// How many of its rows changed a stored one.
    pub fn updated(&self) -> u64 {
        self.upsert.as_ref().map_or(0, |upsert| upsert.rows_changed)
    }

    #[inline]
    pub fn add(&mut self, row: &[Entry<'_>]) -> Result<()> {
        if self.upsert.is_some() && self.update(row)? {
            self.rows += 1;
            return Ok(());
        }
        for (column, entry) in row.iter().enumerate() {
            self.push(entry.datum().ok_or_else(|| self.lacks(column))?);
        }
        self.end_row()?;
        // A later row of the file may have the same key.
        if self.upsert.is_some() { self.insert_pending() } else { Ok(()) }
    }

    /// Changes the stored row that has the key of `row`, and says whether there is one.
    fn update(&mut self, row: &[Entry<'_>]) -> Result<bool> {
        self.check_running()?;
        let (Some(upsert), schema) = (&mut self.upsert, &self.schema) else { return Ok(false) };
        let given = (0..row.len())
            .filter(|column| matches!(row[*column], Entry::Given(_)) && !schema.key.contains(column));
        if upsert.update.is_empty() || !given.clone().eq(upsert.given.iter().copied()) {
            upsert.given = given.collect();
            upsert.update = update_sql(schema, &upsert.given);
        }
        let mut values = Pending::default();
        let columns = upsert.given.iter().chain(&schema.key);
        columns.for_each(|column| values.push(row[*column].datum().unwrap_or(&Datum::Null)));
        let changed =
            self.store.despite_unusable_keys(|| self.store.execute(&upsert.update, &values.as_row()));
        let row = self.rows + 1;
        let changed = changed.map_err(|error| {
            failure::name_rule(self.store, &schema.name, error).within(format_args!("row {row} of the file"))
        })?;
        upsert.rows_changed += u64::from(changed > 0);
        Ok(changed > 0)
    }

    #[cold]
    fn lacks(&self, column: usize) -> Error {
        let (row, (name, _)) = (self.rows + 1, &self.schema.columns[column]);
        Error::refused(format!(
            "row {row} of the file: no stored row has its key, and a new one needs the column `{name}`; \
             add that to the file, or leave the row out"
        ))
    }

    fn check_running(&self) -> Result<()> {
        if self.stopping.load(Ordering::SeqCst) {
            return Err(Error::stopped("the net was closed during the import, which changed nothing"));
        }
        Ok(())
    }

    /// Adds the next column of the row. NULL in an `auto` column stands for the next key.
    #[inline]
    fn push(&mut self, datum: &Datum<'_>) {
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
    fn end_row(&mut self) -> Result<()> {
        self.rows += 1;
        if self.auto.as_ref().is_some_and(|auto| auto.has_run_out) {
            let (row, table) = (self.rows, &self.schema.name);
            return Err(Error::refused(format!(
                "row {row} of the file: {table} has had the greatest Int as a key, so `auto` has no next one"
            )));
        }
        let is_large = self.pending.extent().bytes() > MAX_BATCH_BYTES;
        let is_due = is_large || self.pending.is_full(self.schema.columns.len());
        if is_due { self.insert_pending() } else { Ok(()) }
    }

    fn insert_pending(&mut self) -> Result<()> {
        self.check_running()?;
        if self.drops_indexes_at.take_if(|rows| self.rows >= *rows).is_some() {
            indexes::drop_derived(self.store, &self.schema.sql_name)?;
        }
        let width = self.schema.columns.len();
        if self.can_refuse {
            self.insert_checked(width)?;
        } else {
            self.store.insert_rows(&self.insert, width, self.pending.rows(width))?;
        }
        self.pending.clear();
        Ok(())
    }

    /// For rows that may be refused, and that fill at most one statement.
    fn insert_checked(&self, width: usize) -> Result<()> {
        let (store, pending) = (&*self.store, self.pending.rows(width).len());
        let insert = |from: usize, rows: usize| {
            let some = || self.pending.rows(width).skip(from).take(rows);
            store.despite_unusable_keys(|| store.insert_rows(&self.insert, width, some())).map_err(|error| {
                let (name, row) = (&self.schema.name, self.rows - (pending - from - rows) as u64);
                if error.failure().is_none() {
                    return error;
                }
                failure::name_rule(store, name, error).within(format_args!("row {row} of the file"))
            })
        };
        let one_by_one = || (0..pending).try_for_each(|row| insert(row, 1));
        match self.pending.is_full(width).then(|| insert(0, pending)) {
            None => one_by_one(),
            // The statement is undone, so the same rows fail again.
            Some(Err(error)) if error.failure().is_some() && store.in_transaction() => {
                one_by_one().and(Err(error))
            }
            Some(inserted) => inserted,
        }
    }

    /// Stores the last rows and checks the rules. Gives the store back, with the number of rows.
    pub fn finish(mut self) -> Result<(&'l mut Store, u64)> {
        self.insert_pending()?;
        if self.drops_indexes_at.is_none() {
            indexes::update(self.store)?;
        }
        triggers::check_references(self.store)?;
        Ok((self.store, self.rows))
    }
}

/// Its parameters are the `given` columns, and then the key.
fn update_sql(schema: &Schema, given: &[usize]) -> String {
    let name = |column: &usize| identifier(&schema.sql_columns[*column]);
    let mut changes: Vec<_> = given.iter().map(|column| format!("{} = ?", name(column))).collect();
    if changes.is_empty() {
        changes.push(format!("{0} = {0}", name(&schema.key[0])));
    }
    let tests: Vec<_> =
        schema.key.iter().map(|column| format!("{} = ? COLLATE BINARY", name(column))).collect();
    format!("UPDATE {} SET {} WHERE {}", schema.identifier(), changes.join(", "), tests.join(" AND "))
}
