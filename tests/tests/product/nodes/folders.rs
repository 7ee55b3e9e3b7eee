//! A node's folder is copied, moved or damaged.

use std::fs;

use serde_json::json;

use super::cluster::{Cluster, stop, waits_for};
use super::nats::Client;
use crate::service::harness::Server;
use crate::support::eventually;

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

#[test]
fn a_file_that_is_missing_or_damaged_stops_only_its_locality_until_it_is_back() {
    for is_missing in [true, false] {
        let cluster = Cluster::new();
        let (node, b) = (cluster.start("a", "--host a,c"), cluster.node("b"));
        node.post("/localities", json!({"name": "kiosk", "like": "a"})).is(201);
        b.call("send_taker", json!({"site": "a"}));
        waits_for(&node, "a row of Jobs@b");
        eventually("it is stored", || cluster.numbers("a", "SELECT count(*) FROM _kdb_inbox") == [1]);
        stop(node);
        let files = ["a", "kiosk"].map(|name| {
            (cluster.program.path(&format!("a/{name}.sqlite")), cluster.program.path(&format!("{name}.away")))
        });
        for (file, away) in &files {
            fs::rename(file, away).unwrap();
            if !is_missing {
                fs::write(file, [0xAA; 8192]).unwrap();
            }
        }

        let node = cluster.start("a", "--host a,c");
        let note = |site: &str| json!({"site": site, "id": 1, "text": ""});
        b.call("note", note("c"));
        node.call("send?at=b", json!({"site": "b", "id": 2}));
        let problem = b.post("/call/note", note("a")).problem(500, "storage", "`a` is out of service");
        assert_eq!((&problem["outcome"], files[0].0.exists()), (&json!("cancelled"), !is_missing));
        cluster.refuses("rival", "--host a", "already hosted by a running node");
        b.call("send", json!({"site": "a", "id": 3}));

        files.iter().for_each(|(file, away)| fs::rename(away, file).unwrap());
        eventually("the added one is back", || b.get("/tables/kiosk/Notes").status == 200);
        b.call("note", note("kiosk"));
        for id in [4, 5] {
            b.call("add_job", json!({"id": id}));
        }
        eventually("the evals have run", || {
            cluster.numbers("a", "SELECT id FROM Notes ORDER BY id") == [3, 4]
        });
        eventually("the other has too", || b.rows("b/Notes") == json!([{"id": 2, "text": "sent"}]));
        stop(node);
        assert_eq!(cluster.start("a", "--host a,c").rows("kiosk/Notes"), json!([{"id": 1, "text": ""}]));
        assert_eq!(b.rows("b/Jobs"), json!([{"id": 5}]));
    }
}

#[test]
fn a_lost_file_is_made_again_only_by_taking_it_over() {
    let cluster = Cluster::new();
    stop(cluster.node("a"));
    // Only the claim is left to tell that there was one, as in a folder of the first release.
    for file in fs::read_dir(cluster.program.path("a")).unwrap().map(Result::unwrap) {
        if file.file_name() != "kdb.lock" {
            fs::remove_file(file.path()).unwrap();
        }
    }
    let a = cluster.node("a");
    a.get("/tables/a/Count").problem(500, "storage", "--take-over a");
    stop(a);
    assert_eq!(cluster.start("a", "--take-over a").rows("a/Count"), json!([{"n": 0}]));
    assert_eq!(cluster.node("a").rows("a/Count"), json!([{"n": 0}]));
}

#[test]
fn a_commit_that_fails_at_the_host_reaches_its_caller_as_unknown() {
    let cluster = Cluster::new();
    stop(cluster.node("b"));
    // Its log cannot grow past 200 KiB, which SQLite takes for a failing disk.
    let serve = format!("serve --listen 127.0.0.1:0 --data b --host b --nats {}", cluster.nats.url());
    let serve: Vec<_> = serve.split(' ').collect();
    let b = Server::of(&mut cluster.program.limited("-f 400 && trap '' XFSZ", &serve));
    let a = cluster.node("a");
    let reply = a.post("/call/note", json!({"site": "b", "id": 1, "text": "x".repeat(500_000)}));
    assert_eq!(reply.problem(500, "storage", "may or may not")["outcome"], "unknown");
    assert_eq!([&a, &b].map(|node| node.metric("kdb_unknown_writes_total")), [1.0; 2]);
    a.call("note", json!({"site": "b", "id": 2, "text": ""}));
}
