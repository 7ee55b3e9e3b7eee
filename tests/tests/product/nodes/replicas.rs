//! A net on a cluster of three NATS servers, and the settings of its streams.

use std::thread;

use serde_json::json;

use super::cluster::{Cluster, stop};
use super::nats;
use crate::support::eventually;

const STREAMS: [&str; 4] = ["claim", "lease", "mail", "version"];

#[test]
fn the_net_keeps_working_when_any_one_server_is_killed() {
    // Side by side, since each waits for elections.
    thread::scope(|scope| (0..3).for_each(|victim| _ = scope.spawn(move || outlive(victim))));
}

/// `victim` counts from the server that leads the leases.
fn outlive(victim: usize) {
    let [first, mut second, mut third] = nats::three_servers();
    let urls = [&first, &second, &third].map(|server| server.url());
    let mut cluster = Cluster::on(first);
    let start = |cluster: &Cluster, name: &str, url: &str, flags: &str| {
        cluster.start(name, &format!("--host {name} --nats {url} {flags}"))
    };
    // A net that has one replica gains the others.
    let a = start(&cluster, "a", &urls[0], "");
    let b = start(&cluster, "b", &urls[1], "--nats-replicas 3");
    let state =
        |kind: &str| nats::api(&second, &format!("STREAM.INFO.kdb-{kind}-main"), "")["cluster"].take();
    eventually("each stream has three replicas", || {
        STREAMS.iter().all(|kind| (0..2).all(|other| state(kind)["replicas"][other]["current"] == true))
    });
    let leader = format!("Name:     {}", state("lease")["leader"].as_str().unwrap());
    let (taker, _) = a.begin("take_job", "waiting");
    a.call("send", json!({"site": "c", "id": 1}));

    let servers = [&mut cluster.nats, &mut second, &mut third];
    let victim = (servers.iter().position(|server| server.log().contains(&leader)).unwrap() + victim) % 3;
    servers[victim].kill();
    a.call("add_job", json!({"id": 5}));
    assert_eq!(taker.read().is(200).json()["rows"], json!([{"id": 5}]));
    // These need the claims.
    a.post("/localities", json!({"name": "kiosk", "like": "a"})).is(201);
    let c = start(&cluster, "c", &urls.join(","), "");
    eventually("the eval has run", || c.rows("c/Notes") == json!([{"id": 1, "text": "sent"}]));
    let survivor = &urls[(victim + 1) % 3];
    cluster.refuses("rival", &format!("--host b --nats {survivor}"), "already hosted");
    stop(b);
    let b = start(&cluster, "b", survivor, "--nats-replicas 3");
    assert_eq!(b.call("bump", json!({"site": "a", "by": 1})), json!([{"n": 1}]));
}

#[test]
fn replicas_that_cannot_be_had_are_refused() {
    let cluster = Cluster::new();
    cluster.refuses("a", "--host a --nats-replicas 3", "needs a NATS cluster");
    stop(cluster.node("a"));
    cluster.refuses("a", "--host a --nats-replicas 3", "needs a NATS cluster");
    cluster.refuses("a", "--host a --nats-replicas 0", "must be 1 to 5");

    let [first, _second, _third] = nats::three_servers();
    Cluster::on(first).refuses("a", "--host a --nats-replicas 5", "fewer of the cluster's servers");
}

#[test]
fn the_streams_of_the_first_release_keep_their_mail_and_their_settings() {
    let cluster = Cluster::new();
    let a = cluster.node("a");
    a.call("send", json!({"site": "b", "id": 1}));
    stop(a);
    let api = |verb: &str, kind: &str, body: &str| {
        nats::api(&cluster.nats, &format!("STREAM.{verb}.kdb-{kind}-main"), body)
    };
    assert_eq!(api("DELETE", "version", "")["success"], true);
    let mut config = api("INFO", "mail", "")["config"].take();
    (config["max_bytes"], config["discard"], config["compression"]) = (json!(-1), json!("old"), json!("s2"));
    assert_eq!(api("UPDATE", "mail", &config.to_string())["config"]["max_bytes"], -1);

    let b = cluster.node("b");
    eventually("the eval has run", || b.rows("b/Notes") == json!([{"id": 1, "text": "sent"}]));
    let config = api("INFO", "mail", "")["config"].take();
    assert!(config["max_bytes"].as_i64() > Some(0) && config["compression"] == "s2", "{config}");
}
