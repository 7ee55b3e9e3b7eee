//! The corpus of cases, through the real commands.

use std::fs;
use std::path::PathBuf;

use crate::support::{Ran, canonical, corpus, exit_status, kdbc};

fn cases(rejected: bool) -> Vec<PathBuf> {
    corpus()
        .into_iter()
        .filter(|case| case.file_name().unwrap().to_str().unwrap().starts_with("reject_") == rejected)
        .collect()
}

#[test]
fn each_program_ends_in_an_outcome_that_its_case_allows() {
    for case in cases(false) {
        let expected: serde_json::Value =
            serde_json::from_slice(&fs::read(case.with_extension("json")).unwrap()).unwrap();
        let allowed: Vec<_> =
            expected["outcomes"].as_array().unwrap().iter().cloned().map(canonical).collect();
        let shuffles = if allowed.len() > 1 { 8 } else { 2 };
        for seed in 0..=shuffles {
            let mut command = kdbc();
            command.arg("run").arg(&case).arg("--json");
            if seed > 0 {
                command.args(["--shuffle", &seed.to_string()]);
            }
            let ran = Ran::of(&mut command);
            let outcome = canonical(ran.json());
            assert!(allowed.contains(&outcome), "{}, seed {seed}: {outcome}", case.display());
            assert!(!ran.err.contains("--> src/"), "rustc warned about {}:\n{}", case.display(), ran.err);
            ran.ends(exit_status(&outcome));
        }
    }
}

#[test]
fn each_wrong_case_gets_one_error_on_its_marked_line() {
    for case in cases(true) {
        let text = fs::read_to_string(&case).unwrap();
        let marked = text.lines().position(|line| line.contains("// error:")).unwrap() + 1;
        let found = Ran::of(kdbc().arg("check").arg(&case).arg("--json")).ends(1).json();
        let lines: Vec<_> =
            found.as_array().unwrap().iter().map(|diagnostic| diagnostic["line"].clone()).collect();
        assert_eq!(lines, [marked], "{}: {found}", case.display());
    }
}

#[test]
fn the_wrong_cases_are_explained() {
    let report: String = (cases(true).iter())
        .map(|case| {
            let ran = Ran::of(
                kdbc().arg("check").arg(case.file_name().unwrap()).current_dir(case.parent().unwrap()),
            )
            .ends(1);
            ran.err.rsplit_once("error: `").unwrap().0.to_owned()
        })
        .collect();
    insta::assert_snapshot!(report);
}
