//! A table as all the databases together have it, and how a note names those that differ.

use super::database::{Database, TableScan};
use super::profile::Profile;
use crate::datadir::introspect::FileTable;
use crate::value::Type;

/// The tables of one name in all the databases.
pub(super) struct Table<'d> {
    pub name: &'d str,
    pub versions: Vec<Version<'d>>,
    pub columns: Vec<Column<'d>>,
}

/// A table in one database.
#[derive(Clone, Copy)]
pub(super) struct Version<'d> {
    pub database: &'d Database<'d>,
    pub file: &'d FileTable,
    pub scan: &'d TableScan,
}

pub(super) struct Column<'d> {
    pub name: &'d str,
    /// The types that it may still get, the best first. None is optional.
    pub types: Vec<Type>,
    pub is_optional: bool,
}

impl<'d> Table<'d> {
    pub fn version_in(&self, database: &Database<'_>) -> Option<Version<'d>> {
        // Versions are in the order of their databases, which lie in one slice.
        let found = self.versions.binary_search_by_key(&std::ptr::from_ref(database).addr(), |version| {
            std::ptr::from_ref(version.database).addr()
        });
        found.ok().map(|at| self.versions[at])
    }

    pub fn position(&self, column: &str) -> Option<usize> {
        self.columns.iter().position(|other| other.name.eq_ignore_ascii_case(column))
    }

    pub fn note(&self, column: &str, text: impl std::fmt::Display) -> String {
        format!("`{}.{column}` {text}", self.name)
    }
}

impl<'d> Version<'d> {
    /// Where a column is, and what it holds.
    pub fn column(&self, name: &str) -> Option<(usize, &'d Profile)> {
        let at = self.file.position(name)?;
        Some((at, self.scan.profiles[at].as_ref()?))
    }

    /// The columns of its key.
    pub fn key(&self) -> Vec<usize> {
        match self.scan.recorded.as_ref().filter(|recorded| !recorded.key.is_empty()) {
            Some(recorded) => {
                recorded.key.iter().filter_map(|at| self.file.position(&recorded.sql_columns[*at])).collect()
            }
            None => self.file.key.clone(),
        }
    }
}

/// "`a.db`, `b.db`, `c.db` and 12 more".
pub(super) fn some_of<'d>(databases: impl IntoIterator<Item = &'d Database<'d>>) -> String {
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
pub(super) fn difference<'d>(texts: impl IntoIterator<Item = (String, &'d Database<'d>)>) -> Option<String> {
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
