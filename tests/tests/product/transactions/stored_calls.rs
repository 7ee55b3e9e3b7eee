//! `schedule` in a built program: the `scheduled` command and its routes.

use serde_json::{Value as Json, json};

use super::{call_with_key, logged, program};
use crate::service::harness::Server;
use crate::support::{Program, Ran, eventually, root};

const FAR: &str = "9000-01-01T00:00:00Z";

fn run(program: &Program, words: &str) -> Ran {
    program.run(&Vec::from_iter(words.split(' ').chain(["--data", "data"])))
}

fn listed(program: &Program) -> Vec<Json> {
    run(program, "scheduled --json").ends(0).json().as_array().unwrap().clone()
}

fn id_of(call: &Json) -> &str {
    call["id"].as_str().unwrap()
}

#[test]
fn a_call_waits_for_its_time_through_restarts_and_one_that_fails_is_kept_for_the_operator() {
    let program = program();
    let balance = || program.number("a", "SELECT balance FROM Account");
    run(&program, "call later 1 5 8000-01-01").ends(0);
    run(&program, &format!("call later 2 7 {FAR}")).ends(0);
    run(&program, "call later 3 -2000 2001-01-01").ends(0).says("of `receive` is set aside");
    run(&program, "call later 4 1 2001-01-01").ends(0);
    run(&program, "run").ends(0);
    assert_eq!((balance(), program.number("a", "PRAGMA user_version")), (1001, 2));

    let [failed, _, pending] = &listed(&program)[..] else { panic!() };
    let expected = json!({
        "id": pending["id"], "procedure": "receive", "arguments": {"id": 2, "n": 7}, "at": "a", "due": FAR,
        "state": "pending", "attempts": 0, "cause": null,
    });
    assert_eq!((pending, &failed["state"]), (&expected, &json!("failed")));
    let table = run(&program, "scheduled").ends(0).out;
    assert!(table.contains("Invalid: ") && table.contains("at test.kdb:6") && table.contains(FAR), "{table}");

    run(&program, &format!("scheduled --retry {}", id_of(pending))).ends(1).says("has not failed");
    run(&program, "scheduled --delete a.1").ends(1).says("there is no stored call");
    run(&program, &format!("scheduled --delete {}", id_of(pending))).ends(0);
    run(&program, "run --now 8000-01-01").ends(0);
    run(&program, "call deposit 5 a 1000").ends(0);
    run(&program, &format!("scheduled --retry {}", id_of(failed))).ends(0);
    assert_eq!((balance(), listed(&program)), (6, vec![]));

    run(&program, &format!("call later 6 -7 {FAR}")).ends(0);
    run(&program, "run --now 9001-01-01").ends(4).says("is set aside");
    run(&program, "run --now 9001-01-01").ends(0);
}

#[test]
fn a_service_runs_each_call_at_its_time_and_those_that_fail_or_wait_hold_up_no_other() {
    let program = program();
    let server = Server::start(&program, &[]);
    server.call("pass_later", json!({"ids": Vec::from_iter((1001..=1600).map(|id| json!({"id": id})))}));
    server.call("later", json!({"id": 1, "n": -1001, "due": "2001-01-01"}));
    server.call("later", json!({"id": 2, "n": 0, "due": FAR}));
    server.call("soon", json!({"id": 3, "seconds": 1}));
    server.call("send", json!({"id": 4, "from": "b", "to": "a", "n": 0}));
    eventually("the due calls have run", || logged(&server, "a") == [3, 4]);
    server.logs("is set aside");
    assert_eq!(
        [server.metric("kdb_stored_calls_total"), server.metric("kdb_stored_calls_failed")],
        [2.0, 1.0]
    );

    let (mut calls, mut after) = (Vec::new(), json!(""));
    while let Some(cursor) = after.as_str() {
        let mut page = server.get(&format!("/scheduled?limit=250&after={cursor}")).is(200).json();
        calls.append(page["calls"].as_array_mut().unwrap());
        after = page["next"].take();
    }
    assert_eq!((calls.len(), &calls), (602, &listed(&program)));
    let (failed, waiting, far) = (id_of(&calls[0]), id_of(&calls[1]), id_of(&calls[601]));
    server.post(&format!("/scheduled/{far}/retry"), "").problem(409, "conflict", "has not failed");
    server.delete(&format!("/scheduled/{waiting}")).is(204);
    server.delete(&format!("/scheduled/{waiting}")).problem(404, "not-found", "no stored call");
    run(&program, &format!("scheduled --delete {far}")).ends(0);
    server.call("deposit", json!({"id": 5, "at": "a", "n": 1}));
    server.post(&format!("/scheduled/{failed}/retry"), "").is(204);
    eventually("it has run", || logged(&server, "a") == [1, 3, 4, 5]);
    assert_eq!(server.metric("kdb_stored_calls_failed"), 0.0);

    // Those that wait are still there after a kill.
    drop(server);
    let server = Server::start(&program, &[]);
    server.import("/tables/b/Gate", "id\n1001\n1002\n1600\n").is(200);
    eventually("they have run", || logged(&server, "a") == [1, 3, 4, 5, 1002, 1600]);
}

#[test]
fn stored_calls_are_not_dropped_with_a_file_that_moves() {
    let program = program();
    run(&program, "add-locality shop --like a").ends(0);
    run(&program, &format!("call later 1 0 {FAR} --at shop")).ends(0);
    run(&program, "remove-locality shop --yes").ends(0);
    run(&program, "adopt kiosk data/removed/shop.sqlite").ends(0).says("1 stored call is set aside");
    let [call] = &listed(&program)[..] else { panic!() };
    assert_eq!((&call["at"], &call["state"]), (&json!("kiosk"), &json!("failed")));

    program.database("kiosk").execute("UPDATE _kdb_calls SET place = 'shop'", []).unwrap();
    run(&program, "remove-locality kiosk --yes").ends(1).says("it keeps a stored call for another locality");
    run(&program, &format!("scheduled --retry {}", id_of(call)))
        .ends(0)
        .says("its locality `shop` does not exist");
}

#[test]
fn the_calls_and_keys_of_a_file_in_format_2_still_hold() {
    let program = program();
    std::fs::create_dir(program.path("data")).unwrap();
    std::fs::copy(root().join("tests/fixtures/format-2/calls/a.sqlite"), program.path("data/a.sqlite"))
        .unwrap();
    program.database("a").execute("UPDATE _kdb_keys SET expires = 1 << 62", []).unwrap();
    run(&program, "run --now 8000-01-01").ends(0);
    let [failed] = &listed(&program)[..] else { panic!() };
    assert_eq!((&failed["arguments"], &failed["state"]), (&json!({"id": 2, "n": -2000}), &json!("failed")));

    let server = Server::start(&program, &[]);
    let repeat = call_with_key(&server, "deposit", "k", &json!({"id": 4, "at": "a", "n": 10}));
    assert_eq!(
        (repeat.json()["rows"].take(), logged(&server, "a")),
        (json!([{"balance": 1009}]), vec![1, 3, 4])
    );
}
