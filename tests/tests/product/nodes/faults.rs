//! Loses, delays and repeats messages, cuts connections, and kills and pauses nodes and the server, all under load.
//!
//! `KDB_TEST_FAULTS=1000` goes on until there have been 1,000 faults in the network. `KDB_TEST_SEED` is the first seed.

use std::process::Command;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use kdb_tests::nats_proxy::Proxy;
use serde_json::{Value as Json, json};

use super::cluster::{Cluster, processes};
use super::history::{History, Outcome};
use crate::service::harness::{JSON, Server};
use crate::support::eventually;

const HOSTS: [&str; 3] = ["a", "b", "c"];
const COINS: i64 = 30;
const BLOWS: usize = 8;
/// How many messages there are to one fault.
const ONE_IN: u32 = 50;

#[test]
fn nothing_is_lost_or_doubled() {
    let asked = kdb_tests::faults::seeds(40);
    let (mut seed, wanted, mut faults) = (asked.start, asked.end - asked.start, 0);
    while faults < wanted {
        let run = std::panic::catch_unwind(|| ordeal(seed));
        faults += run.unwrap_or_else(|_| panic!("it failed with KDB_TEST_SEED={seed} KDB_TEST_FAULTS=1"));
        seed += 1;
    }
    println!("{faults} faults in the network");
}

/// Coins with negative ids are carried by processes of a node that is never killed, with a remote
/// `take` and `insert`. The others are tossed by the hosts themselves, with `atomic` and `eval`.
/// Every host adds jobs, and claims them in blocks that wait. Gives the number of faults in the network.
fn ordeal(seed: u64) -> u64 {
    let mut cluster = Cluster::new();
    let proxy = Proxy::start(cluster.nats.port);
    let mut hosts = HOSTS.map(|name| Some(cluster.node_behind(&proxy, name)));
    let driver = cluster.start("driver", &format!("--nats {}", proxy.url()));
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
    let agent: ureq::Agent =
        ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().into();
    // For a host, which may be killed at any moment.
    let post = |host: &str, path: &str, media_type: &str, body: String| {
        let address = addresses.lock().unwrap()[HOSTS.iter().position(|name| *name == host).unwrap()].clone();
        let mut reply =
            agent.post(format!("http://{address}{path}")).content_type(media_type).send(body).ok()?;
        let body: Json = serde_json::from_str(&reply.body_mut().read_to_string().ok()?).unwrap();
        Some((reply.status().as_u16(), body))
    };
    // Whether or not it happens, no coin may be lost.
    let toss = |_, from: &str, to: &str| {
        _ = post(
            from,
            &format!("/call/toss?at={from}&timeout=0.3"),
            JSON.1,
            toss_arguments(from, to).to_string(),
        );
    };
    let (ids, jobs, claims) = (AtomicI64::new(0), Mutex::<History>::default(), Mutex::<History>::default());
    let record = |history: &Mutex<History>, write: &dyn Fn(i64) -> Option<(u16, Json)>| {
        let id = ids.fetch_add(1, SeqCst);
        let outcome = Outcome::of(write(id));
        history.lock().unwrap().0.insert(id, outcome);
    };
    let add = |round: i64, at: &str, _: &str| {
        record(&jobs, &|id| match round % 4 {
            0 => post(at, "/tables/b/Jobs", "text/csv", format!("id\n{id}\n")),
            _ => post(at, "/call/add_job?timeout=2", JSON.1, json!({"id": id}).to_string()),
        });
    };
    // Some give up as they wait, and must then take no job.
    let claim = |round: i64, at: &str, _: &str| {
        let path = format!("/call/claim?timeout={}", [0.02, 0.3, 4.0][round as usize % 3]);
        record(&claims, &|ticket| post(at, &path, JSON.1, json!({"ticket": ticket}).to_string()));
    };

    proxy.start_faults(seed, ONE_IN);
    let [trips, ticks, audits, ..] = thread::scope(|scope| {
        type Work<'w> = &'w (dyn Fn(i64, &str, &str) + Sync);
        let works: [Work<'_>; 14] = [
            &carry,
            &tick,
            &audit,
            &toss_from_afar,
            &toss,
            &add,
            &add,
            &add,
            &claim,
            &claim,
            &claim,
            &claim,
            &claim,
            &claim,
        ];
        let mut streams = 0..;
        let workers = works.map(|work| {
            let stream = streams.next().unwrap();
            scope.spawn(move || repeat(stream, work))
        });
        let _even_on_a_panic = Ending(&is_over);
        let mut random = fastrand::Rng::with_seed(seed);
        for blow in 0..BLOWS {
            thread::sleep(Duration::from_millis(random.u64(200..1200)));
            // Some outlast the patience of a caller, and some a hold.
            let (victim, outage) =
                (random.usize(..3), Duration::from_millis([0, 50, 300, 1200, 3300][random.usize(..5)]));
            let pause = |signal: &dyn Fn(&str)| {
                signal("STOP");
                thread::sleep(outage);
                signal("CONT");
            };
            // The server restarts at least once.
            match if blow == BLOWS / 2 { 7 } else { random.u8(..8) } {
                0..4 => {
                    drop(hosts[victim].take());
                    thread::sleep(outage / 4);
                    let host = hosts[victim].insert(cluster.node_behind(&proxy, HOSTS[victim]));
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
        proxy.stop_faults();
        workers.map(|worker| worker.join().unwrap())
    });

    // A claim whose caller has left may still wait for a job.
    for host in hosts.iter().flatten() {
        let is_claim = |process: &&Json| process["procedure"] == "claim";
        host.calls()
            .iter()
            .filter(is_claim)
            .for_each(|claim| _ = host.delete(&format!("/processes/{}", claim["id"])));
    }
    let is_idle =
        |node: &Server| processes(node)["processes"] == json!([]) && node.metric("kdb_node_outboxes") == 0.0;
    // In this order: an outbox empties only once its messages are processes.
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

    // In one statement, since a claim whose outcome is unknown may happen even now.
    let database = cluster.database("b", "b");
    let mut rows =
        database.prepare("SELECT ticket, job FROM Done UNION ALL SELECT NULL, id FROM Jobs").unwrap();
    let rows = rows.query_map([], |row| row.try_into()).unwrap();
    let rows: Vec<(Option<i64>, i64)> = rows.map(Result::unwrap).collect();
    let (jobs, claims) = (jobs.into_inner().unwrap(), claims.into_inner().unwrap());
    let done: Vec<_> = rows.iter().filter_map(|(ticket, job)| ticket.map(|ticket| (ticket, *job))).collect();
    assert_eq!(claims.check(&done), Ok(()), "seed {seed}: claims");
    assert_eq!(
        jobs.check(&rows.iter().map(|(_, job)| (*job, 0)).collect::<Vec<_>>()),
        Ok(()),
        "seed {seed}: jobs"
    );

    let (jobs, claims, faults) = (jobs.counts(), claims.counts(), proxy.faults());
    assert!(trips > 0 && ticks > 0 && audits > 0 && claims[0] > 0);
    println!(
        "seed {seed}: {trips} trips, {ticks} ticks, {audits} selects; stored, without effect and unknown: \
         {jobs:?} jobs and {claims:?} claims; {faults:?}"
    );
    faults.total()
}

/// Always to another host: an `eval` within one node is a process in memory, and dies with that node.
fn toss_arguments(from: &str, to: &str) -> Json {
    let elsewhere = [to].into_iter().chain(HOSTS).find(|host| *host != from);
    json!({"to": elsewhere})
}

struct Ending<'e>(&'e AtomicBool);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}
