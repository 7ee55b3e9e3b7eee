//! Blocks with no place whose localities are at several nodes, when chosen messages are lost and nodes die.

use kdb_tests::nats_proxy::Proxy;
use serde_json::{Value as Json, json};

use super::{cluster_of, logged, program};
use crate::nodes::cluster::{Cluster, stop, waits_for};
use crate::service::harness::Server;
use crate::support::eventually;

fn payment(id: i64, from: &str, to: &str, n: i64) -> Json {
    json!({"id": id, "from": from, "to": to, "n": n})
}

#[test]
fn a_block_fails_and_waits_as_a_whole_and_holds_no_lock_for_a_host_that_is_down() {
    let cluster = cluster_of(program());
    let (a, b) = (cluster.node("a"), cluster.node("b"));
    let unreached = a.raw("POST", "/call/pay", &payment(1, "c", "b", 10).to_string());
    let gated = a.raw("POST", "/call/pass", r#"{"id": 2, "gate": "b"}"#);
    waits_for(&a, "the host of c");
    waits_for(&a, "a row of Gate@b");
    a.post("/call/pay", payment(3, "b", "a", 1001)).problem(422, "failed", "check");
    // A stored call needs its place only when it runs.
    b.call("send", payment(4, "b", "c", 20));
    b.call("open", json!({"id": 2, "at": "b"}));
    gated.read().is(200);

    let c = cluster.node("c");
    unreached.read().is(200);
    eventually("the stored call has run", || logged(&c, "c") == [1, 4]);
    assert_eq!([logged(&a, "a"), logged(&a, "b")], [vec![2], vec![1, 4]]);
    assert_eq!(
        [b.call("total", json!({})), a.call("gap", json!({}))],
        [json!([{"all": 3000}]), json!([{"n": -20}])]
    );
}

#[test]
fn a_block_whose_hold_has_lapsed_starts_again_and_never_acts_on_two_states() {
    let cluster = cluster_of(program());
    let proxy = Proxy::start(cluster.nats.port);
    let (a, b, _c) = (cluster.node_behind(&proxy, "a"), cluster.node("b"), cluster.node("c"));
    proxy.hold(|message| message.subject.ends_with(".c") && message.payload.contains("\"enter\""));
    let gap = a.raw("POST", "/call/gap", "{}");
    eventually("it has read at `b`", || proxy.held() > 0);
    a.signal("STOP");
    b.call("pay?at=b", payment(1, "b", "c", 10));
    proxy.release();
    a.signal("CONT");
    assert_eq!(gap.read().is(200).json()["rows"], json!([{"n": -20}]));
}

/// Kills `a` while it coordinates a payment to `b`, when a message that holds `lost` is on its way.
fn leave_in_doubt(cluster: &Cluster, id: i64, lost: &'static str) {
    kill_while_paying(cluster, ("a", "--host a"), payment(id, "a", "b", 1), lost);
}

fn kill_while_paying(cluster: &Cluster, (folder, flags): (&str, &str), payment: Json, lost: &'static str) {
    let proxy = Proxy::start(cluster.nats.port);
    let node = cluster.start(folder, &format!("{flags} --nats {}", proxy.url()));
    let mut has_prepared = false;
    proxy.hold(move |message| {
        has_prepared |= message.payload.contains("\"prepare\"");
        has_prepared && message.payload.contains(lost)
    });
    let _payment = node.raw("POST", "/call/pay", &payment.to_string());
    eventually("the message is lost", || proxy.held() > 0);
    node.signal("KILL");
}

const BEFORE_DECISION: &str = "{\"done\"";
const AFTER_DECISION: &str = "\"step\":\"commit\"";

fn assert_in_doubt(b: &Server) {
    waits_for(b, "the decision of a");
    assert_eq!(b.metric(r#"kdb_locality_in_doubt{coordinator="a",locality="b"}"#), 1.0);
    b.get("/tables/b/Log").problem(500, "storage", "resolve b --commit");
}

#[test]
fn a_participant_waits_for_its_coordinator_through_its_own_restart() {
    let cluster = cluster_of(program());
    let b = cluster.node("b");
    leave_in_doubt(&cluster, 1, AFTER_DECISION);
    assert_in_doubt(&b);
    drop(b);
    cluster.program.run(&["export", "Log@b", "--data", "b"]).ends(1).says("it waits for `a`");
    let b = cluster.node("b");
    assert_in_doubt(&b);
    let queued = b.raw("POST", "/call/deposit", r#"{"id": 2, "at": "b", "n": 0}"#);
    let a = cluster.node("a");
    assert_eq!(queued.read().is(200).json()["rows"], json!([{"balance": 1001}]));
    assert_eq!(b.metric("kdb_localities_in_doubt"), 0.0);

    stop(a);
    leave_in_doubt(&cluster, 3, BEFORE_DECISION);
    let a = cluster.node("a");
    a.call("pay", payment(4, "a", "b", 1));
    assert_eq!([logged(&a, "a"), logged(&a, "b")], [vec![1, 4], vec![1, 2, 4]]);
}

#[test]
fn an_operator_decides_a_block_whose_coordinator_is_lost() {
    let cluster = cluster_of(program());
    let resolve = |verdict| cluster.program.run(&["resolve", "b", verdict, "--data", "b"]);
    let b = cluster.node("b");
    resolve("--commit").ends(1).says("waits for a coordinator");
    leave_in_doubt(&cluster, 1, BEFORE_DECISION);
    drop(b);
    cluster.program.run(&["adopt", "copy", "b/b.sqlite", "--data", "other"]).ends(1).says("unfinished part");
    resolve("--abort").ends(0).says("has undone its part");

    let b = cluster.node("b");
    leave_in_doubt(&cluster, 2, AFTER_DECISION);
    // A new file of that name has no decision, and that must not pass for an abort.
    std::fs::rename(cluster.program.path("a/a.sqlite"), cluster.program.path("lost.sqlite")).unwrap();
    let _a = cluster.start("a", "--take-over a");
    b.logs("a locality is in doubt");
    assert_in_doubt(&b);
    resolve("--commit").ends(0);
    assert_eq!(logged(&b, "b"), [2]);
}

#[test]
fn a_coordinator_that_has_no_rows_or_no_locality_of_the_net_is_asked_too() {
    let cluster = cluster_of(program());
    let (b, c) = (cluster.node("b"), cluster.node("c"));
    kill_while_paying(&cluster, ("gateway", ""), payment(1, "b", "c", 1), AFTER_DECISION);
    let gateway = cluster.start("gateway", "");
    assert_eq!(gateway.call("gap", json!({})), json!([{"n": -2}]));
    gateway.call("later?at=b", json!({"id": 2, "n": -5000, "due": "2001-01-01"}));
    gateway.logs("is set aside");
    let id = gateway.get("/scheduled").json()["calls"][0]["id"].take();
    gateway.delete(&format!("/scheduled/{}", id.as_str().unwrap())).is(204);

    // Without its node, a command leaves a folder's stored calls alone.
    stop(cluster.node("a"));
    cluster.program.run(&["call", "later", "9", "0", "2001-01-01", "--data", "a"]).ends(0);
    let id = cluster.program.run(&["scheduled", "--json", "--data", "a"]).json()[0]["id"].take();
    cluster.program.run(&["scheduled", "--delete", id.as_str().unwrap(), "--data", "a"]).ends(0);

    // A file's decisions outlast an `adopt`.
    cluster.database("a", "a").execute("DELETE FROM Account", []).unwrap();
    kill_while_paying(&cluster, ("a", "--host a"), payment(3, "b", "c", 1), AFTER_DECISION);
    drop(c);
    rusqlite::Connection::open(cluster.program.path("new.sqlite"))
        .unwrap()
        .execute("CREATE TABLE Other (n)", [])
        .unwrap();
    cluster.program.run(&["adopt", "a", "new.sqlite", "--data", "a"]).ends(0);
    let _others = (cluster.node("a"), cluster.node("c"));
    assert_eq!(b.call("gap", json!({})), json!([{"n": -4}]));
}
