//! Reads committed data through a connection of its own, so it can run beside a writer.

use super::Store;
use super::catalogue::{Schema, identifier};
use super::folder::Folder;
use crate::error::Result;
use crate::value::{Loc, Value};

/// One locality as it was at one moment. While it is open the log cannot be reset, so keep it short.
pub(crate) struct Snapshot {
    store: Store,
    pub tables: Vec<Schema>,
}

impl Snapshot {
    pub fn of(folder: &Folder, locality: &Loc) -> Result<Self> {
        let store = folder.open(locality)?;
        store.script("PRAGMA query_only = ON; BEGIN")?;
        Ok(Self { tables: store.schemas()?, store })
    }

    pub fn count(&self, table: &Schema) -> Result<i64> {
        Ok(self
            .store
            .rows(&format!("SELECT count(*) FROM {}", identifier(&table.name)), &())?
            .pop()
            .unwrap_or(0))
    }

    /// Visits the rows, oldest first.
    pub fn each_row(
        &self,
        table: &Schema,
        mut visit: impl FnMut(&[Value]) -> Result<()> + Send,
    ) -> Result<()> {
        let sql = format!("SELECT {} FROM {} ORDER BY _rowid_", table.column_list(), identifier(&table.name));
        let mut values = Vec::new();
        self.store.query(&sql, &(), &mut |row| {
            values.clear();
            for (_, ty) in &table.columns {
                values.push(Value::from_row(row, *ty)?);
            }
            visit(&values)
        })
    }
}
