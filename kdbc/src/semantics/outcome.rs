//! How a run ends, as far as it can be seen from outside the net.

use std::cmp::Ordering;

use serde_json::{Map, Value as Json, json};

use super::data::value::{Row, Value};
use super::state::halt::{Cause, Halt};
use super::state::slot::Tables;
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
        for (slot, table) in &self.tables {
            localities[&*slot.locality][&names[slot.table].name] = table.rows.rows().map(row).collect();
        }
        let printed: Json = self.printed.iter().map(row).collect();
        json!({ "status": self.status.name(), "printed": printed, "tables": localities })
    }
}

/// Puts the rows of each table in one order, and spells each Real in one way, so that equal outcomes are
/// equal JSON. JSON does not tell a Decimal from a String, so this is not always the order of the values.
pub fn canonical(mut outcome: Json) -> Json {
    fn members(object: &mut Json) -> impl Iterator<Item = &mut Json> {
        object.as_object_mut().into_iter().flat_map(Map::values_mut)
    }
    respell(&mut outcome);
    let tables = outcome.get_mut("tables").into_iter().flat_map(members).flat_map(members);
    tables.filter_map(Json::as_array_mut).for_each(|rows| rows.sort_by(compare));
    outcome
}

fn respell(json: &mut Json) {
    match json {
        Json::Array(items) => items.iter_mut().for_each(respell),
        Json::Object(members) => members.values_mut().for_each(respell),
        Json::Number(number) if number.is_f64() => *json = number.as_f64().into(),
        Json::Null | Json::Bool(_) | Json::Number(_) | Json::String(_) => {}
    }
}

fn compare(left: &Json, right: &Json) -> Ordering {
    if let (Json::Array(left), Json::Array(right)) = (left, right) {
        let difference =
            left.iter().zip(right).map(|(left, right)| compare(left, right)).find(|order| order.is_ne());
        return difference.unwrap_or_else(|| left.len().cmp(&right.len()));
    }
    let [left, right] = [left, right]
        .map(|json| (json.is_array(), json.as_bool(), json.as_i64(), json.as_f64(), json.as_str()));
    left.partial_cmp(&right).expect("JSON has no NaN")
}
