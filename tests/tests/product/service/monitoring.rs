//! The log, the metrics and the OpenAPI document.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::{Value as Json, json};

use super::harness::{SERVE, Server, address_in, line_of, program};
use crate::support::{Background, eventually, root};

#[test]
fn a_json_log_has_one_object_a_line() {
    let program = program();
    let server = Server::start(&program, &["--log-format", "json", "--log-level", "debug"]);
    server.post("/call/check", json!({"n": 0})).is(500);
    server.post("/localities", json!({"name": "t"})).is(201);
    server.signal("TERM");
    let events: Vec<Json> =
        server.finish().1.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let has = |wanted: Json| {
        let members = wanted.as_object().unwrap();
        let found = events.iter().any(|event| members.iter().all(|(name, value)| event[name] == *value));
        assert!(found, "no {wanted} in {events:#?}");
    };
    has(json!({"level": "ERROR", "message": "fault", "procedure": "check", "line": line_of("pub check")}));
    has(
        json!({"level": "DEBUG", "message": "request", "path": "/call/check", "status": 500, "code": "fault"}),
    );
    has(json!({"level": "INFO", "message": "added a locality", "locality": "t"}));
    assert!(events.iter().all(|event| event["timestamp"].is_string()));
}

#[test]
fn a_log_that_nobody_reads_does_not_stall_the_service() {
    let program = program();
    let mut running =
        Background::start(program.command(&SERVE).args(["--log-level", "debug"]).stdin(Stdio::null()));
    let mut lines = BufReader::new(running.child.stderr.take().unwrap()).lines().map(Result::unwrap);
    let address = address_in(&lines.find(|line| line.contains("listening on")).unwrap());
    let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
    let get = |path| {
        agent.get(format!("http://{address}{path}")).call().unwrap().body_mut().read_to_string().unwrap()
    };
    // More lines than the queue and a pipe hold together.
    let has_dropped_lines = (0..50).any(|_| {
        (0..500).for_each(|_| _ = get("/health"));
        !get("/metrics").contains("\nkdb_log_lines_dropped_total 0\n")
    });
    assert!(has_dropped_lines);
    running.signal("TERM");
    eventually("it ends", || running.child.try_wait().unwrap().is_some_and(|status| status.success()));
}

#[test]
fn the_metrics_count_what_happens_and_gain_no_series_with_tenants() {
    let program = program();
    let server = Server::start(&program, &[]);
    let use_tenant = |name: &str| {
        server.post("/localities", json!({"name": name, "like": "annex"})).is(201);
        server.call(&format!("submit?at={name}"), json!({"id": 1}));
        server.rows(&format!("{name}/Jobs"));
        server.post(&format!("/call/{name}"), "").is(404);
        server.get(&format!("/{name}")).is(404);
        server.get("/metrics").text.lines().count()
    };
    use_tenant("first");
    assert_eq!(use_tenant("second"), use_tenant("third"));
    server.post("/call/check", json!({"n": 0})).is(500);
    server.post("/call/check", "").is(400);
    server.logs(&format!("line={}", line_of("assert(1 = 2)")));
    for (series, value) in [
        (r#"kdb_calls_total{outcome="ok",procedure="submit"}"#, 3.0),
        (r#"kdb_calls_total{outcome="fault",procedure="check"}"#, 1.0),
        (r#"kdb_calls_total{outcome="refused",procedure="check"}"#, 1.0),
        (r#"kdb_calls_total{outcome="failed",procedure="check"}"#, 0.0),
        (r#"kdb_call_duration_seconds_count{procedure="submit"}"#, 3.0),
        (r#"kdb_http_requests_total{route="/tables/{loc}/{table}",status="200"}"#, 3.0),
        ("kdb_actions_total", 3.0),
        ("kdb_commits_total", 3.0),
        ("kdb_faults_total", 2.0),
        ("kdb_localities", 6.0),
    ] {
        assert_eq!(server.metric(series), value, "{series}");
    }
}

#[test]
fn the_document_has_each_procedures_types_and_text() {
    let program = program();
    let server = Server::start(&program, &[]);
    let echo = &server.document["paths"]["/call/echo"]["post"];
    assert_eq!(echo["description"], "Gives its arguments back.\nIt has one of each type.");
    assert_eq!(
        server.document["components"]["schemas"]["Table.Notes"]["description"],
        "Texts with <b>markup</b>."
    );
    assert!(server.document["paths"].get("/call/partner").is_none());

    // The document and the service agree on which arguments are right.
    let schema =
        jsonschema::draft202012::new(&echo["requestBody"]["content"]["application/json"]["schema"]).unwrap();
    let right = json!({"z": 1, "text": "", "id": "A'", "site": "home", "ints": [1], "texts": [], "ids": ["B"], "sites": []});
    let changes =
        [("z", json!(-2)), ("z", json!("1")), ("id", json!("a")), ("ints", json!(["1"])), ("more", json!(1))];
    for (index, (name, value)) in changes.into_iter().enumerate() {
        let mut arguments = right.clone();
        arguments[name] = value;
        assert_eq!(schema.is_valid(&arguments), index == 0, "{arguments}");
        server.post("/call/echo", arguments).is(if index == 0 { 200 } else { 400 });
    }
}

#[test]
fn the_docs_name_every_flag_code_and_metric() {
    let program = program();
    let server = Server::start(&program, &[]);
    let docs = ["http", "operations", "nodes"]
        .map(|page| std::fs::read_to_string(root().join(format!("docs/{page}.md"))).unwrap());
    let (help, metrics) = (program.run(&["serve", "--help"]).out, server.get("/metrics").text);
    let codes =
        server.document["components"]["schemas"]["Problem"]["properties"]["code"]["enum"].as_array().unwrap();
    let names = (help
        .lines()
        .filter_map(|line| line.split_whitespace().next().filter(|word| word.starts_with("--"))))
    .chain(metrics.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()))
    .chain(codes.iter().filter_map(Json::as_str));
    let missing: Vec<_> = names.filter(|name| !docs.concat().contains(&format!("`{name}"))).collect();
    assert_eq!(missing, [""; 0]);
}
