//! A finished copy that waits in the data folder to become a locality.

use std::path::Path;

use tempfile::TempPath;

use super::Adopted;
use crate::error::{Error, Result};
use crate::store::Store;
use crate::store::catalogue::identifier;
use crate::store::folder::Folder;
use crate::value::Loc;

/// The tables in which a node keeps what it has sent and answered.
const NODE_TABLES: [&str; 4] = ["_kdb_senders", "_kdb_answers", "_kdb_outbox", "_kdb_inbox"];

/// Dropping it deletes the copy.
pub(crate) struct Staged {
    file: TempPath,
    pub adopted: Adopted,
}

impl Staged {
    pub fn new(folder: &Folder, source: &Path) -> Result<Self> {
        let file = folder.unfinished_file()?.into_temp_path();
        let adopted = super::make(source, &file, &folder.settings)
            .map_err(|failure| failure.into_error(folder.path()))?;
        folder.sync(&file)?;
        Ok(Self { file, adopted })
    }

    /// Gets ready to replace the file of `name`, which is closed, and takes on what other nodes know of it.
    pub fn succeed(&self, folder: &Folder, name: &Loc) -> Result<()> {
        let old = folder.open(name)?;
        // Its log is about to be deleted, and a crash may come before the file is replaced.
        if !old.empty_log()? {
            return Err(Error::storage(
                old.path(),
                "it is being read, as by an `export`; try again when that has ended",
            ));
        }
        if !old.is_enlisted()? {
            return Ok(());
        }
        let mut new = Store::open(&self.file, &folder.settings)?;
        new.enlist()?;
        new.transaction(|new| {
            let facts = "SELECT * FROM _kdb_facts WHERE name IN ('id', 'moves', 'horizon', 'last letter')";
            let others = NODE_TABLES.map(|table| (table, format!("SELECT * FROM {table}")));
            [("_kdb_facts", facts.to_owned())].iter().chain(&others).try_for_each(|(table, select)| {
                let into = format!("OR REPLACE INTO {table}");
                super::copy::copy_rows(&old.connection, &new.connection, select, &into)
                    .map_err(|error| new.describe(error))
            })
        })?;
        // One rename moves one file.
        new.empty_log()?
            .then_some(())
            .ok_or_else(|| Error::storage(&self.file, "another program is reading it"))
    }

    /// Makes it the file of `name`, which is closed or absent. Call [`Folder::sync_names`] after the last one.
    pub fn install(self, folder: &Folder, name: &Loc) -> Result<()> {
        folder.replace(name, self.file)
    }
}

impl Store {
    /// A table that has a row, declared or not.
    pub fn table_with_rows(&self) -> Result<Option<String>> {
        let sql = r"SELECT name FROM sqlite_schema WHERE type = 'table' AND rootpage > 0
                    AND name NOT LIKE '\_kdb\_%' ESCAPE '\' AND name NOT LIKE 'sqlite\_%' ESCAPE '\'";
        for name in self.rows::<String>(sql, &())? {
            if !self.rows::<i64>(&format!("SELECT 1 FROM {} LIMIT 1", identifier(&name)), &())?.is_empty() {
                return Ok(Some(name));
            }
        }
        Ok(None)
    }
}
