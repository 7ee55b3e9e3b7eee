//! Rules among concurrent callers, in blocks that wait, and beside what another client adds to a file.

use std::pin::Pin;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use futures_lite::future::{block_on, poll_once};
use kdb_runtime::{Error, Options};
use tempfile::TempDir;

use crate::eventually;

kdb_macros::klaim_db! {
    pub mod club;
    table Members(id: Int = auto, name: String, team: Int?) key(id) unique(name) foreign(team) -> Teams
    table Teams(id: Int) key(id)
    table Jobs(id: Int, rank: Int) key(id)
    table Permits(id: Int)
    table Source(n: Int)
    table Log(n: Int)
    let
        pub join(name: String, team: Int?) -> (id: Int) = insert({name, team}, Members@club, {!id}).emit(id)
        pub found(id: Int) = insert({id}, Teams@club)
        pub disband(id: Int) = delete(Teams@club, {id})
        pub post(id: Int, rank: Int) = upsert({id, rank}, Jobs@club)
        pub withdraw(id: Int) = delete(Jobs@club, {id})
        pub permit(id: Int) = insert({id}, Permits@club)

        pub first_permitted -> (id: Int) =
            print("waiting").atomic(take(Jobs@club, {!id, !rank}, {rank}).take(Permits@club, {id}).emit(id))@club
        pub any_permitted -> (id: Int) =
            print("waiting").
            atomic(if take(Jobs@club, {!id}) then take(Permits@club, {id}).emit(id) else emit(0))@club
        pub leave_a_low_one -> (id: Int) =
            atomic(
                take(Jobs@club, {!id}).
                if read(Jobs@club, {!rank}, rank < 0) then emit(id) else take(Permits@club, {id: -1})
            )@club
        pub join_when_permitted(name: String, team: Int) =
            print("waiting").atomic(insert({name, team}, Members@club).take(Permits@club, {id: team}))@club
        pub await_log(n: Int) = print("waiting").take(Log@club, {n})
        pub use_logged_job -> (id: Int) = atomic(take(Jobs@club, {!id}).take(Log@club, {n: 2}).emit(id))@club

        pub supply(n: Int, end: Int) = if n < end then insert({n}, Source@club).supply(n + 1, end)
        pub copy = foreach(Source@club, {!n}): insert({n}, Log@club)
        pub log -> (n: Int) = foreach(Log@club, {!n}, {n}): emit(n)
        pub instants -> (n: Int) =
            atomic(
                let start = now().
                select([Source@club, Source@club], [{}, {}], {n: count()}, !pairs).
                emit(if now() = start then 1 else 0)
            )@club
    in club :: table *
}

use club::blocking;

struct Club {
    net: club::Net,
    waiting: Receiver<()>,
    data: TempDir,
}

impl Club {
    fn new() -> Self {
        let (data, (sender, waiting)) = (TempDir::new().unwrap(), channel());
        let options = Options::new().on_print(move |_| _ = sender.send(()));
        Self { net: club::Net::open_with(data.path(), options).unwrap(), waiting, data }
    }

    fn client(&self) -> rusqlite::Connection {
        rusqlite::Connection::open(self.data.path().join("club.sqlite")).unwrap()
    }

    fn count(&self, table: &str) -> i64 {
        self.client().query_row(&format!("SELECT count(*) FROM {table}"), [], |row| row.get(0)).unwrap()
    }

    fn post(&self, jobs: &[(i64, i64)]) {
        jobs.iter().for_each(|(id, rank)| blocking::post(&self.net, *id, *rank).unwrap());
    }

    /// Starts a call that must wait.
    #[track_caller]
    fn park<F: Future>(&self, call: F) -> Pin<Box<F>> {
        let mut call = Box::pin(call);
        assert!(block_on(poll_once(&mut call)).is_none());
        self.waiting.recv().unwrap();
        std::thread::sleep(Duration::from_millis(30));
        assert!(block_on(poll_once(&mut call)).is_none(), "it did not wait");
        call
    }
}

#[track_caller]
fn finish<F: Future>(call: F) -> F::Output {
    let (mut call, mut output) = (Box::pin(call), None);
    eventually("the call ends", || {
        output = block_on(poll_once(&mut call));
        output.is_some()
    });
    output.unwrap()
}

#[track_caller]
fn assert_failure(error: Error, name: &str, part: &str) {
    assert!(error.failure() == Some(name) && error.message().contains(part), "{error}");
}

/// Starts all the calls before it waits for any, so that they share commits.
fn at_once<F: Future>(calls: impl Iterator<Item = F>) -> Vec<F::Output> {
    let start = |call| {
        let mut call = Box::pin(call);
        (block_on(poll_once(&mut call)), call)
    };
    let started: Vec<_> = calls.map(start).collect();
    started.into_iter().map(|(output, call)| output.unwrap_or_else(|| finish(call))).collect()
}

#[test]
fn of_callers_that_clash_in_one_commit_only_the_later_fail() {
    let club = Club::new();
    let names: Vec<_> = (0..400).map(|caller| format!("member {}", caller / 2)).collect();
    let mut ids = Vec::new();
    for result in at_once(names.iter().map(|name| club::join(&club.net, name, None))) {
        match result {
            Ok(rows) => ids.push(rows[0].id),
            Err(error) => assert_failure(error, "Duplicate", "`unique(name)` of Members"),
        }
    }
    ids.sort_unstable();
    assert_eq!((ids, club.count("Members")), ((1..=200).collect(), 200));
}

#[test]
fn a_constraint_that_would_undo_a_whole_transaction_fails_only_its_own_step() {
    for addition in [
        "CREATE TRIGGER t AFTER INSERT ON Permits WHEN NEW.id % 2 BEGIN SELECT RAISE(ROLLBACK, 'odd'); END",
        "CREATE TABLE mine (id REFERENCES Teams DEFERRABLE INITIALLY DEFERRED);
         CREATE TRIGGER t AFTER INSERT ON Permits WHEN NEW.id % 2 BEGIN INSERT INTO mine VALUES (0); END",
    ] {
        let club = Club::new();
        club.client().execute_batch(addition).unwrap();
        let results = at_once((0..40).map(|id| club::permit(&club.net, id)));
        for (id, result) in results.iter().enumerate() {
            let failure = result.as_ref().err().map(|error| error.failure());
            assert_eq!(failure, (id % 2 == 1).then_some(Some("Invalid")), "{result:?}");
        }
        assert_eq!(club.count("Permits"), 20);
    }
}

#[test]
fn a_block_tries_each_row_that_ties_for_first_and_no_other() {
    let club = Club::new();
    club.post(&[(i64::MIN, 1), (-5, 2), (7, 1), (i64::MAX, 1)]);
    for id in [i64::MAX, i64::MIN] {
        blocking::permit(&club.net, id).unwrap();
        assert_eq!(finish(club::first_permitted(&club.net)).unwrap()[0].id, id);
        club.waiting.recv().unwrap();
    }
    blocking::permit(&club.net, -5).unwrap();
    let call = club.park(club::first_permitted(&club.net));
    blocking::withdraw(&club.net, 7).unwrap();
    assert_eq!(finish(call).unwrap()[0].id, -5);
}

#[test]
fn the_else_of_an_if_take_runs_only_if_no_row_passes() {
    let club = Club::new();
    club.post(&[(1, 0), (2, 0)]);
    let call = club.park(club::any_permitted(&club.net));
    blocking::permit(&club.net, 2).unwrap();
    assert_eq!(finish(call).unwrap()[0].id, 2);

    let call = club.park(club::any_permitted(&club.net));
    blocking::withdraw(&club.net, 1).unwrap();
    assert_eq!(finish(call).unwrap()[0].id, 0);
}

#[test]
fn a_block_takes_another_row_so_that_an_if_read_finds_one() {
    let club = Club::new();
    club.post(&[(1, -1), (2, 5)]);
    assert_eq!(finish(club::leave_a_low_one(&club.net)).unwrap()[0].id, 2);
}

#[test]
fn a_waiting_block_fails_once_its_insert_would_break_a_rule() {
    let club = Club::new();
    blocking::found(&club.net, 1).unwrap();
    let call = club.park(club::join_when_permitted(&club.net, "Ann", 1));
    blocking::join(&club.net, "Ann", None).unwrap();
    assert_failure(finish(call).unwrap_err(), "Duplicate", "unique(name)");

    let call = club.park(club::join_when_permitted(&club.net, "Bo", 1));
    blocking::disband(&club.net, 1).unwrap();
    assert_failure(finish(call).unwrap_err(), "Invalid", "`foreign(team) -> Teams` of Members");
}

#[test]
fn waiters_and_blocks_see_what_a_trigger_writes() {
    let club = Club::new();
    let trigger = "CREATE TRIGGER t AFTER DELETE ON Jobs BEGIN INSERT INTO Log VALUES (OLD.id); END";
    club.client().execute_batch(trigger).unwrap();
    club.post(&[(1, 0), (2, 0), (3, 0)]);
    let call = club.park(club::await_log(&club.net, 3));
    blocking::withdraw(&club.net, 3).unwrap();
    finish(call).unwrap();
    assert_eq!(finish(club::use_logged_job(&club.net)).unwrap()[0].id, 2);
}

#[test]
fn a_copy_loop_keeps_its_rounds_before_the_one_that_the_file_refuses() {
    let club = Club::new();
    blocking::supply(&club.net, 0, 10).unwrap();
    club.client().execute_batch("CREATE UNIQUE INDEX halves ON Log (min(n, 4))").unwrap();
    let call = club.park(club::await_log(&club.net, 2));
    assert_failure(blocking::copy(&club.net).unwrap_err(), "Duplicate", "halves");
    finish(call).unwrap();
    assert_eq!(blocking::log(&club.net).unwrap().iter().map(|row| row.n).collect::<Vec<_>>(), [0, 1, 3, 4]);
}

#[test]
fn a_block_has_one_time() {
    let club = Club::new();
    blocking::supply(&club.net, 0, 100).unwrap();
    assert_eq!(blocking::instants(&club.net).unwrap()[0].n, 1);
}
