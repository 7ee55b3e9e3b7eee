//! What a step gives: the rule that it follows, and its effect on the net.

use crate::resolve::tree::ProcedureId;
use crate::semantics::data::value::{Locality, Row};
use crate::semantics::state::agent::{Agent, Env};
use crate::semantics::state::halt::Halt;
use crate::semantics::state::slot::Write;
use crate::span::Span;

pub type Transitions<'p> = Box<dyn Iterator<Item = Transition> + 'p>;

pub(crate) type Effects<'p> = Box<dyn Iterator<Item = Result<Effect, Halt>> + 'p>;

pub struct Transition {
    pub rule: Rule,
    pub span: Span,
    pub result: Result<Effect, Halt>,
}

/// The difference between a net and its successor.
pub struct Effect {
    /// What the process becomes.
    pub next: Agent,
    /// The substitution that the step applies, for traces.
    pub bound: Env,
    pub writes: Vec<Write>,
    pub printed: Vec<Row>,
    pub emitted: Vec<Row>,
    /// With the stored calls that are due.
    pub spawned: Vec<Agent>,
    pub postponed: Vec<Postponed>,
}

/// A stored call that is not due. The clock stands still, so it never runs, and is no part of a state.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Postponed {
    pub procedure: ProcedureId,
    pub locality: Locality,
    /// In microseconds since 1970.
    pub time: i64,
}

impl Effect {
    pub(crate) fn new(next: Agent) -> Self {
        Self {
            next,
            bound: Env::default(),
            writes: vec![],
            printed: vec![],
            emitted: vec![],
            spawned: vec![],
            postponed: vec![],
        }
    }
}

pub(crate) fn only<'p>(effect: Effect) -> Effects<'p> {
    Box::new(std::iter::once(Ok(effect)))
}

macro_rules! rules {
    ($($(#[$doc:meta])* $variant:ident => $name:literal,)*) => {
        /// The rules up to `Call` are the paper's, under its names.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Rule {
            $($(#[$doc])* $variant,)*
        }

        impl Rule {
            pub const ALL: &[Rule] = &[$(Rule::$variant,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

rules! {
    Ins => "INS",
    Del => "DEL",
    Sel => "SEL",
    Upd => "UPD",
    Agr => "AGR",
    Crt => "CRT",
    Drp => "DRP",
    Evl => "EVL",
    ForTt => "FOR-tt",
    ForFf => "FOR-ff",
    Call => "CALL",
    /// A `foreach` reads its sources.
    For => "FOR",
    If => "IF",
    Print => "PRINT",
    Assert => "ASSERT",
    Take => "TAKE",
    Read => "READ",
    IfTake => "IF-TAKE",
    IfRead => "IF-READ",
    Let => "LET",
    Upsert => "UPSERT",
    Emit => "EMIT",
    Schedule => "SCHEDULE",
    Fail => "FAIL",
    /// An `atomic` block commits, or faults.
    Atomic => "ATOMIC",
    /// An `atomic` block is undone by `abort`.
    Abort => "ABORT",
}
