//! Makes a file's change in a copy first.
//!
//! The copy has no rows, unless the file's own constraints will see new values. It is then a temporary file.

use std::path::Path;

use rusqlite::OpenFlags;
use rusqlite::backup::Backup;

use super::apply;
use super::apply::audit::Audit;
use super::apply::definition::ended_rules;
use super::apply::objects::{self, Object};
use super::change::{FileChange, Rewrite};
use crate::datadir::introspect::FileTable;
use crate::error::{Error, Result};
use crate::spec::Schema;
use crate::store::catalogue::{indexes, tables};
use crate::store::{Settings, Store};
use crate::value::quoted;

/// Gives notes for the plan. They hold for every file with this schema.
pub(super) fn without_rows(store: &Store, change: &FileChange) -> Result<Vec<String>> {
    let copy = connect_copy(store, ":memory:")?;
    let definitions =
        "SELECT name, sql FROM sqlite_schema WHERE sql IS NOT NULL AND substr(name, 1, 7) <> 'sqlite_'
                       ORDER BY type <> 'table', sql NOT GLOB 'CREATE VIRTUAL*', type = 'trigger', _rowid_";
    for (name, sql) in store.rows::<(String, String)>(definitions, &())? {
        // A full-text table makes those behind it. What needs a function or a module of another client can only be copied.
        if copy.script(&sql).is_err() && !copy.has_sql_table(&name)? {
            return rehearse(full_copy(store)?, change);
        }
    }
    for table in ["_kdb_tables", "_kdb_facts"] {
        for row in store.rows::<(String, String)>(&format!("SELECT * FROM {table}"), &())? {
            copy.execute(&format!("INSERT INTO {table} VALUES (?1, ?2)"), &row)?;
        }
    }
    rehearse(copy, change)
}

/// Does nothing unless another client's constraint or index could refuse a value that changes.
pub(super) fn with_rows(store: &Store, change: &FileChange) -> Result<()> {
    for rewrite in change.rewrites.iter().filter(|rewrite| rewrite.changes_values()) {
        let (table, own) = (&rewrite.pair.stored.sql_name, rewrite.pair.stored.definition()?);
        let can_refuse = |object: &Object| {
            let is_constraint = object.table.eq_ignore_ascii_case(table) || object.has_word(&["REFERENCES"]);
            !object.has_queries() && is_constraint && object.sql != own && object.mentions(table)
        };
        if objects::all(store)?.iter().any(can_refuse) {
            return rehearse(full_copy(store)?, change).map(drop);
        }
    }
    Ok(())
}

fn rehearse(mut copy: Store, change: &FileChange) -> Result<Vec<String>> {
    let mut audit = Audit::default();
    copy.begin()?;
    apply::to_file(&copy, change, Some(&mut audit))?;
    copy.reload_catalogue()?;
    indexes::update(&copy)?;
    change.created.iter().try_for_each(|(table, _)| tables::create(&mut copy, *table))?;
    audit.after(&copy)?;
    let notes = change.rewrites.iter().map(|rewrite| rules_that_stay(&copy, rewrite));
    Ok(notes.collect::<Result<Vec<_>>>()?.concat())
}

fn connect_copy(store: &Store, path: &str) -> Result<Store> {
    let settings = Settings::new(store.spec, None);
    let mut copy = Store::connect(Path::new(path), OpenFlags::SQLITE_OPEN_CREATE, &settings)?;
    copy.path.clone_from(&store.path);
    copy.format.set(store.format.get());
    Ok(copy)
}

/// SQLite deletes a database with no name when it is closed, or its process ends.
fn full_copy(store: &Store) -> Result<Store> {
    let mut copy = connect_copy(store, "")?;
    let copied = Backup::new(&store.connection, &mut copy.connection).and_then(|backup| backup.step(-1));
    let failed = |error| store.describe(error).within("cannot try the migration on a copy in TMPDIR");
    match copied.map_err(failed)? {
        rusqlite::backup::StepResult::Done => Ok(copy),
        _ => Err(Error::storage(&store.path, "another program keeps it locked")),
    }
}

/// Notes on the dropped rules that the file goes on enforcing by means of its own.
fn rules_that_stay(store: &Store, rewrite: &Rewrite) -> Result<Vec<String>> {
    let (stored, wanted) = (&rewrite.pair.stored, &rewrite.pair.wanted);
    let table = FileTable::named(store, &wanted.sql_name)?;
    let mut notes = Vec::new();
    for columns in ended_rules(rewrite) {
        let is_in_rule = |(column, _): &(usize, String)| columns.contains(&&table.columns[*column].name);
        let is_rule = |parts: &Vec<_>| parts.len() == columns.len() && parts.iter().all(is_in_rule);
        for index in table.uniques.iter().filter(|index| index.columns.as_ref().is_some_and(is_rule)) {
            let (index, table) = (quoted(&index.name), &wanted.name);
            notes.push(format!(
                "the file's own unique index {index} stays on {table}, until it is dropped with SQL"
            ));
        }
    }
    let foreigns = |table: &Schema| table.rules.iter().filter(|rule| rule.0.starts_with("foreign(")).count();
    if foreigns(wanted) < foreigns(stored) && table.foreign_keys.len() > foreigns(wanted) {
        notes.push(format!("the file's own foreign keys stay on {}, and are still enforced", wanted.name));
    }
    Ok(notes)
}
