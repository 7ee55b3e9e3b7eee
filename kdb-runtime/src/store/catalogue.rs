//! What a database knows about itself: its tables, their types, and its origin.
//!
//! SQL's types cannot tell an Id from a String, so `_kdb_tables` keeps the
//! language's. `docs/data.md` describes the format.

use std::fmt;
use std::path::Path;

use rusqlite::OpenFlags;

use super::{APPLICATION_ID, FORMAT, Settings, Store};
use crate::error::{Error, Result};
use crate::spec;
use crate::value::{Loc, Type, Value, quoted};

const INDEX_PREFIX: &str = "_kdb_index ";

const OWN_TABLES: &str = r#"
    CREATE TABLE _kdb_tables (name TEXT PRIMARY KEY COLLATE NOCASE, columns TEXT NOT NULL) STRICT, WITHOUT ROWID;
    CREATE TABLE _kdb_given (name TEXT PRIMARY KEY COLLATE NOCASE) STRICT, WITHOUT ROWID;
    CREATE TABLE _kdb_facts (name TEXT PRIMARY KEY, value TEXT NOT NULL) STRICT, WITHOUT ROWID;
    INSERT INTO _kdb_facts VALUES ('id', lower(hex(randomblob(16))));
"#;

/// A table's name and columns, as stored or as a specification has them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Schema {
    pub name: String,
    pub columns: Vec<(String, Type)>,
}

impl Schema {
    pub fn of(table: &spec::Table) -> Self {
        let columns = table.columns.iter().map(|column| (column.name.to_owned(), column.ty));
        Self { name: table.name.to_owned(), columns: columns.collect() }
    }

    /// Where a column is. Names ignore letter case, as in SQL.
    pub fn position(&self, column: &str) -> Option<usize> {
        self.columns.iter().position(|(name, _)| name.eq_ignore_ascii_case(column))
    }

    pub fn insert_sql(&self) -> String {
        format!(
            "INSERT INTO {} VALUES ({})",
            identifier(&self.name),
            vec!["?"; self.columns.len()].join(", ")
        )
    }

    /// The quoted column names, with commas between them.
    pub fn column_list(&self) -> String {
        self.columns.iter().map(|(name, _)| identifier(name)).collect::<Vec<_>>().join(", ")
    }
}

impl fmt::Display for Schema {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let columns: Vec<_> = self.columns.iter().map(|(name, ty)| format!("{name}: {ty}")).collect();
        write!(out, "{}({})", self.name, columns.join(", "))
    }
}

pub(crate) fn identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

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
        let mut store = Self::connect(path, OpenFlags::SQLITE_OPEN_CREATE, settings)?;
        // The file is no locality until it is renamed, so it needs no journal and only one sync, which the caller does.
        store.script("PRAGMA journal_mode = MEMORY; PRAGMA synchronous = OFF")?;
        store.begin()?;
        store.script(&format!(
            "PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT}; {OWN_TABLES}"
        ))?;
        fill(&mut store)?;
        store.commit()?;
        store.start_log()?;
        store.connection.close().map_err(|(_, error)| super::describe(error, path))
    }

    /// Every table that exists here, by name, those that the specification does not know included.
    pub fn schemas(&self) -> Result<Vec<Schema>> {
        let sql = "SELECT t.name, t.columns FROM _kdb_tables t
                   JOIN sqlite_schema s ON s.type = 'table' AND t.name = s.name ORDER BY t.name COLLATE BINARY";
        let parse = |(name, columns): (String, String)| {
            let columns: Vec<(String, String)> = serde_json::from_str(&columns).ok()?;
            let columns = columns.into_iter().map(|(name, ty)| Some((name, Type::parse(&ty)?)));
            Some(Schema { name, columns: columns.collect::<Option<_>>()? })
        };
        let schemas = self.rows(sql, &())?.into_iter().map(parse).collect::<Option<_>>();
        schemas.ok_or_else(|| {
            Error::storage(&self.path, "its list of tables is damaged; restore it from a backup")
        })
    }

    pub(crate) fn reload_catalogue(&mut self) -> Result<()> {
        self.present.fill(false);
        for schema in self.schemas()? {
            if let Some(table) = self.spec.table_named(&schema.name) {
                self.present[table] = true;
            }
        }
        Ok(())
    }

    /// Creates one of the specification's tables, which does not exist here.
    pub fn create_table(&mut self, table: usize) -> Result<()> {
        let declared = &self.spec.tables[table];
        self.change_tables(|store| {
            store.define(&Schema::of(declared))?;
            indexes(declared).try_for_each(|(_, create)| store.script(&create))
        })?;
        self.present[table] = true;
        Ok(())
    }

    pub fn drop_table(&mut self, table: usize) -> Result<()> {
        let name = self.spec.tables[table].name;
        self.change_tables(|store| {
            store.script(&format!("DROP TABLE {}", identifier(name)))?;
            store.execute("DELETE FROM _kdb_tables WHERE name = ?1", &name).map(drop)
        })?;
        self.present[table] = false;
        Ok(())
    }

    /// Makes the several statements of `change` one step.
    fn change_tables(&mut self, change: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        self.wholly(|store| {
            store.table_changes += 1;
            store.is_dirty = true;
            change(store)
        })
    }

    /// Creates an empty table without indexes, and records its types.
    pub(super) fn define(&self, schema: &Schema) -> Result<()> {
        let column = |(name, ty): &(String, Type)| {
            let constraint = if ty.is_optional() { "" } else { " NOT NULL" };
            format!("{} {}{constraint}", identifier(name), ty.stored_class().sql())
        };
        let columns: Vec<_> = schema.columns.iter().map(column).collect();
        self.script(&format!("CREATE TABLE {} ({}) STRICT", identifier(&schema.name), columns.join(", ")))?;
        let types: Vec<_> = schema.columns.iter().map(|(name, ty)| [name.clone(), ty.to_string()]).collect();
        let types = serde_json::Value::from(types).to_string();
        self.execute("INSERT OR REPLACE INTO _kdb_tables VALUES (?1, ?2)", &(&schema.name, &types)).map(drop)
    }

    /// The locality of the specification that this one was added like.
    pub fn model(&self) -> Result<Option<String>> {
        Ok(self.rows("SELECT value FROM _kdb_facts WHERE name = 'like'", &())?.pop())
    }

    pub(super) fn set_model(&self, model: &str) -> Result<()> {
        self.execute("INSERT INTO _kdb_facts VALUES ('like', ?1)", &model).map(drop)
    }

    /// Those of `initial` that this locality has never been given.
    pub(super) fn not_yet_given<'t>(&self, initial: &'t [(usize, &'t str)]) -> Result<Vec<(usize, &'t str)>> {
        let given: Vec<String> = self.rows("SELECT name FROM _kdb_given", &())?;
        let is_new =
            |table: usize| !given.iter().any(|name| name.eq_ignore_ascii_case(self.spec.tables[table].name));
        Ok(initial.iter().copied().filter(|(table, _)| is_new(*table)).collect())
    }

    /// Records that a table of the specification is never to be given again.
    pub(super) fn mark_given(&self, table: usize) -> Result<()> {
        self.execute("INSERT OR IGNORE INTO _kdb_given VALUES (?1)", &self.spec.tables[table].name).map(drop)
    }

    /// Creates a table with its initial rows, which are a JSON array of arrays.
    /// If a process has already created it, the stored data rules.
    pub(super) fn give(&mut self, table: usize, rows: &str) -> Result<()> {
        self.mark_given(table)?;
        if self.has(table) {
            return Ok(());
        }
        self.create_table(table)?;
        let schema = Schema::of(&self.spec.tables[table]);
        let insert = schema.insert_sql();
        let rows: Vec<Vec<&serde_json::value::RawValue>> =
            serde_json::from_str(rows).expect("the compiler wrote these rows");
        for row in rows {
            let values = row
                .iter()
                .zip(&schema.columns)
                .map(|(json, (_, ty))| Value::from_json(json.get(), *ty)?.to_column());
            self.execute(&insert, &values.collect::<Result<Vec<_>>>()?)?;
        }
        Ok(())
    }

    /// Drops the runtime's indexes on one table, until [`Self::update_indexes`].
    pub(super) fn drop_indexes(&self, table: &str) -> Result<()> {
        let sql = "SELECT name FROM sqlite_schema
                   WHERE type = 'index' AND substr(name, 1, length(?1)) = ?1 AND tbl_name = ?2";
        let names: Vec<String> = self.rows(sql, &(INDEX_PREFIX, table))?;
        names.iter().try_for_each(|name| self.script(&format!("DROP INDEX {}", identifier(name))))
    }

    pub(super) fn update_indexes(&self) -> Result<()> {
        self.index_changes()?.iter().try_for_each(|change| self.script(change))
    }

    /// The statements that leave the specification's tables with exactly its indexes.
    pub(super) fn index_changes(&self) -> Result<Vec<String>> {
        let sql = "SELECT name FROM sqlite_schema WHERE type = 'index' AND substr(name, 1, length(?1)) = ?1";
        let stored: Vec<String> = self.rows(sql, &INDEX_PREFIX)?;
        let tables = self.spec.tables.iter().enumerate().filter(|(table, _)| self.has(*table));
        let wanted: Vec<_> = tables.flat_map(|(_, table)| indexes(table)).collect();
        let stale = stored.iter().filter(|name| !wanted.iter().any(|(wanted, _)| wanted == *name));
        let drops = stale.map(|name| format!("DROP INDEX {}", identifier(name)));
        let missing = wanted.iter().filter(|(name, _)| !stored.contains(name));
        Ok(drops.chain(missing.map(|(_, create)| create.clone())).collect())
    }
}

/// Each index's name, and the statement that creates it.
fn indexes(table: &spec::Table) -> impl Iterator<Item = (String, String)> {
    table.indexes.iter().map(|columns| {
        let names: Vec<_> = columns.iter().map(|column| table.columns[*column].name).collect();
        let name = format!("{INDEX_PREFIX}{}({})", table.name, names.join(", "));
        let quoted: Vec<_> = names.into_iter().map(identifier).collect();
        let create = format!(
            "CREATE INDEX {} ON {} ({})",
            identifier(&name),
            identifier(table.name),
            quoted.join(", ")
        );
        (name, create)
    })
}
