//! Declarations for SQLite databases. Tables and columns of several are the same if their names are.

mod database;
mod defaults;
pub(crate) mod merged;
mod profile;
mod rules;
#[cfg(test)]
mod tests;
mod types;

use std::path::PathBuf;

use rustc_hash::FxHashSet;

use super::declaration::{self, MAX_COLUMNS, Name};
use super::names;
use crate::datadir::introspect::FileTable;
use crate::error::Result;
use crate::value::Type;
use database::Database;
use merged::{Column, Table, Version, some_of};

pub(super) fn tables(files: &[PathBuf], notes: &mut Vec<String>) -> Result<Vec<declaration::Table>> {
    let databases = files.iter().map(|file| Database::read(file)).collect::<Result<Vec<_>>>()?;
    notes.extend(databases.iter().flat_map(|database| database.notes.iter().cloned()));
    let mut tables = merge(&databases, notes);
    types::avoid_conflicts(&databases, &mut tables, notes)?;
    for table in &mut tables {
        table.columns.retain(|column| !column.types.is_empty());
    }
    tables.retain(|table| !table.columns.is_empty());

    let wanted = |table: &Table<'_>| match &table.versions[0].scan.recorded {
        Some(recorded) => recorded.name.clone(),
        None => names::table(table.name),
    };
    let words = names::distinct(&Vec::from_iter(tables.iter().map(|table| (table.name, wanted(table)))), "");
    let rules = rules::rules(&databases, &tables, notes)?;
    let mut declared = Vec::new();
    for ((table, rules), word) in tables.iter().zip(rules).zip(&words) {
        let columns = declared_columns(table, &rules, notes);
        let rules = rules.written(&columns, &words);
        let name = Name { word: word.clone(), source: table.name.to_owned() };
        declared.push(declaration::Table { comments: Vec::new(), name, columns, rules });
    }
    // Databases of one shape give the same notes.
    let mut seen = FxHashSet::default();
    notes.retain(|note| seen.insert(note.clone()));
    Ok(declared)
}

fn merge<'d>(databases: &'d [Database<'d>], notes: &mut Vec<String>) -> Vec<Table<'d>> {
    let mut tables: Vec<Table<'d>> = Vec::new();
    for database in databases {
        for scan in &database.scans {
            let file = &database.tables[scan.table];
            let version = Version { database, file, scan };
            match tables.iter_mut().find(|table| table.name.eq_ignore_ascii_case(&file.name)) {
                Some(table) => table.versions.push(version),
                None => tables.push(Table { name: &file.name, versions: vec![version], columns: Vec::new() }),
            }
        }
    }
    tables.retain_mut(|table| {
        let lacking: Vec<_> =
            databases.iter().filter(|database| table.version_in(database).is_none()).collect();
        for database in &lacking {
            let namesake = database.tables.iter().find(|other| other.name.eq_ignore_ascii_case(table.name));
            if let Some(obstacle) = namesake.and_then(FileTable::obstacle) {
                notes.push(format!("`{}` is left out: in {}, {obstacle}", table.name, some_of([*database])));
                return false;
            }
        }
        if !lacking.is_empty() {
            notes.push(format!("`{}` is not in {}; `adopt` creates it empty", table.name, some_of(lacking)));
        }
        merge_columns(table, notes);
        true
    });
    tables
}

fn merge_columns(table: &mut Table<'_>, notes: &mut Vec<String>) {
    let mut seen = FxHashSet::default();
    let all = table.versions.iter().flat_map(|version| &version.file.columns);
    let names: Vec<_> = all
        .map(|column| column.name.as_str())
        .filter(|name| seen.insert(name.to_ascii_lowercase()))
        .collect();
    for name in names {
        let is_generated =
            |version: &Version<'_>| version.file.position(name).is_some() && version.column(name).is_none();
        if table.versions.iter().any(is_generated) {
            notes.push(table.note(name, "is left out: it is generated"));
        } else if table.columns.len() == MAX_COLUMNS {
            notes.push(format!(
                "the columns of `{}` past the limit of {MAX_COLUMNS} are left out",
                table.name
            ));
        } else {
            table.columns.push(types::column(table, name, notes));
        }
    }
}

fn declared_columns(
    table: &Table<'_>,
    rules: &rules::Rules,
    notes: &mut Vec<String>,
) -> Vec<declaration::Column> {
    let wanted = |column: &Column<'_>| match table.versions[0].scan.record_of(column.name) {
        Some((recorded, at)) => recorded.columns[at].0.clone(),
        None => names::column(column.name),
    };
    let words = names::distinct(
        &Vec::from_iter(table.columns.iter().map(|column| (column.name, wanted(column)))),
        "_",
    );
    let declare = |(at, (column, word)): (usize, (&Column<'_>, String))| {
        let ty = column.types[0];
        let ty = ty.scalar().filter(|_| column.is_optional).map_or(ty, Type::Optional);
        let default = defaults::default(table, column.name, ty, rules.key == [at], notes);
        declaration::Column { name: Name { word, source: column.name.to_owned() }, ty, default }
    };
    table.columns.iter().zip(words).enumerate().map(declare).collect()
}
