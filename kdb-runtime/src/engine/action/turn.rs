//! One turn at a locality: what each kind of action does with its database.

use super::choices::Retry;
use super::wait::{Change, Halt, Wait, Watch, wait_key};
use crate::engine::process::{Need, ProcessState};
use crate::error::{Result, Site};
use crate::spec::{Action, CopyLoop, Find, Work};
use crate::store::catalogue::tables;
use crate::store::functions::uuids;
use crate::store::intent::Redo;
use crate::store::write::{self, Written};
use crate::store::{NewRow, Sink, Store, rules};
use crate::value::{Cells, Encode, Value, json_each};

/// What the scheduling of a step depends on.
#[derive(Clone, Copy)]
pub(crate) struct Step {
    pub site: &'static Site,
    /// It may write, so what the process did at other localities must be committed first.
    pub writes: bool,
    /// It may take a row of which an older waiter has the first pick.
    pub competes: bool,
}

impl Step {
    pub fn of(action: &'static Action) -> Self {
        let (writes, competes) = match &action.work {
            Work::Query { .. } | Work::Join { .. } => (false, false),
            Work::Find(find) => (find.remove.is_some(), find.remove.is_some()),
            Work::Create { .. }
            | Work::Drop { .. }
            | Work::Insert { .. }
            | Work::Upsert { .. }
            | Work::Update { .. }
            | Work::Delete { .. }
            | Work::Copy(_) => (true, false),
        };
        Self { site: &action.site, writes, competes }
    }

    pub fn of_block(site: &'static Site) -> Self {
        Self { site, writes: true, competes: true }
    }
}

pub(crate) struct Turn<'t> {
    /// `None` at a locality that does not exist, where every table is missing.
    pub store: Option<&'t mut Store>,
    /// What the turn has done, or `None` if nobody waits to hear of it.
    pub changes: Option<Vec<Change>>,
    /// The process to tell before the first write. An `atomic` block tells it at the end instead.
    pub writer: Option<&'t ProcessState>,
    /// The lines of an `atomic` block, to be printed at the commit.
    pub prints: Vec<Vec<Value>>,
    /// How to make its writes again, if a block may have to.
    pub redo: Option<Vec<Redo>>,
}

impl<'t> Turn<'t> {
    #[inline]
    pub fn new(store: Option<&'t mut Store>, changes: Option<Vec<Change>>) -> Self {
        Self { store, changes, writer: None, prints: Vec::new(), redo: None }
    }

    pub fn perform(
        &mut self,
        action: &'static Action,
        arguments: &dyn Encode,
        sink: Sink<'_>,
    ) -> Result<(), Halt> {
        match action.work {
            Work::Create { table } => {
                let store = self.store.as_deref_mut().ok_or_else(|| Halt::Wait(Wait::for_table(table)))?;
                if !store.has(table) {
                    self.writer.map(ProcessState::begin_writing).transpose()?;
                    tables::create(store, table)?;
                    let name = store.spec.tables[table].name;
                    self.record(|| Redo::Create(name.to_owned()));
                    self.note(|| Change::Gained(table));
                }
            }
            Work::Drop { table } => {
                let store = self.for_writing(table)?;
                tables::remove(store, table)?;
                let (name, can_write) = (store.spec.tables[table].name, store.additions().can_write);
                self.record(|| Redo::Drop(name.to_owned()));
                self.note(|| if can_write { Change::Unknown } else { Change::Lost(table) });
            }
            Work::Insert { table, sql } => self.insert(table, sql, arguments, sink)?,
            Work::Upsert { table, update, insert } => {
                if !self.write(table, update, arguments, Change::Gained(table))? {
                    self.insert(table, insert, arguments, sink)?;
                }
            }
            Work::Update { table, sql } => _ = self.write(table, sql, arguments, Change::Gained(table))?,
            Work::Delete { table, sql } => _ = self.write(table, sql, arguments, Change::Lost(table))?,
            Work::Query { tables, sql } => {
                self.with_tables(tables.iter().copied())?.query(sql, arguments, sink)?
            }
            Work::Find(ref find) => {
                if self.find(find, arguments, None, sink)?.is_none() && find.waits {
                    return Err(Halt::Wait(Wait::for_row(action, find, arguments)));
                }
            }
            Work::Copy(ref copy) => self.copy(action, copy, arguments)?,
            Work::Join { .. } => unreachable!("generated code passes a join its sources"),
        }
        Ok(())
    }

    /// The same inside a block, where a `take` or a `read` gives the id of its row, and does not wait for one.
    pub fn perform_in_block(
        &mut self,
        action: &'static Action,
        arguments: &dyn Encode,
        retry: Option<Retry>,
        sink: Sink<'_>,
    ) -> Result<Option<i64>, Halt> {
        if let Work::Find(find) = &action.work {
            return self.find(find, arguments, retry, sink);
        }
        self.perform(action, arguments, sink).map(|()| None)
    }

    /// An `insert` whose row can be stored together with later ones, unless a process waits at the locality.
    pub fn append(
        &mut self,
        action: &'static Action,
        arguments: &dyn Encode,
        row: NewRow<'_>,
    ) -> Result<(), Halt> {
        if let (&Work::Insert { table, .. }, None) = (&action.work, &self.changes)
            && write::append(self.for_writing(table)?, table, row)?
        {
            return Ok(());
        }
        self.perform(action, arguments, &mut |_| Ok(()))
    }

    fn insert(
        &mut self,
        table: usize,
        sql: &str,
        arguments: &dyn Encode,
        sink: Sink<'_>,
    ) -> Result<(), Halt> {
        let written = self.change_rows(table, sql, arguments, sink)?;
        if let Some(store) = self.store.as_deref().filter(|_| self.changes.is_some()) {
            // The step has happened, so a row that cannot be read back just wakes more waiters.
            let row = write::last_inserted(store, table).ok().filter(|row| !row.is_empty());
            let change = row.map_or(Change::Gained(table), |row| Change::Inserted(table, json_each(&row)));
            self.note_written(written, change);
        }
        Ok(())
    }

    fn copy(&mut self, action: &'static Action, copy: &CopyLoop, arguments: &dyn Encode) -> Result<(), Halt> {
        let CopyLoop { from, to, sql, probe } = *copy;
        let store = self.with_tables([from])?;
        if !store.has(to) {
            let mut has_round = false;
            store.query(&format!("SELECT 1 FROM ({probe}) LIMIT 1"), arguments, &mut |_| {
                has_round = true;
                Ok(())
            })?;
            if !has_round {
                return Ok(());
            }
            let watches = vec![Watch::Gain(to), Watch::Any(from)];
            let wait = Wait { need: Need::Table(to), key: wait_key(action, arguments), watches };
            return Err(Halt::Wait(Box::new(wait)));
        }
        rules::begin_enforcing(store)?;
        if !store.additions().can_refuse {
            return self.write(to, sql, arguments, Change::Gained(to)).map(drop);
        }
        // If the file refuses a row, the rounds before it stay, as those of the plain loop would.
        let (mut rows, insert) = (Vec::new(), write::insert_sql(store, to));
        store.query(probe, arguments, &mut |row| row.rest().map(|row| rows.push(row)))?;
        rows.iter().try_for_each(|row| self.write(to, &insert, row, Change::Gained(to)).map(drop))
    }

    /// Reads or takes a first row that passes, and gives its id. With `retry`, it is not the first that is tried.
    fn find(
        &mut self,
        find: &Find,
        arguments: &dyn Encode,
        retry: Option<Retry>,
        sink: Sink<'_>,
    ) -> Result<Option<i64>, Halt> {
        if !find.waits && !self.store.as_ref().is_some_and(|store| store.has(find.table)) {
            return Ok(None);
        }
        let store = self.with_tables([find.table])?;
        if find.remove.is_some() {
            // A row id names a row within one transaction only.
            store.begin()?;
        }
        let mut look = |sql, arguments: &dyn Encode, skipped: Option<i64>| {
            let mut found = None;
            let looked = store.query(sql, arguments, &mut |row| {
                found = Some(row.read::<i64>()?);
                if found == skipped { Ok(()) } else { sink(row) }
            });
            looked.map(|()| found)
        };
        let found = match retry {
            None => look(find.sql, arguments, None)?,
            Some(Retry { from, first }) => match look(find.next, &(arguments, from), Some(first))? {
                Some(row_id) if row_id == first => {
                    first.checked_add(1).map_or(Ok(None), |from| look(find.next, &(arguments, from), None))?
                }
                other => other,
            },
        };
        if let Some((remove, row_id)) = find.remove.zip(found) {
            self.write(find.table, remove, &row_id, Change::Lost(find.table))?;
        }
        Ok(found)
    }

    /// The database, if it has all of `tables`, of which there is at least one.
    pub fn with_tables(&mut self, tables: impl IntoIterator<Item = usize>) -> Result<&mut Store, Halt> {
        let store = self.store.as_deref_mut();
        let missing = tables.into_iter().find(|table| !store.as_ref().is_some_and(|store| store.has(*table)));
        match (missing, store) {
            (None, Some(store)) => Ok(store),
            (missing, _) => Err(Halt::Wait(Wait::for_table(missing.unwrap_or_default()))),
        }
    }

    fn for_writing(&mut self, table: usize) -> Result<&mut Store, Halt> {
        let writer = self.writer;
        let store = self.with_tables([table])?;
        writer.map(ProcessState::begin_writing).transpose()?;
        Ok(store)
    }

    /// Says whether it changed a row of `table`.
    fn write(
        &mut self,
        table: usize,
        sql: &str,
        arguments: &dyn Encode,
        change: Change,
    ) -> Result<bool, Halt> {
        let first_writer = self.writer.filter(|writer| !writer.has_written());
        let written = self.change_rows(table, sql, arguments, &mut |_| Ok(()))?;
        if written.own_rows || written.other_rows {
            self.note_written(written, change);
        } else if let Some(writer) = first_writer {
            writer.wrote_nothing();
        }
        Ok(written.own_rows)
    }

    #[inline]
    fn change_rows(
        &mut self,
        table: usize,
        sql: &str,
        arguments: &dyn Encode,
        sink: Sink<'_>,
    ) -> Result<Written, Halt> {
        let (is_recorded, store) = (self.redo.is_some(), self.for_writing(table)?);
        let mut change = || write::change_rows(store, table, sql, arguments, sink);
        if !is_recorded {
            return Ok(change()?);
        }
        let (written, uuids) = uuids::recording(change);
        if written.as_ref().is_ok_and(|written| written.own_rows || written.other_rows) {
            self.record(|| Redo::Statement { sql: sql.to_owned(), arguments: Cells::of(arguments), uuids });
        }
        Ok(written?)
    }

    fn record(&mut self, redo: impl FnOnce() -> Redo) {
        if let Some(all) = &mut self.redo {
            all.push(redo());
        }
    }

    fn note_written(&mut self, written: Written, change: Change) {
        self.note(|| if written.other_rows { Change::Unknown } else { change });
    }

    fn note(&mut self, change: impl FnOnce() -> Change) {
        if let Some(changes) = &mut self.changes {
            changes.push(change());
        }
    }
}
