//! Holds compiled programs to the reference semantics, on generated nets.
//!
//! `KDB_TEST_NETS=5000` makes the run long, and `KDB_TEST_SEED` moves it.

use std::path::{Path, PathBuf};
use std::process::Command;

use kdb_tests::generate;
use kdbc::cli::generated::net_module;
use kdbc::plan::Optimisation;
use kdbc::semantics::{Allowed, allowed};

use crate::support::{Ran, bundle, canonical, exit_status};

pub const NETS_IN_ONE_BUILD: usize = 100;
const MOST_STATES: usize = 20_000;

pub struct Net {
    pub seed: u64,
    module: String,
    pub allowed: Allowed,
}

#[derive(Debug, Default)]
struct Tally {
    nets: usize,
    runs: usize,
    /// Nets with too many states to explore.
    too_large: usize,
    /// Nets of which a run differed where the language allows an overflow to fault or not.
    excused: usize,
    /// Nets whose runs showed more than one outcome.
    raced: usize,
    disagreements: Vec<String>,
}

#[test]
fn every_outcome_of_a_compiled_net_is_one_that_explore_finds() {
    let seeds: Vec<_> = generate::seeds(200).collect();
    let mut tally = Tally::default();
    for batch in seeds.chunks(NETS_IN_ONE_BUILD) {
        let nets: Vec<_> = batch.iter().map(|seed| prepare(*seed)).collect();
        let executable = build_all(&nets);
        nets.iter().for_each(|net| compare(net, &executable, &mut tally));
        assert!(
            tally.disagreements.is_empty(),
            "{} disagree:\n{}",
            tally.disagreements.len(),
            tally.disagreements.join("\n")
        );
    }
    println!("{tally:?}");
    assert!(
        (tally.too_large + tally.excused) * 20 <= tally.nets.max(100),
        "too little was compared: {tally:?}"
    );
    assert!(tally.raced >= tally.nets / 20, "the scheduling hardly varies: {tally:?}");
}

pub fn prepare(seed: u64) -> Net {
    let source = kdbc::source::Source::new(format!("net{seed}.kdb"), &generate::net(seed));
    let analysis = kdbc::analyse(&source);
    let without = if seed.is_multiple_of(3) { &Optimisation::ALL[..] } else { &[] };
    Net {
        seed,
        module: net_module(&source, &analysis.typed.unwrap(), without),
        allowed: allowed(&analysis.resolved.unwrap(), MOST_STATES),
    }
}

/// One program that runs the net whose seed is its first argument.
pub fn build_all(nets: &[Net]) -> PathBuf {
    bundle(nets.iter().map(|net| (net.seed, net.module.clone())))
}

fn compare(net: &Net, executable: &Path, tally: &mut Tally) {
    tally.nets += 1;
    if !net.allowed.complete {
        tally.too_large += 1;
        return;
    }
    let allowed = &net.allowed.outcomes;
    let is_concurrent = allowed.len() > 1 || net.seed % 2 == 1;
    let mut seen = Vec::new();
    for shuffle in 0..if is_concurrent { 6 } else { 1 } {
        let mut command = Command::new(executable);
        command.args([&net.seed.to_string(), "--json"]);
        if shuffle > 0 {
            command.args(["--shuffle", &shuffle.to_string()]);
        }
        let ran = Ran::of(&mut command);
        let outcome = canonical(ran.json());
        tally.runs += 1;
        // Only an overflow or a failed assertion may fault: never SQLite, and never the runtime.
        let is_explained = ran.status != Some(4)
            || ["fault: integer overflow", "fault: an assertion"]
                .iter()
                .any(|cause| ran.err.starts_with(cause));
        if ran.status != Some(exit_status(&outcome))
            || !is_explained
            || !allowed.contains(&outcome) && !net.allowed.overflow_is_open
        {
            tally.disagreements.push(format!(
                "KDB_TEST_SEED={} KDB_TEST_NETS=1, shuffle {shuffle}: {outcome}\n{}",
                net.seed, ran.err
            ));
            return;
        }
        seen.push(outcome);
    }
    tally.excused += usize::from(seen.iter().any(|outcome| !allowed.contains(outcome)));
    tally.raced += usize::from(seen.iter().any(|outcome| *outcome != seen[0]));
}
