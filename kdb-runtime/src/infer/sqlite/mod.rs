//! Declarations for SQLite databases. Tables and columns of several are the same if their names are.

mod database;
mod defaults;
mod profile;
mod rules;
#[cfg(test)]
mod tests;
mod types;

use std::path::PathBuf;

use rustc_hash::FxHashSet;

use super::declaration::{self, Name};
use super::{MAX_COLUMNS, names};
use crate::error::Result;
use crate::store::adopt::schema::FileTable;
use crate::value::Type;
use database::{Database, Survey};
use profile::Profile;

/// The tables of one name in all the databases.
struct Table<'d> {
    name: &'d str,
    versions: Vec<Version<'d>>,
    columns: Vec<Column<'d>>,
}

/// A table in one database.
#[derive(Clone, Copy)]
struct Version<'d> {
    database: &'d Database<'d>,
    file: &'d FileTable,
    survey: &'d Survey,
}

struct Column<'d> {
    name: &'d str,
    /// The types that it may still get, the best first. None is optional.
    types: Vec<Type>,
    is_optional: bool,
}

pub(super) fn tables(files: &[PathBuf], notes: &mut Vec<String>) -> Result<Vec<declaration::Table>> {
    let databases = files.iter().map(|file| Database::read(file)).collect::<Result<Vec<_>>>()?;
    notes.extend(databases.iter().flat_map(|database| database.notes.iter().cloned()));
    let mut tables = merge(&databases, notes);
    types::avoid_conflicts(&databases, &mut tables, notes)?;
    for table in &mut tables {
        table.columns.retain(|column| !column.types.is_empty());
    }
    tables.retain(|table| !table.columns.is_empty());

    let wanted = |table: &Table<'_>| match &table.versions[0].survey.recorded {
        Some(recorded) => recorded.name.clone(),
        None => names::table(table.name),
    };
    let words = names::distinct(&Vec::from_iter(tables.iter().map(|table| (table.name, wanted(table)))), "");
    let rules = rules::rules(&databases, &tables, notes)?;
    let mut declared = Vec::new();
    for ((table, rules), word) in tables.iter().zip(rules).zip(&words) {
        let columns = table.declared_columns(&rules, notes);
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
        for survey in &database.surveys {
            let version = Version { database, file: &database.tables[survey.table], survey };
            match tables.iter_mut().find(|table| table.name.eq_ignore_ascii_case(&version.file.name)) {
                Some(table) => table.versions.push(version),
                None => tables.push(Table {
                    name: &version.file.name,
                    versions: vec![version],
                    columns: Vec::new(),
                }),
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
        table.merge_columns(notes);
        true
    });
    tables
}

impl<'d> Table<'d> {
    fn merge_columns(&mut self, notes: &mut Vec<String>) {
        let mut seen = FxHashSet::default();
        let all = self.versions.iter().flat_map(|version| &version.file.columns);
        let names: Vec<_> = all
            .map(|column| column.name.as_str())
            .filter(|name| seen.insert(name.to_ascii_lowercase()))
            .collect();
        for name in names {
            let is_generated = |version: &Version<'_>| {
                version.file.position(name).is_some() && version.column(name).is_none()
            };
            if self.versions.iter().any(is_generated) {
                notes.push(self.note(name, "is left out: it is generated"));
            } else if self.columns.len() == MAX_COLUMNS {
                notes.push(format!(
                    "the columns of `{}` past the limit of {MAX_COLUMNS} are left out",
                    self.name
                ));
            } else {
                self.columns.push(types::column(self, name, notes));
            }
        }
    }

    fn declared_columns(&self, rules: &rules::Rules, notes: &mut Vec<String>) -> Vec<declaration::Column> {
        let wanted = |column: &Column<'_>| match self.versions[0].survey.record_of(column.name) {
            Some((recorded, at)) => recorded.columns[at].0.clone(),
            None => names::column(column.name),
        };
        let words = names::distinct(
            &Vec::from_iter(self.columns.iter().map(|column| (column.name, wanted(column)))),
            "_",
        );
        let declare = |(at, (column, word)): (usize, (&Column<'_>, String))| {
            let ty = column.types[0];
            let ty = ty.scalar().filter(|_| column.is_optional).map_or(ty, Type::Optional);
            let default = defaults::default(self, column.name, ty, rules.key == [at], notes);
            declaration::Column { name: Name { word, source: column.name.to_owned() }, ty, default }
        };
        self.columns.iter().zip(words).enumerate().map(declare).collect()
    }

    fn version_in(&self, database: &Database<'_>) -> Option<Version<'d>> {
        // Versions are in the order of their databases, which lie in one slice.
        let found = self.versions.binary_search_by_key(&std::ptr::from_ref(database).addr(), |version| {
            std::ptr::from_ref(version.database).addr()
        });
        found.ok().map(|at| self.versions[at])
    }

    fn position(&self, column: &str) -> Option<usize> {
        self.columns.iter().position(|other| other.name.eq_ignore_ascii_case(column))
    }

    fn note(&self, column: &str, text: impl std::fmt::Display) -> String {
        format!("`{}.{column}` {text}", self.name)
    }
}

impl<'d> Version<'d> {
    /// Where a column is, and what it holds.
    fn column(&self, name: &str) -> Option<(usize, &'d Profile)> {
        let at = self.file.position(name)?;
        Some((at, self.survey.profiles[at].as_ref()?))
    }

    /// The columns of its key.
    fn key(&self) -> Vec<usize> {
        match self.survey.recorded.as_ref().filter(|recorded| !recorded.key.is_empty()) {
            Some(recorded) => {
                recorded.key.iter().filter_map(|at| self.file.position(&recorded.sql_columns[*at])).collect()
            }
            None => self.file.key.clone(),
        }
    }
}

/// "`a.db`, `b.db`, `c.db` and 12 more".
fn some_of<'d>(databases: impl IntoIterator<Item = &'d Database<'d>>) -> String {
    const MAX_NAMED: usize = 3;
    let mut databases = databases.into_iter();
    let named: Vec<_> =
        databases.by_ref().take(MAX_NAMED).map(|database| format!("`{}`", database.path.display())).collect();
    match databases.count() {
        0 => named.join(", "),
        others => format!("{} and {others} more", named.join(", ")),
    }
}

/// "INT in `a.db`; TEXT in `b.db`", unless every version gives the same text.
fn difference<'d>(texts: impl IntoIterator<Item = (String, &'d Database<'d>)>) -> Option<String> {
    let mut groups: Vec<(String, Vec<_>)> = Vec::new();
    for (text, database) in texts {
        match groups.iter_mut().find(|(known, _)| *known == text) {
            Some((_, databases)) => databases.push(database),
            None => groups.push((text, vec![database])),
        }
    }
    let groups: Vec<_> =
        groups.into_iter().map(|(text, databases)| format!("{text} in {}", some_of(databases))).collect();
    (groups.len() > 1).then(|| groups.join("; "))
}
