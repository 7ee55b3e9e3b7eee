//! Kills the service under load, again and again on one folder.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use super::harness::{Server, program};
use crate::support::eventually;

#[test]
fn a_kill_loses_tears_and_doubles_no_acknowledged_write() {
    const CLIENTS: usize = 8;
    let (program, next, acknowledged) = (program(), AtomicI64::new(0), Mutex::new(BTreeSet::new()));
    kdb_tests::faults::for_each_seed(8, |seed| {
        let server = Server::start(&program, &["--durability", ["full", "normal"][seed as usize % 2]]);
        let record = || loop {
            let id = next.fetch_add(1, Ordering::Relaxed);
            let body = format!(r#"{{"id": {id}}}"#);
            let reply = server.try_send(
                "POST",
                "/call/record",
                &[("Content-Type", "application/json")],
                body.as_bytes(),
            );
            let Some(reply) = reply else { return };
            reply.is(200);
            acknowledged.lock().unwrap().insert(id);
        };
        let before = acknowledged.lock().unwrap().len();
        std::thread::scope(|threads| {
            (0..CLIENTS).for_each(|_| _ = threads.spawn(record));
            eventually("a call is answered", || acknowledged.lock().unwrap().len() > before);
            std::thread::sleep(Duration::from_micros(fastrand::Rng::with_seed(seed).u64(..20_000)));
            server.signal("KILL");
        });
        assert!(!server.finish().1.contains("out of service"));
        // A look would recover the log, which is mostly left to the next service.
        if seed % 4 == 3 || seed + 1 == kdb_tests::faults::seeds(8).end {
            let database = program.database("home");
            let ids = |table: &str| -> Vec<i64> {
                let mut query = database.prepare(&format!("SELECT id FROM {table} ORDER BY id")).unwrap();
                query.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
            };
            let (debits, stored) = (ids("Debits"), BTreeSet::from_iter(ids("Credits")));
            assert!(debits.iter().eq(&stored), "a write is torn or doubled");
            assert_eq!(program.number("home", "SELECT n FROM Counter"), stored.len() as i64);
            assert!(acknowledged.lock().unwrap().is_subset(&stored), "an acknowledged write is lost");
        }
    });
    program.run(&["verify", "--data", "data"]).ends(0);
}
