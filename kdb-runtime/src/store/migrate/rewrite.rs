//! Gives one stored table a new schema.

use super::mapping::Origin;
use crate::error::{Error, Result};
use crate::store::Store;
use crate::store::catalogue::{Schema, identifier};
use crate::value::Value;

const OLD_TABLE: &str = "_kdb_migrating";

impl Store {
    /// Refuses a table that another client has altered: a copy would lose what the catalogue does not know of.
    pub(super) fn check_unaltered(&self, table: &Schema) -> Result<()> {
        let columns: Vec<String> =
            self.rows("SELECT name FROM pragma_table_xinfo(?1) ORDER BY cid", &table.name)?;
        if columns.iter().eq(table.columns.iter().map(|(name, _)| name)) {
            return Ok(());
        }
        let problem =
            format!("another program has changed the columns of {table}; undo that, and migrate again");
        Err(Error::storage(&self.path, problem))
    }

    /// Copies the rows, in their order, to a table without indexes. A transaction must be open.
    pub(super) fn rewrite(&self, stored: &Schema, wanted: &Schema, origins: &[Origin]) -> Result<()> {
        // The legacy rename leaves views alone, so a user's view goes on to read the new table.
        self.script(&format!(
            "PRAGMA legacy_alter_table = ON; ALTER TABLE {} RENAME TO {OLD_TABLE}",
            identifier(&stored.name)
        ))?;
        self.define(wanted)?;
        let mut defaults = Vec::new();
        let selected = origins.iter().map(|origin| match origin {
            Origin::Stored(position) => identifier(&stored.columns[*position].0),
            Origin::Default(value) => {
                defaults.push(value);
                "?".to_owned()
            }
        });
        // `OR FAIL` spares SQLite a journal for the statement: any error undoes the whole transaction.
        let copy = format!(
            "INSERT OR FAIL INTO {} SELECT {} FROM {OLD_TABLE} ORDER BY _rowid_",
            identifier(&wanted.name),
            selected.collect::<Vec<_>>().join(", ")
        );
        self.execute(&copy, &defaults.into_iter().map(Value::to_column).collect::<Result<Vec<_>>>()?)?;
        self.script(&format!("DROP TABLE {OLD_TABLE}"))
    }
}
