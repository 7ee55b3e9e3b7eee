//! Lists the stored calls of a folder, beside the program that runs them.

use std::cmp::Ordering;

use serde_json::json;

use super::snapshot::Snapshot;
use crate::error::Result;
use crate::store::stored_calls::{self, Position, StoredCall};
use crate::value::{Loc, Time, json_object};

/// A call that `schedule` has stored, and that has not run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ScheduledCall {
    /// The locality that keeps it, a dot, and a number.
    pub id: String,
    pub procedure: String,
    /// A JSON object, with a member for each parameter.
    pub arguments: String,
    /// Where it is to run.
    pub at: Loc,
    /// In UTC.
    pub due: jiff::civil::DateTime,
    /// Whether it is set aside, and runs only if it is retried.
    pub has_failed: bool,
    /// How often it has been tried in vain.
    pub attempts: u64,
    /// Why the latest try failed.
    pub cause: Option<String>,
}

impl ScheduledCall {
    fn of(holder: &Loc, call: StoredCall) -> Self {
        let StoredCall { position, invocation, attempts, cause, is_failed } = call;
        Self {
            id: stored_calls::id(holder, position.number),
            procedure: invocation.procedure,
            arguments: invocation.arguments,
            at: invocation.place,
            due: Time::written(position.due).0,
            has_failed: is_failed,
            attempts: attempts.unsigned_abs(),
            cause,
        }
    }

    pub(crate) fn state(&self) -> &'static str {
        if self.has_failed { "failed" } else { "pending" }
    }

    pub(crate) fn to_json(&self) -> String {
        let is_json = serde_json::from_str::<serde::de::IgnoredAny>(&self.arguments).is_ok();
        json_object([
            ("id", json!(self.id).to_string()),
            ("procedure", json!(self.procedure).to_string()),
            ("arguments", if is_json { self.arguments.clone() } else { "{}".to_owned() }),
            ("at", json!(self.at.as_str()).to_string()),
            ("due", json!(Time(self.due).to_string()).to_string()),
            ("state", json!(self.state()).to_string()),
            ("attempts", self.attempts.to_string()),
            ("cause", json!(self.cause).to_string()),
        ])
    }
}

/// A place in the list, which has the failed calls and then the others, each by locality and then by time.
pub(crate) struct Cursor {
    is_pending: bool,
    holder: Loc,
    position: Position,
}

impl Cursor {
    pub fn to_text(&self) -> String {
        format!(
            "{}.{}.{}.{}",
            u8::from(self.is_pending),
            self.holder,
            self.position.due,
            self.position.number
        )
    }

    pub fn parse(text: &str) -> Option<Self> {
        let [is_pending, holder, due, number] = text.split('.').collect::<Vec<_>>()[..] else { return None };
        let position = Position { due: due.parse().ok()?, number: number.parse().ok()? };
        Some(Self { is_pending: is_pending == "1", holder: Loc::new(holder), position })
    }
}

/// Reads at one locality, unless that has gone.
pub(crate) type WithSnapshot<'w> =
    &'w mut dyn FnMut(&Loc, &dyn Fn(&Snapshot) -> Result<Vec<StoredCall>>) -> Result<Option<Vec<StoredCall>>>;

/// Up to `limit` calls, and where the next one is. `holders` are in name order, each with whether some may have failed.
pub(crate) fn page(
    holders: &[(Loc, bool)],
    from: Option<&Cursor>,
    limit: usize,
    with_snapshot: WithSnapshot<'_>,
) -> Result<(Vec<ScheduledCall>, Option<Cursor>)> {
    let failed =
        holders.iter().filter(|(_, may_have_failed)| *may_have_failed).map(|(holder, _)| (false, holder));
    let mut calls = Vec::new();
    for (is_pending, holder) in failed.chain(holders.iter().map(|(holder, _)| (true, holder))) {
        let start = match from
            .map(|from| ((is_pending, holder).cmp(&(from.is_pending, &from.holder)), from.position))
        {
            Some((Ordering::Less, _)) => continue,
            Some((Ordering::Equal, position)) => position,
            _ => Position::FIRST,
        };
        let wanted = (limit - calls.len()).saturating_add(1).min(i32::MAX as usize);
        let found =
            with_snapshot(holder, &|snapshot| snapshot.stored_calls(holder, !is_pending, start, wanted))?;
        for call in found.into_iter().flatten() {
            if calls.len() == limit {
                return Ok((
                    calls,
                    Some(Cursor { is_pending, holder: holder.clone(), position: call.position }),
                ));
            }
            calls.push(ScheduledCall::of(holder, call));
        }
    }
    Ok((calls, None))
}
