//! Reads committed data through a connection of its own, so it can run beside a writer.

use std::ops::ControlFlow;

use super::folder::Folder;
use crate::error::{Error, Result};
use crate::spec::Schema;
use crate::store::Store;
use crate::store::stored_calls::{self, Position, StoredCall};
use crate::value::{Loc, Value};

/// One locality as it was at one moment. While it is open the log cannot be reset, so keep it short.
pub(crate) struct Snapshot {
    store: Store,
    pub tables: Vec<Schema>,
}

impl Snapshot {
    pub fn of(folder: &Folder, locality: &Loc) -> Result<Self> {
        let store = folder.open_to_read(locality)?;
        store.script("PRAGMA query_only = ON; BEGIN")?;
        Ok(Self { tables: store.schemas()?, store })
    }

    pub fn count(&self, table: &Schema) -> Result<i64> {
        Ok(self.store.row(&format!("SELECT count(*) FROM {}", table.identifier()), &())?.unwrap_or(0))
    }

    /// As [`stored_calls::list`], whenever they are due.
    pub fn stored_calls(
        &self,
        holder: &Loc,
        is_failed: bool,
        from: Position,
        limit: usize,
    ) -> Result<Vec<StoredCall>> {
        stored_calls::list(&self.store, holder, is_failed, from, i64::MAX, limit)
    }

    /// Each table, with how many rows it has.
    pub fn counted(&self) -> Result<Vec<(Schema, i64)>> {
        self.tables.iter().map(|table| Ok((table.clone(), self.count(table)?))).collect()
    }

    /// Visits the rows whose ids are above `after`, with their ids, in that order. Says whether `visit` broke off.
    pub fn rows_after(
        &self,
        table: &Schema,
        after: Option<i64>,
        mut visit: impl FnMut(i64, &[Value]) -> ControlFlow<()> + Send,
    ) -> Result<bool> {
        let Some(first) = after.map_or(Some(i64::MIN), |after| after.checked_add(1)) else {
            return Ok(false);
        };
        let (columns, name) = (table.column_list(), table.identifier());
        let sql = format!("SELECT _rowid_, {columns} FROM {name} WHERE _rowid_ >= ?1 ORDER BY _rowid_");
        let mut broke_off = false;
        let result = self.store.query(&sql, &first, &mut |row| {
            let id = row.read()?;
            let values: Result<Vec<_>> =
                table.columns.iter().map(|(_, ty)| Value::from_column(row.raw(), *ty)).collect();
            broke_off = visit(id, &values?).is_break();
            // A sink ends a query by failing.
            if broke_off { Err(Error::stopped("the visitor has enough rows")) } else { Ok(()) }
        });
        if broke_off { Ok(true) } else { result.map(|()| false) }
    }

    /// Visits the rows, oldest first.
    pub fn each_row(
        &self,
        table: &Schema,
        mut visit: impl FnMut(&[Value]) -> Result<()> + Send,
    ) -> Result<()> {
        let sql = format!("SELECT {} FROM {} ORDER BY _rowid_", table.column_list(), table.identifier());
        let mut values = Vec::new();
        self.store.query(&sql, &(), &mut |row| {
            values.clear();
            for (_, ty) in &table.columns {
                values.push(Value::from_column(row.raw(), *ty)?);
            }
            visit(&values)
        })
    }
}
