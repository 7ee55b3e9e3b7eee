//! Hosts, callers and the server, each going away in turn.

use serde_json::json;

use super::cluster::{Cluster, processes, stop, waits_for};
use crate::support::eventually;

#[test]
fn an_action_waits_for_its_host_and_says_so() {
    let cluster = Cluster::new();
    let (a, b) = (cluster.node("a"), cluster.node("b"));
    let (taker, _) = a.begin("take_job", "waiting");
    drop(b);
    waits_for(&a, "the host of b");
    assert_eq!(a.post("/call/add_job?timeout=1", json!({"id": 1})).is(504).json()["outcome"], "cancelled");
    let writer = a.raw("POST", "/call/add_job", r#"{"id": 2}"#);
    let b = cluster.node("b");
    writer.read().is(200);
    assert_eq!(taker.read().is(200).json()["rows"], json!([{"id": 2}]));
    assert_eq!(b.rows("b/Jobs"), json!([]));
}

#[test]
fn a_write_to_a_host_that_is_paused_and_then_killed_happens_once() {
    let cluster = Cluster::new();
    let a = cluster.node("a");
    for (id, is_killed) in [(1, false), (2, true)] {
        let b = cluster.node("b");
        a.call("total", json!({"site": "b"}));
        b.signal("STOP");
        let writer = a.raw("POST", "/call/add_job", &json!({"id": id}).to_string());
        waits_for(&a, "the host of b");
        b.signal(if is_killed { "KILL" } else { "CONT" });
        let _b = if is_killed {
            drop(b);
            cluster.node("b")
        } else {
            b
        };
        writer.read().is(200);
    }
    assert_eq!(cluster.numbers("b", "SELECT id FROM Jobs"), [1, 2]);
}

#[test]
fn the_records_of_writes_do_not_pile_up_behind_a_taker_that_waits() {
    let cluster = Cluster::new();
    let (a, _b) = (cluster.node("a"), cluster.node("b"));
    let _taker = a.begin("take_job", "waiting");
    for id in 0..50 {
        a.call("note", json!({"site": "b", "id": id, "text": ""}));
    }
    assert_eq!(cluster.numbers("b", "SELECT count(*) FROM _kdb_answers"), [1]);
}

#[test]
fn an_eval_runs_once_when_its_host_is_back_whatever_became_of_its_sender() {
    let cluster = Cluster::new();
    let a = cluster.node("a");
    for id in 1..=20 {
        a.call("send", json!({"site": "b", "id": id}));
    }
    stop(a);
    let _b = cluster.node("b");
    let arrived = || cluster.numbers("b", "SELECT id FROM Notes ORDER BY id");
    eventually("they have run", || arrived().len() == 20);

    // The sender does not know that, and sends them all again.
    let a = cluster.node("a");
    a.call("send", json!({"site": "b", "id": 21}));
    eventually("its outbox is empty", || cluster.numbers("a", "SELECT count(*) FROM _kdb_outbox") == [0]);
    eventually("the inbox is empty", || cluster.numbers("b", "SELECT count(*) FROM _kdb_inbox") == [0]);
    assert_eq!(arrived(), (1..=21).collect::<Vec<_>>());
}

#[test]
fn an_eval_that_has_had_no_effect_outlives_its_node() {
    let cluster = Cluster::new();
    let (a, b) = (cluster.node("a"), cluster.node("b"));
    a.call("send_waiter", json!({"site": "b"}));
    waits_for(&b, "a row of Jobs@b");
    stop(b);
    waits_for(&cluster.node("b"), "a row of Jobs@b");
    let b = cluster.node("b");
    for id in [1, 2] {
        a.call("add_job", json!({"id": id}));
    }
    eventually("it has run", || b.rows("b/Notes") == json!([{"id": 1, "text": "taken"}]));
    drop(b);
    let b = cluster.node("b");
    assert_eq!((&processes(&b)["processes"], b.rows("b/Jobs")), (&json!([]), json!([{"id": 2}])));
}

#[test]
fn an_eval_that_waits_at_another_locality_outlives_its_node() {
    // With the awaited table at a third node, and at the node of the `eval`.
    for (hosts, elsewhere) in [("c", "--host a,b"), ("b,c", "--host a")] {
        let cluster = Cluster::new();
        let start = || cluster.start("c", &format!("--host {hosts}"));
        let a = cluster.start("a", elsewhere);
        let mut c = start();
        a.call("send_taker", json!({"site": "c"}));
        for end in [stop, drop] {
            waits_for(&c, "a row of Jobs@b");
            eventually("it is stored", || cluster.numbers("c", "SELECT count(*) FROM _kdb_inbox") == [1]);
            end(c);
            c = start();
        }
        for id in [1, 2] {
            a.call("add_job", json!({"id": id}));
        }
        eventually("it has run", || c.rows("c/Notes") == json!([{"id": 1, "text": "taken"}]));
        drop(c);
        let c = start();
        assert_eq!((&processes(&c)["processes"], c.rows("b/Jobs")), (&json!([]), json!([{"id": 2}])));
    }
}

#[test]
fn a_long_poll_whose_client_sent_more_and_left_takes_no_row() {
    let cluster = Cluster::new();
    let b = cluster.node("b");
    for extra in [1, 100_000] {
        let (mut poll, _) = b.begin("take_job?timeout=1000", "waiting");
        poll.connection.write(&"x".repeat(extra));
        b.get("/health").is(200);
        drop(poll);
        eventually("it is cancelled", || b.calls().is_empty());
    }
    b.call("add_job", json!({"id": 1}));
    assert_eq!(b.rows("b/Jobs"), json!([{"id": 1}]));
}

#[test]
fn a_caller_that_died_or_froze_while_it_waited_takes_no_later_row() {
    let cluster = Cluster::new();
    let b = cluster.node("b");
    for (id, signal) in [(1, "KILL"), (2, "STOP")] {
        let a = cluster.node("a");
        let _takers: Vec<_> = (0..20).map(|_| a.begin("take_job", "waiting")).collect();
        a.signal(signal);
        b.call("add_job", json!({"id": id}));
        assert_eq!(b.call("take_job?timeout=15", json!({})), json!([{"id": id}]));
    }
}

#[test]
fn nodes_ride_out_a_restart_of_the_server_even_if_it_loses_its_store() {
    let mut cluster = Cluster::new();
    let (a, b) = (cluster.node("a"), cluster.node("b"));
    let (taker, _) = a.begin("take_job", "waiting");
    a.call("send", json!({"site": "c", "id": 1}));
    cluster.nats.kill();
    let writer = a.raw("POST", "/call/add_job", r#"{"id": 5}"#);
    eventually("the lease has run out", || b.metric("kdb_node_leased") == 0.0);
    let local = b.raw("POST", "/call/note", r#"{"site": "b", "id": 1, "text": ""}"#);
    waits_for(&b, "lease");
    b.get("/tables/b/Notes").problem(503, "unreachable", "lease");
    assert!(b.get("/tables").is(200).json()["localities"][1]["error"].as_str().unwrap().contains("lease"));
    assert_eq!(cluster.numbers("b", "SELECT count(*) FROM Notes"), [0]);

    std::fs::remove_dir_all(cluster.nats.folder.path().join("store")).unwrap();
    cluster.nats.revive();
    writer.read().is(200);
    local.read().is(200);
    assert_eq!(taker.read().is(200).json()["rows"], json!([{"id": 5}]));
    cluster.refuses("rival", "--host b", "already hosted");
    let c = cluster.node("c");
    eventually("the eval has run", || c.rows("c/Notes") == json!([{"id": 1, "text": "sent"}]));
}
