//! Kills writing programs at random moments, and looks at what is left.
//!
//! Time only spreads the kills. What is asserted must hold wherever one falls.

use std::collections::BTreeSet;
use std::fs;
use std::time::{Duration, Instant};

use super::{MIGRATE, SHOP, SHOP_2, adding, contents, many_rows, numbered, on_data, restore};
use crate::support::{Background, Program, Ran};

/// Two processes write in opposite directions between two localities, for ever.
const LEDGER: &str = "
table Runs(run: Int)
table Debits(writer: Int, n: Int)
table Credits(writer: Int, n: Int)
table Echoes(writer: Int, n: Int)
table Page(text: String)
let
  start = aggr(Runs@a, {}, true, count(), !run).insert((run), Runs@a).
    eval(write(2 * run, 0, b))@a.eval(write(2 * run + 1, 0, a))@b
  write(writer: Int, n: Int, other: Loc) =
    atomic(insert((writer, n), Debits@self).insert((writer, n), Credits@self))@self;
    insert((writer, n), Echoes@other);
    if n % 3 = 0 then print(writer, n);
    write(writer, n + 1, other)
  pub rewrite(page: String, times: Int) -> (left: Int) =
    if times > 0 then delete(Page@a, {}, true).insert((page), Page@a).emit(times).rewrite(page, times - 1)
in a :: table Runs {} | table Page {} | table Debits {} | table Credits {} | table Echoes {} | start
|| b :: table Debits {} | table Credits {} | table Echoes {}
";

fn kill_after(mut running: Background, delay: Duration) -> Ran {
    std::thread::sleep(delay);
    running.child.kill().unwrap();
    running.finish()
}

/// Runs a command to its end once, and then kills it `kills` times within the time that it took.
/// Each run starts from the folder as it is now, and `check` sees what the run leaves.
fn kill_often(program: &Program, arguments: &[&str], kills: u32, mut check: impl FnMut(&Ran)) {
    let (folder, mut random) = (program.path("data"), fastrand::Rng::with_seed(kills.into()));
    let (before, started) = (contents(&folder), Instant::now());
    let whole = program.data(arguments).ends(0);
    let span = started.elapsed();
    check(&whole);
    for kill in 0..kills {
        restore(&folder, &before);
        let running = Background::start(&mut program.command(&on_data(arguments)));
        let ran = kill_after(running, span.mul_f64((f64::from(kill) + random.f64()) / f64::from(kills)));
        assert!(matches!(ran.status, None | Some(0)), "{ran:?}");
        program.assert_intact();
        check(&ran);
    }
}

fn pairs(ledger: &Program, table: &str) -> BTreeSet<(i64, i64)> {
    let rows =
        ["a", "b"].map(|at| serde_json::from_value::<Vec<_>>(ledger.stored(table, at)).unwrap()).concat();
    let distinct = BTreeSet::from_iter(rows.iter().copied());
    assert_eq!(distinct.len(), rows.len(), "a row of {table} is there twice");
    distinct
}

#[test]
fn a_killed_run_leaves_a_state_that_the_net_was_in() {
    let (ledger, mut random) = (Program::of(LEDGER), fastrand::Rng::with_seed(9));
    for kill in 0..40 {
        let durability = ["full", "normal"][kill % 2];
        let mut running =
            Background::start(&mut ledger.command(&on_data(&["run", "--durability", durability])));
        let first = running.line();
        let ran = kill_after(running, Duration::from_micros(random.u64(..20_000)));
        assert_eq!(ran.status, None, "{ran:?}");
        // Half the time the program recovers the logs, and otherwise another client does.
        if kill % 4 < 2 {
            ledger.data(&["show"]).ends(0);
        }
        ledger.assert_intact();
        let (debits, echoes) = (pairs(&ledger, "Debits"), pairs(&ledger, "Echoes"));
        assert!(debits == pairs(&ledger, "Credits"), "half an `atomic` is stored");
        assert!(echoes.is_subset(&debits), "an echo has outlived the debit before it");
        let has_its_past = |&(writer, n): &(i64, i64)| n == 0 || echoes.contains(&(writer, n - 1));
        assert!(debits.iter().all(has_its_past), "a debit has outlived the echo before it");
        for line in (first + &ran.out).lines() {
            let (writer, n) = line.split_once(' ').unwrap();
            assert!(
                echoes.contains(&(writer.parse().unwrap(), n.parse().unwrap())),
                "{line} was printed and lost"
            );
        }
    }
}

#[test]
fn a_killed_import_is_whole_or_absent() {
    let shop = Program::of(SHOP);
    shop.import("Stock@north", many_rows(100), &["--replace"]).ends(0);
    fs::write(shop.path("rows.csv"), many_rows(100_000)).unwrap();
    kill_often(&shop, &["import", "Stock@north", "rows.csv", "--replace"], 20, |ran| {
        let rows = shop.number("north", "SELECT count(*) FROM Stock");
        assert!(rows == 100_000 || rows == 100 && !ran.err.contains("Imported"), "{rows} rows after {ran:?}");
        assert_eq!(shop.number("north", "SELECT sum(in_stock) FROM Stock"), rows * (rows + 1) / 2);
        assert_eq!(shop.number("north", "SELECT count(*) FROM pragma_index_list('Stock')"), 1);
    });
}

#[test]
fn a_killed_migration_changes_each_file_wholly_and_a_second_run_finishes_it() {
    let (shop, names) = (Program::of(SHOP), numbered("shop", 6));
    shop.data(&adding(&names)).ends(0);
    for name in &names {
        shop.import(&format!("Stock@{name}"), many_rows(5000), &[]).ends(0);
    }
    let shop = shop.upgraded(SHOP_2);
    let starts_with = |at: &str, table: &str, column: &str| {
        shop.number(at, &format!("SELECT name = '{column}' FROM pragma_table_info('{table}') WHERE cid = 0"))
            == 1
    };
    kill_often(&shop, &MIGRATE, 20, |_| {
        for name in &names {
            assert_eq!(starts_with(name, "Stock", "count"), starts_with(name, "Pairs", "city"), "{name}");
        }
        let is_done = shop.localities().iter().all(|name| starts_with(name, "Stock", "count"));
        shop.data(&["show"]).ends(i32::from(!is_done));
        shop.data(&MIGRATE).ends(0);
        for name in &names {
            assert_eq!(
                shop.number(name, "SELECT sum(count) FROM Stock WHERE sizes = '[38,40]'"),
                5000 * 5001 / 2
            );
        }
        assert_eq!(shop.number("north", "SELECT count(*) FROM Offers"), 1);
    });
}

/// The folder does not exist yet, so the kills fall on the specification's localities too.
#[test]
fn a_locality_whose_creation_is_killed_is_whole_or_absent() {
    let (shop, names) = (Program::of(SHOP), numbered("shop", 6));
    kill_often(&shop, &adding(&names), 30, |_| {
        for name in shop.localities().iter().filter(|name| names.contains(name)) {
            assert_eq!(shop.number(name, "SELECT count(*) FROM _kdb_tables"), 6, "{name}");
        }
        shop.data(&[&adding(&names)[..], &["--skip-existing"]].concat()).ends(0);
        let shown = shop.data(&["show", "--json"]).json();
        assert!(["north", "south", "vault~1"].iter().all(|name| shown[name]["Stock"] == 1), "{shown}");
        assert_eq!(contents(&shop.path("data")).len(), 3 + names.len() + ["kdb.lock", "kdb.manifest"].len());
    });
}

#[test]
fn a_killed_removal_leaves_the_rows_in_one_place() {
    let shop = Program::of(SHOP);
    shop.data(&["add-locality", "kiosk", "--like", "south"]).ends(0);
    shop.import("Stock@kiosk", many_rows(100), &[]).ends(0);
    kill_often(&shop, &["remove-locality", "kiosk", "--yes"], 20, |_| {
        let places = ["kiosk", "removed/kiosk"].into_iter();
        let found = places.filter(|place| shop.path(&format!("data/{place}.sqlite")).exists());
        let rows: Vec<_> = found.map(|place| shop.number(place, "SELECT count(*) FROM Stock")).collect();
        assert_eq!(rows, [100]);
    });
}

#[test]
fn the_log_stays_bounded_under_steady_writes() {
    let (ledger, page) = (Program::of(LEDGER), "x".repeat(100_000));
    ledger.data(&["migrate"]).ends(0);
    // While another connection is open, closing the program's does not delete the log.
    let other = ledger.database("a");
    other.query_row("SELECT count(*) FROM Page", [], |_| Ok(())).unwrap();
    let log = || ledger.path("data/a.sqlite-wal").metadata().unwrap().len();
    // 1,000 commits of 100 kB each.
    let mut running = Background::start(
        &mut ledger.command(&on_data(&["call", "rewrite", &page, "1000", "--format", "csv"])),
    );
    let mut largest = 0;
    while running.child.try_wait().unwrap().is_none() {
        largest = largest.max(log());
        std::thread::sleep(Duration::from_millis(2));
    }
    assert_eq!(running.finish().ends(0).out.lines().count(), 1001);
    assert!((1..10 << 20).contains(&largest.max(log())), "the log reached {largest} bytes");
}

/// Two processes pay in opposite directions, for ever. Nearly all of their time goes on commits.
const BANK: &str = "
table Runs(run: Int)
table Debits(writer: Int, n: Int)
table Credits(writer: Int, n: Int)
let
  start = aggr(Runs@a, {}, true, count(), !run).insert((run), Runs@a).
    eval(pay(2 * run, 0, b))@a.eval(pay(2 * run + 1, 0, a))@b
  pay(writer: Int, n: Int, other: Loc) =
    atomic(insert((writer, n), Debits@self).insert((writer, n), Credits@other)); print(writer, n); pay(writer, n + 1, other)
in a :: table Runs {} | table Debits {} | table Credits {} | start
|| b :: table Debits {} | table Credits {}
";

#[test]
fn whoever_opens_the_folder_after_a_kill_sees_no_half_block() {
    let (mut bank, mut random) = (Program::of(BANK), fastrand::Rng::with_seed(3));
    let with_another_table = BANK.replacen("table Runs(", "table Notes(text: String)\ntable Runs(", 1);
    let intents = |bank: &Program| {
        ["a", "b"]
            .iter()
            .map(|at| bank.number(at, "SELECT count(*) FROM _kdb_facts WHERE name = 'intent'"))
            .sum::<i64>()
    };
    let openers = [["export Credits@a", "export Credits@b"], ["verify"; 2], ["show"; 2], ["migrate"; 2]];
    for (round, opener) in kdb_tests::faults::seeds(8).zip(openers.into_iter().cycle()) {
        let mut printed = String::new();
        crate::support::eventually("a kill between two commits", || {
            let mut running = Background::start(&mut bank.command(&on_data(&["run"])));
            printed += &running.line();
            // A reader beside the writer waits for its blocks.
            bank.data(&["show"]).ends(0);
            printed += &kill_after(running, Duration::from_micros(random.u64(..3000))).out;
            intents(&bank) > 0
        });
        if round % 8 == 3 {
            bank = bank.upgraded(&with_another_table);
        }
        opener.iter().for_each(|command| _ = bank.data(&Vec::from_iter(command.split(' '))).ends(0));
        assert_eq!(intents(&bank), 0, "after {opener:?}");
        let debits = pairs(&bank, "Debits");
        assert!(debits == pairs(&bank, "Credits"), "half a block is stored after {opener:?}");
        for (writer, n) in printed.lines().filter_map(|line| line.split_once(' ')) {
            assert!(debits.contains(&(writer.parse().unwrap(), n.parse().unwrap())), "{writer} {n} is lost");
        }
        bank.assert_intact();
    }
}
