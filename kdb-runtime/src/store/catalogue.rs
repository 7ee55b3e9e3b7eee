//! What a database knows about itself: its tables, their declarations, and its origin.
//!
//! SQL's types cannot tell an Id from a String, so `_kdb_tables` keeps the
//! language's. `docs/data.md` describes the format.

use std::path::Path;

use rusqlite::OpenFlags;

pub(crate) use super::schema::{Schema, identifier};
use super::{APPLICATION_ID, FORMAT, Settings, Store};
use crate::error::{Error, FileFault, Result};
use crate::value::{Loc, Value, quoted};

const OWN_TABLES: &str = r#"
    CREATE TABLE _kdb_tables (name TEXT PRIMARY KEY COLLATE NOCASE, columns TEXT NOT NULL) STRICT, WITHOUT ROWID;
    CREATE TABLE _kdb_given (name TEXT PRIMARY KEY COLLATE NOCASE) STRICT, WITHOUT ROWID;
    CREATE TABLE _kdb_facts (name TEXT PRIMARY KEY, value TEXT NOT NULL) STRICT, WITHOUT ROWID;
    INSERT INTO _kdb_facts VALUES ('id', lower(hex(randomblob(16))));
"#;

/// The table that a name from outside stands for, among those of the locality `at`.
pub(crate) fn table_among<'s>(tables: &'s [Schema], name: &str, at: &Loc) -> Result<&'s Schema> {
    tables.iter().find(|table| table.name.eq_ignore_ascii_case(name)).ok_or_else(|| {
        let names: Vec<_> = tables.iter().map(|table| table.name.as_str()).collect();
        let known = if names.is_empty() { "none".to_owned() } else { names.join(", ") };
        Error::refused(format!("there is no table {} at `{at}`, which has {known}", quoted(name)))
    })
}

impl Store {
    /// Makes a new database file, fills it with `fill`, and closes it.
    pub(super) fn create(
        path: &Path,
        settings: &Settings,
        fill: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        Self::build(path, OpenFlags::SQLITE_OPEN_CREATE, settings, |store| {
            store.start_catalogue().and_then(|()| fill(store))
        })
    }

    /// Does `work` on a file that is not yet a locality, and closes it.
    pub(super) fn build(
        path: &Path,
        flags: OpenFlags,
        settings: &Settings,
        work: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let mut store = Self::connect(path, flags, settings)?;
        // The file is no locality until it is renamed, so it needs no journal and only one sync, which the caller does.
        store.script("PRAGMA journal_mode = MEMORY; PRAGMA synchronous = OFF")?;
        store.begin()?;
        work(&mut store)?;
        store.commit()?;
        store.start_log()?;
        store.connection.close().map_err(|(_, error)| super::describe(error, path))
    }

    pub(super) fn start_catalogue(&self) -> Result<()> {
        self.script(&format!(
            "PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = 1; {OWN_TABLES}"
        ))
    }

    pub(super) fn has_catalogue(&self) -> Result<bool> {
        Ok(self.has_sql_table("_kdb_tables")?
            && self.has_sql_table("_kdb_given")?
            && self.has_sql_table("_kdb_facts")?)
    }

    /// The format of a file whose header does not say.
    pub(super) fn format_of_content(&self) -> Result<i32> {
        Ok(if self.is_adopted()? || !self.schemas()?.iter().all(Schema::fits_format_1) { 2 } else { 1 })
    }

    pub(super) fn has_marks(&self) -> Result<bool> {
        Ok(self.pragma::<i32>("application_id")? == APPLICATION_ID)
    }

    /// Puts in the header that the file is ours, and its format.
    pub(super) fn write_marks(&self) -> Result<()> {
        let stated: i32 = self.pragma("user_version")?;
        let format = if stated > 0 { stated } else { self.format.get() };
        self.script(&format!("PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {format}"))
    }

    /// Has releases that know only format 1 refuse the file.
    pub(super) fn raise_format(&self) -> Result<()> {
        self.format.set(FORMAT);
        self.script(&format!("PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT}"))
    }

    /// Every table that exists here, by name, those that the specification does not know included.
    pub fn schemas(&self) -> Result<Vec<Schema>> {
        let sql = "SELECT name, columns FROM _kdb_tables
                   WHERE CASE WHEN columns GLOB '{*' AND json_valid(columns) THEN columns ->> 'sql_name' ELSE name END
                       COLLATE NOCASE IN (SELECT name FROM sqlite_schema WHERE type = 'table')
                   ORDER BY name COLLATE BINARY";
        let parse = |(name, record): (String, String)| Schema::from_record(name, &record);
        let schemas = self.rows(sql, &())?.into_iter().map(parse).collect::<Option<_>>();
        schemas.ok_or_else(|| {
            self.report(Error::of_file(
                FileFault::Damaged,
                &self.path,
                "its list of tables is damaged; restore it from a backup",
            ))
        })
    }

    /// Whether SQLite has such a table, in the catalogue or not.
    pub(super) fn has_sql_table(&self, sql_name: &str) -> Result<bool> {
        let sql = "SELECT 1 FROM sqlite_schema WHERE type = 'table' AND name = ?1 COLLATE NOCASE";
        Ok(!self.rows::<i64>(sql, &sql_name)?.is_empty())
    }

    pub(crate) fn reload_catalogue(&mut self) -> Result<()> {
        self.enforcement.forget();
        let schemas = self.schemas()?;
        self.present.fill(false);
        for schema in schemas {
            if let Some(table) = schema.declared_in(self.spec) {
                self.present[table] = true;
            }
        }
        Ok(())
    }

    /// Creates one of the specification's tables, which does not exist here.
    pub fn create_table(&mut self, table: usize) -> Result<()> {
        self.check_name_is_free(self.spec.tables[table].sql_name)?;
        self.wholly(|store| {
            store.define(&Schema::of(store.spec, table))?;
            store.create_indexes(table)?;
            store.set_present(table, true);
            Ok(())
        })
    }

    pub(super) fn check_name_is_free(&self, sql_name: &str) -> Result<()> {
        if !self.has_sql_table(sql_name)? {
            return Ok(());
        }
        let problem = format!(
            "it already has a table {}, whose rows this program has not checked; rename that table, or move \
             the file out of the data folder and `adopt` it",
            quoted(sql_name)
        );
        Err(Error::storage(&self.path, problem))
    }

    /// Fails if rows refer to it, whatever an adopted file's own foreign keys would do about them.
    pub fn drop_table(&mut self, table: usize) -> Result<()> {
        let schema = Schema::of(self.spec, table);
        self.begin_enforcing()?;
        self.check_unreferenced(table)?;
        self.within_rules(table, |store| {
            store.unrecord(&schema)?;
            store.script(&format!("DROP TABLE {}", schema.identifier()))?;
            store.set_present(table, false);
            Ok(())
        })
    }

    fn set_present(&mut self, table: usize, is_present: bool) {
        self.present[table] = is_present;
        self.table_changes += 1;
        self.is_dirty = true;
        self.enforcement.forget();
    }

    /// Creates an empty table without indexes, and enters it in the catalogue.
    pub(super) fn define(&self, schema: &Schema) -> Result<()> {
        self.script(&schema.definition()?)?;
        self.record(schema, 0)
    }

    /// Enters a table that SQLite has. If it has an `auto` column, its keys start above `greatest_key`.
    pub(super) fn record(&self, schema: &Schema, greatest_key: i64) -> Result<()> {
        self.list(schema)?;
        self.start_auto(schema, greatest_key)
    }

    /// Gives a table its row in the catalogue.
    pub(super) fn list(&self, schema: &Schema) -> Result<()> {
        if !schema.fits_format_1() {
            self.raise_format()?;
        }
        self.execute(
            "INSERT OR REPLACE INTO _kdb_tables VALUES (?1, ?2)",
            &(&schema.name, schema.to_record()),
        )
        .map(drop)
    }

    pub(super) fn unlist(&self, schema: &Schema) -> Result<()> {
        self.execute("DELETE FROM _kdb_tables WHERE name = ?1", &schema.name).map(drop)
    }

    /// Undoes [`Self::record`], and gives the greatest key that it remembered.
    pub(super) fn unrecord(&self, schema: &Schema) -> Result<i64> {
        self.unlist(schema)?;
        self.stop_auto(schema)
    }

    /// The locality of the specification that this one was added like.
    pub fn model(&self) -> Result<Option<String>> {
        Ok(self.rows("SELECT value FROM _kdb_facts WHERE name = 'like'", &())?.pop())
    }

    pub(super) fn set_model(&self, model: &str) -> Result<()> {
        self.execute("INSERT INTO _kdb_facts VALUES ('like', ?1)", &model).map(drop)
    }

    /// The names of the specification's tables that this locality has been given.
    pub(super) fn given(&self) -> Result<Vec<String>> {
        self.rows("SELECT name FROM _kdb_given", &())
    }

    /// Records that a table of the specification is never to be given again.
    pub(super) fn mark_given(&self, table: usize) -> Result<()> {
        self.execute("INSERT OR IGNORE INTO _kdb_given VALUES (?1)", &self.spec.tables[table].name).map(drop)
    }

    /// Creates tables with their initial rows. If a process has already created one, the stored data rules.
    pub(super) fn give(&mut self, tables: &[(usize, &str)]) -> Result<()> {
        let mut filled = Vec::new();
        for (table, rows) in tables.iter().copied() {
            self.mark_given(table)?;
            if !self.has(table) {
                self.create_table(table)?;
                self.insert_initial(&Schema::of(self.spec, table), rows)?;
                filled.extend((rows != "[]").then_some(table));
            }
        }
        // The compiler cannot know the rows of an older table that these refer to, nor what an `extern fn` gives.
        match self.first_violation(&self.stored_rows(), |table, _| filled.contains(&table))? {
            Some(violation) => Err(Error::storage(&self.path, violation.of_stored_row(self.spec))),
            None => Ok(()),
        }
    }

    /// `rows` is a JSON array of arrays.
    pub(super) fn insert_initial(&self, table: &Schema, rows: &str) -> Result<()> {
        let insert = table.insert_sql();
        let rows: Vec<Vec<&serde_json::value::RawValue>> =
            serde_json::from_str(rows).expect("the compiler wrote these rows");
        for row in rows {
            let cells = row.iter().zip(&table.columns);
            let values = cells.map(|(json, (_, ty))| Value::from_json(json.get(), *ty)?.to_column());
            self.execute(&insert, &values.collect::<Result<Vec<_>>>()?)?;
        }
        Ok(())
    }
}
