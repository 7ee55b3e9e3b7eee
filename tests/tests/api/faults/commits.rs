//! Calls from several threads, which share their commits.

use std::collections::BTreeSet;

use kdb_runtime::{Durability, Error, ErrorKind};

use super::{Disk, Fault, Image, assert_sound, cut_often, quiet};

kdb_macros::klaim_db! {
    mod ledger;
    table Debits(id: Int, page: String)
    table Credits(id: Int)
    table Echoes(id: Int)
    let
        pub book(id: Int, page: String) = atomic(insert((id, page), Debits@self).insert((id), Credits@self))@self
        pub book_and_echo(id: Int, page: String, other: Loc) = book(id, page); insert((id), Echoes@other)
        pub entries -> (kind: Int, id: Int) =
            (foreach(Debits@self, {!id}, true, {}): emit(0, id));
            (foreach(Credits@self, {!id}, true, {}): emit(1, id));
            foreach(Echoes@self, {!id}, true, {}): emit(2, id)
    in a :: table * || b :: table *
}

const THREADS: i64 = 4;
const CALLS: i64 = 8;

/// Each call's id and result, and whether the disk still had power after it.
pub(super) fn from_threads(
    disk: &Disk,
    call: impl Fn(i64) -> Result<(), Error> + Sync,
) -> Vec<(i64, Result<(), Error>, bool)> {
    let calls = |thread| {
        Vec::from_iter((thread * CALLS..(thread + 1) * CALLS).map(|id| (id, call(id), disk.has_power())))
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..THREADS).map(|thread| scope.spawn(move || calls(thread))).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    })
}

fn place(id: i64) -> &'static str {
    ["a", "b"][id as usize % 2]
}

/// The ids that are booked, and those that have an echo.
fn stored(net: &ledger::Net) -> [BTreeSet<i64>; 2] {
    let mut tables = [const { BTreeSet::new() }; 3];
    for entry in ["a", "b"].into_iter().flat_map(|at| ledger::blocking::entries(&net.at(at)).unwrap()) {
        assert!(tables[entry.kind as usize].insert(entry.id), "{} is there twice", entry.id);
    }
    let [debits, credits, echoes] = tables;
    assert_eq!(debits, credits, "half an `atomic` is stored");
    [debits, echoes]
}

/// The folder starts empty, so cuts also fall on its creation. Gives the calls that were acknowledged.
fn book_all(disk: &Disk, page_bytes: usize) -> BTreeSet<i64> {
    let Ok(net) = ledger::Net::open_with(disk.path(), quiet()) else { return BTreeSet::new() };
    let page = "x".repeat(page_bytes);
    let results = from_threads(disk, |id| {
        ledger::blocking::book_and_echo(&net.at(place(id)), id, &page, place(id + 1))
    });
    _ = net.close_blocking();
    results
        .into_iter()
        .filter(|(_, result, had_power)| result.is_ok() && *had_power)
        .map(|(id, ..)| id)
        .collect()
}

fn check_after_cut(disk: &Disk, acknowledged: BTreeSet<i64>) {
    let net = ledger::Net::open(disk.path()).unwrap();
    assert_sound(&net);
    let [booked, echoes] = stored(&net);
    assert!(echoes.is_subset(&booked), "an echo has outlived the write before it");
    assert!(acknowledged.is_subset(&echoes), "{:?} were acknowledged, and are lost", &acknowledged - &echoes);
}

#[test]
fn a_power_cut_loses_tears_and_doubles_no_acknowledged_write() {
    cut_often(60, &Image::new(), |disk| book_all(disk, 10), check_after_cut);
}

#[test]
fn nor_does_one_amid_checkpoints() {
    cut_often(4, &Image::new(), |disk| book_all(disk, 300_000), check_after_cut);
}

/// It also proves that the disk forgets.
#[test]
fn normal_durability_may_lose_the_last_writes_but_tears_none() {
    let mut lost = 0;
    for seed in 0..12 {
        let disk = Disk::new(&Image::new(), seed);
        let net = ledger::Net::open_with(disk.path(), quiet().durability(Durability::Normal)).unwrap();
        from_threads(&disk, |id| ledger::blocking::book(&net.at(place(id)), id, ""));
        let left = Disk::new(&disk.cut_power(), seed);
        let net = ledger::Net::open(left.path()).unwrap();
        assert_sound(&net);
        lost += (THREADS * CALLS) as usize - stored(&net)[0].len();
    }
    assert!(lost > 0);
}

#[test]
fn a_failing_disk_tells_each_caller_that_nothing_happened_or_that_it_is_unknown() {
    let start = super::image_after(|disk| drop(ledger::Net::open(disk.path()).unwrap()));
    kdb_tests::faults::for_each_seed(45, |seed| {
        let (disk, mut random) = (Disk::new(&start, seed), fastrand::Rng::with_seed(seed));
        let net = ledger::Net::open_with(disk.path(), quiet()).unwrap();
        let fault = [Fault::FailedWrite, Fault::Full, Fault::FailedSync][seed as usize % 3];
        disk.plan(fault, random.u64(..60), *random.choice(&[1, 3, u64::MAX]).unwrap());
        let results = from_threads(&disk, |id| ledger::blocking::book(&net.at(place(id)), id, ""));
        disk.mend();
        assert_sound(&net);
        let [seen, _] = stored(&net);
        for (id, result, _) in &results {
            match result {
                Ok(()) => assert!(seen.contains(id), "{id} was acknowledged, and is lost"),
                Err(error) if error.is_outcome_unknown() => assert!(fault != Fault::Full, "{error}"),
                Err(error) => assert!(
                    error.kind() == ErrorKind::Storage && !seen.contains(id),
                    "{id} is stored: {error}"
                ),
            }
        }
        // A caller that has looked must not be surprised later.
        let left = Disk::new(&disk.cut_power(), seed);
        assert_eq!(stored(&ledger::Net::open(left.path()).unwrap())[0], seen);
    });
}

#[test]
fn a_failed_sync_is_an_unknown_outcome_and_the_trouble_is_one_localitys() {
    let disk = Disk::new(&Image::new(), 0);
    let net = ledger::Net::open_with(disk.path(), quiet()).unwrap();
    let book = |id| ledger::blocking::book(&net.at(place(id)), id, "");
    book(0).and(book(1)).unwrap();
    for (fault, is_unknown, cause) in
        [(Fault::FailedSync, true, "unknown"), (Fault::Full, false, "disk is full")]
    {
        disk.plan(fault, 0, u64::MAX);
        let error = book(2).unwrap_err();
        assert_eq!(error.is_outcome_unknown(), is_unknown);
        assert!(
            error.message().contains("`a` is out of service") && error.message().contains(cause),
            "{error}"
        );
        assert!(!book(4).unwrap_err().is_outcome_unknown());
        assert_eq!(Vec::from_iter(net.out_of_service_blocking().into_iter().map(|(name, _)| name)), ["a"]);
        assert_eq!(ledger::blocking::entries(&net.at("b")).unwrap().len(), 2);
        // A full disk stops no read.
        assert_eq!(ledger::blocking::entries(&net.at("a")).is_ok(), fault == Fault::Full);
        disk.mend();
        assert_sound(&net);
    }
    book(6).unwrap();
}
