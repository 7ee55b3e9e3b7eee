//! The tables, indexes, views and triggers in a file, and what their text shows that they rely on.

use std::fmt;
use std::ops::Range;

use crate::datadir::introspect::ddl::splice;
use crate::datadir::introspect::tokens::{Token, tokens};
use crate::error::{Error, Result};
use crate::store::Store;
use crate::value::quoted;

pub(super) const ROW_ID_NAMES: [&str; 3] = ["rowid", "oid", "_rowid_"];

/// A row of `sqlite_schema` that is neither SQLite's nor the runtime's own.
pub(crate) struct Object {
    pub kind: String,
    pub name: String,
    pub table: String,
    pub sql: String,
}

impl Object {
    pub fn tokens(&self) -> Vec<Token<'_>> {
        tokens(&self.sql)
    }

    /// It goes by words, so it may find a namesake.
    pub fn mentions(&self, name: &str) -> bool {
        self.tokens().iter().any(|token| token.names(name))
    }

    pub fn is_table(&self, name: &str) -> bool {
        self.kind == "table" && self.name.eq_ignore_ascii_case(name)
    }

    pub fn is_virtual(&self) -> bool {
        self.sql.starts_with("CREATE VIRTUAL")
    }

    /// Whether it reads or writes rows by SQL of its own.
    pub fn has_queries(&self) -> bool {
        self.kind == "view" || self.kind == "trigger" || self.is_virtual()
    }

    pub fn has_word(&self, words: &[&str]) -> bool {
        self.tokens().iter().any(|token| token.is_any(words))
    }

    /// Whether it has a `SELECT *` whose columns are used.
    pub fn selects_all(&self) -> bool {
        self.tokens().windows(4).any(|window| {
            window[3].is("*")
                && window[2].is_any(&["SELECT", "DISTINCT", "ALL", ",", "."])
                && !window[0].is("EXISTS")
        })
    }

    /// SQLite stores `CREATE VIEW name`, and then the list.
    pub fn has_column_list(&self) -> bool {
        self.kind == "view" && self.tokens().get(3).is_some_and(|token| token.is("("))
    }

    /// Whether a view or a trigger among `all` reads or writes this.
    pub fn is_used_among(&self, all: &[Self]) -> bool {
        let is_other = |other: &Self| other.kind != self.kind || other.name != self.name;
        all.iter().any(|other| other.has_queries() && is_other(other) && other.mentions(&self.name))
    }

    /// Whether it takes the columns of a `SELECT *` by their positions.
    pub fn relies_on_order(&self, all: &[Self]) -> bool {
        let is_positional = self.kind == "trigger"
            || self.has_column_list()
            || self.has_word(&["UNION", "EXCEPT", "INTERSECT"])
            || self.is_used_among(all);
        self.selects_all() && is_positional
    }

    /// For each `INSERT INTO table`, the position of the token after the table and its alias.
    pub fn inserts_into(tokens: &[Token<'_>], table: &str) -> Vec<usize> {
        let targets = (2..tokens.len()).filter(|at| tokens[at - 2].is("INTO") && tokens[at - 1].names(table));
        let next = targets.map(|at| if tokens[at].is("AS") { at + 2 } else { at });
        next.filter(|at| *at < tokens.len()).collect()
    }

    pub fn refusal(&self, problem: impl fmt::Display) -> Error {
        Error::refused(format!("{self} {problem}; drop or change it first"))
    }
}

impl fmt::Display for Object {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "the {} {}", self.kind, quoted(&self.name))
    }
}

/// In the order of their creation. A table that is being renamed is among them.
pub(crate) fn all(store: &Store) -> Result<Vec<Object>> {
    let sql = "SELECT type, name, tbl_name, sql FROM sqlite_schema
               WHERE sql IS NOT NULL AND substr(name, 1, 5) <> '_kdb_' AND substr(name, 1, 7) <> 'sqlite_'
               ORDER BY _rowid_";
    let object = |(kind, name, table, sql)| Object { kind, name, table, sql };
    Ok(store.rows(sql, &())?.into_iter().map(object).collect())
}

/// Does `work` while `sqlite_schema` may be written, and `ALTER TABLE` passes over a broken view or trigger.
pub(super) fn with_writable_schema(store: &Store, work: impl FnOnce() -> Result<()>) -> Result<()> {
    store.script("PRAGMA writable_schema = ON")?;
    work().and(store.script("PRAGMA writable_schema = RESET"))
}

/// Replaces parts of an object's text. No row may depend on them, and the transaction must alter some table too,
/// so that other connections read the schema again.
pub(super) fn edit(store: &Store, object: &Object, edits: Vec<(Range<usize>, String)>) -> Result<()> {
    if edits.is_empty() {
        return Ok(());
    }
    let text = splice(&object.sql, edits);
    with_writable_schema(store, || {
        let sql = "UPDATE sqlite_schema SET sql = ?1 WHERE type = ?2 AND name = ?3";
        store.execute(sql, &(&text, &object.kind, &object.name)).map(drop)
    })
}

pub(super) fn is_row_id_name(name: &str) -> bool {
    ROW_ID_NAMES.iter().any(|other| other.eq_ignore_ascii_case(name))
}
