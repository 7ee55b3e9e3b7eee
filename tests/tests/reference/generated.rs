//! Properties that hold of every net, tried on random ones.

use std::collections::{BTreeMap, HashSet};

use kdb_tests::generate::{mutant, net, seeds};
use kdbc::builtins::Builtin;
use kdbc::semantics::allowed;
use kdbc::semantics::explore::Options;
use kdbc::semantics::halt::{Cause, Halt, Monitor};
use kdbc::semantics::outcome::{Status, canonical};
use kdbc::semantics::program::Program;
use kdbc::semantics::sim::Simulation;
use kdbc::semantics::step::Rule;
use kdbc::semantics::trace::Ending;

use crate::support::{checked, outcomes, resolved, search, simulate};

fn bounded(max_states: usize) -> Options {
    Options { max_states, ..Options::default() }
}

/// The monitor that some run of the net sets off, and whether the checker accepts the net.
fn monitor_reached(text: &str) -> (Option<Monitor>, bool) {
    let (spec, is_typed) = resolved(text);
    let monitor = search(&spec, bounded(5000), |mut found| {
        let end = found.endings().find(|end| end.status == Status::Error)?;
        match found.shortest_run(end).1 {
            Ending::Halted(_, Halt { cause: Cause::Error(monitor, _), .. }) => Some(monitor),
            other => panic!("the run to `ERR` ends in {other:?}"),
        }
    });
    (monitor, is_typed)
}

#[test]
fn soundness_no_well_typed_net_reaches_err() {
    for seed in seeds(200) {
        let text = net(seed);
        assert_eq!(monitor_reached(&text), (None, true), "seed {seed}:\n{text}");
    }
}

#[test]
fn soundness_every_mutant_that_reaches_err_is_refused() {
    for seed in seeds(400) {
        let text = mutant(seed);
        let (monitor, is_typed) = monitor_reached(&text);
        assert!(
            !is_typed || monitor.is_none(),
            "mutant {seed} is accepted, and sets off {monitor:?}:\n{text}"
        );
    }
}

#[test]
fn mutants_set_off_every_monitor() {
    let reached: Vec<_> = (0..400).filter_map(|seed| monitor_reached(&mutant(seed)).0).collect();
    assert!(reached.len() > 100, "only {} of 400 mutants reach `ERR`", reached.len());
    assert_eq!(HashSet::from_iter(reached), HashSet::from(Monitor::ALL));
}

#[test]
fn each_outcome_of_sim_is_one_that_explore_finds() {
    for seed in seeds(200) {
        let text = net(seed);
        let spec = checked(&text);
        let Some(found) = outcomes(&spec, bounded(20_000)) else { continue };
        for schedule in 0..5 {
            let (outcome, _) = simulate(&spec, schedule);
            assert!(found.contains(&outcome.to_string()), "seed {seed}, run {schedule}: {outcome}\n{text}");
            let mut reversed = outcome.clone();
            let tables = reversed["tables"].as_object_mut().unwrap().values_mut();
            let tables = tables.flat_map(|locality| locality.as_object_mut().unwrap().values_mut());
            tables.for_each(|rows| rows.as_array_mut().unwrap().reverse());
            assert_eq!(canonical(reversed), outcome, "seed {seed}");
        }
    }
}

#[test]
fn reduction_keeps_every_outcome_and_adds_none() {
    for seed in seeds(200) {
        let text = net(seed);
        let spec = checked(&text);
        if let Some(plain) = outcomes(&spec, Options { reduce: false, ..bounded(20_000) }) {
            assert_eq!(outcomes(&spec, bounded(20_000)), Some(plain), "seed {seed}:\n{text}");
        }
    }
}

#[test]
fn a_shortest_run_ends_in_its_outcome() {
    for seed in seeds(100) {
        search(&checked(&net(seed)), bounded(2000), |mut found| {
            for end in found.endings().take(20).collect::<Vec<_>>() {
                let (outcome, (events, ending)) = (found.outcome(end), found.shortest_run(end));
                assert_eq!(ending.status(), Some(end.status), "seed {seed}");
                let printed: Vec<_> = events.iter().flat_map(|event| event.printed.clone()).collect();
                assert_eq!(printed, outcome.printed, "seed {seed}");
                let changes = events.iter().flat_map(|event| &event.changes);
                for (slot, last) in
                    changes.map(|change| (&change.slot, &change.after)).collect::<BTreeMap<_, _>>()
                {
                    assert_eq!(outcome.tables.get(slot), last.as_ref(), "seed {seed}");
                }
            }
        });
    }
}

#[test]
fn nets_are_small_racy_and_do_visible_work() {
    let found: Vec<_> = (0..200).map(|seed| allowed(&checked(&net(seed)), 3000)).collect();
    let percent =
        |test: &dyn Fn(&kdbc::semantics::Allowed) -> bool| found.iter().filter(|one| test(one)).count() / 2;
    let ends =
        |status: &'static str| percent(&|one| one.outcomes.iter().any(|outcome| outcome["status"] == status));
    assert!(percent(&|one| one.complete) >= 97);
    assert!(percent(&|one| one.complete && one.outcomes.is_empty()) == 0);
    assert!(percent(&|one| one.outcomes.len() > 1) >= 45);
    assert!(percent(&|one| one.states >= 15) >= 75);
    assert!(percent(&|one| one.overflow_is_open) <= 8);
    assert!(ends("done") >= 75 && ends("deadlock") >= 4 && ends("fault") >= 4);
}

#[test]
fn nets_run_every_rule() {
    let mut fired = HashSet::new();
    for seed in 0..500 {
        let spec = checked(&net(seed));
        let program = Program::new(&spec);
        let mut run = Simulation::new(&program, 0);
        fired.extend(run.by_ref().map(|event| event.origin.rule));
        if let Some(Ending::Halted(Some(origin), _)) = run.ending() {
            fired.insert(origin.rule);
        }
    }
    // Only a caller from outside the net can reach an `emit`.
    assert_eq!(fired, Rule::ALL.iter().copied().filter(|rule| *rule != Rule::Emit).collect());
}

#[test]
fn nets_hold_every_construct_and_the_hard_values() {
    const NODES: &str = "Nil Prefix( Sequence( Call( Foreach( If( IfFound( Atomic( Abort Fail( Insert( Upsert( Delete( \
        Update( Select( Aggr( Create( Drop( Eval( Print( Assert( Find( Emit( Let( Stored( Literal( Joined( PerSource( \
        Actual( (Left, (Anti, Aggregate( Count CountValues( CountDistinct( Sum(Value Sum(Column Avg(Value Avg(Column \
        Collect( Min( Max( Int( Decimal( Real( String( Id( Date( Time( Bytes( Locality( Variable( Here Truth(true \
        Truth(false Multiset([] Negate( Not( And( Or( (Equal (NotEqual (Less, (LessOrEqual (Greater, (GreaterOrEqual \
        (In, (Subset, (SubsetOrEqual (Add (Subtract (Concatenate (Union (Except (Multiply (Divide (Remainder \
        (Intersect (Coalesce Mset(Int Mset(String Mset(Id Mset(Loc Optional( Key( Unique( Index( Check( Foreign( \
        Auto( Schedule( ~1 ~2";
    const PHRASES: &[&str] = &[
        "sources: [(Inner, Variable(",
        "removes: true",
        "removes: false",
        "distinct: true",
        "offset: Some",
        "otherwise: Some",
        "descending: true",
        "order: []",
        "named: false",
        "public: true",
        "result: Some",
    ];
    const TEXT: &[&str] = &[
        "9223372036854775807",
        "-9223372036854775808",
        "{  }",
        r"\0",
        r#"\""#,
        "\"'\"",
        r"\u{1f600}",
        "{!",
        ": !",
        ") or (",
        " else if ",
        "@self",
        "∧",
        "⊎",
        "≜",
        "!process",
        "!tx",
        "!out",
        "!row,",
        "!x'",
        "!crate",
        "!rowid",
        "!select",
        "self: ",
        "table Self",
        "table Ok",
        "table Some",
        "table Order",
    ];
    let texts: Vec<_> = (0..200).map(net).collect();
    let trees: Vec<_> = texts.iter().map(|text| format!("{:?}", checked(text))).collect();
    let is_absent = |part: &str, wholes: &[String]| !wholes.iter().any(|whole| whole.contains(part));
    let nodes = NODES.split(' ').chain(PHRASES.iter().copied()).filter(|node| is_absent(node, &trees));
    let missing: Vec<_> = nodes.chain(TEXT.iter().copied().filter(|text| is_absent(text, &texts))).collect();
    assert_eq!(missing, [""; 0]);
    let uncalled = Builtin::ALL.iter().filter(|function| is_absent(&format!("Call({function:?},"), &trees));
    assert_eq!(uncalled.map(|function| function.name()).collect::<Vec<_>>(), [""; 0]);
}
