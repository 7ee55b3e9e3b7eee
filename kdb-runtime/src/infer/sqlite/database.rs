//! What one pass over a database finds.

use std::path::Path;

use rusqlite::Connection;

use super::profile::Profile;
use crate::datadir::introspect::scan::each_row;
use crate::datadir::introspect::schema::{self, is_reserved};
use crate::datadir::introspect::{Failure, FileTable, ForeignKey, Kind, source};
use crate::error::Result;
use crate::spec::Schema;

pub(super) struct Database<'p> {
    pub path: &'p Path,
    pub tables: Vec<FileTable>,
    /// One for each table that can be declared.
    pub scans: Vec<TableScan>,
    /// What cannot be declared.
    pub notes: Vec<String>,
}

pub(super) struct TableScan {
    /// Its place among the database's tables.
    pub table: usize,
    /// If the database is a locality, what its catalogue says of the table.
    pub recorded: Option<Schema>,
    /// One for each column, unless that is generated.
    pub profiles: Vec<Option<Profile>>,
}

impl<'p> Database<'p> {
    pub fn read(path: &'p Path) -> Result<Self> {
        read(path, |connection| {
            let mut tables = schema::read(connection)?;
            let catalogue = catalogue(connection)?;
            add_foreign_rules(&mut tables, &catalogue);
            let (mut scans, mut notes, mut views) = (Vec::new(), Vec::new(), Vec::new());
            for (at, table) in tables.iter().enumerate() {
                let name = &table.name;
                match (table.kind, table.obstacle()) {
                    (Kind::Shadow, _) => {}
                    (Kind::View, _) => views.push(name.as_str()),
                    _ if is_reserved(name) && !catalogue.is_empty() => {}
                    _ if is_reserved(name) => {
                        notes.push(format!("`{name}` is left out: `_kdb` starts the runtime's names"))
                    }
                    (_, Some(obstacle)) => notes.push(format!("`{name}` is left out: {obstacle}")),
                    (_, None) => {
                        let recorded =
                            catalogue.iter().find(|schema| schema.sql_name.eq_ignore_ascii_case(name));
                        scans.push(TableScan::new(connection, table, at, recorded.cloned())?);
                    }
                }
            }
            notes
                .extend((!views.is_empty()).then(|| format!("views are left out: `{}`", views.join("`, `"))));
            Ok(Self { path, tables, scans, notes })
        })
    }
}

/// Runs `work` on one state of a database.
pub(super) fn read<T>(path: &Path, mut work: impl FnMut(&Connection) -> Result<T, Failure>) -> Result<T> {
    let result = source::read(path, |connection| {
        let _snapshot = connection.unchecked_transaction()?;
        work(connection)
    });
    result.map_err(|failure| {
        failure.into_error(path).within(format_args!("cannot infer from `{}`", path.display()))
    })
}

impl TableScan {
    fn new(
        connection: &Connection,
        table: &FileTable,
        at: usize,
        recorded: Option<Schema>,
    ) -> Result<Self, Failure> {
        let mut scan = Self { table: at, recorded, profiles: Vec::new() };
        for (at, column) in table.columns.iter().enumerate() {
            let ty = scan.record_of(&column.name).map(|(schema, at)| schema.columns[at].1);
            scan.profiles.push((!column.is_generated).then(|| Profile::new(table, at, ty)));
        }
        each_row(connection, table, &Vec::from_iter(table.stored_columns()), |row| {
            for (at, profile) in scan.profiles.iter_mut().flatten().enumerate() {
                profile.observe(row.get_ref(at)?, table, row);
            }
            Ok(())
        })?;
        Ok(scan)
    }

    /// Where the catalogue has the column of this name in SQL.
    pub fn record_of(&self, column: &str) -> Option<(&Schema, usize)> {
        let schema = self.recorded.as_ref()?;
        Some((schema, schema.sql_columns.iter().position(|name| name.eq_ignore_ascii_case(column))?))
    }
}

fn catalogue(connection: &Connection) -> rusqlite::Result<Vec<Schema>> {
    if !connection.column_exists(None::<&str>, "_kdb_tables", "columns")? {
        return Ok(Vec::new());
    }
    let record = |row: &rusqlite::Row<'_>| Ok(Schema::from_record(row.get(0)?, row.get_ref(1)?.as_str()?));
    let schemas = schema::rows(connection, "SELECT name, columns FROM _kdb_tables", [], record)?;
    Ok(schemas.into_iter().flatten().collect())
}

/// A locality's `foreign` rules are in its catalogue, and not in the definitions of its tables.
fn add_foreign_rules(tables: &mut [FileTable], catalogue: &[Schema]) {
    for child in catalogue {
        let Some(at) = schema::position(tables, &child.sql_name) else { continue };
        let read = |rule: &str| {
            let (columns, parent) = rule.strip_prefix("foreign(")?.split_once(") -> ")?;
            let parent = catalogue.iter().find(|schema| schema.name == parent)?;
            let columns = columns
                .split(", ")
                .map(|name| tables[at].position(&child.sql_columns[child.position(name)?]));
            Some(ForeignKey {
                columns: columns.collect::<Option<_>>()?,
                parent: parent.sql_name.clone(),
                parent_columns: parent.key.iter().map(|column| parent.sql_columns[*column].clone()).collect(),
            })
        };
        let keys: Vec<_> = child.rules.iter().filter_map(|rule| read(&rule.0)).collect();
        tables[at].foreign_keys.extend(keys);
    }
}
