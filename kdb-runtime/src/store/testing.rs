//! Small specifications and files for the tests of this layer.

use std::path::PathBuf;

use rusqlite::Connection;
use tempfile::TempDir;

use super::catalogue::{adopted, format, tables};
use super::connection::{Settings, Store};
use crate::error::Result;
use crate::spec::{Column, Rule, Spec, Table, literal};
use crate::value::{Base, Type};

pub const INT: Type = Type::One(Base::Int);
pub const TEXT: Type = Type::One(Base::String);
pub const OPTIONAL_INT: Type = Type::Optional(Base::Int);

pub const fn table(name: &'static str, columns: &'static [Column], rules: &'static [Rule]) -> Table {
    Table { name, sql_name: name, doc: "", columns, indexes: &[], rules }
}

pub fn settings(spec: &'static Spec) -> Settings {
    Settings::new(spec, None)
}

/// A data folder with the one locality `l`.
pub struct File {
    pub folder: TempDir,
    spec: &'static Spec,
}

impl File {
    /// With every table of `spec`, and no rows.
    pub fn created(spec: &'static Spec) -> Self {
        let file = Self { folder: TempDir::new().unwrap(), spec };
        let tables: Vec<_> = (0..spec.tables.len()).map(|table| (table, "[]")).collect();
        format::create(&file.path(), &settings(spec), |store| tables::give(store, &tables)).unwrap();
        file
    }

    pub fn adopted(spec: &'static Spec, sql: &str) -> Result<Self> {
        let file = Self { folder: TempDir::new().unwrap(), spec };
        file.run(&format!("PRAGMA foreign_keys = OFF; {sql}"));
        let all: Vec<_> = (0..spec.tables.len()).collect();
        adopted::make_locality(&file.path(), &settings(spec), &all, None).map(|()| file)
    }

    pub fn path(&self) -> PathBuf {
        self.folder.path().join("l.sqlite")
    }

    pub fn open(&self) -> Store {
        format::open(&self.path(), &settings(self.spec)).unwrap()
    }

    /// A connection without the runtime's functions.
    pub fn client(&self) -> Connection {
        Connection::open(self.path()).unwrap()
    }

    /// Runs statements as another client.
    #[track_caller]
    pub fn run(&self, sql: &str) {
        self.client().execute_batch(sql).unwrap();
    }

    /// A query's rows as SQL would write them, with `;` between them.
    pub fn show(&self, sql: &str) -> String {
        let client = self.client();
        let mut statement = client.prepare(sql).unwrap();
        let width = statement.column_count();
        let row = |row: &rusqlite::Row<'_>| {
            let cells = (0..width).map(|column| literal(&row.get_unwrap(column)));
            Ok(cells.collect::<Vec<_>>().join(","))
        };
        statement.query_map([], row).unwrap().map(Result::unwrap).collect::<Vec<_>>().join(";")
    }
}
