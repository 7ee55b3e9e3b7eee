//! Every kind of step and route works across nodes.

use kdb_runtime::{ErrorKind, Loc, NodeOptions, Options};
use serde_json::json;

use super::cluster::{Cluster, SPECIFICATION, stop, waits_for};
use super::nats::{self, JETSTREAM};
use crate::support::eventually;

kdb_macros::klaim_db! { mod net = "tests/product/nodes/net.kdb"; }

#[test]
fn any_node_answers_a_call_for_any_locality() {
    let cluster = Cluster::new();
    let (a, b, gateway) = (cluster.node("a"), cluster.node("b"), cluster.start("gateway", ""));
    assert_eq!(a.call("bump", json!({"site": "b", "by": 5})), json!([{"n": 5}]));
    for node in [&a, &b, &gateway] {
        assert_eq!(node.call("whoami?at=b", json!({})), json!([{"site": "b", "n": 5}]));
        assert_eq!(
            node.call("tag?at=b", json!({"site": "a", "brands": ["B", "A"]})),
            json!([{"brands": ["A", "B"], "sites": ["a", "b"]}])
        );
    }
    gateway.call("send", json!({"site": "b", "id": 7}));
    eventually("the eval has run", || a.rows("b/Notes") == json!([{"id": 7, "text": "sent"}]));
    assert_eq!([cluster.files("a"), cluster.files("b")], [["a"], ["b"]]);
}

#[test]
fn a_block_at_another_node_aborts_faults_waits_and_prints_as_at_home() {
    let cluster = Cluster::new();
    let (a, b) = (cluster.node("a"), cluster.node("b"));
    assert_eq!(a.call("bump", json!({"site": "b", "by": -1})), json!([{"n": 0}]));
    let problem =
        a.post("/call/bump", json!({"site": "b", "by": 13})).problem(500, "fault", "an assertion failed");
    assert_eq!(problem["line"], SPECIFICATION.lines().position(|line| line.contains("assert(")).unwrap() + 1);
    assert_eq!(b.rows("b/Count"), json!([{"n": 0}]));

    let (pending, process) = a.begin("take_two", "waiting");
    assert_eq!(process["waits_for"], "a row of Jobs@b");
    assert_eq!(super::cluster::processes(&b)["processes"], json!([]));
    for id in [9, 4] {
        b.call("add_job", json!({"id": id}));
    }
    assert_eq!(pending.read().is(200).json()["rows"], json!([{"first": 4, "second": 9}]));
    assert_eq!([cluster.printed("a"), cluster.printed("b")], ["took {4, 9} a\n", ""]);
}

#[test]
fn every_type_step_and_failure_crosses_nodes() {
    let cluster = Cluster::new();
    let (a, _b) = (cluster.node("a"), cluster.node("b"));
    let sale = |total: &str, code: &str| json!({"total": total, "weight": 1e100, "at": "9999-12-31T23:59:59.5Z", "code": code, "day": null});
    assert_eq!(a.call("sell", sale("1.5", "AP8=")), json!([{"id": 1, "total": "1.50"}]));
    a.post("/call/sell", sale("2", "AP8=")).problem(409, "failed", "`unique(code)` of Sales");
    assert_eq!(a.post("/call/sell", sale("-2", "")).problem(422, "failed", "check(")["failure"], "Invalid");
    assert_eq!(
        a.post("/call/settle", json!({"id": 7})).problem(404, "failed", "no sale 7")["failure"],
        "NotFound"
    );
    a.import("/tables/b/Sales", "total,weight,paid,at,code\n1,1,true,2024-01-01,AP8=\n")
        .problem(409, "failed", "row 1");
    a.import("/tables/b/Sales", "total,weight,paid,at,code,day\n9,2,true,2024-01-01,AA==,2024-02-29\n")
        .is(200);

    a.import("/tables/b/Sales?upsert&date-format=D/M/YYYY", "id,day\n2,1/3/2024\n").is(200);
    assert_eq!(a.rows("b/Sales")[1]["day"], "2024-03-01");

    a.call("settle", json!({"id": 1}));
    assert_eq!(cluster.printed("a"), "1.50 1e100 9999-12-31T23:59:59.5Z AP8= none\n");
    let mut settled = sale("1.50", "AP8=");
    (settled["id"], settled["paid"]) = (json!(1), json!(true));
    assert_eq!(a.rows("b/Sales")[0], settled);

    // The larger side stays, so the sales travel.
    a.call("note", json!({"site": "a", "id": 2, "text": "x"}));
    (3..9).for_each(|id| _ = a.call("note", json!({"site": "a", "id": id, "text": ""})));
    let joined = json!([
        {"total": "1.50", "weight": 1e100, "code": "AP8=", "day": null, "text": null},
        {"total": "9.00", "weight": 2.0, "code": "AA==", "day": "2024-03-01", "text": "x"},
    ]);
    assert_eq!(a.call("sales_of_notes", json!({})), joined);
    assert_eq!([(); 3].map(|()| a.call("best", json!({}))[0]["id"].take()), [2, 1, 0]);
}

#[test]
fn takers_at_several_nodes_each_get_one_row() {
    let cluster = Cluster::new();
    let nodes = ["a", "b", "c"].map(|name| cluster.node(name));
    let takers: Vec<_> = (0..60).map(|taker| nodes[taker % 3].raw("POST", "/call/take_job", "{}")).collect();
    for id in 0..60 {
        nodes[id % 3].call("add_job", json!({"id": id}));
    }
    let mut taken: Vec<_> = takers
        .into_iter()
        .map(|taker| taker.read().is(200).json()["rows"][0]["id"].as_i64().unwrap())
        .collect();
    taken.sort_unstable();
    assert_eq!(taken, (0..60).collect::<Vec<_>>());
}

#[test]
fn a_call_that_times_out_at_another_node_is_cancelled_and_takes_no_later_row() {
    let cluster = Cluster::new();
    let (a, b) = (cluster.node("a"), cluster.node("b"));
    assert_eq!(a.post("/call/take_job?timeout=1", "{}").is(504).json()["outcome"], "cancelled");
    b.call("add_job", json!({"id": 1}));
    assert_eq!(b.call("take_job", json!({})), json!([{"id": 1}]));
}

#[test]
fn a_select_that_waits_for_a_table_holds_no_other_locality() {
    let cluster = Cluster::new();
    let (a, _b, c) = (cluster.node("a"), cluster.node("b"), cluster.node("c"));
    let pending = c.raw("POST", "/call/await_later", "{}");
    waits_for(&c, "the table Later@b");
    a.call("bump", json!({"site": "a", "by": 1}));
    a.call("make_later", json!({}));
    assert_eq!(pending.read().is(200).json()["rows"], json!([{"n": 1}]));
}

#[test]
fn values_larger_than_a_message_arrive_whole_and_an_aggregate_moves_no_rows() {
    let cluster = Cluster::on(nats::server(|_| format!("{JETSTREAM}max_payload: 16384")));
    let (a, b) = (cluster.node("a"), cluster.node("b"));
    let text = "\"é\\\0\n".repeat(40_000);
    a.call("note", json!({"site": "b", "id": 0, "text": text}));
    a.fill_notes("b", 20_000);
    let notes = a.call("notes", json!({"site": "b"}));
    assert_eq!((notes.as_array().unwrap().len(), &notes[0]["text"]), (20_001, &json!(text)));

    // Once by way of JetStream, with the sender gone, and once directly.
    a.call("send_all", json!({"from": "b", "to": "c"}));
    stop(a);
    let c = cluster.node("c");
    eventually("the table has arrived", || c.call("notes", json!({"site": "c"})) == notes);
    let a = cluster.node("a");
    b.call("send_all", json!({"from": "c", "to": "a"}));
    eventually("the table has arrived", || a.call("notes", json!({"site": "a"})) == notes);
    eventually("the outbox is empty", || a.metric("kdb_node_outboxes") == 0.0);
    assert_eq!(a.call("pairs", json!({"left": "b", "right": "c"})), json!([{"n": 20_001}]));

    let before = a.metric("kdb_node_bytes_received_total");
    assert_eq!(a.call("total", json!({"site": "b"})), json!([{"rows": 20_001, "sum": 200_010_000}]));
    assert!(a.metric("kdb_node_bytes_received_total") - before < 20_000.0);
}

#[test]
fn a_locality_that_is_added_at_one_node_is_the_whole_nets() {
    let cluster = Cluster::new();
    let (a, b) = (cluster.node("a"), cluster.node("b"));
    a.post("/localities", json!({"name": "kiosk", "like": "b"})).is(201);
    b.call("note", json!({"site": "kiosk", "id": 1, "text": "x"}));
    for name in ["kiosk", "KIOSK", "c"] {
        b.post("/localities", json!({"name": name})).problem(409, "conflict", name);
    }
    assert_eq!([cluster.files("a"), cluster.files("b")], [vec!["a", "kiosk"], vec!["b"]]);

    drop(a);
    let a = cluster.node("a");
    assert_eq!(b.rows("kiosk/Notes"), json!([{"id": 1, "text": "x"}]));
    let pending = a.raw("POST", "/call/whoami?at=kiosk", "{}");
    waits_for(&a, "a row of Count@kiosk");
    b.delete("/localities/kiosk").is(204);
    b.post("/call/total", json!({"site": "kiosk"})).problem(400, "refused", "no public locality");
    waits_for(&a, "the host of kiosk");

    b.post("/localities", json!({"name": "kiosk", "like": "a"})).is(201);
    b.import("/tables/kiosk/Count", "n\n3\n").is(200);
    assert_eq!(pending.read().is(200).json()["rows"], json!([{"site": "kiosk", "n": 3}]));
}

#[test]
fn the_routes_for_tables_reach_every_node() {
    let cluster = Cluster::new();
    let (a, _b) = (cluster.node("a"), cluster.node("b"));
    assert_eq!(a.import("/tables/b/Notes?fill=text=none", "id\n1\n2\n3\n").is(200).json()["imported"], 3);
    a.import("/tables/b/Notes", "id,text\n4,x\nfive,y\n").problem(400, "refused", "line 3");
    a.import("/tables/b/Nothing", "id\n1\n").problem(404, "not-found", "Nothing");
    let page = a.get("/tables/b/Notes?limit=2").is(200).json();
    assert_eq!(page["rows"], json!([{"id": 1, "text": "none"}, {"id": 2, "text": "none"}]));
    let rest = a.get(&format!("/tables/b/Notes?after={}", page["next"].as_str().unwrap())).is(200).json();
    assert_eq!(rest, json!({"rows": [{"id": 3, "text": "none"}], "next": null}));
    a.get("/tables/c/Notes").problem(503, "unreachable", "the host of `c` does not answer");

    let listed = a.get("/tables").is(200).json()["localities"].take();
    let notes =
        listed[1]["tables"].as_array().unwrap().iter().find(|table| table["name"] == "Notes").unwrap();
    assert_eq!((&listed[1]["name"], &notes["rows"]), (&json!("b"), &json!(3)));
    assert_eq!(listed[2]["error"], "the host of `c` does not answer");
}

#[test]
fn a_rust_application_is_a_node_beside_built_programs() {
    let cluster = Cluster::new();
    let b = cluster.node("b");
    let join = |folder: &str| {
        let node = NodeOptions::new(cluster.nats.url()).host(["a"]);
        futures_lite::future::block_on(net::Net::join(cluster.program.path(folder), node, Options::new()))
    };
    let application = join("a").unwrap();
    assert_eq!(join("rival").unwrap_err().kind(), ErrorKind::Locked);
    assert_eq!(net::blocking::bump(&application, "b", 2).unwrap()[0].n, 2);
    assert_eq!(b.call("bump", json!({"site": "a", "by": 3})), json!([{"n": 3}]));

    let kiosk = application.add_locality_blocking("kiosk", Some("b")).unwrap();
    b.call("send", json!({"site": "kiosk", "id": 1}));
    eventually("the eval has run", || net::blocking::notes(&application, &kiosk).unwrap().len() == 1);
    assert_eq!(application.localities(), ["a", "b", "c", "kiosk"].map(Loc::new));
    application.close_blocking().unwrap();
    let _successor = cluster.node("a");
    assert_eq!(b.rows("kiosk/Notes"), json!([{"id": 1, "text": "sent"}]));
}
