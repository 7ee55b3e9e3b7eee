//! What the files record of a block that commits at several localities: intents and decisions.
//!
//! SQLite cannot prepare a transaction. So a participant stores its statements, and runs them again on the same rows.

use serde::de::DeserializeOwned;
use serde_json::{Value as Json, json};

use super::catalogue::{facts, format, tables};
use super::connection::Store;
use super::connection::errors::{FOREIGN_KEY, INVALID};
use super::connection::statistics::INTENT_FACT;
use super::functions::uuids;
use super::rules;
use crate::error::{Error, Result};
use crate::spec::Spec;
use crate::value::{Cells, Loc};

const REDO: &str = "redo";

/// Says that a participant has a part in a block, which has happened if the coordinator's file has its decision.
#[derive(Clone, PartialEq)]
#[cfg_attr(feature = "nats", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Intent {
    pub block: String,
    pub coordinator: String,
    /// The identity of the coordinator's file, if that is at another node. Another file of its name knows nothing.
    pub coordinator_file: Option<String>,
    fingerprint: String,
}

impl Intent {
    pub fn new(coordinator: &Loc, spec: &Spec) -> Self {
        let block = uuid::Uuid::new_v4().simple().to_string();
        Self {
            block,
            coordinator: coordinator.to_string(),
            coordinator_file: None,
            fingerprint: spec.fingerprint.to_owned(),
        }
    }

    /// The same for participants at other nodes.
    pub fn across_nodes(&self, coordinator: &Store) -> Result<Self> {
        Ok(Self { coordinator_file: Some(facts::identity(coordinator)?), ..self.clone() })
    }

    pub fn is_across_nodes(&self) -> bool {
        self.coordinator_file.is_some()
    }

    fn to_json(&self) -> Json {
        json!({"block": self.block, "coordinator": self.coordinator, "coordinator_file": self.coordinator_file, "fingerprint": self.fingerprint})
    }

    fn from_json(mut json: Json) -> Option<Self> {
        let mut text = |name| take(&mut json, name);
        Some(Self {
            block: text("block")?,
            coordinator: text("coordinator")?,
            coordinator_file: text("coordinator_file"),
            fingerprint: text("fingerprint")?,
        })
    }
}

/// One write of a participant's part.
pub(crate) enum Redo {
    Statement {
        sql: String,
        arguments: Cells,
        /// What each of its calls of `uuid()` gave.
        uuids: Vec<String>,
    },
    Create(String),
    Drop(String),
}

impl Redo {
    fn to_json(&self) -> Json {
        match self {
            Self::Statement { sql, arguments, uuids } => {
                json!({"sql": sql, "arguments": arguments, "uuids": uuids})
            }
            Self::Create(table) => json!({"create": table}),
            Self::Drop(table) => json!({"drop": table}),
        }
    }

    fn from_json(mut json: Json) -> Option<Self> {
        let json = &mut json;
        let Some(sql) = take(json, "sql") else {
            return take(json, "create").map(Self::Create).or_else(|| take(json, "drop").map(Self::Drop));
        };
        Some(Self::Statement { sql, arguments: take(json, "arguments")?, uuids: take(json, "uuids")? })
    }
}

/// How many rows break a foreign key, in a file that may check one only at a commit. The redo would be too late.
pub(crate) fn deferred_violations(store: &Store) -> Result<i64> {
    let sql = "SELECT count(*) FROM pragma_foreign_key_check";
    if store.additions().can_undo_all { Ok(store.row(sql, &())?.unwrap_or(0)) } else { Ok(0) }
}

/// Stores the intent for a part that has been undone, in the open transaction. The part had left so many `violations`.
pub(crate) fn prepare(store: &mut Store, intent: &Intent, redo: &[Redo], violations: i64) -> Result<()> {
    if violations > 0 && violations > deferred_violations(store)? {
        return Err(Error::failed(INVALID, FOREIGN_KEY));
    }
    format::ensure_raised(store)?;
    let sql = "INSERT INTO _kdb_facts VALUES (?1, ?2), (?3, ?4)";
    let redo = Json::from_iter(redo.iter().map(Redo::to_json));
    store.write(sql, &(INTENT_FACT, intent.to_json().to_string(), REDO, redo.to_string())).map(drop)
}

/// The intent of a participant that has not finished its part.
pub(crate) fn pending(store: &Store) -> Result<Option<Intent>> {
    if store.format.get() > 1 { read(store, INTENT_FACT, Intent::from_json) } else { Ok(None) }
}

/// Whether a file that is no locality of this folder has an intent.
pub(crate) fn is_in(file: &rusqlite::Connection) -> rusqlite::Result<bool> {
    let sql = "SELECT 1 FROM _kdb_facts WHERE name = ?1";
    Ok(file.column_exists(None, "_kdb_facts", "name")? && file.prepare(sql)?.exists([INTENT_FACT])?)
}

/// Records in the coordinator's open transaction that the block has happened.
///
/// It replaces the last decision for `participant`, which has finished that part or could not have prepared this one.
pub(crate) fn decide(store: &mut Store, intent: &Intent, participant: &Loc) -> Result<()> {
    let sql = "INSERT OR REPLACE INTO _kdb_facts VALUES ('decision ' || ?1, ?2)";
    store.write(sql, &(participant.as_str(), &intent.block)).map(drop)
}

/// It goes by the block alone, since the participant's file may have been renamed.
pub(crate) fn is_decided(coordinator: &Store, intent: &Intent) -> Result<bool> {
    let sql = "SELECT 1 FROM _kdb_facts WHERE name GLOB 'decision *' AND value = ?1 LIMIT 1";
    Ok(coordinator.row::<i64>(sql, &intent.block)?.is_some())
}

/// The localities with which it has ever coordinated a block.
pub(crate) fn participants(coordinator: &Store) -> Result<Vec<Loc>> {
    coordinator.rows(
        "SELECT substr(name, length('decision ') + 1) FROM _kdb_facts WHERE name GLOB 'decision *'",
        &(),
    )
}

/// Whether it has ever coordinated a block with `participant`.
pub(crate) fn has_decision_for(coordinator: &Store, participant: &Loc) -> Result<bool> {
    Ok(facts::text(coordinator, &format!("decision {participant}"))?.is_some())
}

/// Deletes an intent, and with it does the part if the block has happened. After an error, close the file.
pub(crate) fn finish(store: &mut Store, intent: &Intent, is_decided: bool) -> Result<()> {
    store.in_savepoint(|store| {
        if pending(store)?.as_ref() != Some(intent) {
            return Ok(());
        }
        let part: Option<Vec<Redo>> = if is_decided {
            read(store, REDO, |part: Vec<_>| part.into_iter().map(Redo::from_json).collect())?
        } else {
            None
        };
        store.write("DELETE FROM _kdb_facts WHERE name IN (?1, ?2)", &(INTENT_FACT, REDO))?;
        part.into_iter().flatten().try_for_each(|write| redo(store, intent, write))
    })
}

fn redo(store: &mut Store, intent: &Intent, write: Redo) -> Result<()> {
    let (spec, path) = (store.spec, store.path.clone());
    let is_own = intent.fingerprint == spec.fingerprint;
    let of_other_program = || {
        Error::storage(&path, "the program of another specification has a block to finish here; run it once")
    };
    let table = |name: &str| spec.table_named(name).filter(|_| is_own).ok_or_else(of_other_program);
    match write {
        Redo::Create(name) => tables::create(store, table(&name)?),
        Redo::Drop(name) => tables::remove(store, table(&name)?),
        Redo::Statement { sql, .. } if !is_own && sql.contains("kdb_extern_") => Err(of_other_program()),
        Redo::Statement { sql, .. } if sql.contains("_rowid_") && !format::has_marks(store)? => {
            Err(Error::storage(&path, "it was rebuilt from a dump, and its rows may have other ids now"))
        }
        Redo::Statement { sql, arguments, uuids } => {
            // Every rule held the first time. But after a `drop`, their triggers may name a table that is gone.
            is_own.then(|| rules::begin_enforcing(store)).transpose()?;
            let run = || store.despite_unusable_keys(|| store.read(&sql, &arguments.0, &mut |_| Ok(())));
            uuids::replaying(uuids, run)
        }
    }
}

fn read<J: DeserializeOwned, T>(
    store: &Store,
    fact: &str,
    decode: impl FnOnce(J) -> Option<T>,
) -> Result<Option<T>> {
    let damaged = || Error::storage(&store.path, format!("its fact `{fact}` is damaged"));
    let decoded = facts::text(store, fact)?.map(|text| serde_json::from_str(&text).ok().and_then(decode));
    decoded.map(|value| value.ok_or_else(damaged)).transpose()
}

fn take<T: DeserializeOwned>(object: &mut Json, member: &str) -> Option<T> {
    serde_json::from_value(object.get_mut(member)?.take()).ok()
}
