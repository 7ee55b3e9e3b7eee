//! What happened in a run, in enough detail to tell a person.

use super::data::table::Table;
use super::data::value::{Locality, Row};
use super::outcome::Status;
use super::state::agent::Env;
use super::state::halt::{Halt, Wait};
use super::state::slot::{self, Slot, Tables};
use super::step::{Effect, Postponed, Rule};
use crate::span::Span;

/// A process, as a trace names it. The net's own count from 1 in source order; spawned ones follow.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Actor {
    pub number: usize,
    pub locality: Locality,
}

/// Who applies which rule to what.
#[derive(Clone, Debug)]
pub struct Origin {
    pub actor: Actor,
    pub rule: Rule,
    pub span: Span,
}

/// One step that was taken.
#[derive(Clone, Debug)]
pub struct Event {
    pub origin: Origin,
    pub bound: Env,
    pub changes: Vec<Change>,
    pub printed: Vec<Row>,
    pub emitted: Vec<Row>,
    pub spawned: Vec<Actor>,
    pub postponed: Vec<Postponed>,
}

/// A slot before and after a step. `None` is no table.
#[derive(Clone, Debug)]
pub struct Change {
    pub slot: Slot,
    pub before: Option<Table>,
    pub after: Option<Table>,
}

#[derive(Clone, Debug)]
pub enum Ending {
    Done,
    /// Every process that is left, in order.
    Deadlock(Vec<(Actor, Wait)>),
    /// There is no origin if the net is wrong as it is written.
    Halted(Option<Origin>, Halt),
}

impl Event {
    /// Makes the effect's writes, and records them.
    pub(super) fn apply(origin: Origin, effect: Effect, spawned: Vec<Actor>, tables: &mut Tables) -> Self {
        let changes = effect.writes.into_iter().map(|(slot, after)| {
            let before = slot::write(tables, (slot.clone(), after.clone()));
            Change { slot, before, after }
        });
        let Effect { bound, printed, emitted, postponed, .. } = effect;
        Self { origin, bound, changes: changes.collect(), printed, emitted, spawned, postponed }
    }
}

impl Ending {
    /// `None` if the run could not be followed to its end.
    pub fn status(&self) -> Option<Status> {
        match self {
            Self::Done => Some(Status::Done),
            Self::Deadlock(_) => Some(Status::Deadlock),
            Self::Halted(_, halt) => Status::after(halt),
        }
    }
}
