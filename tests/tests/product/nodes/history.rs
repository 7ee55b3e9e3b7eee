//! What callers were told, checked against the rows that are there in the end.

use std::collections::BTreeMap;

/// What a caller knows of its write.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    /// With the value that came back, if any.
    Stored(Option<i64>),
    NoEffect,
    Unknown,
}

impl Outcome {
    /// Of a reply's status and body, or of a connection that failed.
    pub fn of(reply: Option<(u16, serde_json::Value)>) -> Self {
        match reply {
            Some((200, body)) => Self::Stored(body["rows"][0]["job"].as_i64()),
            Some((504, body)) if body["outcome"] == "cancelled" => Self::NoEffect,
            Some((503, body)) if body["outcome"].is_null() => Self::NoEffect,
            Some((503 | 504, _)) | None => Self::Unknown,
            Some((status, body)) => panic!("no fault of the network gives {status}: {body}"),
        }
    }
}

/// Each write of one kind by its id, which no other has.
#[derive(Default)]
pub struct History(pub BTreeMap<i64, Outcome>);

impl History {
    /// `rows` has the id and the value of each row that such a write made.
    pub fn check(&self, rows: &[(i64, i64)]) -> Result<(), String> {
        let mut stored = BTreeMap::new();
        for (id, value) in rows {
            if stored.insert(*id, *value).is_some() {
                return Err(format!("{id} was stored twice"));
            } else if !self.0.contains_key(id) {
                return Err(format!("{id} was stored, and nobody asked for it"));
            }
        }
        self.0.iter().try_for_each(|(id, outcome)| match (outcome, stored.get(id)) {
            (Outcome::Stored(told), Some(value)) if told.is_none_or(|told| told == *value) => Ok(()),
            (Outcome::NoEffect, None) | (Outcome::Unknown, _) => Ok(()),
            (_, row) => Err(format!("the caller of {id} was told {outcome:?}, and its row is {row:?}")),
        })
    }

    /// How many were stored, had no effect, and are unknown.
    pub fn counts(&self) -> [usize; 3] {
        let count = |wanted| self.0.values().filter(|outcome| **outcome == wanted).count();
        let (no_effect, unknown) = (count(Outcome::NoEffect), count(Outcome::Unknown));
        [self.0.len() - no_effect - unknown, no_effect, unknown]
    }
}

#[test]
fn the_check_finds_a_lost_a_doubled_a_changed_and_a_cancelled_write() {
    let history =
        History([(1, Outcome::Stored(Some(7))), (2, Outcome::NoEffect), (3, Outcome::Unknown)].into());
    assert_eq!([history.check(&[(1, 7)]), history.check(&[(1, 7), (3, 8)])], [Ok(()), Ok(())]);
    for rows in [&[][..], &[(1, 7), (1, 7)], &[(1, 8)], &[(1, 7), (2, 8)], &[(1, 7), (4, 8)]] {
        assert!(history.check(rows).is_err(), "{rows:?}");
    }
}
