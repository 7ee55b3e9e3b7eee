//! What a step waits for, and the writes that could end its wait.

use crate::engine::process::Need;
use crate::error::Error;
use crate::spec::{Action, Find};
use crate::value::{Encode, json_array, json_each};

/// Why a step did not happen.
pub(crate) enum Halt {
    Wait(Box<Wait>),
    Fault(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Fault(error)
    }
}

pub(crate) struct Wait {
    pub need: Need,
    pub key: WaitKey,
    pub watches: Vec<Watch>,
}

impl Wait {
    pub fn for_table(table: usize) -> Box<Self> {
        Box::new(Self {
            need: Need::Table(table),
            key: WaitKey::Table(table),
            watches: vec![Watch::Gain(table)],
        })
    }

    pub fn for_row(action: &'static Action, find: &Find, arguments: &dyn Encode) -> Box<Self> {
        let table = find.table;
        let watch = match find.key {
            Some((column, argument)) => {
                Watch::Key { table, column, value: json_each(arguments).swap_remove(argument) }
            }
            None => Watch::Gain(table),
        };
        Box::new(Self { need: Need::Row(table), key: wait_key(action, arguments), watches: vec![watch] })
    }
}

pub(super) fn wait_key(action: &'static Action, arguments: &dyn Encode) -> WaitKey {
    WaitKey::Step(std::ptr::from_ref(action).addr(), json_array(arguments))
}

/// Two waiters with the same key would fare alike in any state.
#[derive(PartialEq, Eq, Hash)]
pub(crate) enum WaitKey {
    Table(usize),
    /// The address of an action or a block, and its arguments as JSON.
    Step(usize, String),
    /// The id of a process that waits at several localities, and so fares like no other.
    Process(u64),
}

/// The writes that could end a wait.
#[derive(Clone, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "nats", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Watch {
    /// The table appears, or gets a new or changed row.
    Gain(usize),
    /// The same, except for an inserted row without this JSON value in this column.
    Key {
        table: usize,
        column: usize,
        value: String,
    },
    Any(usize),
}

pub(crate) enum Change {
    /// Holds each column as JSON.
    Inserted(usize, Vec<String>),
    /// The table was created, or has rows that it did not have.
    Gained(usize),
    Lost(usize),
    /// A trigger or a cascade may have changed any table.
    Unknown,
}
