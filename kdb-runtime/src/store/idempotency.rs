//! The table `_kdb_keys`, which says how far the request with each idempotency key has got.

use std::time::Duration;

use super::catalogue::facts::clock;
use super::connection::Store;
use crate::error::Result;

const RETENTION: Duration = Duration::from_secs(24 * 60 * 60);

const DEFINITIONS: [&str; 2] = [
    "CREATE TABLE IF NOT EXISTS _kdb_keys (name TEXT PRIMARY KEY, request TEXT NOT NULL, expires INTEGER NOT NULL, \
     stage TEXT NOT NULL, result TEXT NOT NULL) STRICT",
    "CREATE INDEX IF NOT EXISTS _kdb_keys_by_expiry ON _kdb_keys (expires)",
];

#[derive(Clone)]
#[cfg_attr(feature = "nats", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct IdempotencyKey {
    /// The client's key, with all that it belongs to.
    pub name: String,
    /// A digest of the procedure and its arguments.
    pub request: String,
}

pub(crate) enum Stage {
    /// The procedure has written, or was about to at another locality.
    Written,
    /// The block that is its whole body has committed, and emitted these rows.
    Committed(String),
    Answered(String),
}

pub(crate) enum Lookup {
    New,
    Repeat(Stage),
    /// The key was used for another request.
    Reused,
}

/// What a request with a key gets. A reply is JSON, as the file keeps it.
#[cfg_attr(feature = "nats", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum KeyedOutcome {
    First(String),
    Repeated(String),
    InProgress,
    /// The first request was cut short after a write.
    Interrupted,
    /// The key belongs to another request.
    Reused,
}

pub(crate) fn look_up(store: &Store, key: &IdempotencyKey) -> Result<Lookup> {
    let sql = "SELECT request, stage, result FROM _kdb_keys WHERE name = ?1 AND expires > ?2";
    let found: Option<(String, String, String)> = match store.row(sql, &(&key.name, clock())) {
        Err(_) if !store.has_sql_table("_kdb_keys")? => None,
        found => found?,
    };
    let Some((request, stage, result)) = found else { return Ok(Lookup::New) };
    Ok(match stage.as_str() {
        _ if request != key.request => Lookup::Reused,
        "answered" => Lookup::Repeat(Stage::Answered(result)),
        "committed" => Lookup::Repeat(Stage::Committed(result)),
        _ => Lookup::Repeat(Stage::Written),
    })
}

/// In the open transaction. Each record clears away a few that have expired, so the table needs no timer.
pub(crate) fn record(store: &mut Store, key: &IdempotencyKey, stage: &Stage) -> Result<()> {
    let (stage, result) = match stage {
        Stage::Written => ("written", ""),
        Stage::Committed(rows) => ("committed", rows.as_str()),
        Stage::Answered(reply) => ("answered", reply.as_str()),
    };
    DEFINITIONS.iter().try_for_each(|sql| store.write(sql, &()).map(drop))?;
    let (now, retention) = (clock(), RETENTION.as_micros() as i64);
    let sql =
        "DELETE FROM _kdb_keys WHERE _rowid_ IN (SELECT _rowid_ FROM _kdb_keys WHERE expires <= ?1 LIMIT 4)";
    store.write(sql, &now)?;
    let sql = "INSERT OR REPLACE INTO _kdb_keys VALUES (?, ?, ?, ?, ?)";
    store.write(sql, &(&key.name, &key.request, now + retention, stage, result)).map(drop)
}

pub(crate) fn forget(store: &mut Store, key: &IdempotencyKey) -> Result<()> {
    store.write("DELETE FROM _kdb_keys WHERE name = ?1", &key.name).map(drop)
}
