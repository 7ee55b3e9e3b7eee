//! A node's folder is copied, moved or damaged.

use std::fs;

use serde_json::json;

use super::cluster::{Cluster, stop};
use super::nats::Client;

fn copy_folder(cluster: &Cluster, from: &str, to: &str) {
    fs::create_dir(cluster.program.path(to)).unwrap();
    for file in fs::read_dir(cluster.program.path(from)).unwrap().map(Result::unwrap) {
        if file.file_type().unwrap().is_file() {
            fs::copy(file.path(), cluster.program.path(to).join(file.file_name())).unwrap();
        }
    }
}

#[test]
fn a_copy_from_before_a_write_is_refused_and_the_real_folder_is_not() {
    let cluster = Cluster::new();
    stop(cluster.node("a"));
    copy_folder(&cluster, "a", "at_rest");
    let a = cluster.node("a");
    a.call("bump", json!({"site": "a", "by": 1}));
    cluster.copy("a", "a", "running");
    a.call("bump", json!({"site": "a", "by": 1}));
    stop(a);
    for copy in ["at_rest", "running"] {
        cluster.refuses(copy, "--host a", "an old copy, from before its latest writes");
    }

    copy_folder(&cluster, "a", "before_kill");
    let a = cluster.node("a");
    let mut spy = Client::connect(&cluster.nats, "kdb.main.version.>");
    a.import("/tables/a/Count", "n\n7\n").is(200);
    spy.next();
    drop(a);
    cluster.refuses("before_kill", "--host a", "an old copy, from before its latest writes");
    assert_eq!(cluster.node("a").rows("a/Count"), json!([{"n": 2}, {"n": 7}]));
}

#[test]
fn a_folder_that_moves_keeps_its_added_localities() {
    let cluster = Cluster::new();
    let a = cluster.node("a");
    a.post("/localities", json!({"name": "kiosk", "like": "a"})).is(201);
    a.call("note", json!({"site": "kiosk", "id": 1, "text": "x"}));
    stop(a);
    copy_folder(&cluster, "a", "moved");
    let moved = cluster.start("moved", "--host a");
    assert_eq!(moved.rows("kiosk/Notes"), json!([{"id": 1, "text": "x"}]));
    stop(moved);
    cluster.start("a", "").get("/tables/kiosk/Notes").problem(503, "unreachable", "kiosk");
}
