//! Each kind of step costs the messages and commits that the manual gives.

use serde_json::{Value as Json, json};

use super::cluster::{Cluster, processes};
use super::nats::Client;
use crate::service::harness::Server;
use crate::support::eventually;

/// What a slow machine adds.
const REMINDERS: [&str; 3] = ["{\"remind\"", "\"working\"", "\"renew\""];

/// The messages, their bytes, and the commits at each of `nodes` for a call at the first.
fn cost(
    cluster: &Cluster,
    nodes: &[Server; 3],
    procedure: &str,
    arguments: Json,
) -> (usize, usize, [f64; 3]) {
    let commits = || nodes.each_ref().map(|node| node.metric("kdb_commits_total"));
    let (mut spy, before) = (Client::connect(&cluster.nats, "kdb.main.>"), commits());
    nodes[0].call(procedure, arguments);
    let is_idle =
        |node: &Server| node.metric("kdb_node_outboxes") == 0.0 && processes(node)["processes"] == json!([]);
    eventually("the net is quiet", || nodes.iter().all(is_idle));
    spy.publish("kdb.main.end", "", "");
    let messages: Vec<_> = std::iter::repeat_with(|| spy.next())
        .take_while(|(subject, _)| subject != "kdb.main.end")
        .filter(|(subject, _)| subject.starts_with("kdb.main.at.") || subject.starts_with("kdb.main.node."))
        .filter(|(_, text)| !REMINDERS.iter().any(|reminder| text.starts_with(reminder)))
        .map(|(_, text)| text.len())
        .collect();
    let after = commits();
    (messages.len(), messages.iter().sum(), [0, 1, 2].map(|node| after[node] - before[node]))
}

#[test]
fn a_step_costs_two_messages_whatever_the_size_of_its_table() {
    let cluster = Cluster::new();
    let nodes = ["a", "b", "c"].map(|name| cluster.node(name));
    let steps = |procedure, arguments| {
        let (messages, _, commits) = cost(&cluster, &nodes, procedure, arguments);
        (messages, commits)
    };
    assert_eq!(steps("bump", json!({"site": "a", "by": 1})), (0, [1.0, 0.0, 0.0]));
    assert_eq!(steps("bump", json!({"site": "b", "by": 1})), (2, [0.0, 1.0, 0.0]));
    assert_eq!(steps("add_job", json!({"id": 1})), (2, [0.0, 1.0, 0.0]));
    assert_eq!(steps("pairs", json!({"left": "b", "right": "c"})), (8, [0.0; 3]));
    assert_eq!(steps("send", json!({"site": "c", "id": 1})), (2, [2.0, 0.0, 2.0]));

    let total = || cost(&cluster, &nodes, "total", json!({"site": "b"}));
    let (messages, bytes, commits) = total();
    assert_eq!((messages, commits), (2, [0.0; 3]));
    nodes[1].fill_notes("b", 20_000);
    // Only the digits of the answer, `20000,200010000` for `0,0`.
    assert_eq!(total(), (2, bytes + 12, commits));
}
