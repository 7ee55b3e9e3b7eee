//! The `eval`s that are on their way to another node, or from one.
//!
//! Invariant: a letter is in its sender's outbox until it is committed to the
//! target's inbox, and in that inbox until its process first has an effect.

use std::time::Duration;

use super::Store;
use super::ledger::clock;
use crate::error::{Error, Result};
use crate::value::Loc;

pub(crate) struct Letter {
    /// In an outbox it is larger than that of every earlier letter.
    pub number: i64,
    /// Which `eval` of the specification.
    pub code: i64,
    /// A JSON array.
    pub captured: String,
}

/// The letters that one program has left in an outbox for one target.
pub(crate) struct Outbox {
    pub target: Loc,
    pub letters: i64,
    /// That of the oldest.
    pub age: Duration,
    /// Another program than this one wrote them.
    pub is_foreign: bool,
}

/// How long ago the letter with this number in an outbox was posted.
pub(crate) fn age_of(number: i64) -> Duration {
    Duration::from_micros(clock().saturating_sub(number).try_into().unwrap_or(0))
}

impl Store {
    pub fn post(&mut self, target: &Loc, code: i64, captured: &str) -> Result<()> {
        let number = clock().max(self.number("last letter")? + 1);
        self.set_number("last letter", number)?;
        let letter = (number, target, self.spec.fingerprint, code, captured);
        self.write("INSERT INTO _kdb_outbox VALUES (?1, ?2, ?3, ?4, ?5)", &letter).map(drop)
    }

    pub fn outbox_targets(&self) -> Result<Vec<Loc>> {
        self.rows("SELECT DISTINCT target FROM _kdb_outbox WHERE fingerprint = ?1", &self.spec.fingerprint)
    }

    /// The oldest letters to `target` whose numbers are above `after`: as many as suit one message.
    pub fn outbox(&self, target: &Loc, after: i64) -> Result<Vec<Letter>> {
        const ENOUGH_BYTES: usize = 256 << 10;
        let sql = "SELECT number, code, captured FROM _kdb_outbox
                   WHERE fingerprint = ?1 AND target = ?2 AND number > ?3 ORDER BY number LIMIT 1000";
        let (mut letters, mut bytes) = (Vec::new(), 0);
        let result = self.read(sql, &(self.spec.fingerprint, target, after), &mut |row| {
            let (number, code, captured): (_, _, String) = row.read()?;
            bytes += captured.len();
            letters.push(Letter { number, code, captured });
            // A sink ends a query by failing.
            if bytes < ENOUGH_BYTES { Ok(()) } else { Err(Error::stopped("the message is full")) }
        });
        if bytes < ENOUGH_BYTES { result.map(|()| letters) } else { Ok(letters) }
    }

    pub fn forget_delivered(&mut self, target: &Loc, through: i64) -> Result<()> {
        let sql = "DELETE FROM _kdb_outbox WHERE fingerprint = ?1 AND target = ?2 AND number <= ?3";
        self.write(sql, &(self.spec.fingerprint, target, through)).map(drop)
    }

    pub fn outboxes(&self) -> Result<Vec<Outbox>> {
        let sql = "SELECT target, count(*), min(number), fingerprint <> ?1 FROM _kdb_outbox GROUP BY 1, 4";
        let outbox = |(target, letters, oldest, is_foreign): (Loc, i64, i64, i64)| Outbox {
            target,
            letters,
            age: age_of(oldest),
            is_foreign: is_foreign != 0,
        };
        Ok(self.rows(sql, &self.spec.fingerprint)?.into_iter().map(outbox).collect())
    }

    /// Deletes every program's letters to `target`, and says how many.
    pub fn drop_letters(&mut self, target: &Loc) -> Result<u64> {
        let any = self.write("DELETE FROM _kdb_outbox WHERE target = ?1", target)?;
        Ok(if any { self.connection.changes() } else { 0 })
    }

    /// Gives the letter's number in the inbox.
    pub fn receive(&mut self, letter: &Letter) -> Result<i64> {
        let row = (self.spec.fingerprint, letter.code, &letter.captured);
        self.write("INSERT INTO _kdb_inbox VALUES (NULL, ?1, ?2, ?3)", &row)?;
        Ok(self.connection.last_insert_rowid())
    }

    pub fn inbox(&self) -> Result<Vec<Letter>> {
        let sql = "SELECT id, code, captured FROM _kdb_inbox WHERE fingerprint = ?1 ORDER BY id";
        let rows = self.rows(sql, &self.spec.fingerprint)?;
        Ok(rows.into_iter().map(|(number, code, captured)| Letter { number, code, captured }).collect())
    }

    /// The letter with this number in the inbox.
    pub fn received(&self, number: i64) -> Result<Option<Letter>> {
        let row = self.rows("SELECT code, captured FROM _kdb_inbox WHERE id = ?1", &number)?.pop();
        Ok(row.map(|(code, captured)| Letter { number, code, captured }))
    }

    /// Takes a letter out of the inbox, in the open transaction.
    pub fn strike(&mut self, number: i64) -> Result<()> {
        self.or_undo_all(|store| store.write("DELETE FROM _kdb_inbox WHERE id = ?1", &number)).map(drop)
    }

    /// How many letters here were written by another program than this one.
    pub fn foreign_letters(&self) -> Result<i64> {
        if !self.is_enlisted()? {
            return Ok(0);
        }
        let sql = "SELECT (SELECT count(*) FROM _kdb_outbox WHERE fingerprint <> ?1)
                        + (SELECT count(*) FROM _kdb_inbox WHERE fingerprint <> ?1)";
        Ok(self.rows(sql, &self.spec.fingerprint)?.pop().unwrap_or(0))
    }
}
