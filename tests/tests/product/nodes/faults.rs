//! Kills and pauses nodes and the server during transfers.
//!
//! `KDB_TEST_FAULTS=20` runs twenty seeds, and `KDB_TEST_SEED` moves them.

use std::process::Command;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use serde_json::json;

use super::cluster::{Cluster, processes};
use crate::service::harness::Server;
use crate::support::eventually;

const HOSTS: [&str; 3] = ["a", "b", "c"];
const COINS: i64 = 30;
const BLOWS: usize = 8;

#[test]
fn nothing_is_lost_or_doubled() {
    let setting = |name, default| std::env::var(name).map_or(default, |text: String| text.parse().unwrap());
    let first: u64 = setting("KDB_TEST_SEED", 0);
    (first..first + setting("KDB_TEST_FAULTS", 2)).for_each(ordeal);
}

/// Coins with negative ids are carried by processes of a node that is never killed, with a remote
/// `take` and `insert`. The others are tossed by the hosts themselves, with `atomic` and `eval`.
fn ordeal(seed: u64) {
    let mut cluster = Cluster::new();
    let mut hosts = HOSTS.map(|name| Some(cluster.node(name)));
    let driver = cluster.start("driver", "");
    for id in 1..=COINS {
        for coin in [id, -id] {
            driver.call(&format!("mint?at={}", HOSTS[id as usize % 3]), json!({"id": coin}));
        }
    }
    let addresses = Mutex::new(hosts.each_ref().map(|host| host.as_ref().unwrap().address.clone()));
    let is_over = AtomicBool::new(false);
    let repeat = |stream: u64, work: &(dyn Fn(i64, &str, &str) + Sync)| {
        let mut random = fastrand::Rng::with_seed(seed * 16 + stream);
        let rounds = (0..).take_while(|_| !is_over.load(SeqCst));
        rounds.fold(0, |done, round| {
            work(round, HOSTS[random.usize(..3)], HOSTS[random.usize(..3)]);
            thread::sleep(Duration::from_millis(2));
            done + 1
        })
    };
    let carry = |trip, from: &str, to: &str| {
        _ = driver.call("carry?timeout=110", json!({"trip": trip, "from": from, "to": to}))
    };
    let tick = |_, _: &str, _: &str| _ = driver.call("tick?timeout=110", json!({}));
    let audit = |_, _: &str, _: &str| {
        let lead = driver.call("lead?timeout=110", json!({}))[0]["n"].take();
        assert!(lead == 0 || lead == 1, "seed {seed}: a select saw no one state, but a lead of {lead}");
    };
    let toss_from_afar = |_, from: &str, to: &str| {
        _ = driver.call(&format!("toss?at={from}&timeout=110"), toss_arguments(from, to))
    };
    let toss = |_, from: &str, to: &str| {
        let address = addresses.lock().unwrap()[HOSTS.iter().position(|name| *name == from).unwrap()].clone();
        let agent: ureq::Agent = ureq::Agent::config_builder()
            .proxy(None)
            .timeout_global(Some(Duration::from_millis(300)))
            .build()
            .into();
        // Whether or not it happens, no coin may be lost.
        _ = agent
            .post(format!("http://{address}/call/toss?at={from}"))
            .content_type("application/json")
            .send(toss_arguments(from, to).to_string());
    };

    let [trips, ticks, audits, ..] = thread::scope(|scope| {
        type Work<'w> = &'w (dyn Fn(i64, &str, &str) + Sync);
        let works: [Work<'_>; 5] = [&carry, &tick, &audit, &toss_from_afar, &toss];
        let mut streams = 0..;
        let workers = works.map(|work| {
            let stream = streams.next().unwrap();
            scope.spawn(move || repeat(stream, work))
        });
        let _even_on_a_panic = Ending(&is_over);
        let mut random = fastrand::Rng::with_seed(seed);
        for _ in 0..BLOWS {
            thread::sleep(Duration::from_millis(random.u64(100..500)));
            // Some outlast the patience of a caller, and some a hold.
            let (victim, outage) =
                (random.usize(..3), Duration::from_millis([0, 50, 300, 1200, 3300][random.usize(..5)]));
            let pause = |signal: &dyn Fn(&str)| {
                signal("STOP");
                thread::sleep(outage);
                signal("CONT");
            };
            match random.u8(..8) {
                0..4 => {
                    drop(hosts[victim].take());
                    thread::sleep(outage / 4);
                    let host = hosts[victim].insert(cluster.node(HOSTS[victim]));
                    addresses.lock().unwrap()[victim] = host.address.clone();
                }
                4 => pause(&|signal| hosts[victim].as_ref().unwrap().signal(signal)),
                5 => pause(&|signal| driver.signal(signal)),
                6 => pause(&|signal| {
                    let kill = format!("kill -s {signal} {}", cluster.nats.id());
                    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
                }),
                _ => {
                    cluster.nats.kill();
                    thread::sleep(outage);
                    cluster.nats.revive();
                }
            }
        }
        is_over.store(true, SeqCst);
        workers.map(|worker| worker.join().unwrap())
    });

    let is_idle =
        |node: &Server| processes(node)["processes"] == json!([]) && node.metric("kdb_node_outboxes") == 0.0;
    // In this order: an outbox empties only once its letters are processes.
    eventually("the net is quiet", || (0..2).all(|_| hosts.iter().flatten().all(is_idle)));
    let everywhere = |sql| {
        let mut all: Vec<_> = HOSTS.iter().flat_map(|host| cluster.numbers(host, sql)).collect();
        all.sort_unstable();
        all
    };
    assert_eq!(
        everywhere("SELECT id FROM Coins"),
        (-COINS..=COINS).filter(|id| *id != 0).collect::<Vec<_>>(),
        "seed {seed}"
    );
    assert_eq!(everywhere("SELECT id FROM Notes"), (0..trips).collect::<Vec<_>>(), "seed {seed}");
    assert_eq!(everywhere("SELECT n FROM Count"), [0, ticks, ticks], "seed {seed}");
    assert!(
        hosts.iter().flatten().chain([&driver]).all(|node| processes(node)["faults"] == json!([])),
        "seed {seed}"
    );
    assert!(trips > 0 && ticks > 0 && audits > 0);
    println!("seed {seed}: {trips} trips, {ticks} ticks, {audits} selects");
}

/// Always to another host: an `eval` within one node is a process in memory, and dies with that node.
fn toss_arguments(from: &str, to: &str) -> serde_json::Value {
    let elsewhere = [to].into_iter().chain(HOSTS).find(|host| *host != from);
    json!({"to": elsewhere})
}

struct Ending<'e>(&'e AtomicBool);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}
