//! `import`, `adopt` and `migrate`, each of which is whole or absent after a power cut or a failed write.

use kdb_runtime::{Error, ImportOptions, Migration, Net};

use super::{Disk, Fault, Image, assert_sound, cut_often, image_after, quiet};

kdb_macros::klaim_db! {
    mod old;
    table Stock(id: Int, count: String, note: String) key(id) index(note)
    let
        pub total -> (rows: Int, ids: Int) = aggr(Stock@self, {!id}, true, count(), !rows).aggr(Stock@self, {!id}, true, sum(id), !ids).emit(rows, ids)
        pub clear = delete(Stock@self, {}, true)
    in a :: table * || b :: table *
}

kdb_macros::klaim_db! {
    mod new;
    table Items(id: Int, left: Int, note: String, seen: Date?) key(id)
    let pub total -> (left: Int) = aggr(Items@self, {!left}, true, sum(left), !n).emit(n)
    in a :: table * || b :: table *
}

fn import(net: &old::Net, at: &str, rows: i64) -> Result<(), Error> {
    let csv: String = (1..=rows).map(|id| format!("{id},{id},note {id}\n")).collect();
    net.import_blocking("Stock", at, csv.as_bytes(), ImportOptions::new().replace(true)).map(drop)
}

/// How many rows it has, which must be the first so many.
fn rows(net: &old::Net, at: &str) -> i64 {
    let total = old::blocking::total(&net.at(at)).unwrap().remove(0);
    assert_eq!(total.ids, total.rows * (total.rows + 1) / 2);
    total.rows
}

fn filled() -> Image {
    image_after(|disk| {
        let net = old::Net::open(disk.path()).unwrap();
        net.add_locality_blocking("c", Some("a")).unwrap();
        ["a", "b", "c"].iter().for_each(|at| import(&net, at, 100).unwrap());
    })
}

/// Does `work` under power cuts, and then on a disk that fails. It says whether it was acknowledged, for `check`.
fn under_faults(work: impl Fn(&Disk) -> bool, check: impl Fn(&Disk, bool)) {
    let start = filled();
    cut_often(16, &start, &work, &check);
    let whole = Disk::new(&start, 0);
    assert!(work(&whole));
    kdb_tests::faults::for_each_seed(9, |seed| {
        let disk = Disk::new(&start, seed);
        let fault = [Fault::FailedWrite, Fault::Full, Fault::FailedSync][seed as usize % 3];
        disk.plan(fault, fastrand::Rng::with_seed(seed).u64(..whole.operations()), 1 + seed % 2);
        let is_done = work(&disk);
        disk.mend();
        check(&Disk::new(&disk.cut_power(), seed), is_done);
    });
}

/// It is acknowledged before the net closes, so a cut may fall on that.
fn with_net(disk: &Disk, work: impl FnOnce(&old::Net) -> Result<(), Error>) -> bool {
    Net::open_with(disk.path(), quiet()).is_ok_and(|net| work(&net).is_ok() && disk.has_power())
}

#[test]
fn an_import_is_whole_or_absent() {
    under_faults(
        |disk| with_net(disk, |net| import(net, "a", 2000)),
        |disk, is_done| {
            let net = old::Net::open(disk.path()).unwrap();
            assert_sound(&net);
            assert!(rows(&net, "a") == 2000 || rows(&net, "a") == 100 && !is_done);
        },
    );
}

#[test]
fn an_adoption_is_whole_or_absent() {
    let folder = tempfile::tempdir().unwrap();
    let source = folder.path().join("source.db");
    let sql = "CREATE TABLE Stock (id INTEGER PRIMARY KEY, count TEXT, note TEXT);
               WITH RECURSIVE n(id) AS (SELECT 1 UNION SELECT id + 1 FROM n WHERE id < 500) INSERT INTO Stock SELECT id, id, '' FROM n";
    rusqlite::Connection::open(&source).unwrap().execute_batch(sql).unwrap();
    // The file that is replaced has a log, which must never meet the new one.
    let adopt = |net: &old::Net| {
        old::blocking::clear(&net.at("a"))?;
        ["d", "a"].iter().try_for_each(|name| net.adopt_blocking(*name, &source).map(drop))
    };
    under_faults(
        |disk| with_net(disk, adopt),
        |disk, is_done| {
            let net = old::Net::open(disk.path()).unwrap();
            assert_sound(&net);
            let added = net.localities().iter().any(|name| *name == "d").then(|| rows(&net, "d"));
            let state = (rows(&net, "a"), added);
            assert!(
                state == (500, Some(500)) || !is_done && matches!(state, (100, None) | (0, None | Some(500))),
                "{state:?}"
            );
        },
    );
}

#[test]
fn a_migration_that_is_cut_short_is_finished_by_the_same_call() {
    let migration = Migration::new()
        .rename_table("Stock", "Items")
        .rename("Items", "count", "left")
        .convert("Items", "left");
    under_faults(
        |disk| new::Net::migrate(disk.path(), &migration).is_ok() && disk.has_power(),
        |disk, is_done| {
            if !is_done {
                new::Net::migrate(disk.path(), &migration).unwrap();
            }
            let net = new::Net::open(disk.path()).unwrap();
            assert_sound(&net);
            for at in ["a", "b", "c"] {
                assert_eq!(new::blocking::total(&net.at(at)).unwrap()[0].left, 5050);
            }
        },
    );
}
