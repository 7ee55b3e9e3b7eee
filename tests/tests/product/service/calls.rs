//! Calls: their parameters, their waiting, their faults, and callers that leave.

use serde_json::{Value as Json, json};

use super::harness::{Server, line_of, program};
use crate::support::eventually;

fn arguments() -> Json {
    json!({
        "z": i64::MIN, "text": "a\0\"'; DROP TABLE Notes; <é>\n", "id": "Red", "site": "annex",
        "ints": [i64::MAX, 9, 10, 9], "texts": ["b", ""], "ids": [], "sites": ["home"],
    })
}

#[test]
fn every_type_goes_in_and_comes_out_exactly_and_in_column_order() {
    let program = program();
    let server = Server::start(&program, &[]);
    assert_eq!(
        server.post("/call/echo", arguments()).is(200).text,
        r#"{"rows":[{"z":-9223372036854775808,"text":"a\u0000\"'; DROP TABLE Notes; <é>\n","id":"Red","site":"annex","#
            .to_owned()
            + r#""ints":[9,9,10,9223372036854775807],"texts":["","b"],"ids":[],"sites":["home"]}]}"#
    );
    assert_eq!(server.call("here'", json!({})), json!([{"site": "home"}]));
    assert_eq!(server.call("here'?at=annex", json!({})), json!([{"site": "annex"}]));
    assert_eq!(server.send("POST", "/call/add", &[], "").is(200).json(), json!({"rows": []}));
    assert_eq!(program.number("home", "SELECT n FROM Counter"), 1);
}

#[test]
fn a_refusal_names_the_parameter_and_nothing_runs() {
    let program = program();
    let server = Server::start(&program, &[]);
    for (name, value, cause) in [
        ("z", json!("1"), "found a string"),
        ("z", json!(1.5), "not an Int"),
        ("z", json!(1_u64 << 63), "not an Int"),
        ("text", json!(null), "found null"),
        ("id", json!("red"), "not an Id"),
        ("site", json!("nowhere"), "no public locality"),
        ("site", json!("vault~1"), "no public locality"),
        ("ints", json!([[1]]), "found an array"),
        ("ids", json!(["A", "b"]), "not an Id"),
        ("sites", json!(["../home"]), "no public locality"),
        ("extra", json!(1), "there is no parameter"),
    ] {
        let mut arguments = arguments();
        arguments[name] = value;
        assert_eq!(server.post("/call/echo", arguments).problem(400, "refused", cause)["parameter"], name);
    }
    for (target, body, name, cause) in [
        ("submit", "{}", "id", "`id`, of type Int, is missing"),
        ("submit", r#"{"id": 1, "id": 2}"#, "id", "given twice"),
        ("submit", r#"{"id": 1e999}"#, "id", "1e999 is not an Int"),
        ("submit?timeout=NaN", r#"{"id": 1}"#, "timeout", "expected seconds"),
        ("submit?timeout=-1", r#"{"id": 1}"#, "timeout", "expected seconds"),
        ("submit?att=annex", r#"{"id": 1}"#, "att", "takes `at`, `timeout`"),
        ("submit?at=home&at=annex", r#"{"id": 1}"#, "at", "given twice"),
    ] {
        assert_eq!(
            server.post(&format!("/call/{target}"), body).problem(400, "refused", cause)["parameter"],
            name
        );
    }
    for body in ["[1]", r#"{"id": 1"#, r#"{"id": 1} 2"#, "id=1"] {
        server.post("/call/submit", body).problem(400, "refused", "not a JSON object");
    }
    for at in ["nowhere", "vault~1", ""] {
        server.post(&format!("/call/submit?at={at}"), json!({"id": 1})).problem(
            404,
            "not-found",
            "no public locality",
        );
    }
    server.post("/call/partner", "{}").problem(404, "not-found", "no `pub` procedure");
    server.post("/call/%ff", "{}").problem(400, "refused", "UTF-8");
    server.get("/nothing").problem(404, "not-found", "no route");
    let wrong_method = server.get("/call/add");
    wrong_method.problem(405, "wrong-method", "GET");
    assert_eq!(wrong_method.header("allow"), "POST");
    assert_eq!(server.metric("kdb_processes_started_total"), 2.0, "only the net's own have started");
}

#[test]
fn a_call_that_waits_is_listed_and_gets_the_next_row() {
    let program = program();
    let server = Server::start(&program, &[]);
    let (pending, process) = server.begin("next", "waiting");
    assert_eq!(process["waits_for"], "a row of Jobs@home");
    assert_eq!(process["site"]["line"], line_of("pub next"));
    server.call("submit", json!({"id": 7}));
    assert_eq!(pending.read().is(200).json(), json!({"rows": [{"id": 7}]}));
}

#[test]
fn a_caller_that_leaves_before_a_write_takes_no_later_row() {
    let program = program();
    let server = Server::start(&program, &[]);
    assert_eq!(
        server.post("/call/next?timeout=0.05", "").problem(504, "timeout", "cancelled")["outcome"],
        "cancelled"
    );
    drop(server.begin("next?timeout=9999", "waiting"));
    eventually("both calls have gone", || server.calls().is_empty());
    server.call("submit", json!({"id": 7}));
    assert_eq!(server.call("next", json!({})), json!([{"id": 7}]));
    assert_eq!(server.metric(r#"kdb_calls_total{outcome="left",procedure="next"}"#), 1.0);
}

#[test]
fn a_call_that_has_written_runs_on_without_its_caller() {
    let program = program();
    let server = Server::start(&program, &[]);
    // On a loaded machine the timeout can come before the first step.
    let mut problem = Json::Null;
    eventually("a call outlasts its timeout", || {
        problem = server.post("/call/claim?timeout=0.2", "").problem(504, "timeout", "");
        problem["outcome"] == "running"
    });
    assert!(problem["detail"].as_str().unwrap().contains("runs on"));
    assert!(server.calls().iter().any(|call| call["id"] == problem["process"]));
    drop(server.begin("claim", "waiting"));
    eventually("the hang-up is known", || server.metric("kdb_calls_in_flight") == 0.0);
    server.import("/tables/home/Jobs", "id\n3\n4\n").is(200);
    eventually("both have finished", || program.number("home", "SELECT ifnull(sum(id), 0) FROM Done") == 7);
}

#[test]
fn a_fault_ends_only_its_own_process_and_has_its_line() {
    let program = program();
    let server = Server::start(&program, &[]);
    server.logs(&format!("line={}", line_of("assert(1 = 2)")));
    let (pending, _) = server.begin("next", "waiting");
    let problem = server.post("/call/check", json!({"n": 0})).problem(500, "fault", "an assertion failed");
    assert_eq!((&problem["file"], &problem["line"]), (&json!("test.kdb"), &json!(line_of("pub check"))));
    server.logs(&format!("line={}", line_of("pub check")));
    server.call("spawn_fault", json!({"n": 0}));
    server.logs(&format!("line={}", line_of("pub spawn_fault")));

    let listed = server.get("/processes").json();
    let lines: Vec<_> =
        listed["faults"].as_array().unwrap().iter().map(|fault| &fault["site"]["line"]).collect();
    assert_eq!(json!(lines), json!(["pub spawn_fault", "pub check", "assert(1 = 2)"].map(line_of)));
    assert_eq!(listed["faults"][1]["procedure"], "check");
    eventually("the net's other process waits", || server.metric("kdb_processes_waiting") == 2.0);
    server.call("submit", json!({"id": 1}));
    pending.read().is(200);
}

#[test]
fn an_operator_ends_a_process_that_waits_or_loops() {
    let program = program();
    let server = Server::start(&program, &[]);
    for (name, state, outcome) in
        [("next", "waiting", "cancelled"), ("claim", "waiting", "stopped"), ("spin", "running", "cancelled")]
    {
        let (pending, process) = server.begin(name, state);
        let path = format!("/processes/{}", process["id"]);
        assert!(matches!(server.delete(&path).status, 202 | 204));
        assert_eq!(pending.read().problem(409, "ended", "an operator")["outcome"], outcome);
        server.delete(&path).problem(404, "not-found", "no live process");
    }
    server.delete("/processes/first").problem(404, "not-found", "no live process");
}

#[test]
fn endless_loops_and_long_queries_stop_no_other_locality() {
    let program = program();
    let server = Server::start(&program, &[]);
    server.fill_notes("home", 1000);
    // More than the threads of the net or of the sockets on a small machine.
    let _busy: Vec<_> = ["ponder", "spin", "churn", "ponder", "spin", "churn", "ponder", "spin"]
        .map(|name| server.begin(&format!("{name}?timeout=9999"), "running"))
        .into();
    assert_eq!(server.get("/health").is(200).json(), json!({"status": "ok"}));
    server.call("add?at=annex", json!({}));
    assert_eq!(server.rows("annex/Counter"), json!([{"n": 1}]));
    assert_eq!(server.rows("home/Notes?limit=1"), json!([{"id": 1, "text": "note"}]));
    assert_eq!(server.calls().len(), 8);
}

#[test]
fn a_long_query_is_interrupted_when_its_process_is_stopped_and_the_batch_survives() {
    let program = program();
    let server = Server::start(&program, &[]);
    server.fill_notes("home", 1000);
    server.post("/call/ponder?timeout=0.1", "").problem(504, "timeout", "cancelled");
    server.call("add", json!({}));

    let actions = server.metric("kdb_actions_total");
    let (pending, process) = server.begin("note_and_ponder?timeout=9999", "running");
    eventually("it has written", || server.metric("kdb_actions_total") > actions);
    // One that queues behind the query can leave without waiting for it.
    drop(server.begin("ponder", "running"));
    eventually("the second has gone", || server.calls().len() == 1);
    server.delete(&format!("/processes/{}", process["id"]));
    pending.read().problem(409, "ended", "an operator");
    assert_eq!(program.number("home", "SELECT count(*) FROM Notes WHERE text = 'kept'"), 1);
}
