//! Who may host a locality, and which program.

use std::fs;

use serde_json::json;

use super::cluster::{Cluster, SPECIFICATION, stop, waits_for};
use super::nats;
use crate::support::{Program, eventually};

#[test]
fn a_locality_has_one_host_and_one_file() {
    let cluster = Cluster::new();
    let a = cluster.node("a");
    a.call("bump", json!({"site": "a", "by": 4}));
    cluster.copy("a", "a", "copy");
    cluster.refuses("copy", "--host a", "the locality `a` is already hosted by a running node");
    cluster.refuses("empty", "--host b,a", "the locality `a` is already hosted");
    cluster.refuses("empty", "--host d", "those of the specification are a, b, c");
    drop(a);
    cluster.refuses("empty", "--host a", "this data folder does not have its file");
    assert_eq!(cluster.files("empty"), [""; 0]);
    cluster.program.run(&["run", "--data", "other"]).ends(0);
    cluster.refuses("other", "--host a", "is another one");

    let a = cluster.node("a");
    assert!(!a.log().contains("waiting up to"), "{}", a.log());
    assert_eq!(a.rows("a/Count"), json!([{"n": 4}]));
    stop(a);
    let heir = cluster.start("empty", "--take-over a");
    assert_eq!(heir.rows("a/Count"), json!([{"n": 0}]));
    stop(heir);
    cluster.refuses("a", "--host a", "is another one");
}

#[test]
fn a_locality_moves_with_its_file_and_the_copy_left_behind_is_refused() {
    let cluster = Cluster::new();
    let (a, b) = (cluster.start("a", "--host a,c"), cluster.node("b"));
    a.post("/localities", json!({"name": "kiosk", "like": "a"})).is(201);
    b.call("bump", json!({"site": "c", "by": 4}));
    stop(a);
    let pending = b.raw("POST", "/call/bump", r#"{"site": "c", "by": 1}"#);
    for name in ["c", "kiosk"] {
        cluster.copy(name, "a", "new");
    }
    let new = cluster.start("new", "--host c,kiosk");
    assert_eq!(pending.read().is(200).json()["rows"], json!([{"n": 5}]));
    stop(new);
    cluster.refuses("a", "--host a,c", "an old copy, from before it moved");
    let a = cluster.node("a");
    a.get("/tables/kiosk/Notes").problem(503, "unreachable", "kiosk");
}

#[test]
fn a_node_that_has_been_replaced_writes_nothing_more_and_stops() {
    let cluster = Cluster::new();
    let (a, b) = (cluster.node("a"), cluster.node("b"));
    cluster.copy("a", "a", "new");
    a.signal("STOP");
    let mut local = a.connect();
    let remote = b.raw("POST", "/call/note", r#"{"site": "a", "id": 1, "text": ""}"#);
    let new = cluster.start("new", "--host a");
    remote.read().is(200);

    let body = r#"{"site": "a", "id": 2, "text": ""}"#;
    local.write(&format!(
        "{}Content-Length: {}\r\n\r\n{body}",
        crate::service::harness::head("POST", "/call/note"),
        body.len()
    ));
    a.signal("CONT");
    let (status, log) = a.finish();
    assert!(
        status == Some(1) && log.contains("another node now hosts the locality `a`"),
        "{status:?}: {log}"
    );
    assert_eq!(cluster.numbers("a", "SELECT count(*) FROM Notes"), [0]);
    assert_eq!(new.rows("a/Notes"), json!([{"id": 1, "text": ""}]));
}

#[test]
fn an_upgrade_neither_joins_the_old_version_nor_runs_its_evals() {
    let mut cluster = Cluster::new();
    let old = cluster.program.executable.clone();
    let extra = "let pub first = eval(insert((-1, \"wrong\"), Notes@self))@b\n";
    let new = Program::of(&SPECIFICATION.replacen("let\n", extra, 1)).executable;
    let a = cluster.node("a");
    a.call("send", json!({"site": "b", "id": 1}));

    cluster.program.executable = new.clone();
    cluster.refuses("c", "--host c", "built from another specification");
    stop(a);
    cluster.refuses("a", "--host a", "the data folder holds 1 `eval` that another version");
    cluster.refuses("b", "--host b", "the NATS server holds an `eval` for \"b\"");
    let nodes = ["a", "b"].map(|name| cluster.start(name, &format!("--host {name} --keep-old-evals")));
    nodes[0].call("send", json!({"site": "b", "id": 2}));
    let arrived = |cluster: &Cluster| cluster.numbers("b", "SELECT id FROM Notes ORDER BY _rowid_");
    eventually("the new eval has run", || {
        arrived(&cluster) == [2] && nodes[0].metric("kdb_node_outboxes") == 0.0
    });
    nodes.into_iter().for_each(stop);

    cluster.program.executable = old;
    let nodes = ["b", "a"].map(|name| cluster.node(name));
    eventually("the old eval has run", || {
        arrived(&cluster) == [2, 1] && nodes[1].metric("kdb_node_outboxes") == 0.0
    });
    nodes.into_iter().for_each(stop);
    cluster.program.executable = new;
    assert_eq!(cluster.node("b").call("total", json!({"site": "b"})), json!([{"rows": 2, "sum": 3}]));
}

#[test]
fn two_nets_share_a_server() {
    let cluster = Cluster::new();
    let (a, b) = (cluster.node("a"), cluster.node("b"));
    let other = cluster.start("other", "--host a --net other");
    let pending = other.raw("POST", "/call/add_job", r#"{"id": 2}"#);
    a.call("add_job", json!({"id": 1}));
    waits_for(&other, "the host of b");
    let other_b = cluster.start("other_b", "--host b --net other");
    pending.read().is(200);
    assert_eq!([b.rows("b/Jobs"), other_b.rows("b/Jobs")], [json!([{"id": 1}]), json!([{"id": 2}])]);
    cluster.refuses("bad", "--net a.>", "cannot name a net");
}

#[test]
fn a_command_on_a_nodes_folder_creates_no_other_nodes_locality() {
    let cluster = Cluster::new();
    stop(cluster.node("a"));
    fs::write(cluster.program.path("notes.csv"), "id,text\n1,x\n").unwrap();
    cluster.program.run(&["import", "Notes@a", "notes.csv", "--data", "a"]).ends(0);
    cluster
        .program
        .run(&["import", "Notes@b", "notes.csv", "--data", "a"])
        .ends(1)
        .says("not in this data folder");
    cluster.program.run(&["call", "add_job", "1", "--data", "a"]).ends(3);
    cluster.program.run(&["migrate", "--data", "a"]).ends(0);
    assert_eq!(cluster.files("a"), ["a"]);
    assert_eq!(cluster.node("a").rows("a/Notes"), json!([{"id": 1, "text": "x"}]));
}

#[test]
fn a_server_without_jetstream_is_named_as_the_cause() {
    Cluster::on(nats::server(|_| String::new())).refuses("a", "--host a", "has no JetStream");
}
