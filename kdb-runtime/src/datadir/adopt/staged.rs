//! A finished copy that waits in the data folder to become a locality.

use std::path::Path;

use rusqlite::Connection;
use rusqlite::config::DbConfig;
use tempfile::TempPath;

use super::copy::{self, connect};
use super::plan::{self, Adopted};
use super::{rewrite, tidy};
use crate::datadir::folder::Folder;
use crate::datadir::introspect::{Failure, cause, schema, source};
use crate::error::{Error, Result, count};
use crate::spec::identifier;
use crate::store::catalogue::{adopted, format};
use crate::store::{Settings, Store, intent, stored_calls};
use crate::value::Loc;

/// The tables in which a node keeps what it has sent and answered.
const NODE_TABLES: [&str; 4] = ["_kdb_senders", "_kdb_answers", "_kdb_outbox", "_kdb_inbox"];

/// Dropping it deletes the copy.
pub(crate) struct Staged {
    file: TempPath,
    pub adopted: Adopted,
    pub has_stored_calls: bool,
}

impl Staged {
    pub fn new(folder: &Folder, source: &Path) -> Result<Self> {
        let file = folder.unfinished_file()?.into_temp_path();
        let (adopted, has_stored_calls) =
            make(source, &file, &folder.settings).map_err(|failure| failure.into_error(folder.path()))?;
        folder.sync(&file)?;
        Ok(Self { file, adopted, has_stored_calls })
    }

    /// Gets ready to replace the file of `name`, which is closed, and takes on what other nodes know of it.
    pub fn succeed(&self, folder: &Folder, name: &Loc) -> Result<()> {
        let old = folder.open(name)?;
        folder.check_decisions_unneeded(name, &old)?;
        // Its log is about to be deleted, and a crash may come before the file is replaced.
        if !old.empty_log()? {
            let problem = "it is being read, as by an `export`; try again when that has ended";
            return Err(Error::storage(old.path(), problem));
        }
        if !format::has_node_tables(&old)? {
            return Ok(());
        }
        let mut new = format::open(&self.file, &folder.settings)?;
        format::add_node_tables(&mut new)?;
        new.transaction(|new| {
            let facts =
                "SELECT * FROM _kdb_facts WHERE name IN ('id', 'moves', 'version', 'horizon', 'last letter')";
            let others = NODE_TABLES.map(|table| (table, format!("SELECT * FROM {table}")));
            [("_kdb_facts", facts.to_owned())].iter().chain(&others).try_for_each(|(table, select)| {
                let into = format!("OR REPLACE INTO {table}");
                copy::copy_rows(&old.connection, &new.connection, select, &into)
                    .map_err(|error| new.describe(error))
            })
        })?;
        // One rename moves one file.
        let in_use = || Error::storage(&self.file, "another program is reading it");
        new.empty_log()?.then_some(()).ok_or_else(in_use)
    }

    /// Makes it the file of `name`, which is closed or absent. Call [`Folder::sync_names`] after the last one.
    pub fn install(self, folder: &Folder, name: &Loc) -> Result<()> {
        folder.replace(name, self.file)
    }
}

/// A table that has a row, declared or not, or that of the stored calls.
pub(crate) fn table_with_rows(store: &Store) -> Result<Option<String>> {
    let sql = r"SELECT name FROM sqlite_schema WHERE type = 'table' AND rootpage > 0
                AND name NOT LIKE '\_kdb\_%' ESCAPE '\' AND name NOT LIKE 'sqlite\_%' ESCAPE '\'";
    for name in store.rows::<String>(sql, &())? {
        if !store.rows::<i64>(&format!("SELECT 1 FROM {} LIMIT 1", identifier(&name)), &())?.is_empty() {
            return Ok(Some(name));
        }
    }
    Ok(stored_calls::summary(store)?.map(|_| "_kdb_calls".to_owned()))
}

/// Makes the file `copy` a locality with all that `source` holds. It is not synced. Also says whether it has stored calls.
fn make(source: &Path, copy: &Path, settings: &Settings) -> Result<(Adopted, bool), Failure> {
    let Settings { spec, stopping, .. } = settings;
    source::read(source, |source| copy::database(source, copy, stopping))?;
    let mut adopted = Adopted::default();
    let connection = connect(copy, stopping)?;
    let has_stored_calls = take_over_unfinished_work(&connection, &mut adopted)?;
    tidy::definitions(&connection, spec, &mut adopted.notes)?;
    let tables = schema::read(&connection)?;
    let plans = plan::for_tables(&connection, &tables, spec, &mut adopted)?;
    rewrite::tables(&connection, &tables, &plans)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, true)?;
    adopted.notes.extend(plans.iter().filter_map(|plan| broken_write(&connection, plan)));
    connection.close().map_err(|(_, error)| error)?;
    adopted::make_locality(copy, settings, &Vec::from_iter(0..spec.tables.len()), None)?;
    Ok((adopted, has_stored_calls))
}

/// For a source that was a locality. It may live on, so its stored calls must not run here too unless an operator says.
fn take_over_unfinished_work(copy: &Connection, adopted: &mut Adopted) -> Result<bool, Failure> {
    if intent::is_in(copy)? {
        let problem =
            "it has an unfinished part of a block; run `verify` on its own data folder first, or its node";
        return Err(Failure::Refused(problem.to_owned()));
    }
    let calls =
        stored_calls::set_all_aside(copy, "it came with an adopted file, whose original may run it too")?;
    if calls > 0 {
        let calls = count(calls, "stored call is", "stored calls are");
        adopted.notes.push(format!("{calls} set aside; `scheduled --retry ID` runs one"));
    }
    Ok(copy.table_exists(None, "_kdb_calls")?)
}

/// A trigger may need a function or a module that only the file's own application has.
fn broken_write(copy: &Connection, plan: &plan::Plan<'_>) -> Option<String> {
    let table = plan.respelling.table;
    let (name, column) = (identifier(&table.name), table.quoted(*plan.declared.keys().next()?));
    let all: Vec<_> = plan.declared.keys().map(|column| format!("{} = ?", table.quoted(*column))).collect();
    let writes = [
        ("an insert into", format!("INSERT INTO {name} ({column}) VALUES (?)")),
        ("an update of", format!("UPDATE {name} SET {}", all.join(", "))),
        ("a delete from", format!("DELETE FROM {name}")),
    ];
    writes.iter().find_map(|(write, sql)| {
        let cause = cause(&copy.prepare(sql).err()?);
        // The triggers of a source that was a locality are about to go.
        (!cause.contains("kdb_")).then(|| format!("{write} `{}` will fail: {cause}", table.name))
    })
}
