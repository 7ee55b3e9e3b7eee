//! Which tables a database has, as its catalogue `_kdb_tables` lists them.

use super::schema_cache::Additions;
use super::store::Store;
use crate::error::{Error, FileFault, Result};
use crate::spec::Schema;

impl Store {
    /// Every table that exists here, by name, those that the specification does not know included.
    pub fn schemas(&self) -> Result<Vec<Schema>> {
        let sql = "SELECT name, columns FROM _kdb_tables
                   WHERE CASE WHEN columns GLOB '{*' AND json_valid(columns) THEN columns ->> 'sql_name' ELSE name END
                       COLLATE NOCASE IN (SELECT name FROM sqlite_schema WHERE type = 'table')
                   ORDER BY name COLLATE BINARY";
        let parse = |(name, record): (String, String)| Schema::from_record(name, &record);
        let schemas = self.rows(sql, &())?.into_iter().map(parse).collect::<Option<_>>();
        let problem = "its list of tables is damaged; restore it from a backup";
        schemas.ok_or_else(|| self.report(Error::of_file(FileFault::Damaged, &self.path, problem)))
    }

    /// Whether SQLite has such a table, in the catalogue or not.
    pub fn has_sql_table(&self, sql_name: &str) -> Result<bool> {
        let sql = "SELECT 1 FROM sqlite_schema WHERE type = 'table' AND name = ?1 COLLATE NOCASE";
        Ok(!self.rows::<i64>(sql, &sql_name)?.is_empty())
    }

    /// The columns that SQLite has for a table or a view.
    pub fn column_names(&self, sql_name: &str) -> Result<Vec<String>> {
        self.rows("SELECT name FROM pragma_table_info(?1)", &sql_name)
    }

    pub fn reload_catalogue(&mut self) -> Result<()> {
        self.schema_cache.forget();
        let schemas = self.schemas()?;
        self.present.fill(false);
        for table in schemas.iter().filter_map(|schema| schema.declared_in(self.spec)) {
            self.present[table] = true;
        }
        Ok(())
    }

    pub fn set_present(&mut self, table: usize, is_present: bool) {
        self.present[table] = is_present;
        self.table_changes += 1;
        self.is_dirty = true;
        self.schema_cache.forget();
    }

    /// As of the last `rules::begin_enforcing`.
    #[inline]
    pub fn additions(&self) -> Additions {
        self.schema_cache.additions
    }
}
