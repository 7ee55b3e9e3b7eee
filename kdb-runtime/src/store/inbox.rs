//! The `eval`s from other nodes whose processes have had no effect yet, and so would start again after a crash.

use super::connection::Store;
use super::outbox::EvalMessage;
use crate::error::Result;

/// Gives the message's number in the inbox.
pub(crate) fn push(store: &mut Store, message: &EvalMessage) -> Result<i64> {
    let row = (store.spec.fingerprint, message.code, &message.captured);
    store.write("INSERT INTO _kdb_inbox VALUES (NULL, ?1, ?2, ?3)", &row)?;
    Ok(store.connection.last_insert_rowid())
}

pub(crate) fn all(store: &Store) -> Result<Vec<EvalMessage>> {
    let sql = "SELECT id, code, captured FROM _kdb_inbox WHERE fingerprint = ?1 ORDER BY id";
    let rows = store.rows(sql, &store.spec.fingerprint)?;
    Ok(rows.into_iter().map(|(number, code, captured)| EvalMessage { number, code, captured }).collect())
}

/// The message with this number in the inbox.
pub(crate) fn get(store: &Store, number: i64) -> Result<Option<EvalMessage>> {
    let row = store.row("SELECT code, captured FROM _kdb_inbox WHERE id = ?1", &number)?;
    Ok(row.map(|(code, captured)| EvalMessage { number, code, captured }))
}

/// Takes a message out of the inbox, in the open transaction.
pub(crate) fn remove(store: &mut Store, number: i64) -> Result<()> {
    store.or_undo_all(|store| store.write("DELETE FROM _kdb_inbox WHERE id = ?1", &number)).map(drop)
}
