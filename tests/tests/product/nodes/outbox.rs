//! `eval`s whose target is down, or gone.

use serde_json::json;

use super::cluster::{Cluster, stop};
use super::nats;
use crate::support::eventually;

#[test]
fn mail_for_a_host_that_is_down_does_not_fill_the_server() {
    let cluster =
        Cluster::on(nats::server(|_| "jetstream { store_dir: store, max_file_store: 1MB }".to_owned()));
    let a = cluster.node("a");
    // The last are small, to fill what the others leave.
    let sizes = (0..16).rev().flat_map(|power| [1 << power; 20]);
    let sent = sizes.zip(1..).fold(0, |_, (size, id)| {
        a.call("send_text", json!({"site": "b", "id": id, "text": "x".repeat(size)}));
        id
    });
    a.logs("stays in its outbox");
    assert_eq!(cluster.numbers("a", "SELECT count(*) FROM _kdb_outbox"), [sent]);

    // It needs room for a lease and a claim.
    let _b = cluster.node("b");
    let arrived = || cluster.numbers("b", "SELECT id FROM Notes ORDER BY id");
    eventually("they have run", || a.metric("kdb_node_outboxes") == 0.0 && arrived().len() as i64 >= sent);
    assert_eq!(arrived(), (1..=sent).collect::<Vec<_>>());
}

#[test]
fn mail_keeps_the_keys_of_the_first_release_although_its_nodes_are_refused() {
    let cluster = Cluster::new();
    let mut listeners =
        ["lease", "mail"].map(|kind| nats::Client::connect(&cluster.nats, &format!("kdb.main.{kind}.>")));
    let a = cluster.node("a");
    a.call("send", json!({"site": "b", "id": 1}));
    let [lease, mail] = listeners.each_mut().map(|listener| listener.next().0);
    let fingerprint =
        lease.strip_prefix("kdb.main.lease.2-").and_then(|rest| rest.split('.').next()).unwrap();
    assert_eq!(mail, format!("kdb.main.mail.1-{fingerprint}.b"));
}

#[test]
fn an_operator_sees_and_drops_the_evals_for_a_locality_that_will_not_return() {
    let cluster = Cluster::new();
    let a = cluster.node("a");
    for (site, id) in [("b", 1), ("b", 2), ("c", 3)] {
        a.call("send", json!({"site": site, "id": id}));
    }
    let listed = || a.get("/outbox").is(200).json();
    eventually("the server has copies", || listed()["at_server"] == json!(["b", "c"]));
    let first = listed()["outboxes"][0].take();
    assert_eq!([&first["from"], &first["to"], &first["evals"]], [&json!("a"), &json!("b"), &json!(2)]);
    eventually("their age shows", || a.metric("kdb_node_outbox_age_seconds") >= 1.0);

    assert_eq!(a.delete("/outbox/b").is(200).json(), json!({"dropped": 2}));
    a.delete("/outbox/b").problem(404, "not-found", "no `eval`");
    a.delete("/outbox/*").problem(404, "not-found", "no `eval`");
    assert_eq!((listed()["at_server"].take(), a.metric("kdb_node_outboxes")), (json!(["c"]), 1.0));
    stop(a);

    // As after an upgrade.
    cluster.database("a", "a").execute("UPDATE _kdb_outbox SET fingerprint = 'old'", []).unwrap();
    cluster.refuses("a", "--host a", "DELETE /outbox/");
    let a = cluster.start("a", "--host a --keep-old-evals");
    assert_eq!(a.get("/outbox").is(200).json()["outboxes"][0]["other_version"], true);
    assert_eq!(a.delete("/outbox/c").is(200).json(), json!({"dropped": 1}));
    stop(a);
    let (a, b) = (cluster.node("a"), cluster.node("b"));
    a.call("send", json!({"site": "b", "id": 4}));
    eventually("only the new one has run", || b.rows("b/Notes") == json!([{"id": 4, "text": "sent"}]));
    eventually("nothing is on its way", || a.metric("kdb_node_outbox_age_seconds") == 0.0);
}
