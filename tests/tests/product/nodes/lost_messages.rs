//! What callers are told, and what is stored, when chosen messages are lost or late.

use std::thread;

use kdb_tests::nats_proxy::{Message, Proxy};
use serde_json::json;

use super::cluster::{Cluster, waits_for};
use super::nats::{self, JETSTREAM};
use crate::service::harness::Reply;
use crate::support::eventually;

fn is_step(message: &Message) -> bool {
    message.subject.starts_with("kdb.main.at.") || message.subject.starts_with("kdb.main.node.")
}

#[track_caller]
fn is_unknown(reply: &Reply, status: u16, code: &str) {
    assert_eq!(reply.problem(status, code, "may or may not")["outcome"], "unknown");
    assert_eq!(reply.header("retry-after"), "");
}

#[test]
fn a_write_whose_reply_is_lost_is_not_repeated_while_another_caller_has_the_turn() {
    let cluster = Cluster::new();
    let proxy = Proxy::start(cluster.nats.port);
    let (a, b, c) = (cluster.node_behind(&proxy, "a"), cluster.node("b"), cluster.node("c"));
    b.call("add_job", json!({"id": 1}));
    proxy.hold(|message| message.payload.starts_with("{\"done\""));
    let first = a.raw("POST", "/call/claim", r#"{"ticket": 1}"#);
    eventually("the reply is lost", || proxy.held() > 0);
    proxy.hold(|message| message.payload.starts_with("{\"do\""));
    let _second = c.raw("POST", "/call/claim", r#"{"ticket": 2}"#);
    waits_for(&c, "a row of Jobs@b");
    eventually("the request is sent again", || proxy.held() > 0);

    c.signal("STOP");
    b.import("/tables/b/Jobs", "id\n2\n3\n").is(200);
    proxy.release();
    assert_eq!(first.read().is(200).json()["rows"], json!([{"job": 1}]));
    assert_eq!(b.rows("b/Done"), json!([{"ticket": 1, "job": 1}]));
}

#[test]
fn a_change_invites_a_retry_only_if_it_had_no_effect() {
    let cluster = Cluster::new();
    let proxy = Proxy::start(cluster.nats.port);
    let (a, b) = (cluster.node_behind(&proxy, "a"), cluster.node("b"));
    b.post("/localities", json!({"name": "kiosk", "like": "b"})).is(201);
    assert_eq!(a.rows("kiosk/Notes"), json!([]));
    let unsent = a.import("/tables/c/Notes", "id,text\n1,x\n");
    assert!(unsent.problem(503, "unreachable", "does not answer")["outcome"].is_null());
    assert_eq!(unsent.header("retry-after"), "1");

    proxy.hold(|message| message.is_delivery && (is_step(message) || message.payload == "\r\n"));
    let (call, process) = a.begin("make_later", "running");
    thread::scope(|scope| {
        scope.spawn(|| is_unknown(&a.import("/tables/b/Notes", "id,text\n1,x\n"), 503, "unreachable"));
        scope.spawn(|| is_unknown(&a.delete("/localities/kiosk"), 503, "unreachable"));
    });
    a.delete(&format!("/processes/{}", process["id"])).is(204);
    is_unknown(&call.read(), 409, "ended");
    assert_eq!(a.metric("kdb_unknown_writes_total"), 3.0);

    // All three had happened.
    assert_eq!([b.rows("b/Notes"), b.rows("b/Later")], [json!([{"id": 1, "text": "x"}]), json!([{"id": 1}])]);
    assert_eq!(cluster.files("b"), ["b"]);
}

#[test]
fn requests_for_a_silent_host_keep_no_local_one_waiting() {
    let cluster = Cluster::new();
    let proxy = Proxy::start(cluster.nats.port);
    let (a, _b) = (cluster.node_behind(&proxy, "a"), cluster.node("b"));
    // The host says that it is at work, so the requests wait for as long as its answers are held.
    proxy.hold(|message| message.payload.starts_with("{\"done\""));
    let reads: Vec<_> =
        (0..40).map(|read| a.raw("GET", ["/tables/b/Notes", "/tables?search=b"][read % 2], "")).collect();
    thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| a.import("/tables/b/Jobs", "id\n1\n").is(200));
        }
        eventually("they wait", || proxy.held() >= 8);
        let local = scope.spawn(|| {
            a.import("/tables/a/Notes", "id,text\n1,x\n").is(200);
            a.get("/health").is(200);
            a.rows("a/Notes")
        });
        let rows = local.join();
        proxy.release();
        assert_eq!(rows.unwrap(), json!([{"id": 1, "text": "x"}]));
    });
    reads.into_iter().for_each(|read| _ = read.read().is(200));
    assert_eq!(cluster.numbers("b", "SELECT count(*) FROM Jobs"), [8]);
}

#[test]
fn a_node_recovers_its_lease_although_claiming_its_localities_takes_longer_than_one() {
    let mut cluster = Cluster::new();
    let proxy = Proxy::start(cluster.nats.port);
    let a = cluster.node_behind(&proxy, "a");
    // As with thousands of localities: no claim is written until the lease has been renewed past its length.
    let mut renewals = None;
    proxy.hold(move |message| {
        if message.subject.starts_with("kdb.main.lease.") && message.payload.contains("Nats-Expected") {
            renewals = renewals.map(|renewals| renewals + 1);
        }
        message.subject.starts_with("kdb.main.claim.") && *renewals.get_or_insert(0) < 6
    });
    cluster.nats.kill();
    std::fs::remove_dir_all(cluster.nats.folder.path().join("store")).unwrap();
    cluster.nats.revive();
    eventually("its lease has run out", || a.metric("kdb_node_leased") == 0.0);
    a.call("note", json!({"site": "a", "id": 1, "text": ""}));
}

#[test]
fn a_node_that_dies_halfway_through_a_large_message_of_a_select_frees_its_holds() {
    let cluster = Cluster::on(nats::server(|_| format!("{JETSTREAM}max_payload: 16384")));
    let proxy = Proxy::start(cluster.nats.port);
    let (a, b, c) = (cluster.node("a"), cluster.node("b"), cluster.node_behind(&proxy, "c"));
    a.fill_notes("a", 5000);
    b.fill_notes("b", 9000);
    proxy.hold(|message| message.is_delivery && message.subject.contains(".parcel."));
    let select = c.raw("POST", "/call/pairs", r#"{"left": "a", "right": "b"}"#);
    eventually("a host asks for the rows", || proxy.held() > 0);
    c.signal("KILL");
    drop(select);
    // A piece of any other message is awaited for 10 seconds.
    b.call("add_job?timeout=9", json!({"id": 1}));
}
