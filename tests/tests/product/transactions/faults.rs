//! Payments by blocks and by stored calls, which clients repeat with their keys, while programs are killed.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use kdb_tests::nats_proxy::Proxy;
use serde_json::{Value as Json, json};

use super::{cluster_of, program};
use crate::service::harness::{JSON, Server};
use crate::support::eventually;

const PLACES: [&str; 3] = ["a", "b", "c"];

/// Servers that are killed and started again, as their clients see them.
pub struct Outages<'o> {
    start: &'o (dyn Fn(usize) -> Server + Sync),
    pub servers: Mutex<Vec<Option<Server>>>,
    addresses: Mutex<Vec<String>>,
    agent: ureq::Agent,
    keys: AtomicI64,
    answers: AtomicI64,
}

impl<'o> Outages<'o> {
    pub fn new(servers: usize, start: &'o (dyn Fn(usize) -> Server + Sync)) -> Self {
        let servers: Vec<_> = (0..servers).map(start).collect();
        let agent = ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().into();
        let addresses = Mutex::new(servers.iter().map(|server| server.address.clone()).collect());
        let servers = Mutex::new(servers.into_iter().map(Some).collect());
        Self { start, servers, addresses, agent, keys: 0.into(), answers: 0.into() }
    }

    /// Repeats a call under one key, at any server, until it is answered. Gives its rows.
    pub fn call(&self, target: &str, body: &Json, random: &mut fastrand::Rng) -> Json {
        let (key, mut rows) = (self.keys.fetch_add(1, SeqCst).to_string(), None);
        eventually(&format!("{target} {body} is answered"), || {
            let address = random.choice(self.addresses.lock().unwrap().clone()).unwrap();
            let request = self.agent.post(format!("http://{address}/call/{target}&timeout=20"));
            let reply = request.content_type(JSON.1).header("Idempotency-Key", &key).send(body.to_string());
            let Ok(text) = reply.and_then(|mut reply| reply.body_mut().read_to_string()) else {
                return false;
            };
            let mut reply: Json = serde_json::from_str(&text).unwrap();
            let may_repeat =
                ["unreachable", "in-progress", "timeout"].iter().any(|code| reply["code"] == *code);
            assert!(may_repeat || reply["rows"].is_array(), "{target} {body}: {reply}");
            rows = (!may_repeat).then(|| reply["rows"].take());
            !may_repeat
        });
        self.answers.fetch_add(1, SeqCst);
        rows.unwrap()
    }

    /// Repeats `client` on several threads, and meanwhile kills a server for each seed.
    pub fn endure(&self, usual_kills: u64, client: impl Fn(&mut fastrand::Rng) + Sync) {
        struct Ending<'e>(&'e AtomicBool);
        impl Drop for Ending<'_> {
            fn drop(&mut self) {
                self.0.store(true, SeqCst);
            }
        }
        let (is_over, client) = (&AtomicBool::new(false), &client);
        thread::scope(|scope| {
            for mut random in (0..6).map(fastrand::Rng::with_seed) {
                scope.spawn(move || {
                    let _even_on_a_panic = Ending(is_over);
                    while !is_over.load(SeqCst) {
                        client(&mut random);
                    }
                });
            }
            let _even_on_a_panic = Ending(is_over);
            kdb_tests::faults::for_each_seed(usual_kills, |seed| {
                let (mut random, before) = (fastrand::Rng::with_seed(seed), self.answers.load(SeqCst));
                eventually("calls are answered", || {
                    self.answers.load(SeqCst) > before + 5 || is_over.load(SeqCst)
                });
                assert!(!is_over.load(SeqCst), "a client has failed");
                thread::sleep(Duration::from_micros(random.u64(..20_000)));
                let mut servers = self.servers.lock().unwrap();
                let victim = random.usize(..servers.len());
                drop(servers[victim].take());
                self.addresses.lock().unwrap()[victim] = {
                    let server = (self.start)(victim);
                    servers[victim].insert(server).address.clone()
                };
            });
        });
    }
}

fn each_payment_happens_once(outages: &Outages<'_>, usual_kills: u64, after_kills: impl FnOnce()) {
    let (ids, expected) = (AtomicI64::new(0), Mutex::new(PLACES.map(|_| (1000, Vec::new()))));
    outages.endure(usual_kills, |random| {
        let (id, from) = (ids.fetch_add(1, SeqCst), random.usize(..3));
        let to = (from + random.usize(1..3)) % 3;
        // The richer one pays, so that no account runs out.
        let balances = expected.lock().unwrap().each_ref().map(|(balance, _)| *balance);
        let (from, to) = if balances[from] < balances[to] { (to, from) } else { (from, to) };
        let target =
            format!("{}?at={}", random.choice(["pay", "send"]).unwrap(), random.choice(PLACES).unwrap());
        outages.call(&target, &json!({"id": id, "from": PLACES[from], "to": PLACES[to], "n": 1}), random);
        for (place, gain) in [(from, -1), (to, 1)] {
            let (balance, log) = &mut expected.lock().unwrap()[place];
            *balance += gain;
            log.push(id);
        }
    });
    after_kills();
    let servers = outages.servers.lock().unwrap();
    let has_none = |server: &Server| {
        let listed = server.get("/scheduled").is(200).json();
        assert_eq!(listed["failed"], 0, "{listed}");
        listed["calls"] == json!([]) && listed["out_of_service"] == json!([])
    };
    eventually("the stored calls have run", || servers.iter().flatten().all(has_none));
    let any = servers[0].as_ref().unwrap();
    assert_eq!(any.call("total", json!({})), json!([{"all": 3000}]));
    for (at, (balance, mut log)) in PLACES.into_iter().zip(expected.into_inner().unwrap()) {
        let rows = any.rows(&format!("{at}/Log?limit=1000000"));
        let mut stored =
            Vec::from_iter(rows.as_array().unwrap().iter().map(|row| row["id"].as_i64().unwrap()));
        stored.sort();
        log.sort();
        assert_eq!((stored, any.rows(&format!("{at}/Account"))), (log, json!([{"balance": balance}])));
    }
    println!("{} payments", ids.into_inner());
}

#[test]
fn on_one_machine_each_payment_happens_once() {
    let program = program();
    each_payment_happens_once(&Outages::new(1, &|_| Server::start(&program, &[])), 10, || {});
}

#[test]
fn on_three_nodes_with_a_faulty_network_each_payment_happens_once() {
    let cluster = cluster_of(program());
    let proxy = Proxy::start(cluster.nats.port);
    let start = |node: usize| cluster.node_behind(&proxy, PLACES[node]);
    let outages = Outages::new(3, &start);
    proxy.start_faults(kdb_tests::faults::seeds(1).start, 200);
    each_payment_happens_once(&outages, 3, || proxy.stop_faults());
    println!("{:?}", proxy.faults());
}
