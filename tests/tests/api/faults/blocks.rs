//! Blocks that write at three localities, whose files commit one after another.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use kdb_runtime::{Durability, Error, ErrorKind, NodeOptions};
use tempfile::TempDir;

use super::commits::from_threads;
use super::{Disk, Fault, Image, assert_sound, cut_often, image_after, nats_server, quiet};

kdb_macros::klaim_db! {
    mod bank;
    table Account(balance: Int) check(!left, left >= 0)
    table Entries(id: Int, tag: String = uuid())
    table Tags(id: Int, tag: String)
    table Latest(id: Int)
    let
        add(at: Loc, id: Int, amount: Int) = update(Account@at, !old, (old + amount)).insert({id}, Entries@at)
        pub pay(id: Int, payee: Loc, broker: Loc) = atomic(
            add(self, id, -3); add(payee, id, 2); add(broker, id, 1);
            read(Entries@payee, {id, !tag}).insert((id, tag), Tags@self).
            create(Latest@broker).drop(Latest@broker).create(Latest@broker).insert((id), Latest@broker)
        )
        pub contents -> (table_name: String, id: Int, tag: String) =
            (foreach(Account@self, {!balance}): emit("Account", balance, ""));
            (foreach(Entries@self, {!id, !tag}): emit("Entries", id, tag));
            foreach(Tags@self, {!id, !tag}): emit("Tags", id, tag)
    in a :: table Account { (100) } | table Entries {} | table Tags {}
    || b :: table Account { (100) } | table Entries {} | table Tags {}
    || c :: table Account { (100) } | table Entries {} | table Tags {}
}

const PLACES: [&str; 3] = ["a", "b", "c"];

/// The payer, the payee and the broker. Every order occurs, so locks are also wanted in opposite orders.
fn parties(id: i64) -> [&'static str; 3] {
    let mut places = PLACES;
    places.rotate_left(id as usize % 3);
    places.swap(1, 1 + id as usize % 2);
    places
}

fn pay(net: &bank::Net, id: i64) -> Result<(), Error> {
    let [payer, payee, broker] = parties(id);
    bank::blocking::pay(&net.at(payer), id, payee, broker)
}

/// The payments that have happened, each of which must be whole.
fn stored(net: &bank::Net) -> BTreeSet<i64> {
    let contents = BTreeMap::from(PLACES.map(|at| (at, bank::blocking::contents(&net.at(at)).unwrap())));
    let rows = |at: &str, table: &str| -> Vec<_> {
        let rows = contents[at].iter().filter(|row| row.table_name == table);
        rows.map(|row| (row.id, row.tag.as_str())).collect()
    };
    let ids = BTreeSet::from_iter(rows("a", "Entries").into_iter().map(|(id, _)| id));
    for at in PLACES {
        let mut entries = Vec::from_iter(rows(at, "Entries").into_iter().map(|(id, _)| id));
        entries.sort();
        assert_eq!(entries, Vec::from_iter(ids.clone()), "half a block is stored at `{at}`");
        let gain = |id: &i64| [-3, 2, 1][parties(*id).iter().position(|party| *party == at).unwrap()];
        assert_eq!(rows(at, "Account"), [(100 + ids.iter().map(gain).sum::<i64>(), "")]);
        for tagged in rows(at, "Tags") {
            assert!(rows(parties(tagged.0)[1], "Entries").contains(&tagged), "`uuid()` has given two values");
        }
    }
    ids
}

fn empty_bank() -> Image {
    image_after(|disk| drop(bank::Net::open(disk.path()).unwrap()))
}

/// Gives the calls that were acknowledged.
fn pay_all(disk: &Disk, durability: Durability) -> BTreeSet<i64> {
    let Ok(net) = bank::Net::open_with(disk.path(), quiet().durability(durability)) else {
        return BTreeSet::new();
    };
    let results = from_threads(disk, |id| pay(&net, id));
    assert!(!disk.has_power() || results.iter().all(|(_, result, _)| result.is_ok()), "{results:?}");
    _ = net.close_blocking();
    let acknowledged = results.into_iter().filter(|(_, result, had_power)| result.is_ok() && *had_power);
    acknowledged.map(|(id, ..)| id).collect()
}

fn check_after_cut(disk: &Disk, acknowledged: BTreeSet<i64>) {
    let net = bank::Net::open(disk.path()).unwrap();
    assert_sound(&net);
    let lost = &acknowledged - &stored(&net);
    assert!(lost.is_empty(), "{lost:?} were acknowledged, and are lost");
}

#[test]
fn a_power_cut_leaves_each_block_whole_or_absent_at_any_durability() {
    cut_often(16, &empty_bank(), |disk| pay_all(disk, Durability::Full), check_after_cut);
    cut_often(4, &empty_bank(), |disk| pay_all(disk, Durability::Normal), check_after_cut);
}

#[test]
fn a_failing_disk_leaves_each_block_whole_or_absent_and_tells_its_caller_the_truth() {
    let start = empty_bank();
    kdb_tests::faults::for_each_seed(15, |seed| {
        let (disk, mut random) = (Disk::new(&start, seed), fastrand::Rng::with_seed(seed));
        let net = bank::Net::open_with(disk.path(), quiet()).unwrap();
        let fault = [Fault::FailedWrite, Fault::Full, Fault::FailedSync][seed as usize % 3];
        disk.plan(fault, random.u64(..200), *random.choice(&[1, 3, u64::MAX]).unwrap());
        let results = from_threads(&disk, |id| pay(&net, id));
        disk.mend();
        assert_sound(&net);
        let seen = stored(&net);
        for (id, result, _) in &results {
            match result {
                Ok(()) => assert!(seen.contains(id), "{id} was acknowledged, and is lost"),
                Err(error) if error.is_outcome_unknown() => assert!(fault != Fault::Full, "{error}"),
                Err(error) => {
                    assert!(error.kind() == ErrorKind::Storage && !seen.contains(id), "{id}: {error}")
                }
            }
        }
        let left = Disk::new(&disk.cut_power(), seed);
        assert_eq!(stored(&bank::Net::open(left.path()).unwrap()), seen);
    });
}

#[test]
fn a_power_cut_at_one_of_two_nodes_leaves_each_block_whole_or_absent() {
    let join = |folder: &Path, url: String, hosts: &[&str]| {
        bank::Net::join_blocking(folder, NodeOptions::new(url).host(hosts.iter().copied()), quiet())
    };
    // The nodes take turns to make the calls, so the one on this disk is coordinator and participant.
    let pay_in_turn = |disk: &Disk| {
        let (server, folder) = (nats_server(), TempDir::new().unwrap());
        let other = join(folder.path(), server.url(), &["b", "c"]).unwrap();
        let acknowledged = join(disk.path(), server.url(), &["a"]).map(|own| {
            let is_acknowledged =
                |id: &i64| pay([&own, &other][*id as usize % 2], *id).is_ok() && disk.has_power();
            BTreeSet::from_iter((0..6).take_while(is_acknowledged))
        });
        (folder, acknowledged.unwrap_or_default())
    };
    cut_often(3, &Image::new(), pay_in_turn, |disk, (folder, acknowledged)| {
        let server = nats_server();
        let _other = join(folder.path(), server.url(), &["b", "c"]).unwrap();
        let own = join(disk.path(), server.url(), &["a"]).unwrap();
        assert!(acknowledged.is_subset(&stored(&own)));
        assert_sound(&own);
    });
}

fn has_intent(folder: &Path, at: &str) -> bool {
    let file = rusqlite::Connection::open(folder.join(format!("{at}.sqlite"))).unwrap();
    file.prepare("SELECT 1 FROM _kdb_facts WHERE name = 'intent'").unwrap().exists([]).unwrap()
}

/// What a power cut leaves of payment 0, which `a` coordinates, when `b` and `c` have their intents.
fn cut_short(is_decided: bool) -> Image {
    let start = empty_bank();
    let cut_after = |operations| {
        let disk = Disk::new(&start, 0);
        let net = bank::Net::open_with(disk.path(), quiet()).unwrap();
        disk.plan(Fault::PowerCut, operations, 1);
        _ = pay(&net, 0);
        disk.cut_power()
    };
    let is_wanted = |image: &Image| {
        let disk = Disk::new(image, 0);
        has_intent(disk.path(), "b")
            && has_intent(disk.path(), "c")
            && stored(&bank::Net::open(disk.path()).unwrap()).contains(&0) == is_decided
    };
    (0..200).map(cut_after).find(is_wanted).unwrap()
}

#[test]
fn a_power_cut_during_recovery_does_not_change_the_outcome() {
    for is_decided in [false, true] {
        let recover = |disk: &Disk| drop(bank::Net::open_with(disk.path(), quiet()));
        cut_often(6, &cut_short(is_decided), recover, |disk, ()| {
            assert_eq!(stored(&bank::Net::open(disk.path()).unwrap()).contains(&0), is_decided);
        });
    }
}

#[test]
fn a_participant_is_out_of_service_until_its_coordinator_is_back() {
    let disk = Disk::new(&cut_short(true), 0);
    let move_files = |from: &str, to: &str| {
        for end in ["", "-wal"] {
            _ = std::fs::rename(
                disk.path().join(format!("{from}{end}")),
                disk.path().join(format!("{to}{end}")),
            );
        }
    };
    move_files("a.sqlite", "away");
    let net = bank::Net::open_with(disk.path(), quiet()).unwrap();
    let error = bank::blocking::contents(&net.at("b")).unwrap_err();
    assert!(error.message().contains("a block that it shares with `a` was cut short"), "{error}");
    assert_eq!(Vec::from_iter(net.out_of_service_blocking().into_iter().map(|(name, _)| name)), PLACES);

    move_files("away", "a.sqlite");
    // It opens `b` while it writes at `a`.
    pay(&net, 6).unwrap();
    assert_eq!(stored(&net), BTreeSet::from([0, 6]));
    assert_sound(&net);
}
