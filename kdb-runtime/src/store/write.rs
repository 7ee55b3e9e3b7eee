//! Runs the statements of actions that change rows: wholly and within the rules, or not at all.

use rusqlite::config::DbConfig;

use super::schema::{Schema, identifier, identifiers};
use super::{Sink, Store};
use crate::error::{ErrorKind, FileFault, Result};
use crate::value::{Encode, Stored, too_long};

/// What a statement has changed.
#[derive(Clone, Copy)]
pub(crate) struct Written {
    /// Rows that the statement itself names.
    pub own_rows: bool,
    /// Rows of any table, by the file's own triggers and cascades.
    pub other_rows: bool,
}

impl Store {
    /// `sink` gets the rows of a `RETURNING`.
    pub fn change_rows(
        &mut self,
        table: usize,
        sql: &str,
        arguments: &dyn Encode,
        sink: Sink<'_>,
    ) -> Result<Written> {
        self.begin_enforcing()?;
        // SQLite keeps a journal for a statement only if it foresees an abort, and it foresees none of `||`.
        let written = if self.enforcement.needs_savepoint(table) || sql.contains('|') {
            self.within_rules(table, |store| store.run_write(sql, arguments, sink))?
        } else {
            let name = self.spec.tables[table].name;
            self.run_write(sql, arguments, sink).map_err(|error| {
                // Nor of a damaged page or a row that is too long. Half a step must never be committed, so the batch goes.
                let is_too_long = error.message() == too_long().message() && !sql.contains(" VALUES ");
                if is_too_long || error.file_fault() == Some(FileFault::Damaged) {
                    self.undo_all();
                }
                self.name_rule(name, error)
            })?
        };
        self.is_dirty |= written.own_rows || written.other_rows;
        Ok(written)
    }

    /// A statement that inserts one row, which it takes in stored form.
    pub fn insert_sql(&self, table: usize) -> String {
        Schema::of(self.spec, table).insert_sql()
    }

    /// The row that the last statement inserted into `table`, in stored form.
    pub fn last_inserted(&self, table: usize) -> Result<Vec<Stored>> {
        let table = &self.spec.tables[table];
        let sql = format!(
            "SELECT {} FROM {} WHERE _rowid_ = ?1",
            identifiers(table.columns.iter().map(|column| column.sql_name)),
            identifier(table.sql_name)
        );
        let mut cells = Vec::new();
        self.read(&sql, &self.connection.last_insert_rowid(), &mut |row| row.rest().map(|row| cells = row))?;
        Ok(cells)
    }

    /// Keeps what `work` does to `table` only if every `foreign` holds after it.
    pub(super) fn within_rules<T>(
        &mut self,
        table: usize,
        mut work: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let name = self.spec.tables[table].name;
        let mut attempt = |store: &mut Self| {
            store.take_suspects();
            work(store).map(|value| store.check_references().map(|()| value))
        };
        let savepoint = self.savepoint()?;
        let result = attempt(self);
        if let Ok(Ok(value)) = result {
            return self.release(savepoint).map(|()| value);
        }
        self.undo(savepoint)?;
        let error = match result {
            Ok(judged) => return judged,
            Err(error) => error,
        };
        if error.is_of_own_foreign_key() && self.spec.references().next().is_some() && self.in_transaction() {
            // SQLite does not say which key it is. If a declared rule is broken too, a trial without them names it.
            self.begin_enforcing()?;
            let savepoint = self.savepoint()?;
            let tried = self.script("PRAGMA defer_foreign_keys = ON").and_then(|()| attempt(self));
            self.undo(savepoint).and(self.script("PRAGMA defer_foreign_keys = OFF"))?;
            if let Ok(Err(named)) = tried {
                return Err(named);
            }
        }
        Err(self.name_rule(name, error))
    }

    fn run_write(&self, sql: &str, arguments: &dyn Encode, sink: Sink<'_>) -> Result<Written> {
        self.store_backlog()?;
        let before = self.connection.total_changes();
        self.despite_unusable_keys(|| self.read(sql, arguments, sink))?;
        let (own, all) = (self.connection.changes(), self.connection.total_changes() - before);
        Ok(Written { own_rows: own > 0, other_rows: self.additions().can_write && all > own })
    }

    /// SQLite cannot compile a write that involves a foreign key whose parent is missing, or has no unique
    /// index. Such a statement runs without the file's own foreign keys. Declared rules hold as ever.
    pub(super) fn despite_unusable_keys<T>(&self, mut statement: impl FnMut() -> Result<T>) -> Result<T> {
        let is_unusable =
            |text: &str| text.contains("foreign key mismatch") || text.contains("no such table: main.");
        match statement() {
            Err(error) if error.kind() == ErrorKind::Storage && is_unusable(error.message()) => {
                self.enforce_own_keys(false)?;
                let result = statement();
                self.enforce_own_keys(true).and(result)
            }
            result => result,
        }
    }

    /// Unlike the pragma, it works inside a transaction.
    pub(super) fn enforce_own_keys(&self, is_on: bool) -> Result<()> {
        let set = self.connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_FKEY, is_on);
        set.map(drop).map_err(|error| self.describe(error))
    }
}

#[cfg(test)]
mod tests {
    use rusqlite::limits::Limit;

    use crate::error::ErrorKind;
    use crate::spec::{Column, Spec};
    use crate::store::testing::{File, table};
    use crate::value::{Base, Type};

    const TEXT: Type = Type::Optional(Base::String);
    static SPEC: Spec =
        Spec { tables: &[table("T", &[Column::new("s", TEXT), Column::new("t", TEXT)], &[])], ..Spec::EMPTY };

    #[test]
    fn a_statement_that_fails_at_its_second_row_keeps_nothing_of_its_first() {
        let long = "x".repeat(600);
        // SQLite foresees neither. The first costs only its own step, and the second its batch.
        for (sql, kept) in [
            ("DELETE FROM T WHERE s || s <> ''", "'a',NULL;600,NULL;'b',NULL"),
            ("UPDATE T SET t = ?1", "'a',NULL;600,NULL"),
        ] {
            let file = File::created(&SPEC);
            file.client().execute("INSERT INTO T (s) VALUES ('a'), (?1)", [&long]).unwrap();
            let mut store = file.open();
            store.change_rows(0, "INSERT INTO T (s) VALUES ('b')", &(), &mut |_| Ok(())).unwrap();
            store.connection.set_limit(Limit::SQLITE_LIMIT_LENGTH, 1000).unwrap();
            let failed = store.change_rows(0, sql, &long, &mut |_| Ok(()));
            assert_eq!(failed.err().map(|error| error.kind()), Some(ErrorKind::Fault));
            if store.in_transaction() {
                store.commit().unwrap();
            }
            assert_eq!(file.show("SELECT iif(length(s) > 1, length(s), s), t FROM T"), kept);
        }
    }
}
