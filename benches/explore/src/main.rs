//! Explores each net with `kdbc` and with Stateright, on one thread, and prints a Markdown table.

mod nets;

use std::time::{Duration, Instant};

use kdbc::semantics::explore::{Options, explore};
use kdbc::semantics::program::Program;
use kdbc::source::Source;
use nets::{LostUpdate, Net, Philosophers, Tallies};
use peak_alloc::PeakAlloc;
use stateright::Checker as _;

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

const RUNS: usize = 5;

struct Measure {
    states: usize,
    time: Duration,
    peak_bytes: usize,
}

fn main() {
    println!("| Net | States | States a second | Bytes a state | Time to verdict |");
    println!("|---|--:|--:|--:|--:|");
    compare(LostUpdate);
    compare(Philosophers);
    compare(Tallies);
    println!(
        "\nEach ratio is kdbc's figure over Stateright's. The figures themselves are on standard error."
    );
}

fn compare<N: Net>(net: N) {
    // In turns, so that a change in the machine's load falls on both.
    let runs = (0..RUNS).map(|_| (measure(|| with_kdbc(&N::text())), measure(|| with_stateright(net))));
    let (ours, theirs): (Vec<_>, Vec<_>) = runs.unzip();
    let [ours, theirs] =
        [ours, theirs].map(|runs| runs.into_iter().min_by_key(|run| run.time).expect("it ran"));
    assert_eq!(ours.states, theirs.states, "the model must have exactly the states of the net");
    for (tool, Measure { states, time, peak_bytes }) in [("kdbc", &ours), ("Stateright", &theirs)] {
        let (rate, bytes) = (*states as f64 / time.as_secs_f64(), peak_bytes / states);
        eprintln!("{}, {tool}: {time:.2?}, {rate:.0} states a second, {bytes} bytes a state", N::NAME);
    }
    let time = ours.time.div_duration_f64(theirs.time);
    let bytes = ours.peak_bytes as f64 / theirs.peak_bytes as f64;
    println!("| {} | {} | {:.2}x | {bytes:.2}x | {time:.2}x |", N::NAME, ours.states, time.recip());
}

/// `search` gives the number of states.
fn measure(search: impl FnOnce() -> usize) -> Measure {
    HEAP.reset_peak_usage();
    let (before, start) = (HEAP.current_usage(), Instant::now());
    let states = search();
    Measure { states, time: start.elapsed(), peak_bytes: HEAP.peak_usage() - before }
}

/// From the text, so parsing and checking count.
fn with_kdbc(text: &str) -> usize {
    let analysis = kdbc::analyse(&Source::new("net.kdb", text));
    assert!(analysis.typed.is_some(), "{:?}", analysis.diagnostics);
    let spec = analysis.resolved.expect("a typed net is resolved");
    let program = Program::new(&spec);
    let found = explore(&program, Options::default(), |_| {});
    assert!(found.cut().is_none(), "the search must be complete");
    found.states()
}

fn with_stateright(net: impl Net) -> usize {
    let checker = net.checker().threads(1).spawn_bfs().join();
    assert!(checker.discoveries().is_empty(), "a discovery would end the search early");
    checker.unique_state_count()
}
