//! Holds compiled programs to the reference semantics, on generated nets.
//!
//! `KDB_TEST_NETS=5000` makes the run long, and `KDB_TEST_SEED` moves it. It goes on after a
//! disagreement, and leaves each such net in `target/tmp/disagreements`.

use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use kdb_tests::generate;
use kdbc::cli::generated::net_module;
use kdbc::plan::Optimisation;
use kdbc::semantics::{Allowed, allowed};
use serde_json::Value as Json;

use crate::support::{Ran, bundle, canonical, exit_status};

pub const NETS_IN_ONE_BUILD: usize = 100;
const MAX_STATES: usize = 20_000;
/// The time at which the reference semantics stands still.
const NOW: &str = "2000-01-01";
/// Far more than any run takes. It only keeps one that never ends from hiding the rest.
const SECONDS_FOR_A_RUN: &str = "120";

/// Words of each fault that the language itself has. None may come from SQLite or from the runtime.
const CAUSES: &[&str] = &[
    "overflow: ",
    "an assertion failed",
    "is not a finite Real",
    "has no square root",
    "is outside the years",
    "digits for a stored Decimal",
    "cannot be below 0",
];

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
    /// Nets of which a run differed where the language allows a result or a fault.
    excused: usize,
    /// Nets whose runs showed more than one outcome.
    raced: usize,
    /// Nets whose first run ended in a fault.
    faulted: usize,
    /// Their seeds.
    disagreements: Vec<u64>,
}

#[test]
fn every_outcome_of_a_compiled_net_is_one_that_explore_finds() {
    let seeds: Vec<_> = generate::seeds(200).collect();
    let (mut tally, start) = (Tally::default(), Instant::now());
    for batch in seeds.chunks(NETS_IN_ONE_BUILD) {
        tally.nets += batch.len();
        let mut nets = Vec::new();
        for &seed in batch {
            match caught(|| prepare(seed)) {
                Ok(net) => nets.push(net),
                Err(message) => tally.disagree(seed, &message),
            }
        }
        let prepared = start.elapsed();
        let executable = build_those_that_compile(&mut nets, &mut tally);
        let built = start.elapsed();
        for net in &nets {
            if let Err(message) = compare(net, &executable, &mut tally) {
                tally.disagree(net.seed, &message);
            }
        }
        println!(
            "explored at {prepared:.0?}, built at {built:.0?}, run at {:.0?}: {tally:?}",
            start.elapsed()
        );
    }
    assert!(tally.disagreements.is_empty(), "the engines disagree: {tally:?}");
    assert!(
        (tally.too_large + tally.excused) * 20 <= tally.nets.max(100),
        "too little was compared: {tally:?}"
    );
    assert!(tally.raced >= tally.nets / 20, "the scheduling hardly varies: {tally:?}");
}

impl Tally {
    fn disagree(&mut self, seed: u64, message: &str) {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("disagreements");
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join(format!("net{seed}.kdb")), generate::net(seed)).unwrap();
        println!("KDB_TEST_SEED={seed} KDB_TEST_NETS=1: {message}\n");
        self.disagreements.push(seed);
    }
}

fn caught<T>(job: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(job))
        .map_err(|panic| panic.downcast_ref::<String>().map_or("a panic", String::as_str).to_owned())
}

pub fn prepare(seed: u64) -> Net {
    let source = kdbc::source::Source::new(format!("net{seed}.kdb"), &generate::net(seed));
    let analysis = kdbc::analyse(&source);
    let Some(typed) = &analysis.typed else {
        let errors = analysis.diagnostics.iter().filter(|found| found.is_error());
        panic!("{}", errors.map(|error| kdbc::cli::report::plain(&source, error)).collect::<String>());
    };
    let without = if seed.is_multiple_of(3) { &Optimisation::ALL[..] } else { &[] };
    Net {
        seed,
        module: net_module(&source, typed, without),
        allowed: allowed(&analysis.resolved.unwrap(), MAX_STATES),
    }
}

/// One program that runs the net whose seed is its first argument.
pub fn build_all(nets: &[Net]) -> PathBuf {
    bundle(nets.iter().map(|net| (net.seed, net.module.clone())))
}

/// A net whose Rust does not compile is a disagreement, and leaves `nets`.
fn build_those_that_compile(nets: &mut Vec<Net>, tally: &mut Tally) -> PathBuf {
    loop {
        let errors = match caught(|| build_all(nets)) {
            Ok(executable) => return executable,
            Err(errors) => errors,
        };
        let is_blamed = |net: &mut Net| errors.contains(&format!("--> src/net{}.rs", net.seed));
        let blamed: Vec<_> = nets.extract_if(.., is_blamed).collect();
        assert!(!blamed.is_empty(), "the build fails, and no net is to blame");
        blamed.iter().for_each(|net| tally.disagree(net.seed, "its Rust does not compile"));
    }
}

fn compare(net: &Net, executable: &Path, tally: &mut Tally) -> Result<(), String> {
    if !net.allowed.complete {
        tally.too_large += 1;
        return Ok(());
    }
    let allowed = &net.allowed.outcomes;
    let is_concurrent = allowed.len() > 1 || net.seed % 2 == 1;
    let mut seen = Vec::new();
    for shuffle in 0..if is_concurrent { 6 } else { 1 } {
        let mut command = Command::new("timeout");
        command.arg(SECONDS_FOR_A_RUN).arg(executable).args([
            &net.seed.to_string(),
            "run",
            "--json",
            "--now",
            NOW,
        ]);
        if shuffle > 0 {
            command.args(["--shuffle", &shuffle.to_string()]);
        }
        let ran = Ran::of(&mut command);
        let outcome =
            canonical(ran.out.parse().map_err(|_| format!("shuffle {shuffle} gives no outcome: {ran:?}"))?);
        tally.runs += 1;
        let has_cause = ran.status != Some(4) || is_explained(&ran.err, &net.allowed);
        if ran.status != Some(exit_status(&outcome)) || !has_cause {
            return Err(format!("shuffle {shuffle} ends with the status {:?}\n{}", ran.status, ran.err));
        }
        if !allowed.contains(&outcome) && !net.allowed.overflow_is_open {
            let nearest = allowed.iter().map(|other| differences("", &outcome, other)).min_by_key(Vec::len);
            let nearest = nearest.unwrap_or_default();
            return Err(format!(
                "shuffle {shuffle} differs from the nearest outcome:\n{}\n{}",
                nearest.join("\n"),
                ran.err
            ));
        }
        seen.push(outcome);
    }
    tally.excused += usize::from(seen.iter().any(|outcome| !allowed.contains(outcome)));
    tally.raced += usize::from(seen.iter().any(|outcome| *outcome != seen[0]));
    tally.faulted += usize::from(seen[0]["status"] == "fault");
    Ok(())
}

/// An outcome does not say why a run faulted, so this reads the report.
fn is_explained(report: &str, allowed: &Allowed) -> bool {
    match report
        .lines()
        .find(|line| !line.starts_with("warning: the stored call"))
        .and_then(|line| line.split_once(": "))
    {
        Some(("fault", cause)) => CAUSES.iter().any(|words| cause.contains(words)),
        Some(("failed", cause)) => {
            let name = cause.split_once(':').map_or(cause, |(name, _)| name);
            allowed.failures.contains(name) || allowed.overflow_is_open
        }
        _ => false,
    }
}

/// A line for each part of an outcome that differs. Of a list, it shows the first item that does.
fn differences(path: &str, compiled: &Json, explored: &Json) -> Vec<String> {
    match (compiled, explored) {
        _ if compiled == explored => Vec::new(),
        (Json::Object(ours), Json::Object(theirs)) if ours.keys().eq(theirs.keys()) => ours
            .keys()
            .flat_map(|key| differences(&format!("{path}/{key}"), &ours[key], &theirs[key]))
            .collect(),
        (Json::Array(ours), Json::Array(theirs)) => {
            let at = ours.iter().zip(theirs).take_while(|(one, other)| one == other).count();
            vec![format!("  {path}/{at}: compiled {}, explored {}", compiled[at], explored[at])]
        }
        _ => vec![format!("  {path}: compiled {compiled}, explored {explored}")],
    }
}
