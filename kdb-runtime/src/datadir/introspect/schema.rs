//! The tables of a SQLite database, as SQLite itself reports them.

use rusqlite::{Connection, Result, Row};

use crate::spec::identifier;
use crate::store::Store;
use crate::value::{Base, Class, Type};

/// A table of a file, or what has a name like one.
#[derive(Default)]
pub(crate) struct FileTable {
    pub name: String,
    pub kind: Kind,
    pub sql: String,
    pub has_row_ids: bool,
    pub is_strict: bool,
    /// Only an ordinary table lists its columns and constraints.
    pub columns: Vec<FileColumn>,
    /// The primary key.
    pub key: Vec<usize>,
    /// That of the primary key is among them, unless the key is the row id.
    pub uniques: Vec<UniqueIndex>,
    pub foreign_keys: Vec<ForeignKey>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Kind {
    #[default]
    Ordinary,
    View,
    Virtual,
    /// One in which a virtual table keeps its data.
    Shadow,
}

pub(crate) struct FileColumn {
    pub name: String,
    /// As it is written, such as `NUMERIC(10, 2)`.
    pub declared_type: String,
    pub is_not_null: bool,
    /// An expression.
    pub default: Option<String>,
    pub is_generated: bool,
    key_position: u32,
}

pub(crate) struct UniqueIndex {
    pub name: String,
    /// Each with its collation. `None` if the index is partial, or holds an expression.
    pub columns: Option<Vec<(usize, String)>>,
    pub is_key: bool,
}

#[derive(Default)]
pub(crate) struct ForeignKey {
    pub columns: Vec<usize>,
    pub parent: String,
    /// Empty for the parent's primary key.
    pub parent_columns: Vec<String>,
}

/// What SQLite converts a value to when it stores it in a column.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Affinity {
    Integer,
    Text,
    Blob,
    Real,
    Numeric,
}

/// Every table and view, in the order of their creation, but for SQLite's own.
pub(crate) fn read(connection: &Connection) -> Result<Vec<FileTable>> {
    read_some(connection, None)
}

fn read_some(connection: &Connection, name: Option<&str>) -> Result<Vec<FileTable>> {
    let sql = "SELECT s.name, t.type, s.sql, t.wr, t.strict
               FROM sqlite_schema s JOIN pragma_table_list t ON t.schema = 'main' AND t.name = s.name
               WHERE s.type IN ('table', 'view') AND s.name NOT LIKE 'sqlite\\_%' ESCAPE '\\'
                   AND ifnull(s.name = ?1 COLLATE NOCASE, 1) ORDER BY s.rowid";
    let mut tables = rows(connection, sql, [name], |row| {
        let kind = match row.get_ref(1)?.as_str()? {
            "view" => Kind::View,
            "virtual" => Kind::Virtual,
            "shadow" => Kind::Shadow,
            _ => Kind::Ordinary,
        };
        Ok(FileTable {
            name: row.get(0)?,
            kind,
            sql: row.get(2)?,
            has_row_ids: !row.get::<_, bool>(3)?,
            is_strict: row.get(4)?,
            ..FileTable::default()
        })
    })?;
    for table in tables.iter_mut().filter(|table| matches!(table.kind, Kind::Ordinary | Kind::Shadow)) {
        table.read_columns(connection)?;
        table.read_uniques(connection)?;
        table.read_foreign_keys(connection)?;
    }
    Ok(tables)
}

/// Where the table of this name is. Names ignore letter case, as in SQL.
pub(crate) fn position(tables: &[FileTable], name: &str) -> Option<usize> {
    tables.iter().position(|table| table.name.eq_ignore_ascii_case(name))
}

/// Each column of each foreign key with the column that it refers to, as positions of a table and in it.
pub(crate) fn links(tables: &[FileTable]) -> impl Iterator<Item = ((usize, usize), (usize, usize))> {
    let keys =
        tables.iter().enumerate().flat_map(|(at, table)| table.foreign_keys.iter().map(move |key| (at, key)));
    let targets = keys.filter_map(|(child, key)| Some((child, key, key.target(tables)?)));
    targets.flat_map(|(child, key, (parent, to))| {
        key.columns.iter().zip(to).map(move |(from, to)| ((child, *from), (parent, to)))
    })
}

/// Whether the runtime keeps this name for its own objects.
pub(crate) fn is_reserved(name: &str) -> bool {
    name.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("_kdb"))
}

pub(crate) fn rows<T>(
    connection: &Connection,
    sql: &str,
    parameters: impl rusqlite::Params,
    read: impl FnMut(&Row<'_>) -> Result<T>,
) -> Result<Vec<T>> {
    connection.prepare_cached(sql)?.query_map(parameters, read)?.collect()
}

impl FileTable {
    pub fn named(store: &Store, name: &str) -> crate::error::Result<Self> {
        let tables = read_some(&store.connection, Some(name));
        let table = tables.and_then(|mut tables| tables.pop().ok_or(rusqlite::Error::QueryReturnedNoRows));
        table.map_err(|error| store.describe(error))
    }

    fn read_columns(&mut self, connection: &Connection) -> Result<()> {
        let sql = "SELECT name, type, \"notnull\", dflt_value, hidden, pk FROM pragma_table_xinfo(?1)";
        self.columns = rows(connection, sql, [&self.name], |row| {
            Ok(FileColumn {
                name: row.get(0)?,
                declared_type: row.get(1)?,
                is_not_null: row.get(2)?,
                default: row.get(3)?,
                is_generated: row.get(4)?,
                key_position: row.get(5)?,
            })
        })?;
        self.key = (0..self.columns.len()).filter(|column| self.columns[*column].key_position > 0).collect();
        self.key.sort_by_key(|column| self.columns[*column].key_position);
        Ok(())
    }

    fn read_uniques(&mut self, connection: &Connection) -> Result<()> {
        let sql = "SELECT name, partial, origin = 'pk' FROM pragma_index_list(?1) WHERE \"unique\" ORDER BY seq DESC";
        self.uniques = rows(connection, sql, [&self.name], |row| {
            let (name, is_partial): (String, bool) = (row.get(0)?, row.get(1)?);
            let sql = "SELECT cid, coll FROM pragma_index_xinfo(?1) WHERE key ORDER BY seqno";
            let columns = rows(connection, sql, [&name], |row| {
                Ok(usize::try_from(row.get::<_, i64>(0)?).ok().zip(row.get(1)?))
            })?;
            let columns = columns.into_iter().collect::<Option<_>>().filter(|_| !is_partial);
            Ok(UniqueIndex { name, columns, is_key: row.get(2)? })
        })?;
        Ok(())
    }

    fn read_foreign_keys(&mut self, connection: &Connection) -> Result<()> {
        let sql = "SELECT seq = 0, \"table\", \"from\", \"to\" FROM pragma_foreign_key_list(?1) ORDER BY id DESC, seq";
        let parts = rows(connection, sql, [&self.name], |row| row.try_into())?;
        for part in parts {
            let (is_first, parent, from, to): (bool, String, String, Option<String>) = part;
            if is_first {
                self.foreign_keys.push(ForeignKey { parent, ..ForeignKey::default() });
            }
            if let (Some(column), Some(key)) = (self.position(&from), self.foreign_keys.last_mut()) {
                key.columns.push(column);
                key.parent_columns.extend(to);
            }
        }
        Ok(())
    }

    /// Why it cannot be a declared table.
    pub fn obstacle(&self) -> Option<&'static str> {
        match self.kind {
            Kind::View => Some("it is a view"),
            Kind::Virtual => Some("it is a virtual table"),
            Kind::Shadow => Some("it belongs to a virtual table"),
            Kind::Ordinary => self.position("_rowid_").map(|_| "it has a column named `_rowid_`"),
        }
    }

    pub fn position(&self, column: &str) -> Option<usize> {
        self.columns.iter().position(|other| other.name.eq_ignore_ascii_case(column))
    }

    /// A column's name for SQL.
    pub fn quoted(&self, column: usize) -> String {
        identifier(&self.columns[column].name)
    }

    /// Columns' names for a message.
    pub fn names(&self, columns: &[usize]) -> String {
        columns.iter().map(|column| self.columns[*column].name.as_str()).collect::<Vec<_>>().join(", ")
    }

    /// The columns that rows are written to.
    pub fn stored_columns(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.columns.len()).filter(|column| !self.columns[*column].is_generated)
    }

    /// The column that is an `INTEGER PRIMARY KEY`.
    pub fn integer_key(&self) -> Option<usize> {
        let [column] = self.key[..] else { return None };
        self.columns[column].declared_type.eq_ignore_ascii_case("INTEGER").then_some(column)
    }

    /// The column that is another name for the row id, and so holds only integers.
    pub fn row_id_column(&self) -> Option<usize> {
        self.integer_key().filter(|_| self.has_row_ids && !self.uniques.iter().any(|index| index.is_key))
    }

    /// A name for the row id that no column has taken.
    pub fn row_id(&self) -> Option<&'static str> {
        ["_rowid_", "rowid", "oid"].into_iter().find(|name| self.has_row_ids && self.position(name).is_none())
    }

    /// Whether a column stores and compares every value of a type as it is given.
    pub fn keeps(&self, column: usize, ty: Type) -> bool {
        let (class, affinity) = (ty.stored_class(), self.affinity(column));
        if self.row_id_column() == Some(column) {
            return class == Class::Integer;
        }
        if self.is_strict {
            let name = self.columns[column].declared_type.to_ascii_uppercase();
            return name == "ANY" || class.sql().starts_with(&name);
        }
        match class {
            Class::Integer => !matches!(affinity, Affinity::Text | Affinity::Real),
            Class::Real => affinity != Affinity::Text,
            // No Date or Time looks like a number.
            Class::Text if matches!(ty.scalar(), Some(Base::Date | Base::Time)) => true,
            Class::Text => matches!(affinity, Affinity::Text | Affinity::Blob),
            Class::Blob => true,
        }
    }

    pub fn affinity(&self, column: usize) -> Affinity {
        let name = self.columns[column].declared_type.to_ascii_uppercase();
        let has = |parts: &[&str]| parts.iter().any(|part| name.contains(part));
        if has(&["INT"]) {
            Affinity::Integer
        } else if has(&["CHAR", "CLOB", "TEXT"]) {
            Affinity::Text
        } else if has(&["BLOB"]) || name.is_empty() || self.is_strict && name == "ANY" {
            Affinity::Blob
        } else if has(&["REAL", "FLOA", "DOUB"]) {
            Affinity::Real
        } else {
            Affinity::Numeric
        }
    }
}

impl ForeignKey {
    /// The table and the columns that it refers to, if `tables` has them.
    pub fn target(&self, tables: &[FileTable]) -> Option<(usize, Vec<usize>)> {
        let at = position(tables, &self.parent)?;
        let columns = match &self.parent_columns[..] {
            [] => tables[at].key.clone(),
            names => names.iter().map(|name| tables[at].position(name)).collect::<Option<_>>()?,
        };
        (columns.len() == self.columns.len()).then_some((at, columns))
    }
}
