//! The nets hold each form of the language, in steps that a run reaches.

use std::collections::BTreeSet;

use kdbc::resolve::tree::Spec;
use kdbc::semantics::program::Program;
use kdbc::semantics::sim::Simulation;
use kdbc::semantics::step::Rule;
use kdbc::source::Source;

use super::net;

const NETS: u64 = 1000;

#[rustfmt::skip]
const EXPRESSIONS: &[&str] = &[
    " + ", " - ", " * ", " / ", " % ", " ++ ", " ?? ", "(if ", " != none", " = none", " in ", " union ", " except ",
    " intersect ", "length(", "lower(", "upper(", "trim(", "replace(", "contains(", "starts_with(", "ends_with(", "find(",
    "slice(", "string(", "parse_int(", "parse_real(", "parse_date(", "parse_time(", "abs(", "least(", "greatest(",
    "(real(", "sqrt(", "round(", "floor(", "ceil(", "year(", "month(", "(day(", "weekday(", "hour(", "minute(", "date(\"",
    "time(\"", "bytes(\"", "add_days(", "add_months(", "add_seconds(", "days_between(", "seconds_between(", "now()",
    "1.99", "e-1", r"\0", "é",
];

#[rustfmt::skip]
const STEPS: &[&str] = &[
    "count(distinct ", "sum(", "avg(", "min(", "max(", "collect(", "sum_", "avg_", ", distinct {", ", distinct (",
    ", optional ", ", not ", "foreach([", " limit ", " offset ", " desc", "upsert(", "fail(", "uuid()", "let none = ",
];

#[rustfmt::skip]
const DECLARATIONS: &[&str] = &[
    ": Bool", ": Decimal(2)", ": Decimal(18)", ": Real", ": Date", ": Time", ": Bytes", "Int?", "Real?", "Date mset",
    "Decimal(2) mset", " as \"", " key(", " unique(", " index(", " check(", " foreign(", " = auto", " = now()",
    " = uuid()", "table *", ": table(", "if read(", "if take(", "if not read(", "if not take(", "fail(NotFound, ",
    "!limit", "!optional", "!distinct", "key ::", "\n  fail", "\n  upsert", "9999-12-31", "0001-01-01", "e308", "-0e0",
    "9999999999999.99",
];

#[rustfmt::skip]
const IN_BLOCKS: &[&str] = &[
    "(atomic(", ") or ", "abort", "fail(", "if take(", ".take(", "create(", "drop(", "eval(", "print(", "upsert(",
    "foreach([", "@self", "schedule(",
];

const STORED_CALLS: &[&str] =
    &["))@", "1999-12-31", "9000-01-01", ", now())@", "add_seconds(now(), 86400)", "(table ", "@self"];

fn resolved(text: &str) -> Spec {
    let analysis = kdbc::analyse(&Source::new("net.kdb", text));
    analysis.resolved.unwrap_or_else(|| panic!("this net is refused:\n{text}"))
}

/// The text of each step of one run.
fn steps(text: &str) -> Vec<String> {
    let spec = resolved(text);
    let program = Program::new(&spec);
    Simulation::new(&program, 0).map(|event| text[event.origin.span.range()].to_owned()).collect()
}

/// The text of a block's step is the whole block.
#[test]
fn runs_reach_blocks_with_no_place_that_hold_every_kind_of_step() {
    let steps: Vec<_> = (0..NETS / 2).flat_map(|seed| steps(&net(seed))).collect();
    let blocks = steps.iter().filter(|step| step.starts_with("atomic(") && step.ends_with(')'));
    assert_eq!(missing(IN_BLOCKS, &blocks.collect::<Vec<_>>()), [""; 0]);
}

#[test]
fn runs_store_calls_in_every_way() {
    let mut seen = BTreeSet::new();
    for text in (0..NETS / 4).map(net) {
        let spec = resolved(&text);
        let program = Program::new(&spec);
        for event in Simulation::new(&program, 0) {
            let step = &text[event.origin.span.range()];
            let within = match event.origin.rule {
                Rule::Schedule => "alone",
                // The step of a stored call is at its procedure's name.
                Rule::Atomic if !step.starts_with("atomic(") => "in a stored call",
                Rule::Atomic if !step.contains("schedule(") || step.contains("eval(") => continue,
                Rule::Atomic if step.ends_with(')') => "in a block with no place",
                Rule::Atomic => "in a placed block",
                _ => continue,
            };
            let here = &event.origin.actor.locality;
            seen.extend(
                event
                    .spawned
                    .iter()
                    .map(|call| (within, if call.locality == *here { "due here" } else { "due elsewhere" })),
            );
            seen.extend(event.postponed.iter().map(|_| (within, "not due")));
        }
    }
    assert_eq!(seen.len(), 4 * 3, "{seen:?}");
}

fn missing<'f>(forms: &[&'f str], texts: &[&String]) -> Vec<&'f str> {
    forms.iter().copied().filter(|form| !texts.iter().any(|text| text.contains(form))).collect()
}

#[test]
fn runs_reach_every_form_both_in_sql_and_in_rust() {
    let nets: Vec<_> = (0..NETS).map(net).collect();
    let steps: Vec<_> = nets.iter().flat_map(|text| steps(text)).collect();
    let starting = |words: &[&str]| -> Vec<_> {
        steps.iter().filter(|step| words.iter().any(|word| step.starts_with(word))).collect()
    };
    let none = [""; 0];
    assert_eq!(missing(EXPRESSIONS, &starting(&["select(", "aggr(", "update(", "delete("])), none, "in SQL");
    assert_eq!(missing(EXPRESSIONS, &starting(&["print(", "let ", "assert("])), none, "in Rust");
    assert_eq!(missing(STORED_CALLS, &starting(&["schedule("])), none);
    assert_eq!(missing(STEPS, &starting(&[""])), none);
    assert_eq!(missing(DECLARATIONS, &nets.iter().collect::<Vec<_>>()), none);
}
