//! The header `Idempotency-Key`.

use std::thread;

use kdb_tests::nats_proxy::Proxy;
use serde_json::json;

use super::{call_with_key, cluster_of, logged, program};
use crate::nodes::cluster::waits_for;
use crate::service::harness::{JSON, Server};
use crate::support::eventually;

#[test]
fn a_repeat_gets_the_first_reply_until_its_key_expires() {
    let program = program();
    let payment = |id, n| json!({"id": id, "from": "b", "to": "c", "n": n});
    let requests = [
        ("pay", payment(1, 600), 200),
        ("pay", payment(2, 600), 422),
        ("deposit", json!({"id": 3, "at": "b", "n": 600}), 200),
        ("open", json!({"id": 4, "at": "c"}), 200),
        ("share", json!({"n": 0}), 500),
    ];
    let send_all = |server: &Server| {
        let send = |(key, (name, body, status)): (i32, &(&str, _, _))| {
            call_with_key(server, name, &key.to_string(), body).is(*status).text
        };
        Vec::from_iter((0..).zip(&requests).map(send))
    };
    let first = send_all(&Server::start(&program, &[]));
    let server = Server::start(&program, &[]);
    assert_eq!((first[0].as_str(), &first), (r#"{"rows":[{"left":400}]}"#, &send_all(&server)));
    assert_eq!(first[4], server.post("/call/share", &requests[4].1).text);
    assert_eq!((logged(&server, "b"), server.rows("c/Gate")), (vec![1, 3], json!([{"id": 4}])));

    let respelled = r#"{"n": 600, "to": "c", "from": "b", "id": 1}"#;
    let repeat =
        server.send("POST", "/call/pay?at=a", &[JSON, ("Idempotency-Key", "\"0\"")], respelled).is(200);
    assert_eq!(repeat.header("idempotent-replayed"), "true");
    call_with_key(&server, "pay", "0", &payment(1, 601)).problem(422, "key-reused", "other arguments");
    call_with_key(&server, "pay?at=b", "0", &payment(5, 1)).is(200);
    for key in ["\"\"", &"k".repeat(256)] {
        call_with_key(&server, "pay", key, &payment(6, 1)).problem(400, "refused", "1 to 255");
    }

    program
        .database("a")
        .execute("UPDATE _kdb_keys SET expires = expires - 24 * 3600 * 1000000", [])
        .unwrap();
    call_with_key(&server, "pay", "0", &payment(7, 1)).is(200);
    assert_eq!(logged(&server, "b"), [1, 3, 5, 7]);
    assert_eq!(program.number("a", "SELECT count(*) FROM _kdb_keys"), 1);
}

#[test]
fn a_call_that_was_cut_short_runs_again_unless_it_had_written() {
    let program = program();
    let calls = [
        ("wait_first", json!({"id": 1})),
        ("write_first", json!({"id": 2})),
        ("pass", json!({"id": 3, "gate": "b"})),
    ];
    let server = Server::start(&program, &[]);
    thread::scope(|scope| {
        for (name, body) in &calls {
            let (server, headers) = (&server, [JSON, ("Idempotency-Key", *name)]);
            scope.spawn(move || {
                server.try_send("POST", &format!("/call/{name}"), &headers, body.to_string().as_bytes())
            });
        }
        eventually("all wait", || {
            server.metric("kdb_processes_waiting") == 3.0 && logged(&server, "a") == [2]
        });
        call_with_key(&server, "pass", "pass", &calls[2].1).problem(409, "in-progress", "still running");
        call_with_key(&server, "total", "pass", &json!({})).problem(422, "key-reused", "another procedure");
        server.signal("KILL");
    });
    drop(server);

    let server = Server::start(&program, &[]);
    let cancelled = call_with_key(&server, "wait_first?timeout=0.05", "wait_first", &calls[0].1);
    assert_eq!(cancelled.problem(504, "timeout", "")["outcome"], "cancelled");
    eventually("it has ended", || server.calls().is_empty());
    server.import("/tables/b/Gate", "id\n1\n2\n3\n").is(200);
    let [waited, wrote, passed] = calls.map(|(name, body)| call_with_key(&server, name, name, &body));
    wrote.problem(409, "interrupted", "cut short after a write");
    assert_eq!((waited.status, passed.status, logged(&server, "a")), (200, 200, vec![1, 2, 3]));

    // One that runs on after its caller has left stores its reply all the same.
    let late = || call_with_key(&server, "write_first?timeout=0.5", "late", &json!({"id": 4}));
    eventually("it has written", || {
        late().json()["outcome"] != "cancelled" && logged(&server, "a").contains(&4)
    });
    server.call("open", json!({"id": 4, "at": "b"}));
    eventually("it is answered", || late().status == 200);
    assert_eq!(logged(&server, "a"), [1, 2, 3, 4]);
}

#[test]
fn a_block_at_another_node_happens_once_although_the_keys_node_died_before_it_heard() {
    let cluster = cluster_of(program());
    let proxy = Proxy::start(cluster.nats.port);
    let (a, b, c) = (cluster.node_behind(&proxy, "a"), cluster.node("b"), cluster.node("c"));
    let deposit = json!({"id": 1, "at": "b", "n": 5});
    proxy.hold(|message| message.payload.starts_with("{\"done\""));
    thread::scope(|scope| {
        let first = scope.spawn(|| call_with_key(&c, "deposit?at=a", "k", &deposit));
        eventually("the block has happened", || logged(&b, "b") == [1]);
        drop(a);
        assert_eq!(first.join().unwrap().problem(503, "unreachable", "may or may not")["outcome"], "unknown");
    });
    let a = cluster.node("a");
    b.call("deposit", json!({"id": 2, "at": "b", "n": 5}));
    for node in [&c, &a, &b] {
        let mut reply = json!(null);
        eventually("`a` is reached", || {
            reply = call_with_key(node, "deposit?at=a", "k", &deposit).json();
            reply["code"] != "unreachable"
        });
        assert_eq!(reply["rows"], json!([{"balance": 1005}]));
    }
    assert_eq!(logged(&b, "b"), [1, 2]);

    // A caller that leaves another node's call cancels it.
    thread::scope(|scope| {
        scope.spawn(|| call_with_key(&c, "wait_first?at=a&timeout=1", "w", &json!({"id": 3})).is(504));
        waits_for(&a, "a row of Gate@b");
    });
    eventually("it is cancelled", || a.calls().is_empty());
    b.call("open", json!({"id": 3, "at": "b"}));
    call_with_key(&b, "wait_first?at=a", "w", &json!({"id": 3})).is(200);
}
