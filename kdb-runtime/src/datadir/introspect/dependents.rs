//! What is lost with a table that is dropped, and must come back when it is rebuilt.

use rusqlite::{Connection, OptionalExtension as _, Result};

use super::schema::rows;
use super::tokens::tokens;
use crate::spec::identifier;

pub(crate) struct Dependents {
    table: String,
    /// The kind, the name and the definition of each index and trigger, oldest first.
    objects: Vec<(String, String, String)>,
    /// The greatest key that `AUTOINCREMENT` has given.
    sequence: Option<i64>,
}

impl Dependents {
    /// Drops a table's indexes and triggers, which frees their names.
    pub fn detach(connection: &Connection, table: &str) -> Result<Self> {
        let sql = "SELECT type, name, sql FROM sqlite_schema
                   WHERE tbl_name = ?1 COLLATE NOCASE AND type IN ('index', 'trigger') AND sql IS NOT NULL ORDER BY rowid";
        let objects: Vec<(String, String, String)> = rows(connection, sql, [table], |row| row.try_into())?;
        for (kind, name, _) in &objects {
            connection.execute_batch(&format!("DROP {kind} main.{}", identifier(name)))?;
        }
        let sequence = if connection.table_exists(None::<&str>, "sqlite_sequence")? {
            let sql = "SELECT CAST(seq AS INTEGER) FROM sqlite_sequence WHERE name = ?1";
            connection.query_row(sql, [table], |row| row.get(0)).optional()?.flatten()
        } else {
            None
        };
        Ok(Self { table: table.to_owned(), objects, sequence })
    }

    /// The name and the definition of each `index`, or of each `trigger`.
    pub fn definitions(&self, kind: &str) -> impl Iterator<Item = (&str, &str)> {
        self.objects.iter().filter(move |object| object.0 == kind).map(|(_, name, sql)| (&**name, &**sql))
    }

    /// Call it once the table, whose `definition` may no longer count its keys, has its rows.
    pub fn restore_sequence(&self, connection: &Connection, definition: &str) -> Result<()> {
        let counts = tokens(definition).iter().any(|token| token.is("AUTOINCREMENT"));
        let Some(sequence) = self.sequence.filter(|_| counts) else { return Ok(()) };
        connection.execute("DELETE FROM sqlite_sequence WHERE name = ?1", [&self.table])?;
        connection.execute("INSERT INTO sqlite_sequence VALUES (?1, ?2)", (&self.table, sequence)).map(drop)
    }
}
