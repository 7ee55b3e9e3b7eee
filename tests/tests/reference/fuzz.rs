//! No text makes the front end, or the rendering of what it reports, panic or hang.

use std::panic;

use kdb_tests::generate::{broken_text, net, random_text, seeds};
use kdbc::cli::report;
use kdbc::semantics::outcome::Status;
use kdbc::semantics::program::Program;
use kdbc::semantics::sim::Simulation;
use kdbc::semantics::trace::Ending;
use kdbc::source::Source;
use serde_json::Value;

fn survive(bytes: &[u8]) {
    let handled = panic::catch_unwind(|| {
        let (source, undecodable) = Source::decode("net.kdb", bytes);
        let analysis = kdbc::analyse(&source);
        let has_error = analysis.diagnostics.iter().any(|one| one.is_error());
        assert_eq!(analysis.typed.is_none(), has_error, "a text is refused exactly if it has an error");

        let diagnostics: Vec<_> = undecodable.into_iter().chain(analysis.diagnostics).collect();
        for diagnostic in diagnostics.iter().take(10) {
            assert!(report::plain(&source, diagnostic).contains(diagnostic.code.as_str()));
        }
        let json: Value = report::json(&source, &diagnostics).parse().expect("the report is JSON");
        assert_eq!(json.as_array().map(Vec::len), Some(diagnostics.len()));

        // Whatever resolves can be run, and damage makes ill-typed nets that no mutant is like.
        if let Some(spec) = &analysis.resolved {
            let program = Program::new(spec);
            let mut run = Simulation::new(&program, 0);
            run.nth(300);
            assert!(has_error || run.ending().and_then(Ending::status) != Some(Status::Error), "unsound");
        }
    });
    assert!(handled.is_ok(), "on this text:\n{}", String::from_utf8_lossy(bytes));
}

#[test]
fn damaged_nets() {
    for seed in seeds(100) {
        let text = net(seed);
        (0..4).for_each(|damage| survive(broken_text(&text, seed << 2 | damage).as_bytes()));
    }
}

#[test]
fn random_tokens() {
    for seed in seeds(200) {
        (0..16).for_each(|variant| survive(random_text(seed << 4 | variant).as_bytes()));
    }
}

#[test]
fn damaged_bytes() {
    for seed in seeds(200) {
        let (mut bytes, mut rng) = (net(seed).into_bytes(), fastrand::Rng::with_seed(seed));
        // The first bytes decide the encoding, so they get their share.
        let reach = if rng.bool() { 2 } else { bytes.len() as u32 };
        (0..3).for_each(|_| bytes[rng.u32(..reach) as usize] = if rng.bool() { rng.u8(..) } else { 0 });
        survive(&bytes);
    }
}
