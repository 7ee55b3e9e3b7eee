//! What a locality remembers of the writes that other nodes have asked for, so that none happens twice.
//!
//! Each sender numbers its requests upward, by its clock, and says below which
//! number it has heard every answer: its floor. Answers below the floor are
//! deleted, and a request below it is refused.

use std::time::Duration;

use super::catalogue::facts::{self, clock};
use super::connection::Store;
use crate::error::Result;

/// How long a node that has stopped asking is remembered.
const RETENTION: Duration = Duration::from_secs(30 * 24 * 60 * 60);
/// Starts the name of a sender that is an outbox. It may retry at any age, so it is never forgotten.
pub(crate) const OUTBOX: &str = "outbox ";

/// Names one request.
#[derive(Clone, Copy)]
pub(crate) struct RequestId<'s> {
    pub sender: &'s str,
    pub number: i64,
    pub floor: i64,
}

pub(crate) enum Lookup {
    New,
    Answered(String),
    /// It may have happened, and must not now.
    TooOld,
}

pub(crate) fn look_up(store: &Store, request: RequestId<'_>) -> Result<Lookup> {
    let sql = "SELECT answer FROM _kdb_answers WHERE sender = ?1 AND number = ?2";
    if let Some(answer) = store.row(sql, &(request.sender, request.number))? {
        return Ok(Lookup::Answered(answer));
    }
    let floor = known_floor(store, request.sender)?.map_or_else(|| first_floor(store, request.sender), Ok)?;
    Ok(if request.number < floor { Lookup::TooOld } else { Lookup::New })
}

/// Records an answer in the open transaction, which holds the request's effect.
pub(crate) fn record(store: &mut Store, request: RequestId<'_>, answer: &str) -> Result<()> {
    store.or_undo_all(|store| {
        let RequestId { sender, number, floor } = request;
        let known = known_floor(store, sender)?;
        if known.is_none_or(|known| known < floor) {
            let floor = if known.is_some() { floor } else { floor.max(first_floor(store, sender)?) };
            store.write("INSERT OR REPLACE INTO _kdb_senders VALUES (?1, ?2)", &(sender, floor))?;
            store.write("DELETE FROM _kdb_answers WHERE sender = ?1 AND number < ?2", &(sender, floor))?;
        }
        store.write("INSERT INTO _kdb_answers VALUES (?1, ?2, ?3)", &(sender, number, answer))?;
        // Only a new sender makes the list longer.
        if known.is_none() { forget_senders(store, clock() - RETENTION.as_micros() as i64) } else { Ok(()) }
    })
}

/// Forgets the nodes whose numbers are all below `before`. No unknown node may use such a number again.
fn forget_senders(store: &mut Store, before: i64) -> Result<()> {
    let sql = "SELECT name FROM _kdb_senders WHERE floor < ?1 AND substr(name, 1, length(?2)) <> ?2
               AND NOT EXISTS (SELECT 1 FROM _kdb_answers WHERE sender = name AND number >= ?1)";
    let idle: Vec<String> = store.rows(sql, &(before, OUTBOX))?;
    if idle.is_empty() {
        return Ok(());
    }
    for sender in &idle {
        store.write("DELETE FROM _kdb_senders WHERE name = ?1", sender)?;
        store.write("DELETE FROM _kdb_answers WHERE sender = ?1", sender)?;
    }
    let horizon = before.max(facts::number(store, "horizon")?);
    facts::set_number(store, "horizon", horizon)
}

fn known_floor(store: &Store, sender: &str) -> Result<Option<i64>> {
    store.row("SELECT floor FROM _kdb_senders WHERE name = ?1", &sender)
}

fn first_floor(store: &Store, sender: &str) -> Result<i64> {
    if sender.starts_with(OUTBOX) { Ok(0) } else { facts::number(store, "horizon") }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::spec::Spec;
    use crate::store::catalogue::format;
    use crate::store::testing::File;

    fn node_store() -> (File, Store) {
        let file = File::created(&Spec::EMPTY);
        let mut store = file.open();
        format::add_node_tables(&mut store).unwrap();
        (file, store)
    }

    fn recalled(store: &Store, sender: &str, number: i64) -> String {
        match look_up(store, RequestId { sender, number, floor: 0 }).unwrap() {
            Lookup::New => "new".to_owned(),
            Lookup::Answered(answer) => answer,
            Lookup::TooOld => "too old".to_owned(),
        }
    }

    #[test]
    fn an_answer_stays_until_its_sender_has_heard_it() {
        let (_file, store) = &mut node_store();
        let now = clock();
        record(store, RequestId { sender: "a", number: now + 2, floor: now + 1 }, "second").unwrap();
        assert_eq!([1, 2].map(|step| recalled(store, "a", now + step)), ["new", "second"]);
        record(store, RequestId { sender: "a", number: now + 3, floor: now + 3 }, "third").unwrap();
        let answers = [1, 2, 3].map(|step| recalled(store, "a", now + step));
        assert_eq!(answers, ["too old", "too old", "third"]);
        assert_eq!(store.rows::<i64>("SELECT count(*) FROM _kdb_answers", &()).unwrap(), [1]);
    }

    #[test]
    fn a_forgotten_node_cannot_repeat_a_write_and_an_outbox_is_not_forgotten() {
        let (_file, store) = &mut node_store();
        let (now, long_ago) = (clock(), clock() - 2 * RETENTION.as_micros() as i64);
        for sender in ["outbox x", "idle"] {
            record(store, RequestId { sender, number: long_ago, floor: long_ago }, "done").unwrap();
        }
        record(store, RequestId { sender: "busy", number: now, floor: now }, "done").unwrap();
        assert_eq!(known_floor(store, "idle").unwrap(), None);
        assert_eq!([long_ago, now].map(|number| recalled(store, "idle", number)), ["too old", "new"]);
        record(store, RequestId { sender: "idle", number: now, floor: long_ago }, "done").unwrap();
        assert_eq!(recalled(store, "idle", long_ago), "too old");
        let answers = ["outbox x", "outbox y"].map(|sender| recalled(store, sender, long_ago));
        assert_eq!(answers, ["done", "new"]);
    }
}
