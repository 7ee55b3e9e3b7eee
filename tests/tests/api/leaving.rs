//! Callers that leave: futures that are dropped.

use std::time::Duration;

use futures_lite::future::{block_on, poll_once};

use crate::eventually;

kdb_macros::klaim_db! {
    pub mod bank;
    table Accounts(name: String, balance: Int)
    table Log(n: Int)
    table Jobs(n: Int)
    let
        pub transfer(number: Int) =
            aggr(Accounts@bank, {}, true, count(), _).
            atomic(
                update(Accounts@bank, {!name, !balance}, name = "from", {balance: balance - 1}).
                update(Accounts@bank, {!name, !balance}, name = "to", {balance: balance + 1}).
                insert((number), Log@bank)
            )@bank;
            insert((number), Log@audit)
        pub totals -> (from: Int, to: Int, logged: Int, audited: Int) =
            aggr(Log@audit, {}, true, count(), !audited).
            atomic(
                aggr(Accounts@bank, {!name, !balance}, name = "from", sum(balance), !from).
                aggr(Accounts@bank, {!name, !balance}, name = "to", sum(balance), !to).
                aggr(Log@bank, {}, true, count(), !logged).
                emit(from, to, logged, audited)
            )@bank
        pub claim -> (n: Int) = print("claiming").take(Jobs@bank, !n, true).emit(n)
        pub claim_atomically -> (n: Int) = print("claiming").atomic(take(Jobs@bank, !n, true).emit(n))@bank
        pub tidy_and_claim = delete(Log@audit, _, false).print("claiming").take(Jobs@bank, _, true)
        pub log_and_claim = insert((0), Log@audit).print("claiming").take(Jobs@bank, _, true)
        pub submit(n: Int) = insert((n), Jobs@bank)
        pub jobs -> (n: Int) = foreach(Jobs@bank, !n, true, {n}): emit(n)
    in bank :: table Accounts { ("from", 0), ("to", 0) } | table Log {} | table Jobs {} || audit :: table Log {}
}

#[test]
fn a_dropped_call_is_whole_or_absent() {
    const CALLS: i64 = 600;
    let data = tempfile::tempdir().unwrap();
    let net = bank::Net::open_with(data.path(), kdb_runtime::Options::new().shuffle(1)).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    for number in 0..CALLS {
        let mut call = Box::pin(bank::transfer(&net, number));
        if block_on(poll_once(&mut call)).is_none() && number % 4 != 0 {
            std::thread::sleep(Duration::from_micros(random.u64(..1500)));
        }
        drop(call);
        if number % 50 == 0 {
            bank::blocking::transfer(&net, -1).unwrap();
            let totals = bank::blocking::totals(&net).unwrap().remove(0);
            assert_eq!((-totals.from, totals.to), (totals.logged, totals.logged));
        }
    }
    // A call that has written runs on to its end, at the second locality too.
    eventually("every transfer is audited", || {
        bank::blocking::totals(&net).unwrap().iter().all(|row| row.audited == row.logged)
    });
    net.close_blocking().unwrap();
    let totals = bank::blocking::totals(&bank::Net::open(data.path()).unwrap()).unwrap().remove(0);
    assert_eq!((-totals.from, totals.to, totals.audited), (totals.logged, totals.logged, totals.logged));
    assert!(totals.logged < CALLS, "no call was cancelled");
}

/// Starts a call, and drops it once it has said that it is about to wait.
fn abandon<F: Future>(call: F, started: &std::sync::mpsc::Receiver<()>) {
    let mut call = Box::pin(call);
    assert!(block_on(poll_once(&mut call)).is_none());
    started.recv().unwrap();
    std::thread::sleep(Duration::from_millis(20));
}

fn net_that_tells() -> (bank::Net, std::sync::mpsc::Receiver<()>) {
    let (sender, started) = std::sync::mpsc::channel();
    (
        bank::Net::temporary_with(kdb_runtime::Options::new().on_print(move |_| sender.send(()).unwrap()))
            .unwrap(),
        started,
    )
}

#[test]
fn a_dropped_take_leaves_a_later_row_alone() {
    let (net, started) = net_that_tells();
    abandon(bank::claim(&net), &started);
    abandon(bank::claim_atomically(&net), &started);
    abandon(bank::tidy_and_claim(&net), &started);
    bank::blocking::submit(&net, 7).unwrap();
    // Takers are served oldest first, so one of those would have had the row.
    assert_eq!(bank::blocking::claim(&net).unwrap()[0].n, 7);
}

#[test]
fn a_dropped_call_that_has_written_goes_on_waiting() {
    let (net, started) = net_that_tells();
    abandon(bank::log_and_claim(&net), &started);
    bank::blocking::submit(&net, 7).unwrap();
    eventually("it takes the row", || bank::blocking::jobs(&net).unwrap().is_empty());
}
