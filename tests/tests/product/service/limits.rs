//! Each limit refuses at once, and leaves the service usable.

use serde_json::json;

use super::harness::{SERVE, Server, head, line_of, program};
use crate::support::eventually;

#[test]
fn a_body_that_is_too_large_or_too_deep_is_refused() {
    let program = program();
    let server = Server::start(&program, &["--max-body", "100KiB", "--max-import", "1MiB"]);
    let note = |bytes: usize| format!(r#"{{"id":1,"text":"{}"}}"#, "[".repeat(bytes - 18));
    server.post("/call/note", note(100 << 10)).is(200);
    server.post("/call/note", note((100 << 10) + 1)).problem(413, "body-too-large", "100 KiB");
    // This client reads only after it has sent everything.
    server.import("/tables/home/Jobs", &"1\n".repeat(8 << 20)).problem(413, "body-too-large", "1 MiB");
    server.post("/call/submit", format!(r#"{{"id":{}"#, "[".repeat(50_000))).problem(413, "too-deep", "32");

    let mut announced = server.connect();
    announced.write(&format!("{}Content-Length: 999999999999\r\n\r\n", head("POST", "/call/note")));
    announced.read().problem(413, "body-too-large", "100 KiB");
    let mut endless = server.connect();
    endless.write(&format!("{}Transfer-Encoding: chunked\r\n\r\n", head("POST", "/call/note")));
    endless.write(&format!("10000\r\n{}\r\n", " ".repeat(1 << 16)).repeat(2));
    endless.read().problem(413, "body-too-large", "100 KiB");
    let mut long_header = server.connect();
    long_header.write(&format!("{}X: {}\r\n\r\n", head("GET", "/health"), "x".repeat(70_000)));
    long_header.read().is(431);
    assert_eq!(program.number("home", "SELECT count(*) FROM Notes"), 1);
}

#[test]
fn a_result_past_the_limit_is_refused_and_a_page_is_cut_short() {
    let program = program();
    let server = Server::start(&program, &["--max-result", "1KiB"]);
    let endless = server.post("/call/flood", json!({"n": i64::MAX, "text": "x"}));
    assert_eq!(endless.problem(413, "result-too-large", "1 KiB")["outcome"], "cancelled");
    eventually("the call has gone", || server.calls().is_empty());

    for (id, bytes) in [(1, 400), (2, 400), (3, 400), (4, 2000)] {
        server.call("note", json!({"id": id, "text": "x".repeat(bytes)}));
    }
    let mut after = String::new();
    for rows in [2, 1] {
        let page = server.get(&format!("/tables/home/Notes?after={after}")).is(200).json();
        assert_eq!(page["rows"].as_array().unwrap().len(), rows);
        after = page["next"].as_str().unwrap().to_owned();
    }
    server.get(&format!("/tables/home/Notes?after={after}")).problem(413, "result-too-large", "1 KiB");
}

#[test]
fn by_default_a_result_can_be_larger_than_16_mib() {
    let program = program();
    let server = Server::start(&program, &[]);
    let rows = server.call("flood", json!({"n": 17, "text": "x".repeat(1 << 20)}));
    assert_eq!(rows.as_array().unwrap().len(), 17);
    eventually("the memory is free", || server.metric("kdb_buffered_bytes") == 0.0);
}

#[test]
fn large_bodies_share_one_budget_and_small_ones_still_get_through() {
    let program = program();
    let sizes =
        ["--max-body", "1MiB", "--max-import", "1MiB", "--max-result", "1KiB", "--max-buffered", "1025KiB"];
    let server = Server::start(&program, &[&sizes[..], &["--client-timeout", "9999"]].concat());
    let mut hoarder = server.connect();
    hoarder.write(&format!(
        "{}Content-Length: 1048576\r\n\r\n{}",
        head("POST", "/call/add"),
        " ".repeat(1_048_000)
    ));
    eventually("its body is held", || server.metric("kdb_buffered_bytes") > 1_020_000.0);
    let large = json!({"id": 1, "text": "x".repeat(100_000)});
    server.post("/call/note", &large).problem(503, "buffers-full", "1025 KiB");
    server.call("add", json!({}));
    drop(hoarder);
    eventually("the memory is free", || server.metric("kdb_buffered_bytes") == 0.0);
    server.call("note", large);
}

#[test]
fn calls_and_processes_past_their_limits_are_refused() {
    let program = program();
    let server = Server::start(&program, &["--max-calls", "2", "--max-processes", "5"]);
    let waiting = [server.begin("next", "waiting"), server.begin("next", "waiting")];
    let refused = server.post("/call/add", "");
    refused.problem(429, "too-many-calls", "2 calls");
    assert_eq!(refused.header("retry-after"), "1");
    server.get("/health").is(200);
    drop(waiting);
    eventually("only the net's own process is left", || server.metric("kdb_processes_live") == 1.0);

    let swarm = server.post("/call/swarm", json!({"n": 100}));
    let problem = swarm.problem(503, "too-many-processes", "5 live processes");
    assert_eq!((&problem["line"], &problem["outcome"]), (&json!(line_of("pub swarm")), &json!("stopped")));
    assert_eq!(swarm.header("retry-after"), "", "it has had an effect");
    let _fifth = server.begin("next?at=annex", "waiting");
    server.post("/call/add", "").problem(503, "too-many-processes", "5 live processes");
    server.import("/tables/home/Jobs", "id\n1\n").is(200);
    eventually("there is room again", || server.post("/call/add", "").status == 200);
}

#[test]
fn sockets_cannot_take_the_descriptors_that_the_databases_need() {
    let program = program();
    let tenants: Vec<_> = (0..30).map(|number| format!("t{number}")).collect();
    let add = ["add-locality", "--data", "data", "--durability", "normal", "--like", "annex"];
    program.run(&[&add[..], &tenants.iter().map(String::as_str).collect::<Vec<_>>()].concat()).ends(0);
    let server = Server::of(program.limited("-n 128", &SERVE).args(["--client-timeout", "9999"]));
    server.logs("lowers the limits");

    let (mut held, mut refusals) = (Vec::new(), 0);
    while refusals < 150 {
        assert!(held.len() < 64, "there is no limit");
        let mut pending = server.raw("GET", "/tables/home/Counter", "");
        let reply = pending.connection.read();
        if reply.status == 200 {
            held.push(pending.connection);
        } else {
            reply.problem(503, "too-many-connections", "connections");
            refusals += 1;
        }
    }
    server.raw("GET", "/health", "").read().is(200);
    for tenant in &tenants {
        held[0].write(&format!(
            "{}Content-Length: 8\r\n\r\n{{\"id\":1}}",
            head("POST", &format!("/call/submit?at={tenant}"))
        ));
        held[0].read().is(200);
    }
    held[0].write(&format!("{}\r\n", head("GET", "/tables")));
    assert!(!held[0].read().is(200).text.contains("error"));
}

#[test]
fn slow_clients_are_cut_off_and_a_long_poll_is_not() {
    let program = program();
    let server = Server::start(&program, &["--client-timeout", "2"]);
    let (long_poll, _) = server.begin("next?timeout=9999", "waiting");
    let (silent, mut slow_head, mut slow_body) = (server.connect(), server.connect(), server.connect());
    slow_head.write("GET /health HTTP/1.1\r\nHo");
    slow_body.write(&format!("{}Content-Length: 9\r\n\r\n{{", head("POST", "/call/add")));
    let deaf = server.raw("POST", "/call/flood", &json!({"n": 480, "text": "x".repeat(100_000)}).to_string());

    assert_eq!((silent.rest(), slow_head.rest()), (0, 0));
    slow_body.read().problem(408, "slow-client", "did not arrive");
    // On new connections, since idle ones are closed too.
    eventually("the unread result is dropped", || {
        let metrics = server.raw("GET", "/metrics", "").read().text;
        metrics.contains(r#"{outcome="ok",procedure="flood"} 1"#)
            && metrics.contains("\nkdb_buffered_bytes 0\n")
    });
    assert!(deaf.connection.rest() < 48_000_000);
    server.raw("POST", "/call/submit", r#"{"id": 1}"#).read().is(200);
    long_poll.read().is(200);
}

#[test]
fn a_reply_before_the_body_is_read_says_that_the_connection_closes() {
    let program = program();
    let server = Server::start(&program, &[]);
    for path in ["/call/nothing", "/call/submit?at=nowhere", "/nothing"] {
        let mut connection = server.connect();
        connection.write(&format!("{}Content-Length: 9\r\n\r\n", head("POST", path)));
        assert_eq!(connection.read().is(404).header("connection"), "close");
    }
    // A refusal of what the body says leaves the connection usable.
    let mut connection = server.connect();
    for (body, status) in [(r#"{"di": 1}"#, 400), (r#"{"id":-0}"#, 200)] {
        connection.write(&format!("{}Content-Length: 9\r\n\r\n{body}", head("POST", "/call/submit")));
        connection.read().is(status);
    }
}
