//! A table's values in their stored forms, as SQL, and what the file's own constraints would make of them.

use std::collections::BTreeMap;

use rusqlite::functions::FunctionFlags;
use rusqlite::types::ToSqlOutput;
use rusqlite::{Connection, OptionalExtension as _, Result};

use crate::datadir::introspect::fit::{Fit, fit};
use crate::datadir::introspect::scan::{identity, row_name};
use crate::datadir::introspect::schema::is_reserved;
use crate::datadir::introspect::{Affinity, Definition, FileTable};
use crate::spec::identifier;
use crate::value::{Base, Type};

const FLAGS: FunctionFlags = FunctionFlags::SQLITE_UTF8.union(FunctionFlags::SQLITE_DETERMINISTIC);

/// A table, with the type of each column in which some value is not in stored form.
pub(crate) struct Respelling<'t> {
    pub table: &'t FileTable,
    pub types: BTreeMap<usize, Type>,
}

/// A constraint of the file that the stored form of a value would break.
pub(crate) struct Conflict {
    pub column: usize,
    pub row: String,
    pub problem: String,
}

impl<'t> Respelling<'t> {
    pub fn none(table: &'t FileTable) -> Self {
        Self { table, types: BTreeMap::new() }
    }

    /// An expression for a column's stored form. A value that does not fit stays as it is.
    pub fn value(&self, connection: &Connection, column: usize) -> Result<String> {
        let name = self.table.quoted(column);
        let Some(&ty) = self.types.get(&column) else { return Ok(name) };
        let function = format!("kdb_respell {ty}");
        connection.create_scalar_function(function.as_str(), 1, FLAGS, move |call| {
            Ok(match fit(call.get_raw(0), ty) {
                Fit::Respelled(stored) => ToSqlOutput::Owned(stored),
                Fit::Exact | Fit::Wrong => ToSqlOutput::Arg(0),
            })
        })?;
        Ok(format!("{}({name})", identifier(&function)))
    }

    /// A condition for the rows that have a value to respell.
    pub fn is_due(&self, connection: &Connection) -> Result<String> {
        let mut terms = Vec::new();
        for (&column, &ty) in &self.types {
            let function = format!("kdb_needs_respelling {ty}");
            connection.create_scalar_function(function.as_str(), 1, FLAGS, move |call| {
                Ok(matches!(fit(call.get_raw(0), ty), Fit::Respelled(_)))
            })?;
            terms.push(format!("{}({})", identifier(&function), self.table.quoted(column)));
        }
        Ok(terms.join(" OR "))
    }

    pub fn conflict(&self, connection: &Connection) -> Result<Option<Conflict>> {
        for &column in self.types.keys() {
            let found = match self.duplicate(connection, column)? {
                None => self.failed_check(connection, column)?,
                found => found,
            };
            if let Some((row, problem)) = found {
                return Ok(Some(Conflict { column, row, problem }));
            }
        }
        Ok(None)
    }

    /// Two spellings of one value were two values to a unique index.
    fn duplicate(&self, connection: &Connection, column: usize) -> Result<Option<(String, String)>> {
        let indexes = self.table.uniques.iter().filter(|index| !is_reserved(&index.name));
        for parts in indexes.filter_map(|index| index.columns.as_ref()) {
            if parts.iter().all(|(other, _)| *other != column) {
                continue;
            }
            let (mut present, mut values) = (Vec::new(), Vec::new());
            for (part, collation) in parts {
                present.push(format!("{} IS NOT NULL", self.table.quoted(*part)));
                values.push(format!("{} COLLATE {}", self.value(connection, *part)?, identifier(collation)));
            }
            let rest =
                format!("WHERE {} GROUP BY {} HAVING count(*) > 1", present.join(" AND "), values.join(", "));
            if let Some(row) = self.first_row(connection, &rest)? {
                let problem = "equals that of another row, which a unique index forbids";
                return Ok(Some((row, problem.to_owned())));
            }
        }
        Ok(None)
    }

    fn failed_check(&self, connection: &Connection, column: usize) -> Result<Option<(String, String)>> {
        for check in Definition::new(&self.table.sql).checks_on(&self.table.columns[column].name) {
            // The inner names hide those of the table's respelled columns.
            let mut respelled = Vec::new();
            for &column in self.types.keys() {
                let value = self.value(connection, column)?;
                respelled.push(format!("{value} AS {}", self.table.quoted(column)));
            }
            let (respelled, name) = (respelled.join(", "), identifier(&self.table.name));
            let rest = format!("WHERE (SELECT NOT ({check}) FROM (SELECT {respelled}) AS {name})");
            if let Some(row) = self.first_row(connection, &rest)? {
                return Ok(Some((row, format!("breaks CHECK ({check})"))));
            }
        }
        Ok(None)
    }

    fn first_row(&self, connection: &Connection, rest: &str) -> Result<Option<String>> {
        let columns = [vec!["1".to_owned()], identity(self.table)].concat().join(", ");
        let sql = format!("SELECT {columns} FROM {} {rest} LIMIT 1", identifier(&self.table.name));
        connection.query_row(&sql, [], |row| Ok(row_name(self.table, row))).optional()
    }

    /// How many rows refer, by `columns`, to no row of `parent`. If `is_exact`, values are compared as the language
    /// does, and otherwise by the parent's collations and affinities.
    pub fn orphans(
        &self,
        connection: &Connection,
        columns: &[usize],
        (parent, key): (&Respelling<'_>, &[usize]),
        is_exact: bool,
    ) -> Result<i64> {
        let (mut children, mut parents) = (Vec::new(), Vec::new());
        for (at, (column, target)) in columns.iter().zip(key).enumerate() {
            children.push(format!("+{} AS v{at}", self.value(connection, *column)?));
            let value = parent.value(connection, *target)?;
            let collation = identifier(&Definition::new(&parent.table.sql).collation(*target));
            // A respelled String is in a column of type TEXT, unless its column converts nothing.
            let is_text = parent.types.get(target).is_some_and(|ty| ty.base() == Base::String)
                && parent.table.affinity(*target) != Affinity::Blob;
            parents.push(match (is_exact, is_text) {
                (true, _) => format!("+{value} COLLATE BINARY AS v{at}"),
                (false, true) => format!("CAST({value} AS TEXT) COLLATE {collation} AS v{at}"),
                (false, false) => format!("{value} COLLATE {collation} AS v{at}"),
            });
        }
        let children = format!("{} FROM {}", children.join(", "), identifier(&self.table.name));
        // DISTINCT makes it a table of its own, which SQLite indexes for the join.
        let parents = format!("DISTINCT {} FROM {}", parents.join(", "), identifier(&parent.table.name));
        let each =
            |term: &dyn Fn(usize) -> String| (0..key.len()).map(term).collect::<Vec<_>>().join(" AND ");
        let sql = format!(
            "SELECT count(*) FROM (SELECT {children}) c LEFT JOIN (SELECT {parents}) p ON {}
             WHERE p.v0 IS NULL AND {}",
            each(&|at| format!("p.v{at} = c.v{at}")),
            each(&|at| format!("c.v{at} IS NOT NULL"))
        );
        connection.query_row(&sql, [], |row| row.get(0))
    }
}
