//! Why a process does not take its next step.

use std::rc::Rc;

use super::agent::Env;
use super::slot::Slot;
use crate::resolve::tree::{ExternId, RuleKind};
use crate::semantics::data::value::Row;
use crate::span::Span;

/// Calls that are not in tail position, inside one another.
pub const MAX_CALLS: u32 = 1_000_000;
/// Bytes in a String, elements in a multiset, and rows that pass one predicate.
pub const MAX_ITEMS: usize = 50_000_000;
/// Choices that one `atomic` block may undo.
pub const MAX_RETRIES: usize = 100_000;
/// Localities at which one `atomic` block may write.
pub const MAX_WRITTEN_LOCALITIES: usize = 64;

/// The failures of the rules of tables.
pub const DUPLICATE: &str = "Duplicate";
pub const INVALID: &str = "Invalid";

/// A rule's premise does not hold, or the rule ends the run.
pub(crate) enum Stop {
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
    /// With the operation that gives no finite Real.
    NotFinite(String),
    /// With the operation that leaves the years 1 to 9999.
    Years(String),
    /// With the Decimal that is too long to store.
    TooManyDigits(String),
    /// A `limit` or an `offset` below 0.
    NegativeLimit(i64),
    /// With the variables that it uses.
    Assert(Env),
    /// A `fail`, with its name and its message.
    Failed(Rc<str>, Rc<str>),
    Broken(Box<Breach>),
    /// Past [`MAX_CALLS`].
    TooDeep,
    /// Past [`MAX_ITEMS`].
    TooLarge,
    /// Past [`MAX_WRITTEN_LOCALITIES`].
    TooManyLocalities,
}

/// A rule that would not hold after the step.
#[derive(Clone, Debug)]
pub struct Breach {
    /// The table that has the rule.
    pub slot: Slot,
    /// Its position among that table's rules.
    pub rule: usize,
    /// The row, for a `check`, and otherwise what it has in the rule's columns.
    pub values: Row,
    /// The step breaks both a rule that gives `Duplicate` and one that gives `Invalid`.
    pub is_of_both_kinds: bool,
}

/// Whether a breach of this rule is the failure `Duplicate`, and not `Invalid`.
pub(crate) fn is_about_duplicates(rule: &RuleKind) -> bool {
    matches!(rule, RuleKind::Key(_) | RuleKind::Unique(_))
}

/// Why an operator or a function gives no value.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Undefined {
    /// It does not apply to such operands.
    Sorts,
    Overflow,
    NotFinite,
    Years,
    TooLarge,
}

impl Undefined {
    /// `operation` is only spelled out if the halt shows it.
    pub fn at(self, span: Span, operation: impl FnOnce() -> String) -> Halt {
        match self {
            Self::Sorts => Monitor::Evaluation.caught(span, format!("`{}` has no meaning", operation())),
            Self::Overflow => Fault::Overflow(operation()).at(span),
            Self::NotFinite => Fault::NotFinite(operation()).at(span),
            Self::Years => Fault::Years(operation()).at(span),
            Self::TooLarge => Fault::TooLarge.at(span),
        }
    }
}

pub(crate) fn room_for(items: usize) -> Result<(), Undefined> {
    if items <= MAX_ITEMS { Ok(()) } else { Err(Undefined::TooLarge) }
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
    /// A call's arguments are not well sorted under the parameters of its procedure or `extern fn`.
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

    pub(crate) fn caught(self, span: Span, what: impl Into<String>) -> Halt {
        Halt { cause: Cause::Error(self, what.into()), span }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// The aggregator or function is written in Rust.
    Extern(ExternId),
    /// Past [`MAX_RETRIES`].
    TooManyChoices,
}

impl Fault {
    pub(crate) fn at(self, span: Span) -> Halt {
        Halt { cause: Cause::Fault(self), span }
    }
}

impl From<Halt> for Stop {
    fn from(halt: Halt) -> Self {
        Self::Halt(halt)
    }
}
