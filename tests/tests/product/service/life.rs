//! Starting and stopping.

use std::net::TcpStream;

use serde_json::json;

use super::harness::{SERVE, Server, line_of, program};
use crate::support::{Ran, eventually};

#[test]
fn a_start_that_cannot_work_says_why() {
    let program = program();
    program.run(&["serve"]).ends(2).says("--data DIR");
    program.run(&["serve", "--data", "data", "--listen", "8080"]).ends(1).says("like 127.0.0.1:8080");
    Ran::of(program.command(&SERVE).args(["--max-body", "big"])).ends(2).says("KiB, MiB or GiB");
    Ran::of(program.command(&SERVE).args(["--max-result", "1GiB"])).ends(2).says("--max-buffered");
    Ran::of(program.command(&SERVE).env("KDB_MAX_CALLS", "0")).ends(2).says("--max-calls");
    let server = Server::start(&program, &[]);
    program.run(&SERVE).ends(1).says("is in use");
    program.run(&["serve", "--data", "other", "--listen", &server.address]).ends(1).says("cannot listen on");
    assert_eq!(program.run(&["show", "--json", "--data", "data"]).ends(0).json()["home"]["Counter"], 1);
}

#[test]
fn every_flag_can_come_from_the_environment_and_the_flag_wins() {
    let program = program();
    let help = program.run(&["serve", "--help"]).ends(0).out;
    let flags = help.lines().filter_map(|line| line.trim().strip_prefix("--")?.split(' ').next());
    // These override a safeguard for one start, and a variable would stay set for the next.
    let flags = flags.filter(|flag| !["take-over", "keep-old-evals"].contains(flag));
    let variables: Vec<_> =
        flags.map(|flag| format!("KDB_{}", flag.to_uppercase().replace('-', "_"))).collect();
    let named: Vec<_> = help.split("[env: ").filter_map(|rest| rest.split(['=', ']']).next()).collect();
    assert!(variables.len() > 10 && variables.iter().all(|variable| named.contains(&&**variable)), "{help}");
    let mut with_password = program.command(&["serve", "--help"]);
    with_password.env("KDB_NATS", "nats://user:hunter2@127.0.0.1");
    assert!(!Ran::of(&mut with_password).ends(0).out.contains("hunter2"));

    let environment = [("KDB_DATA", "data"), ("KDB_LISTEN", "127.0.0.1:0"), ("KDB_MAX_BODY", "5")];
    let server = Server::of(program.command(&["serve"]).envs(environment));
    server.post("/call/submit", json!({"id": 1})).problem(413, "body-too-large", "5 bytes");
    assert!(program.path("data/home.sqlite").exists());
    let server =
        Server::of(program.command(&["--data", "other", "serve", "--max-body", "99"]).envs(environment));
    server.call("submit", json!({"id": 1}));
    assert!(program.path("other/home.sqlite").exists());
    Ran::of(program.command(&["show"]).envs(environment)).ends(2).says("--data DIR");
}

#[test]
fn sigterm_takes_no_more_calls_lets_running_ones_finish_and_reports_the_rest() {
    let program = program();
    let server = Server::start(&program, &["--grace", "9999"]);
    let (long_poll, _) = server.begin("next", "waiting");
    let (claim, _) = server.begin("claim", "waiting");
    let rounds = || program.number("home", "SELECT n FROM Counter");
    let rally = server.raw("POST", "/call/rally?timeout=9999", "");
    eventually("the rally has begun", || rounds() > 0);
    let mut idle = server.raw("GET", "/health", "").connection;
    idle.read().is(200);

    server.signal("TERM");
    server.logs("shutting down");
    assert!(TcpStream::connect(&server.address).is_err());
    assert_eq!(idle.rest(), 0);
    // At every moment one of the two that play waits, and the net must not look as if both did.
    let before = rounds();
    eventually("the rally has gone on", || rounds() > before + 5000);
    program.database("annex").execute(r#"INSERT INTO "Whistle'" VALUES (1)"#, []).unwrap();
    rally.read().is(200);
    assert_eq!(long_poll.read().problem(503, "shutting-down", "written nothing")["outcome"], "cancelled");
    assert_eq!(claim.read().problem(503, "shutting-down", "stay")["outcome"], "stopped");

    let (status, log) = server.finish();
    assert_eq!(status, Some(0), "{log}");
    let claim = format!(r#"state="waiting" waits_for="a row of Jobs@home" line={}"#, line_of("pub claim"));
    assert!(log.contains(&claim) && log.contains("abandoned=3"), "{log}");
    assert!(!program.path("data/home.sqlite-wal").exists(), "the databases are closed");
    assert_eq!(program.number("home", "SELECT count(*) FROM Done"), 1);
}

#[test]
fn what_outlasts_the_grace_period_is_stopped_and_a_restart_starts_only_the_nets_own() {
    let program = program();
    let server = Server::start(&program, &["--grace", "0.1"]);
    server.fill_notes("annex", 1000);
    let calls = ["churn", "spin", "ponder?at=annex"].map(|name| server.begin(name, "running").0);
    server.signal("INT");
    calls.into_iter().for_each(|call| _ = call.read().problem(503, "shutting-down", ""));
    let (status, log) = server.finish();
    assert_eq!(status, Some(0), "{log}");
    assert!(log.contains(r#"procedure="ponder" locality="annex" state="running""#), "{log}");

    let server = Server::start(&program, &[]);
    eventually("the net's own process waits again", || server.metric("kdb_processes_waiting") == 1.0);
    assert_eq!(server.calls(), [json!(null); 0]);
}

#[test]
fn a_second_signal_ends_it_at_once() {
    let program = program();
    let server = Server::start(&program, &["--grace", "9999"]);
    let _spin = server.begin("spin?timeout=9999", "running").0.connection;
    server.signal("TERM");
    server.logs("shutting down");
    server.signal("TERM");
    assert_eq!(server.finish().0, Some(130));
}
