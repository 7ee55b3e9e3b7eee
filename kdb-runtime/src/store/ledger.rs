//! What a locality remembers of the writes that other nodes have asked for, so that none happens twice.
//!
//! Each sender numbers its requests upward, by its clock, and says below which
//! number it has heard every answer: its floor. Answers below the floor are
//! deleted, and a request below it is refused.

use std::time::{Duration, SystemTime};

use super::Store;
use crate::error::Result;

/// How long a node that has stopped asking is remembered.
const MEMORY: Duration = Duration::from_secs(30 * 24 * 60 * 60);
/// Starts the name of a sender that is an outbox. It may retry at any age, so it is never forgotten.
pub(crate) const OUTBOX: &str = "outbox ";

const NODE_TABLES: &str = "
    CREATE TABLE _kdb_senders (name TEXT PRIMARY KEY, floor INTEGER NOT NULL) STRICT, WITHOUT ROWID;
    CREATE TABLE _kdb_answers (sender TEXT, number INTEGER, answer TEXT NOT NULL, PRIMARY KEY (sender, number))
        STRICT, WITHOUT ROWID;
    CREATE TABLE _kdb_outbox (number INTEGER PRIMARY KEY, target TEXT NOT NULL, fingerprint TEXT NOT NULL,
        code INTEGER NOT NULL, captured TEXT NOT NULL) STRICT;
    CREATE INDEX _kdb_outbox_by_target ON _kdb_outbox (fingerprint, target);
    CREATE TABLE _kdb_inbox (id INTEGER PRIMARY KEY, fingerprint TEXT NOT NULL,
        code INTEGER NOT NULL, captured TEXT NOT NULL) STRICT;
";

/// Names one request.
#[derive(Clone, Copy)]
pub(crate) struct Stamp<'s> {
    pub sender: &'s str,
    pub number: i64,
    pub floor: i64,
}

pub(crate) enum Recalled {
    New,
    Answered(String),
    /// It may have happened, and must not now.
    TooOld,
}

/// Microseconds since 1970. A number is at least this, so it exceeds those of a restored backup's past.
pub(crate) fn clock() -> i64 {
    let since = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    i64::try_from(since.as_micros()).unwrap_or(0)
}

impl Store {
    /// Whether it has ever been hosted by a node.
    pub fn is_enlisted(&self) -> Result<bool> {
        Ok(!self.rows::<i64>("SELECT 1 FROM sqlite_schema WHERE name = '_kdb_senders'", &())?.is_empty())
    }

    /// Gives it the tables that a node needs. No transaction may be open.
    pub fn enlist(&mut self) -> Result<()> {
        if self.is_enlisted()? { Ok(()) } else { self.transaction(|store| store.script(NODE_TABLES)) }
    }

    /// The random identity of the file, which its copies share.
    pub fn identity(&self) -> Result<String> {
        Ok(self.rows("SELECT value FROM _kdb_facts WHERE name = 'id'", &())?.pop().unwrap_or_default())
    }

    /// How often the locality has moved to another folder, which tells an old copy from the current one.
    pub fn moves(&self) -> Result<i64> {
        self.number("moves")
    }

    /// No transaction may be open.
    pub fn set_moves(&mut self, moves: i64) -> Result<()> {
        self.transaction(|store| store.set_number("moves", moves))
    }

    /// Grows with the file's writes on a node, so an earlier copy has a lower one.
    pub fn version(&self) -> Result<i64> {
        self.number("version")
    }

    /// In the open transaction, or else in one of its own.
    pub fn advance_version(&mut self) -> Result<()> {
        let advance =
            |store: &mut Self| store.set_number("version", clock().max(store.version()?.saturating_add(1)));
        if self.in_transaction() { self.or_undo_all(advance) } else { self.transaction(advance) }
    }

    pub fn recall(&self, stamp: Stamp<'_>) -> Result<Recalled> {
        let sql = "SELECT answer FROM _kdb_answers WHERE sender = ?1 AND number = ?2";
        if let Some(answer) = self.rows(sql, &(stamp.sender, stamp.number))?.pop() {
            return Ok(Recalled::Answered(answer));
        }
        let floor = self.floor(stamp.sender)?.map_or_else(|| self.first_floor(stamp.sender), Ok)?;
        Ok(if stamp.number < floor { Recalled::TooOld } else { Recalled::New })
    }

    /// Records an answer in the open transaction, which holds the request's effect.
    pub fn remember(&mut self, stamp: Stamp<'_>, answer: &str) -> Result<()> {
        self.or_undo_all(|store| {
            let Stamp { sender, number, floor } = stamp;
            let known = store.floor(sender)?;
            if known.is_none_or(|known| known < floor) {
                let floor = if known.is_some() { floor } else { floor.max(store.first_floor(sender)?) };
                store.write("INSERT OR REPLACE INTO _kdb_senders VALUES (?1, ?2)", &(sender, floor))?;
                store
                    .write("DELETE FROM _kdb_answers WHERE sender = ?1 AND number < ?2", &(sender, floor))?;
            }
            store.write("INSERT INTO _kdb_answers VALUES (?1, ?2, ?3)", &(sender, number, answer))?;
            // Only a new sender makes the list longer.
            if known.is_none() { store.forget_senders(clock() - MEMORY.as_micros() as i64) } else { Ok(()) }
        })
    }

    /// Forgets the nodes whose numbers are all below `before`. No unknown node may use such a number again.
    fn forget_senders(&mut self, before: i64) -> Result<()> {
        let sql = "SELECT name FROM _kdb_senders WHERE floor < ?1 AND substr(name, 1, length(?2)) <> ?2
                   AND NOT EXISTS (SELECT 1 FROM _kdb_answers WHERE sender = name AND number >= ?1)";
        let idle: Vec<String> = self.rows(sql, &(before, OUTBOX))?;
        for sender in &idle {
            self.write("DELETE FROM _kdb_senders WHERE name = ?1", sender)?;
            self.write("DELETE FROM _kdb_answers WHERE sender = ?1", sender)?;
        }
        if idle.is_empty() { Ok(()) } else { self.set_number("horizon", before.max(self.number("horizon")?)) }
    }

    fn floor(&self, sender: &str) -> Result<Option<i64>> {
        Ok(self.rows("SELECT floor FROM _kdb_senders WHERE name = ?1", &sender)?.pop())
    }

    fn first_floor(&self, sender: &str) -> Result<i64> {
        if sender.starts_with(OUTBOX) { Ok(0) } else { self.number("horizon") }
    }

    /// For a record without which the step before it must not be committed.
    pub(super) fn or_undo_all<T>(&mut self, record: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        record(self).inspect_err(|_| self.undo_all())
    }

    pub(super) fn number(&self, fact: &str) -> Result<i64> {
        let sql = "SELECT CAST(value AS INTEGER) FROM _kdb_facts WHERE name = ?1";
        Ok(self.rows(sql, &fact)?.pop().unwrap_or(0))
    }

    pub(super) fn set_number(&mut self, fact: &str, number: i64) -> Result<()> {
        self.write("INSERT OR REPLACE INTO _kdb_facts VALUES (?1, ?2)", &(fact, number.to_string())).map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::spec::Spec;
    use crate::store::Settings;

    fn with_store(test: impl FnOnce(&mut Store)) {
        static SPEC: Spec = Spec::EMPTY;
        let folder = tempfile::tempdir().unwrap();
        let (path, settings) = (
            folder.path().join("l.sqlite"),
            Settings { spec: &SPEC, durability: None, stopping: Default::default() },
        );
        Store::create(&path, &settings, |_| Ok(())).unwrap();
        let mut store = Store::open(&path, &settings).unwrap();
        store.enlist().unwrap();
        test(&mut store);
    }

    fn recalled(store: &Store, sender: &str, number: i64) -> String {
        match store.recall(Stamp { sender, number, floor: 0 }).unwrap() {
            Recalled::New => "new".to_owned(),
            Recalled::Answered(answer) => answer,
            Recalled::TooOld => "too old".to_owned(),
        }
    }

    #[test]
    fn an_answer_stays_until_its_sender_has_heard_it() {
        with_store(|store| {
            let now = clock();
            store.remember(Stamp { sender: "a", number: now + 2, floor: now + 1 }, "second").unwrap();
            assert_eq!([1, 2].map(|step| recalled(store, "a", now + step)), ["new", "second"]);
            store.remember(Stamp { sender: "a", number: now + 3, floor: now + 3 }, "third").unwrap();
            assert_eq!(
                [1, 2, 3].map(|step| recalled(store, "a", now + step)),
                ["too old", "too old", "third"]
            );
            assert_eq!(store.rows::<i64>("SELECT count(*) FROM _kdb_answers", &()).unwrap(), [1]);
        });
    }

    #[test]
    fn a_forgotten_node_cannot_repeat_a_write_and_an_outbox_is_not_forgotten() {
        with_store(|store| {
            let (now, long_ago) = (clock(), clock() - 2 * MEMORY.as_micros() as i64);
            for sender in ["outbox x", "idle"] {
                store.remember(Stamp { sender, number: long_ago, floor: long_ago }, "done").unwrap();
            }
            store.remember(Stamp { sender: "busy", number: now, floor: now }, "done").unwrap();
            assert_eq!(store.floor("idle").unwrap(), None);
            assert_eq!([long_ago, now].map(|number| recalled(store, "idle", number)), ["too old", "new"]);
            store.remember(Stamp { sender: "idle", number: now, floor: long_ago }, "done").unwrap();
            assert_eq!(recalled(store, "idle", long_ago), "too old");
            assert_eq!(
                ["outbox x", "outbox y"].map(|sender| recalled(store, sender, long_ago)),
                ["done", "new"]
            );
        });
    }
}
