//! Fifty clients at once, and a service that is killed under them.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use serde_json::json;

use super::harness::{JSON, Server, program};
use crate::support::eventually;

const CLIENTS: usize = 50;

#[test]
fn fifty_clients_that_each_add_one_a_hundred_times_leave_five_thousand() {
    let program = program();
    let server = Server::start(&program, &[]);
    std::thread::scope(|threads| {
        for _ in 0..CLIENTS {
            threads.spawn(|| (0..100).for_each(|_| _ = server.call("add", json!({}))));
        }
    });
    assert_eq!(program.number("home", "SELECT n FROM Counter"), 5000);
    assert_eq!(server.metric(r#"kdb_calls_total{outcome="ok",procedure="add"}"#), 5000.0);
    assert!(server.metric("kdb_commits_total") < 5000.0, "concurrent calls share commits");
}

#[test]
fn after_each_sigkill_every_acknowledged_call_is_stored_once_and_no_block_is_torn() {
    let program = program();
    let (next_id, acknowledged) = (AtomicI64::new(0), Mutex::new(BTreeSet::new()));
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..6 {
        let server = Server::start(&program, &[]);
        let enough = acknowledged.lock().unwrap().len() + random.usize(100..600);
        let client = || {
            for _ in 0..10_000 {
                let id = next_id.fetch_add(1, Relaxed);
                let body = json!({"id": id}).to_string();
                let Some(reply) = server.try_send("POST", "/call/record", &[JSON], body.as_bytes()) else {
                    return;
                };
                reply.is(200);
                acknowledged.lock().unwrap().insert(id);
            }
        };
        std::thread::scope(|threads| {
            (0..CLIENTS).for_each(|_| _ = threads.spawn(client));
            eventually("enough calls are acknowledged", || acknowledged.lock().unwrap().len() >= enough);
            server.signal("KILL");
        });
        assert_eq!(server.finish().0, None);

        // Read-only, so that recovering the log is left to the next start.
        let flags = rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY;
        let database =
            rusqlite::Connection::open_with_flags(program.path("data/home.sqlite"), flags).unwrap();
        let numbers = |sql: &str| -> Vec<i64> {
            database
                .prepare(sql)
                .unwrap()
                .query_map([], |row| row.get(0))
                .unwrap()
                .map(Result::unwrap)
                .collect()
        };
        let debits = numbers("SELECT id FROM Debits ORDER BY id");
        assert!(debits.is_sorted_by(|left, right| left < right), "a call is stored twice");
        assert_eq!(debits, numbers("SELECT id FROM Credits ORDER BY id"), "a block is torn");
        assert_eq!(numbers("SELECT n FROM Counter"), [debits.len() as i64], "a block is torn");
        assert!(acknowledged.lock().unwrap().is_subset(&debits.into_iter().collect()), "a call is lost");
    }
}
