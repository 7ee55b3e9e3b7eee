//! The corpus in `tests/cases`: each net has a file beside it with every outcome that it may have.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use kdbc::semantics::allowed;
use kdbc::semantics::explore::Options;
use kdbc::semantics::outcome::canonical;
use kdbc::source::Source;
use serde_json::Value;

use crate::support::{checked, outcomes, simulate};

fn files(extension: &str) -> Vec<(PathBuf, String)> {
    let folders = ["core", "beyond", "values", "tables", "queries", "transactions"]
        .map(|name| Path::new(env!("CARGO_MANIFEST_DIR")).join("cases").join(name));
    let paths =
        folders.iter().flat_map(|folder| fs::read_dir(folder).unwrap()).map(|entry| entry.unwrap().path());
    let paths = paths.filter(|path| path.extension().is_some_and(|own| own == extension));
    let files: Vec<_> = paths.map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect();
    assert!(files.len() > 40, "the corpus is missing");
    files
}

/// Each net that runs, with its outcomes.
fn cases() -> impl Iterator<Item = (PathBuf, String, BTreeSet<String>)> {
    files("json").into_iter().map(|(path, json)| {
        let listed = json.parse::<Value>().unwrap()["outcomes"].as_array().unwrap().clone();
        let text = fs::read_to_string(path.with_extension("kdb")).unwrap();
        (path, text, listed.into_iter().map(|outcome| canonical(outcome).to_string()).collect())
    })
}

#[test]
fn explore_finds_exactly_the_listed_outcomes() {
    for (path, text, listed) in cases() {
        let spec = checked(&text);
        let found = allowed(&spec, 100_000);
        assert!(found.complete, "{path:?}");
        assert_eq!(found.outcomes.len(), listed.len(), "{path:?}");
        assert_eq!(found.outcomes.iter().map(Value::to_string).collect::<BTreeSet<_>>(), listed, "{path:?}");
        let unreduced = outcomes(&spec, Options { reduce: false, ..Options::default() });
        assert_eq!(unreduced, Some(listed), "{path:?}");
    }
}

#[test]
fn sim_ends_in_a_listed_outcome() {
    for (path, text, listed) in cases() {
        let spec = checked(&text);
        for seed in 0..10 {
            let (outcome, _) = simulate(&spec, seed);
            assert!(listed.contains(&outcome.to_string()), "{path:?}, seed {seed}: {outcome}");
        }
    }
}

#[test]
fn a_case_is_refused_at_its_marked_line_or_not_at_all() {
    for (path, text) in files("kdb") {
        let source = Source::new("case.kdb", &text);
        let first_error = kdbc::analyse(&source).diagnostics.into_iter().find(|one| one.is_error());
        let marked = text.lines().position(|line| line.contains("// error:")).map(|index| index + 1);
        assert_eq!(first_error.map(|error| source.line(error.primary.span)), marked, "{path:?}");
    }
}
