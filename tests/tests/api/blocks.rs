//! Blocks that write at two localities. The second does its part twice, and both times must agree.

use std::fs;

use kdb_runtime::{ErrorKind, Options};
use tempfile::TempDir;

kdb_macros::klaim_db! {
    mod pair;
    table Log(n: Int)
    table Teams(id: Int) key(id)
    table Members(team: Int?) foreign(team) -> Teams
    let
        pub disband = atomic(insert((0), Log@a).drop(Members@b).delete(Teams@b, {id: 1}))
        pub log_at_both(n: Int, first: Loc) = atomic(insert((n), Log@first).insert((n), Log@b))
        pub sizes -> (lines: Int, teams: Int) =
            aggr(Log@a, {}, count(), !here).aggr(Log@b, {}, count(), !there).aggr(Teams@b, {}, count(), !teams).
            emit(here + there, teams)
    in a :: table Log {} || b :: table Log {} | table Teams { (1) } | table Members { (1) }
}

use pair::blocking;

fn open() -> (TempDir, pair::Net) {
    let folder = TempDir::new().unwrap();
    let net = pair::Net::open_with(folder.path(), Options::new().on_warning(|_| {})).unwrap();
    (folder, net)
}

fn sizes(net: &pair::Net) -> (i64, i64) {
    let rows = blocking::sizes(net).unwrap();
    (rows[0].lines, rows[0].teams)
}

#[test]
fn a_write_after_a_drop_is_not_held_to_the_rules_of_the_dropped_table() {
    let (_folder, net) = open();
    blocking::disband(&net).unwrap();
    assert_eq!(sizes(&net), (1, 0));
}

#[test]
fn a_deferred_foreign_key_of_a_participant_fails_the_whole_block() {
    let (folder, net) = open();
    let addition = "CREATE TABLE mine (id REFERENCES Teams DEFERRABLE INITIALLY DEFERRED);
                    CREATE TRIGGER t AFTER INSERT ON Log BEGIN INSERT INTO mine VALUES (NEW.n); END";
    rusqlite::Connection::open(folder.path().join("b.sqlite")).unwrap().execute_batch(addition).unwrap();
    assert_eq!(blocking::log_at_both(&net, 2, "a").unwrap_err().failure(), Some("Invalid"));
    assert_eq!(sizes(&net), (0, 1));
    blocking::log_at_both(&net, 1, "a").unwrap();
    assert_eq!(sizes(&net), (2, 1));
}

#[test]
fn a_coordinator_is_not_removed_while_its_participant_is_out_of_service() {
    let (folder, net) = open();
    net.add_locality_blocking("c", Some("a")).unwrap();
    blocking::log_at_both(&net, 1, "c").unwrap();
    net.close_blocking().unwrap();
    let (file, away) = (folder.path().join("b.sqlite"), folder.path().join("away"));
    fs::rename(&file, &away).unwrap();

    let net = pair::Net::open_with(folder.path(), Options::new().on_warning(|_| {})).unwrap();
    let error = net.remove_locality_blocking("c").unwrap_err();
    assert!(
        error.kind() == ErrorKind::Refused && error.message().contains("`b` is out of service"),
        "{error}"
    );
    fs::rename(&away, &file).unwrap();
    assert_eq!(sizes(&net), (1, 1));
    net.remove_locality_blocking("c").unwrap();
}
