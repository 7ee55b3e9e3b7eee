//! The `eval`s that are on their way to another node.
//!
//! Invariant: a message is in its sender's outbox until it is committed to the
//! target's inbox, and in that inbox until its process first has an effect.

use std::time::Duration;

use super::catalogue::facts::{self, clock};
use super::catalogue::format;
use super::connection::Store;
use crate::error::{Error, Result};
use crate::value::Loc;

pub(crate) struct EvalMessage {
    /// In an outbox it is larger than that of every earlier message.
    pub number: i64,
    /// Which `eval` of the specification.
    pub code: i64,
    /// A JSON array.
    pub captured: String,
}

/// The messages that one program has left in an outbox for one target.
pub(crate) struct Outbox {
    pub target: Loc,
    pub messages: i64,
    /// That of the oldest.
    pub age: Duration,
    /// Another program than this one wrote them.
    pub is_foreign: bool,
}

/// How long ago the message with this number in an outbox was written.
pub(crate) fn age_of(number: i64) -> Duration {
    Duration::from_micros(clock().saturating_sub(number).try_into().unwrap_or(0))
}

pub(crate) fn push(store: &mut Store, target: &Loc, code: i64, captured: &str) -> Result<()> {
    let number = clock().max(facts::number(store, "last letter")? + 1);
    facts::set_number(store, "last letter", number)?;
    let message = (number, target, store.spec.fingerprint, code, captured);
    store.write("INSERT INTO _kdb_outbox VALUES (?1, ?2, ?3, ?4, ?5)", &message).map(drop)
}

pub(crate) fn targets(store: &Store) -> Result<Vec<Loc>> {
    store.rows("SELECT DISTINCT target FROM _kdb_outbox WHERE fingerprint = ?1", &store.spec.fingerprint)
}

/// The oldest messages to `target` whose numbers are above `after`: as many as suit one delivery.
pub(crate) fn after(store: &Store, target: &Loc, after: i64) -> Result<Vec<EvalMessage>> {
    const ENOUGH_BYTES: usize = 256 << 10;
    let sql = "SELECT number, code, captured FROM _kdb_outbox
               WHERE fingerprint = ?1 AND target = ?2 AND number > ?3 ORDER BY number LIMIT 1000";
    let (mut messages, mut bytes) = (Vec::new(), 0);
    let result = store.read(sql, &(store.spec.fingerprint, target, after), &mut |row| {
        let (number, code, captured): (_, _, String) = row.read()?;
        bytes += captured.len();
        messages.push(EvalMessage { number, code, captured });
        // A sink ends a query by failing.
        if bytes < ENOUGH_BYTES { Ok(()) } else { Err(Error::stopped("the message is full")) }
    });
    if bytes < ENOUGH_BYTES { result.map(|()| messages) } else { Ok(messages) }
}

pub(crate) fn remove_delivered(store: &mut Store, target: &Loc, through: i64) -> Result<()> {
    let sql = "DELETE FROM _kdb_outbox WHERE fingerprint = ?1 AND target = ?2 AND number <= ?3";
    store.write(sql, &(store.spec.fingerprint, target, through)).map(drop)
}

pub(crate) fn summaries(store: &Store) -> Result<Vec<Outbox>> {
    let sql = "SELECT target, count(*), min(number), fingerprint <> ?1 FROM _kdb_outbox GROUP BY 1, 4";
    let outbox = |(target, messages, oldest, is_foreign): (Loc, i64, i64, i64)| Outbox {
        target,
        messages,
        age: age_of(oldest),
        is_foreign: is_foreign != 0,
    };
    Ok(store.rows(sql, &store.spec.fingerprint)?.into_iter().map(outbox).collect())
}

/// Deletes every program's messages to `target`, and says how many.
pub(crate) fn remove_all(store: &mut Store, target: &Loc) -> Result<u64> {
    let any = store.write("DELETE FROM _kdb_outbox WHERE target = ?1", target)?;
    Ok(if any { store.connection.changes() } else { 0 })
}

/// How many messages here were written by another program than this one.
pub(crate) fn count_of_other_versions(store: &Store) -> Result<i64> {
    if !format::has_node_tables(store)? {
        return Ok(0);
    }
    let sql = "SELECT (SELECT count(*) FROM _kdb_outbox WHERE fingerprint <> ?1)
                    + (SELECT count(*) FROM _kdb_inbox WHERE fingerprint <> ?1)";
    Ok(store.row(sql, &store.spec.fingerprint)?.unwrap_or(0))
}

/// Whether the file holds an `eval` that is on its way to another node, or one of another version.
pub(crate) fn is_in_use(store: &Store) -> Result<bool> {
    Ok(format::has_node_tables(store)?
        && (!targets(store)?.is_empty() || count_of_other_versions(store)? > 0))
}
