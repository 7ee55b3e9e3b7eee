//! `examples/tpcc.kdb` as a service, with clients at three warehouses.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use serde_json::{Value as Json, json};

use super::cluster_of;
use super::faults::Outages;
use crate::service::harness::{JSON, Server};
use crate::support::{Program, eventually, root};

const WAREHOUSES: [&str; 3] = ["w1", "w2", "w3"];
const ITEMS: i64 = 50;
const CUSTOMERS: i64 = 10;

fn program() -> Program {
    Program::of(&std::fs::read_to_string(root().join("examples/tpcc.kdb")).unwrap())
}

fn loaded() -> Program {
    let program = program();
    load(&Server::start(&program, &[]));
    program
}

fn load(server: &Server) {
    for at in WAREHOUSES {
        server.call(&format!("load?at={at}"), json!({"items": ITEMS, "customers": CUSTOMERS}));
    }
}

/// Gives what was paid in cents, and what was ordered.
fn audit(server: &Server) -> [i64; 2] {
    let audits = WAREHOUSES.map(|at| server.call(&format!("audit?at={at}"), json!({})));
    let number = |value: &Json| value.to_string().replace(['"', '.'], "").parse::<i64>().unwrap();
    let total = |column: &str| audits.iter().map(|rows| number(&rows[0][column])).sum();
    assert_eq!(
        [total("taken"), total("ordered")],
        [total("paid"), total("supplied")],
        "half a block is stored"
    );
    [total("paid"), total("ordered")]
}

#[test]
fn the_five_transactions_give_the_right_rows() {
    let program = loaded();
    let server = Server::start(&program, &[]);
    let [paid, ordered] = audit(&server);
    let line =
        |number, item, supplier| json!({"number": number, "item": item, "supplier": supplier, "quantity": 2});
    let order = |last_item| json!({"district": 2, "customer": 3, "lines": [line(1, 1, "w2"), line(2, last_item, "w3")]});
    server.post("/call/new_order?at=w1", order(ITEMS + 1)).is(404);
    assert_eq!(server.call("new_order?at=w1", order(2))[0]["order"], CUSTOMERS + 1);

    let payment =
        json!({"district": 1, "home": "w1", "home_district": 2, "last": "name 3", "amount": "9.50"});
    assert_eq!(server.call("payment_by_name?at=w2", payment), json!([{"customer": 3, "balance": "-19.50"}]));
    let status = || server.call("order_status_by_name?at=w1", json!({"district": 2, "last": "name 3"}));
    let first_line = json!({"order": 11, "item": 1, "supplier": "w2", "quantity": 2, "amount": "175.34", "delivered": null});
    assert_eq!(status()[0], first_line);

    // Orders 8 to 10 were waiting in each district.
    let delivered =
        [(); 5].map(|()| server.call("delivery?at=w1", json!({"carrier": 7})).as_array().unwrap().len());
    assert_eq!(delivered, [10, 10, 10, 1, 0]);
    assert!(status()[1]["delivered"].is_string());
    let low = "SELECT count(DISTINCT item) FROM OrderLines JOIN Stock USING (item) WHERE district = 2 AND Stock.quantity < 60";
    assert_eq!(
        server.call("stock_level?at=w1", json!({"district": 2, "threshold": 60})),
        json!([{"low": program.number("w1", low)}])
    );
    assert_eq!(audit(&server), [paid + 950, ordered + 4]);
}

fn random_call(random: &mut fastrand::Rng) -> (&'static str, Json) {
    let (district, customer) = (random.i64(1..=10), random.i64(1..=CUSTOMERS));
    let mut anywhere = random.fork();
    let mut anywhere = || WAREHOUSES[anywhere.usize(..3)];
    match random.u8(..10) {
        0..4 => {
            let lines = (1..=random.i64(5..=15))
                .map(|number| json!({"number": number, "item": random.i64(1..=ITEMS), "supplier": anywhere(), "quantity": random.i64(1..=10)}));
            ("new_order", json!({"district": district, "customer": customer, "lines": Vec::from_iter(lines)}))
        }
        4..8 => (
            "payment",
            json!({"district": district, "home": anywhere(), "home_district": 1, "customer": customer, "amount": "1.25"}),
        ),
        8 => ("delivery", json!({"carrier": 1})),
        _ => ("order_status", json!({"district": district, "customer": customer})),
    }
}

mod faults {
    use super::*;

    /// Clients repeat each call with its key until it is answered, so exactly the acknowledged orders are stored.
    #[test]
    fn on_three_nodes_no_order_is_lost_or_doubled() {
        let cluster = cluster_of(program());
        let start = |node: usize| cluster.node(WAREHOUSES[node]);
        let (outages, orders, payments) = (Outages::new(3, &start), Mutex::new(Vec::new()), Mutex::new(0));
        let with_a_node =
            |work: &dyn Fn(&Server) -> [i64; 2]| work(outages.servers.lock().unwrap()[0].as_ref().unwrap());
        let [paid, _] = with_a_node(&|node| {
            load(node);
            audit(node)
        });
        outages.endure(3, |random| {
            let (at, (name, body)) = (random.usize(..3), random_call(random));
            let rows = outages.call(&format!("{name}?at={}", WAREHOUSES[at]), &body, random);
            *payments.lock().unwrap() += i64::from(name == "payment");
            if name == "new_order" {
                orders.lock().unwrap().push((
                    at,
                    body["district"].as_i64().unwrap() << 32 | rows[0]["order"].as_i64().unwrap(),
                ));
            }
        });
        assert_eq!(with_a_node(&audit)[0], paid + 125 * payments.into_inner().unwrap());
        let sql = format!("SELECT district << 32 | id FROM Orders WHERE id > {CUSTOMERS} ORDER BY 1");
        let stored = (0..3)
            .flat_map(|at| cluster.numbers(WAREHOUSES[at], &sql).into_iter().map(move |order| (at, order)));
        let mut orders = orders.into_inner().unwrap();
        orders.sort();
        assert_eq!(Vec::from_iter(stored), orders);
        println!("{} orders", orders.len());
    }

    #[test]
    fn the_consistency_conditions_hold_after_each_kill_and_no_acknowledged_order_is_lost() {
        let program = loaded();
        // By warehouse, district and order: the customer, and how many lines.
        let acknowledged = Mutex::new(BTreeMap::new());
        kdb_tests::faults::for_each_seed(8, |seed| {
            let (server, mut random) = (Server::start(&program, &[]), fastrand::Rng::with_seed(seed));
            audit(&server);
            let client = |mut random: fastrand::Rng| loop {
                let (at, (name, body)) = (WAREHOUSES[random.usize(..3)], random_call(&mut random));
                let path = format!("/call/{name}?at={at}");
                let Some(reply) = server.try_send("POST", &path, &[JSON], body.to_string().as_bytes()) else {
                    return;
                };
                let rows = reply.is(200).json()["rows"].take();
                if let Some(lines) = body["lines"].as_array() {
                    let key = (at, body["district"].as_i64().unwrap(), rows[0]["order"].as_i64().unwrap());
                    let order = (body["customer"].as_i64().unwrap(), lines.len() as i64);
                    assert!(
                        acknowledged.lock().unwrap().insert(key, order).is_none(),
                        "{key:?} was given twice"
                    );
                }
            };
            let before = acknowledged.lock().unwrap().len();
            std::thread::scope(|threads| {
                for own in std::iter::repeat_with(|| random.fork()).take(8) {
                    threads.spawn(move || client(own));
                }
                eventually("an order is answered", || acknowledged.lock().unwrap().len() > before);
                std::thread::sleep(Duration::from_micros(random.u64(..20_000)));
                server.signal("KILL");
            });
            assert!(!server.finish().1.contains("out of service"));
        });
        audit(&Server::start(&program, &[]));
        let databases = BTreeMap::from(WAREHOUSES.map(|at| (at, program.database(at))));
        for ((at, district, id), order) in acknowledged.into_inner().unwrap() {
            let sql = "SELECT customer, lines FROM Orders WHERE district = ?1 AND id = ?2";
            assert_eq!(databases[at].query_row(sql, [district, id], |row| row.try_into()), Ok(order));
        }
    }
}
