//! Why a process does not take its next step.

use super::agent::Env;
use super::net::Slot;
use crate::resolve::tree::ExternId;
use crate::source::Span;

/// Calls that are not in tail position, inside one another.
pub const MOST_CALLS: u32 = 1_000_000;
/// Bytes in a String, elements in a multiset, and rows that pass one predicate.
pub const MOST_ITEMS: usize = 50_000_000;
/// Choices that one `atomic` block may undo.
pub const MOST_RETRIES: usize = 100_000;

/// A rule's premise does not hold, or the rule ends the run.
pub(super) enum Stop {
    Wait(Wait),
    Halt(Halt),
}

/// The step may be possible once another process has written.
#[derive(Clone, Debug)]
pub struct Wait {
    pub awaited: Awaited,
    pub slot: Slot,
    /// The action that waits.
    pub span: Span,
    /// The variables that it uses.
    pub given: Env,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Awaited {
    Table,
    Row,
}

/// The step has no effect, and ends the run.
#[derive(Clone, Debug)]
pub struct Halt {
    pub cause: Cause,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Cause {
    Fault(Fault),
    /// The paper's `ERR`, and what the monitor saw.
    Error(Monitor, String),
    /// The language gives the step a meaning, but it cannot be worked out here.
    Unknown(Obstacle),
}

#[derive(Clone, Debug)]
pub enum Fault {
    /// With the operation that does not fit.
    Overflow(String),
    /// With the variables that it uses.
    Assert(Env),
    /// Past [`MOST_CALLS`].
    TooDeep,
    /// Past [`MOST_ITEMS`].
    TooLarge,
}

/// The side conditions that send a net to `ERR`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Monitor {
    /// An expression or a predicate evaluates to `err`.
    Evaluation,
    /// A row is not well sorted under its table's schema.
    Tuple,
    /// A template is not well sorted under its sources' schemas.
    Template,
    /// An aggregator is given values outside its domain, or its results do not fit their template.
    Aggregator,
    /// A call's arguments are not well sorted under the procedure's parameters.
    Arguments,
}

impl Monitor {
    pub const ALL: [Monitor; 5] =
        [Self::Evaluation, Self::Tuple, Self::Template, Self::Aggregator, Self::Arguments];

    pub fn name(self) -> &'static str {
        match self {
            Self::Evaluation => "evaluation",
            Self::Tuple => "tuple",
            Self::Template => "template",
            Self::Aggregator => "aggregator",
            Self::Arguments => "argument",
        }
    }

    pub(super) fn caught(self, span: Span, what: impl Into<String>) -> Halt {
        Halt { cause: Cause::Error(self, what.into()), span }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// The aggregator is written in Rust.
    Extern(ExternId),
    /// Past [`MOST_RETRIES`].
    TooManyChoices,
}

impl Fault {
    pub(super) fn at(self, span: Span) -> Halt {
        Halt { cause: Cause::Fault(self), span }
    }
}

impl Halt {
    pub(super) fn is_overflow(&self) -> bool {
        matches!(self.cause, Cause::Fault(Fault::Overflow(_)))
    }
}

impl From<Halt> for Stop {
    fn from(halt: Halt) -> Self {
        Self::Halt(halt)
    }
}
