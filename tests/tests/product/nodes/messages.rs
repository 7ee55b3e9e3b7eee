//! A host, faced with messages that no honest node would send, or that one would send twice.

use serde_json::{Value as Json, json};

use super::cluster::Cluster;
use super::nats::Client;
use crate::service::harness::Server;

/// Speaks to the host of `b` as a node would.
struct Impostor {
    client: Client,
    host: String,
    calls: u64,
}

impl Impostor {
    /// Also gives the request that `node` sends to `b` for a call, so that no test need know an action's position.
    fn after_hearing(cluster: &Cluster, node: &Server, procedure: &str, arguments: Json) -> (Self, Json) {
        let mut listener = Client::connect(&cluster.nats, "kdb.main.at.*.b");
        node.call(procedure, arguments);
        let (host, request) =
            std::iter::repeat_with(|| listener.next()).find(|(_, text)| text.starts_with("{\"do\"")).unwrap();
        let client = Client::connect(&cluster.nats, "kdb.main.node.abc.>");
        (Self { client, host, calls: 0 }, serde_json::from_str(request.split_once('\n').unwrap().1).unwrap())
    }

    fn ask(&mut self, number: i64, floor: i64, request: impl ToString) -> String {
        self.calls += 1;
        let message =
            format!("{}\n{}", json!({"do": {"number": number, "floor": floor}}), request.to_string());
        self.client.publish(&self.host, &format!("kdb.main.node.abc.{}.1", self.calls), &message);
        self.client.next().1
    }
}

/// A time in the year 2255.
const NUMBER: i64 = 9_000_000_000_000_000;

#[test]
fn a_write_that_is_sent_again_gets_its_first_answer_even_after_a_kill() {
    let cluster = Cluster::new();
    let (a, b) = (cluster.node("a"), cluster.node("b"));
    let (mut impostor, bump) = Impostor::after_hearing(&cluster, &a, "bump", json!({"site": "b", "by": 1}));
    let first = impostor.ask(NUMBER, NUMBER, &bump);
    assert!(first.contains("[[2]]"), "{first}");
    drop(b);
    let b = cluster.node("b");
    assert_eq!(impostor.ask(NUMBER, NUMBER, &bump), first);
    assert!(impostor.ask(NUMBER + 1, NUMBER + 1, &bump).contains("[[3]]"));
    assert!(impostor.ask(NUMBER, NUMBER, &bump).contains("too old"));
    assert_eq!(b.rows("b/Count"), json!([{"n": 3}]));
}

#[test]
fn a_write_that_broke_a_rule_does_not_succeed_when_it_is_sent_again() {
    let cluster = Cluster::new();
    let (a, b) = (cluster.node("a"), cluster.node("b"));
    let sale = json!({"total": "1", "weight": 1, "at": "2024-01-01", "code": ""});
    let (mut impostor, sell) = Impostor::after_hearing(&cluster, &a, "sell", sale);
    let first = impostor.ask(NUMBER, NUMBER, &sell);
    assert!(first.contains("Duplicate"), "{first}");
    b.call("best", json!({}));
    assert_eq!(impostor.ask(NUMBER, NUMBER, &sell), first);
    assert_eq!(b.rows("b/Sales"), json!([]));
    assert!(impostor.ask(NUMBER + 1, NUMBER + 1, &sell).starts_with("{\"done\""));
}

#[test]
fn a_write_that_was_told_to_wait_or_that_faulted_never_happens_under_that_number() {
    let cluster = Cluster::new();
    let (a, b) = (cluster.node("a"), cluster.node("b"));
    b.call("add_job", json!({"id": 1}));
    let (_, take) = Impostor::after_hearing(&cluster, &a, "take_job", json!({}));
    let (mut impostor, bump) = Impostor::after_hearing(&cluster, &a, "bump", json!({"site": "b", "by": 1}));
    b.call("bump", json!({"site": "b", "by": 11}));
    let fault = impostor.ask(NUMBER, NUMBER, &bump);
    assert!(fault.contains("an assertion failed"), "{fault}");
    assert!(impostor.ask(NUMBER + 1, NUMBER, &take).starts_with("{\"waiting\""));
    drop(b);

    let b = cluster.node("b");
    b.call("add_job", json!({"id": 2}));
    b.call("bump", json!({"site": "b", "by": -12}));
    assert_eq!(impostor.ask(NUMBER, NUMBER, &bump), fault);
    assert!(impostor.ask(NUMBER + 1, NUMBER, &take).starts_with("{\"waiting\""));
    assert_eq!([b.rows("b/Jobs"), b.rows("b/Count")], [json!([{"id": 2}]), json!([{"n": 0}])]);
}

#[test]
fn the_holds_that_a_dead_node_had_queued_lapse_together() {
    let cluster = Cluster::new();
    let (a, b) = (cluster.node("a"), cluster.node("b"));
    let (mut impostor, hold) =
        Impostor::after_hearing(&cluster, &a, "pairs", json!({"left": "a", "right": "b"}));
    let message = format!("{}\n{hold}", json!({"do": {"number": 0, "floor": 0}}));
    for call in 0..100 {
        impostor.client.publish(&impostor.host, &format!("kdb.main.node.abc.{call}.1"), &message);
    }
    assert!(impostor.client.next().1.contains("token"));
    // One after another they would last until the host forgets the node, after 15 seconds.
    b.call("add_job?timeout=12", json!({"id": 1}));
}

#[test]
fn a_hold_whose_node_has_died_ends_with_its_lease() {
    let cluster = Cluster::new();
    let (a, b) = (cluster.node("a"), cluster.node("b"));
    let (mut impostor, hold) =
        Impostor::after_hearing(&cluster, &a, "pairs", json!({"left": "a", "right": "b"}));
    let held = impostor.ask(0, 0, &hold);
    assert!(held.contains("token"), "{held}");
    b.call("add_job", json!({"id": 1}));
    // The write got through, so the hold had lapsed, and nothing may be read under it.
    let token = serde_json::from_str::<Json>(held.split_once('\n').unwrap().1).unwrap()["token"].take();
    let read = json!({"read": {"token": token, "reading": {"sources": {"arguments": []}}}});
    let message = format!("{}\n{read}", json!({"do": {"number": 0, "floor": 0}}));
    let last_reply = (2..).find_map(|round| {
        impostor.client.publish(&impostor.host, &format!("kdb.main.node.abc.1.{round}"), &message);
        Some(impostor.client.next().1).filter(|reply| reply.starts_with("{\"done\""))
    });
    assert!(last_reply.unwrap().ends_with("\nnull"));
}

#[test]
fn only_known_actions_with_well_typed_values_and_valid_names_are_taken() {
    let cluster = Cluster::new();
    let (a, b) = (cluster.node("a"), cluster.node("b"));
    let (_, block) = Impostor::after_hearing(&cluster, &a, "bump", json!({"site": "b", "by": 0}));
    let (_, hold) = Impostor::after_hearing(&cluster, &a, "pairs", json!({"left": "a", "right": "b"}));
    let (mut impostor, tag) =
        Impostor::after_hearing(&cluster, &a, "tag", json!({"site": "b", "brands": []}));
    let (act, block, join) = (&tag["act"]["action"], &block["block"]["block"], &hold["hold"]["action"]);
    let delivery = |code: i64, captured: &str| json!({"deliver": {"from": "abc", "floor": 0, "letters": [[1, code, captured]]}});
    let requests = [
        json!("DROP TABLE Notes"),
        json!({"act": {"action": 9999, "arguments": []}}),
        json!({"act": {"action": join, "arguments": []}}),
        json!({"act": {"action": act, "arguments": []}}),
        json!({"act": {"action": act, "arguments": ["[]", "b", "a", "extra"]}}),
        json!({"act": {"action": act, "arguments": ["[1]", "b", "a"]}}),
        json!({"act": {"action": act, "arguments": ["[\"not an id\"]", "b", "a"]}}),
        json!({"act": {"action": act, "arguments": ["[]", "../b", "a"]}}),
        json!({"act": {"action": act, "arguments": ["[]", "b.>", 1.5]}}),
        json!({"block": {"block": 9999, "here": "a", "captured": []}}),
        json!({"block": {"block": block, "here": "a b", "captured": [1]}}),
        json!({"block": {"block": block, "here": "a", "captured": ["one"]}}),
        json!({"hold": {"action": join, "sources": [7]}}),
        json!({"join": {"action": join, "arguments": [], "inputs": [null, ["text"]]}}),
        json!({"join": {"action": join, "arguments": [], "inputs": []}}),
        json!({"rows": {"table": "_kdb_facts", "after": null, "limit": 9}}),
        json!("remove"),
        delivery(-1, "[]"),
        delivery(0, "[\"one\"]"),
        delivery(1, "[9223372036854775807]"),
    ];
    for (request, number) in requests.iter().zip(NUMBER..) {
        let reply = impostor.ask(number, number, request);
        assert!(reply.starts_with("{\"failed\""), "{request} got {reply}");
    }
    assert!(impostor.ask(NUMBER, NUMBER, "[".repeat(100_000)).starts_with("{\"failed\""));

    let ping = "\"ping\"\n";
    for (reply, message) in [
        ("kdb.main.claim.b", ping),
        ("", ping),
        ("kdb.main.node.abc.1.1", "\u{0}"),
        ("kdb.main.node.no.1.1", "\"leave\"\n"),
    ] {
        impostor.client.publish(&impostor.host, reply, message);
    }
    // In another spelling than the one that is stored, which SQL would take for another multiset.
    let loose = json!({"act": {"action": act, "arguments": ["[\"B\", \"A\"]", "b", "a"]}});
    assert!(impostor.ask(NUMBER + 100, NUMBER, loose).starts_with("{\"done\""));
    assert_eq!(cluster.numbers("b", r#"SELECT brands = '["A","B"]' FROM Tags"#), [1]);
    assert_eq!((b.metric("kdb_node_messages_refused_total"), b.rows("b/Notes")), (4.0, json!([])));
}
