//! `kdbc sim` and `kdbc explore`, as a user runs them.

#![cfg(feature = "cli")]

use std::io::Read as _;
use std::process::{Command, Stdio};

use insta::assert_snapshot;
use tempfile::TempDir;

const LOST_UPDATE: &str = "table C(n: Int)
table Done(Int)
let bump =
  read(C@l, !old, true).
  update(C@l, _, true, (old + 1)).
  insert((1), Done@l)
in l :: table C { (0) } | table Done {} | bump | bump
 | take(Done@l, _, true).take(Done@l, _, true).read(C@l, !n, true).assert(n = 2)";

const DEADLOCK: &str = "table U(Int)
l :: table T(Int) { (1) }
 | read(T@l, !n, true).eval(drop(U@m))@m.take(T@l, !k, k > n)
|| m :: nil";

const EXTERN: &str = "extern median(Int) -> Int
l :: table T(Int) {} | aggr(T@l, !n, true, median(n), !m)";

fn command(arguments: &str, text: &str) -> (Command, TempDir) {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("net.kdb"), text).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_kdbc"));
    command.args(arguments.split(' ')).arg("net.kdb").current_dir(&folder).env("NO_COLOR", "1");
    (command, folder)
}

/// Standard output, standard error and the exit status.
fn kdbc(arguments: &str, text: &str) -> String {
    let (mut command, _folder) = command(arguments, text);
    let output = command.output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    format!("{out}--- stderr\n{err}--- exit {}", output.status.code().unwrap())
}

#[test]
fn sim_prints_each_kind_of_value_and_draws_tables() {
    let text = r#"l :: table T(name: String, n: Int) { ("a\nb", 10), ("c", 2) }
                  | print(-1, "a b", Red, l, {2, 1}, {"y", "x"}, {B, A})"#;
    assert_snapshot!(kdbc("sim --show", text));
}

#[test]
fn sim_prints_draws_and_lists_the_newer_types() {
    let text = r#"table T(price: Decimal(2)?, x: Real, day: Date, raw: Bytes, ok: Bool)
                  l :: table T { (10, 1e100, date("2024-02-29"), bytes("00ff"), true), (9.5, 1, date("0001-01-01"), bytes(""), false) }
                  | print(none, now(), {1.5, 10})"#;
    assert_snapshot!([kdbc("sim --show", text), kdbc("sim --json", text), kdbc("explore", text)].join("\n"));
}

#[test]
fn sim_traces_the_steps_that_bind_and_fail() {
    let text = r#"table T(id: Int = auto, name: String) key(id)
        l :: table T {} | let name = "Ada". insert({name}, T@l, {!id}).upsert({id, name: "Bo"}, T@l).
          if take(T@l, {id, name: !last}) then
          if not read(T@l, {id}) then fail(NotFound, last ++ " has left")"#;
    assert_snapshot!(kdbc("sim --trace", text));
}

#[test]
fn a_fault_says_which_rule_or_operation_it_comes_from() {
    let declared =
        "table T(id: Int, up: Int?, x: Decimal(2) = 0) key(id) foreign(up) -> T check({!x}, x >= 0)";
    let processes = [
        "insert({id: 1}, T@l)",
        "insert({id: 2, up: 3}, T@l)",
        "update(T@l, {}, {x: -1})",
        "update(T@l, {}, {x: 9999999999999 + 1})",
        "print(9223372036854775807 + 0.5)",
        "print(sqrt(-1))",
        "print(add_days(now(), 3000000))",
        "foreach(T@l, {}, {} limit 1 - 2): nil",
        "fail(Refused)",
    ];
    let run = |process| kdbc("sim", &format!("{declared}\nl :: table T {{ (1, none, 0) }} |\n{process}"));
    assert_snapshot!(processes.map(run).join("\n"));
}

#[test]
fn a_fault_in_an_included_check_is_shown_in_its_own_file() {
    let (mut command, folder) = command("sim", "include \"tables.kdb\" l :: table * | insert((-1), T@l)");
    std::fs::write(folder.path().join("tables.kdb"), "table T(n: Int)\ncheck(!n, sqrt(n) > 0)").unwrap();
    let report = String::from_utf8(command.output().unwrap().stderr).unwrap();
    assert!(report.contains("tables.kdb:2:11: sqrt(n)"), "{report}");
}

#[test]
fn both_keep_the_clock_where_now_puts_it() {
    let text = "table T(at: Time = now(), n: Int) l :: table T {} | insert({n: 1}, T@l, {!at}).print(at)";
    for command in ["sim", "explore"] {
        assert!(kdbc(command, text).contains("2000-01-01T00:00:00Z\n"));
        assert!(
            kdbc(&format!("{command} --now 2024-03-01T00:30+01:00"), text).contains("2024-02-29T23:30:00Z\n")
        );
        let refused = kdbc(&format!("{command} --now 2023-02-29"), text);
        assert!(refused.contains("--now") && refused.ends_with("exit 2"), "{refused}");
    }
}

#[test]
fn sim_traces_each_step_and_says_who_waits() {
    assert_snapshot!(kdbc("sim --trace", DEADLOCK));
}

#[test]
fn sim_json_is_all_of_standard_output() {
    assert_snapshot!(kdbc("sim --json --trace --show", "l :: print(1).print(9223372036854775807 + 1)"));
}

#[test]
fn sim_depends_on_its_seed_alone() {
    let run = |seed| kdbc(&format!("sim --trace --seed {seed}"), LOST_UPDATE);
    let runs: Vec<_> = (0..8).map(run).collect();
    assert_eq!(run(0), runs[0]);
    assert!(runs.iter().any(|run| run.ends_with("exit 0")) && runs.iter().any(|run| run.ends_with("exit 4")));
}

#[test]
fn sim_runs_an_ill_typed_net_only_if_unchecked() {
    let text = "l :: table T(Int) {} | print(1).insert((\"a\"), T@l)";
    let refused = kdbc("sim", text);
    assert!(
        refused.starts_with("--- stderr\nerror[type-mismatch]") && refused.ends_with("exit 1"),
        "{refused}"
    );
    assert_snapshot!(kdbc("sim --unchecked --json", text));
}

#[test]
fn sim_unchecked_still_needs_names_to_resolve() {
    let refused = kdbc("sim --unchecked", "l :: print(x)");
    assert!(refused.contains("error[unknown-name]") && refused.ends_with("exit 1"), "{refused}");
}

#[test]
fn sim_stops_at_the_step_limit() {
    assert_eq!(kdbc("sim --max-steps 2", "l :: print(1).print(2)"), "1\n2\n--- stderr\n--- exit 0");
    assert_snapshot!(kdbc("sim --max-steps 4", "let p = print(1).p in l :: p"));
}

#[test]
fn sim_ends_quietly_on_a_closed_pipe() {
    let (mut command, _folder) = command("sim", "let p = print(1).p in l :: p");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 2]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}

#[test]
fn neither_runs_an_extern() {
    let refusal = kdbc("sim --json", EXTERN);
    assert_eq!(kdbc("explore --json", EXTERN), refusal);
    assert_snapshot!(refusal);
    let refusal = kdbc("explore", "extern fn slug(String) -> String  l :: print(slug(\"a\"))");
    assert!(
        refusal.contains("function `slug` is written in Rust") && refusal.ends_with("exit 1"),
        "{refusal}"
    );
}

#[test]
fn explore_finds_a_lost_update() {
    assert_snapshot!(kdbc("explore", LOST_UPDATE));
}

#[test]
fn explore_traces_a_deadlock() {
    assert_snapshot!(kdbc("explore --show", DEADLOCK));
}

#[test]
fn explore_gives_json() {
    assert_snapshot!(kdbc("explore --json", "l :: print(1) | print(2)"));
}

#[test]
fn explore_says_when_it_is_cut_short() {
    let endless = "let p = insert((1), T@l).p in l :: table T(Int) {} | p";
    assert_snapshot!(kdbc("explore --max-states 5", endless));
    let with_fault = kdbc("explore --max-states 5 --json", &format!("{endless} | assert(false)"));
    assert!(with_fault.starts_with("{\"complete\": false") && with_fault.ends_with("exit 4"), "{with_fault}");
    assert!(kdbc("explore --max-states 0", endless).ends_with("exit 2"));
}

#[test]
fn explore_says_when_no_run_ends() {
    assert_snapshot!(kdbc("explore", "let p = p in l :: p"));
}
