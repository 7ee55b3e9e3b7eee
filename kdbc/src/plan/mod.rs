//! Typed tree to plan: the functions of the program, the SQL of each action, and the indexes.

mod choices;
pub mod explain;
mod index;
mod lower;
mod query;
mod sql;
pub mod tree;
mod uses;

use crate::check::tree as typed;
use tree::Plan;

/// A change to the plain translation that keeps every outcome allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub enum Optimisation {
    /// Index the columns that actions look rows up by
    Indexes,
    /// Filter and project each source of a join where it is stored
    Pushdown,
    /// Wake a waiter only for an inserted row that has the key it waits for
    KeyedWaiting,
}

impl Optimisation {
    pub const ALL: [Self; 3] = [Self::Indexes, Self::Pushdown, Self::KeyedWaiting];

    pub fn name(self) -> &'static str {
        match self {
            Self::Indexes => "indexes",
            Self::Pushdown => "pushdown",
            Self::KeyedWaiting => "keyed-waiting",
        }
    }
}

/// Plans a specification with every optimisation except those in `without`.
pub fn plan<'t>(spec: &'t typed::Spec, without: &[Optimisation]) -> Plan<'t> {
    crate::limits::with_deep_stack(|| lower::lower(spec, without))
}
