//! The reference semantics: the monitored transition rules of the paper's section 4.
//!
//! [`step::step`] is the whole of it. [`sim`] follows one path through its
//! transitions, and [`explore`] follows them all.
//!
//! Invariant: nothing here uses the checker, the planner or the runtime, and
//! nothing assumes that the net is well typed. Otherwise it could share a
//! mistake with the compiler that it is there to judge.

pub mod data;
mod eval;
pub mod explore;
mod initial;
pub mod latitude;
pub mod net;
pub mod outcome;
pub mod program;
pub mod sim;
pub mod state;
pub mod step;
pub mod trace;

use std::collections::BTreeSet;

use crate::diagnostic::Diagnostic;
use crate::limits;
use crate::resolve::tree::Spec;
pub use data::value;
use explore::{Options, explore};
use program::Program;
pub use state::{agent, halt};

/// The outcomes that a compiled program may have.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Allowed {
    /// Whether `outcomes` has them all. It is false past the bound, and if a run reaches an `extern`.
    pub complete: bool,
    pub states: usize,
    /// Each as `--json` prints it, and as [`outcome::canonical`] leaves it.
    pub outcomes: Vec<serde_json::Value>,
    /// Some run comes to a step where the language leaves a choice, mostly between a result and an
    /// overflow, so a compiled program may end in a way that is not listed.
    pub overflow_is_open: bool,
    /// The names of the failures that a compiled program may end in, which an outcome does not show.
    pub failures: BTreeSet<String>,
}

/// Explores a net, for comparison with the program that is compiled from it.
pub fn allowed(spec: &Spec, max_states: usize) -> Allowed {
    limits::with_deep_stack(|| {
        let program = Program::new(spec);
        let options = Options { max_states, watch_latitude: true, ..Options::default() };
        let found = explore(&program, options, |_| {});
        let latitude = found.latitude().cloned().unwrap_or_default();
        Allowed {
            complete: found.cut().is_none(),
            states: found.states(),
            outcomes: found
                .endings()
                .map(|end| outcome::canonical(found.outcome(end).to_json(&spec.names)))
                .collect(),
            overflow_is_open: latitude.is_open,
            failures: latitude.failures,
        }
    })
}

/// An error for each rule that the rows of the net itself break. A `check` that comes to an `extern fn` is
/// passed over.
pub fn broken_rules(spec: &Spec) -> Vec<Diagnostic> {
    if !initial::has_rules_to_keep(spec) {
        return Vec::new();
    }
    let violations = limits::with_deep_stack(|| initial::violations(&Program::new(spec)));
    violations.iter().map(|violation| violation.diagnostic(&spec.names)).collect()
}
