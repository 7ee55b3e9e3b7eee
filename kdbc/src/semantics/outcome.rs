//! How a run ends, as far as it can be seen from outside the net.

use std::cmp::Ordering;

use serde_json::{Map, Value as Json, json};

use super::halt::{Cause, Halt};
use super::net::Tables;
use super::value::{Row, Value};
use crate::resolve::tree::Names;

/// In rising order of badness.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Status {
    Done,
    Deadlock,
    Fault,
    /// The paper's `ERR`.
    Error,
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Self::Done => "done",
            Self::Deadlock => "deadlock",
            Self::Fault => "fault",
            Self::Error => "error",
        }
    }

    /// `None` if the run could not be followed to its end.
    pub(super) fn after(halt: &Halt) -> Option<Self> {
        match halt.cause {
            Cause::Fault(_) => Some(Self::Fault),
            Cause::Error(..) => Some(Self::Error),
            Cause::Unknown(_) => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Outcome {
    pub status: Status,
    pub printed: Vec<Row>,
    pub tables: Tables,
}

impl Outcome {
    /// The form that `--json` prints, with the rows of each table ascending.
    pub fn to_json(&self, names: &Names) -> Json {
        let row = |row: &Row| row.iter().map(Value::to_json).collect::<Json>();
        let mut localities: Map<_, _> =
            names.localities.iter().map(|locality| (locality.name.clone(), json!({}))).collect();
        for (slot, rows) in &self.tables {
            localities[&*slot.locality][&names[slot.table].name] = rows.rows().map(row).collect();
        }
        let printed: Json = self.printed.iter().map(row).collect();
        json!({ "status": self.status.name(), "printed": printed, "tables": localities })
    }
}

/// Puts the rows of an outcome from elsewhere in the order of [`Outcome::to_json`], so that equal
/// outcomes are equal JSON.
pub fn canonical(mut outcome: Json) -> Json {
    fn members(object: &mut Json) -> impl Iterator<Item = &mut Json> {
        object.as_object_mut().into_iter().flat_map(Map::values_mut)
    }
    let tables = outcome.get_mut("tables").into_iter().flat_map(members).flat_map(members);
    tables.filter_map(Json::as_array_mut).for_each(|rows| rows.sort_by(compare));
    outcome
}

fn compare(left: &Json, right: &Json) -> Ordering {
    match (left, right) {
        (Json::Array(left), Json::Array(right)) => {
            let difference =
                left.iter().zip(right).map(|(left, right)| compare(left, right)).find(|order| order.is_ne());
            difference.unwrap_or_else(|| left.len().cmp(&right.len()))
        }
        _ => (left.as_i64(), left.as_str()).cmp(&(right.as_i64(), right.as_str())),
    }
}
