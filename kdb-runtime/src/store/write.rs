//! Runs the statements of actions that change rows: wholly and within the rules, or not at all.

use super::connection::{NewRow, Sink, Store};
use super::rules::{self, failure};
use crate::error::{FileFault, Result};
use crate::spec::{Schema, identifier, identifiers};
use crate::value::{Encode, Stored, too_long};

/// What a statement has changed.
#[derive(Clone, Copy)]
pub(crate) struct Written {
    /// Rows that the statement itself names.
    pub own_rows: bool,
    /// Rows of any table, by the file's own triggers and cascades.
    pub other_rows: bool,
}

/// `sink` gets the rows of a `RETURNING`.
pub(crate) fn change_rows(
    store: &mut Store,
    table: usize,
    sql: &str,
    arguments: &dyn Encode,
    sink: Sink<'_>,
) -> Result<Written> {
    rules::begin_enforcing(store)?;
    // SQLite keeps a journal for a statement only if it foresees an abort, and it foresees none of `||`.
    let written = if store.schema_cache.needs_savepoint(table) || sql.contains('|') {
        rules::within_rules(store, table, |store| run_write(store, sql, arguments, sink))?
    } else {
        let name = store.spec.tables[table].name;
        run_write(store, sql, arguments, sink).map_err(|error| {
            // Nor of a damaged page or a row that is too long. Half a step must never be committed, so the batch goes.
            let is_too_long = error.message() == too_long().message() && !sql.contains(" VALUES ");
            if is_too_long || error.file_fault() == Some(FileFault::Damaged) {
                store.undo_all();
            }
            failure::name_rule(store, name, error)
        })?
    };
    store.is_dirty |= written.own_rows || written.other_rows;
    Ok(written)
}

/// A statement that inserts one row, which it takes in stored form.
pub(crate) fn insert_sql(store: &Store, table: usize) -> String {
    Schema::of(store.spec, table).insert_sql()
}

/// The row that the last statement inserted into `table`, in stored form.
pub(crate) fn last_inserted(store: &Store, table: usize) -> Result<Vec<Stored>> {
    let table = &store.spec.tables[table];
    let sql = format!(
        "SELECT {} FROM {} WHERE _rowid_ = ?1",
        identifiers(table.columns.iter().map(|column| column.sql_name)),
        identifier(table.sql_name)
    );
    let mut cells = Vec::new();
    store.read(&sql, &store.connection.last_insert_rowid(), &mut |row| row.rest().map(|row| cells = row))?;
    Ok(cells)
}

fn run_write(store: &Store, sql: &str, arguments: &dyn Encode, sink: Sink<'_>) -> Result<Written> {
    store.flush_inserts()?;
    let before = store.connection.total_changes();
    store.despite_unusable_keys(|| store.read(sql, arguments, sink))?;
    let (own, all) = (store.connection.changes(), store.connection.total_changes() - before);
    Ok(Written { own_rows: own > 0, other_rows: store.additions().can_write && all > own })
}

/// Inserts a row in the open transaction, or says that it takes a statement of its own.
pub(crate) fn append(store: &mut Store, table: usize, row: NewRow<'_>) -> Result<bool> {
    rules::begin_enforcing(store)?;
    // A row that may be refused must be tried at its own step.
    if store.schema_cache.needs_savepoint(table) || !store.spec.tables[table].rules.is_empty() {
        return Ok(false);
    }
    let width = store.spec.tables[table].columns.len();
    let buffer = store.buffer.get_mut();
    let is_same_table = buffer.table.as_ref().is_some_and(|(current, _)| *current == table);
    if !is_same_table || buffer.rows.is_full(width) {
        store.flush_inserts()?;
    }
    let buffer = store.buffer.get_mut();
    if !is_same_table {
        // The steps will have happened, so their rows cannot fail alone.
        let start = format!("INSERT OR ROLLBACK INTO {}", Schema::of(store.spec, table).insert_target());
        buffer.table = Some((table, start));
    }
    let is_added = buffer.add(row);
    store.is_dirty |= is_added;
    Ok(is_added)
}

#[cfg(test)]
mod tests {
    use rusqlite::limits::Limit;

    use super::change_rows;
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
            change_rows(&mut store, 0, "INSERT INTO T (s) VALUES ('b')", &(), &mut |_| Ok(())).unwrap();
            store.connection.set_limit(Limit::SQLITE_LIMIT_LENGTH, 1000).unwrap();
            let failed = change_rows(&mut store, 0, sql, &long, &mut |_| Ok(()));
            assert_eq!(failed.err().map(|error| error.kind()), Some(ErrorKind::Fault));
            if store.in_transaction() {
                store.commit().unwrap();
            }
            assert_eq!(file.show("SELECT iif(length(s) > 1, length(s), s), t FROM T"), kept);
        }
    }
}
