//! What a database records about itself in `_kdb_facts`.

use std::time::SystemTime;

use crate::error::Result;
use crate::store::connection::Store;

/// The random identity of the file, which its copies share.
pub(crate) fn identity(store: &Store) -> Result<String> {
    Ok(text(store, "id")?.unwrap_or_default())
}

/// How often the locality has moved to another folder, which tells an old copy from the current one.
pub(crate) fn moves(store: &Store) -> Result<i64> {
    number(store, "moves")
}

/// No transaction may be open.
pub(crate) fn set_moves(store: &mut Store, moves: i64) -> Result<()> {
    store.transaction(|store| set_number(store, "moves", moves))
}

/// Grows with the file's writes on a node, so an earlier copy has a lower one.
pub(crate) fn version(store: &Store) -> Result<i64> {
    number(store, "version")
}

/// In the open transaction, or else in one of its own.
pub(crate) fn advance_version(store: &mut Store) -> Result<()> {
    let advance =
        |store: &mut Store| set_number(store, "version", clock().max(version(store)?.saturating_add(1)));
    if store.in_transaction() { store.or_undo_all(advance) } else { store.transaction(advance) }
}

/// The locality of the specification that this one was added like.
pub(crate) fn model(store: &Store) -> Result<Option<String>> {
    text(store, "like")
}

pub(crate) fn set_model(store: &Store, model: &str) -> Result<()> {
    set_text(store, "like", model)
}

pub(super) fn is_adopted(store: &Store) -> Result<bool> {
    Ok(store.format.get() > 1 && number(store, "adopted")? != 0)
}

/// The id of the migration that last changed this file.
pub(crate) fn last_migration(store: &Store) -> Result<Option<String>> {
    text(store, "migration")
}

pub(crate) fn set_last_migration(store: &Store, id: &str) -> Result<()> {
    set_text(store, "migration", id)
}

pub(crate) fn number(store: &Store, fact: &str) -> Result<i64> {
    let sql = "SELECT CAST(value AS INTEGER) FROM _kdb_facts WHERE name = ?1";
    Ok(store.row(sql, &fact)?.unwrap_or(0))
}

pub(crate) fn set_number(store: &mut Store, fact: &str, number: i64) -> Result<()> {
    store.write("INSERT OR REPLACE INTO _kdb_facts VALUES (?1, ?2)", &(fact, number.to_string())).map(drop)
}

pub(in crate::store) fn text(store: &Store, fact: &str) -> Result<Option<String>> {
    store.row("SELECT value FROM _kdb_facts WHERE name = ?1", &fact)
}

pub(super) fn set_text(store: &Store, fact: &str, text: &str) -> Result<()> {
    store.execute("INSERT OR REPLACE INTO _kdb_facts VALUES (?1, ?2)", &(fact, text)).map(drop)
}

/// Microseconds since 1970. A number is at least this, so it exceeds those of a restored backup's past.
pub(crate) fn clock() -> i64 {
    let since = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    i64::try_from(since.as_micros()).unwrap_or(0)
}
