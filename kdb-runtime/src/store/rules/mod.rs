//! Keeps the rules of tables, and tells what else a file does when it is written.
//!
//! A `key` and a `unique` are indexes. A `check` and a `foreign` are temporary triggers, since those
//! can be added to an adopted table, and leave the file fit for clients that lack the runtime's functions.

mod failure;
#[cfg(test)]
mod tests;
mod triggers;
mod verify;

use std::sync::Arc;

pub(super) use failure::of_constraint;
pub(super) use verify::Violation;

use super::Store;
use super::schema::Schema;
use crate::error::Result;

/// What a connection knows of its file's schema. It is found out at the first write.
#[derive(Default)]
pub(super) struct Enforcement {
    /// The `schema_version` that all this holds for.
    version: Option<i64>,
    /// Whether that version was compared with the file's in the open transaction.
    is_current: bool,
    /// Whether the triggers were made in a transaction that has not been committed.
    is_uncommitted: bool,
    additions: Additions,
    /// For each table, whether it is on either side of a `foreign`.
    is_linked: Vec<bool>,
    /// `None` until the functions that fill it are registered.
    suspects: Option<Arc<triggers::Suspects>>,
}

/// What an adopted file or another client has added to the runtime's own schema.
#[derive(Clone, Copy, Default)]
pub(crate) struct Additions {
    /// A write can fail for a reason that the specification does not know.
    pub can_refuse: bool,
    /// A write can change rows that it does not name, by a trigger or a cascade.
    pub can_write: bool,
    /// A write can fail at the commit, or undo its whole transaction. So no other step may share that.
    pub can_undo_all: bool,
}

impl Enforcement {
    pub fn on_begin(&mut self) {
        self.is_current = false;
        if self.is_uncommitted {
            self.forget();
        }
    }

    pub fn on_commit(&mut self) {
        self.is_uncommitted = false;
    }

    /// For when tables have come or gone.
    pub fn forget(&mut self) {
        (self.version, self.is_current) = (None, false);
    }

    pub fn needs_savepoint(&self, table: usize) -> bool {
        self.additions.can_refuse || self.is_linked[table]
    }
}

impl Store {
    /// Starts a writing transaction, unless one is open, in which every rule is enforced.
    #[inline]
    pub fn begin_enforcing(&mut self) -> Result<()> {
        self.begin()?;
        if self.enforcement.is_current { Ok(()) } else { self.review_schema() }
    }

    /// As of the last [`Self::begin_enforcing`].
    #[inline]
    pub fn additions(&self) -> Additions {
        self.enforcement.additions
    }

    fn review_schema(&mut self) -> Result<()> {
        let version = self.rows("PRAGMA schema_version", &())?.pop();
        if version != self.enforcement.version {
            self.enforcement.version = None;
            self.enforcement.additions = self.find_additions()?;
            self.enforcement.is_linked = vec![false; self.spec.tables.len()];
            for (child, parent) in self.spec.references() {
                self.enforcement.is_linked[child] = true;
                self.enforcement.is_linked[parent] = true;
            }
            self.enforcement.is_uncommitted = true;
            self.install_triggers()?;
            self.enforcement.version = version;
        }
        self.enforcement.is_current = true;
        Ok(())
    }

    /// It goes by words, which may also stand in a name or a comment. Finding too much costs only speed.
    fn find_additions(&self) -> Result<Additions> {
        let sql = "SELECT type, name, sql FROM sqlite_schema
                   WHERE sql IS NOT NULL AND type <> 'view' AND substr(name, 1, 5) <> '_kdb_'";
        let mut found = Additions::default();
        for (kind, name, sql) in self.rows::<(String, String, String)>(sql, &())? {
            let declared =
                self.spec.table_stored_as(&name).filter(|table| kind == "table" && self.has(*table));
            if let Some(table) = declared
                && Schema::of(self.spec, table).definition()? == sql
            {
                continue;
            }
            let sql = sql.to_ascii_uppercase();
            let words: Vec<_> =
                sql.split(|letter: char| !letter.is_alphanumeric() && letter != '_').collect();
            let has = |word| words.contains(&word);
            let is_trigger = kind == "trigger";
            let can_index_refuse = || has("UNIQUE") || has("WHERE") || sql.matches('(').count() > 1;
            found.can_refuse |= is_trigger
                || declared.is_some()
                || has("REFERENCES")
                || kind == "index" && can_index_refuse();
            found.can_write |= is_trigger || has("CASCADE") || has("SET") || has("REPLACE");
            found.can_undo_all |= has("ROLLBACK") || has("DEFERRED");
        }
        Ok(found)
    }
}
