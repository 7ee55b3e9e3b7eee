//! The few functions that know the compiler's API.

use std::collections::BTreeSet;

use kdbc::cli::report;
use kdbc::resolve::tree::Spec;
use kdbc::semantics::explore::{Exploration, Options, explore};
use kdbc::semantics::outcome::{Outcome, canonical};
use kdbc::semantics::program::Program;
use kdbc::semantics::sim::Simulation;
use kdbc::semantics::trace::Ending;
use kdbc::source::Source;
use serde_json::Value;

/// The resolved tree, and whether the checker accepts it.
pub fn resolved(text: &str) -> (Spec, bool) {
    let analysis = kdbc::analyse(&Source::new("net.kdb", text));
    (analysis.resolved.unwrap_or_else(|| refused(text)), analysis.typed.is_some())
}

pub fn checked(text: &str) -> Spec {
    let (spec, is_typed) = resolved(text);
    if is_typed { spec } else { refused(text) }
}

fn refused(text: &str) -> ! {
    let source = Source::new("net.kdb", text);
    let shown: Vec<_> =
        kdbc::analyse(&source).diagnostics.iter().map(|one| report::plain(&source, one)).collect();
    panic!("this net is refused:\n{text}\n{}", shown.join("\n"))
}

/// One run of a net that ends.
pub fn simulate(spec: &Spec, seed: u64) -> (Value, Ending) {
    let program = Program::new(spec);
    let mut run = Simulation::new(&program, seed);
    let printed = run.by_ref().flat_map(|event| event.printed).collect();
    let ending = run.ending().expect("the steps have run out").clone();
    let status = ending.status().expect("the run can be followed");
    (canonical(Outcome { status, printed, tables: run.tables().clone() }.to_json(&spec.names)), ending)
}

/// Explores, and hands the result to `inspect`.
pub fn search<T>(spec: &Spec, options: Options, inspect: impl FnOnce(Exploration<'_>) -> T) -> T {
    inspect(explore(&Program::new(spec), options, |_| {}))
}

/// The outcomes as JSON text, if the search is complete.
pub fn outcomes(spec: &Spec, options: Options) -> Option<BTreeSet<String>> {
    search(spec, options, |found| {
        let each = found.endings().map(|end| canonical(found.outcome(end).to_json(&spec.names)).to_string());
        found.cut().is_none().then(|| each.collect())
    })
}

/// Every outcome of a well-typed net in brief, as in `done: 1 2; 3 | T@l [[1]]`, sorted. The searches with
/// and without reduction must agree on them.
pub fn ends(text: &str) -> Vec<String> {
    let spec = checked(text);
    let reduced = outcomes(&spec, Options::default()).expect("the search is complete");
    assert_eq!(outcomes(&spec, Options { reduce: false, ..Options::default() }).as_ref(), Some(&reduced));
    let mut ends: Vec<_> = reduced.iter().map(|json| brief(&json.parse().expect("it is JSON"))).collect();
    ends.sort();
    ends
}

pub fn brief(outcome: &Value) -> String {
    let items = |list: &Value| list.as_array().expect("an array").clone();
    let members = |object: &Value| object.as_object().expect("an object").clone();
    let bare = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let line = |row: &Value| items(row).iter().map(bare).collect::<Vec<_>>().join(" ");
    let mut text = bare(&outcome["status"]);
    let printed: Vec<_> = items(&outcome["printed"]).iter().map(line).collect();
    if !printed.is_empty() {
        text += &format!(": {}", printed.join("; "));
    }
    for (locality, tables) in members(&outcome["tables"]) {
        text.extend(members(&tables).iter().map(|(name, rows)| format!(" | {name}@{locality} {rows}")));
    }
    text
}
