//! The cases in which an optimisation has to give way, on tables large enough for it to set in.

use std::sync::atomic::{AtomicBool, Ordering};

use kdb_runtime::{ErrorKind, ImportOptions};
use tempfile::TempDir;

use crate::eventually;

kdb_macros::klaim_db! {
    pub mod shops;
    table Shops(site: Loc, next: Loc)
    table Sales(id: Int, cents: Int)
    table Kept(id: Int, cents: Int)
    table Absent(id: Int)
    let
        pub totals -> (site: Loc, cents: Int) =
            foreach(Shops@office, {!site}, true, {site}): aggr(Sales@site, {!cents}, true, sum(cents), !n).emit(site, n)
        pub pass_on -> (cents: Int) =
            foreach(Shops@office, {!site, !next}, true, {site}):
                aggr(Sales@site, {!cents}, true, sum(cents), !n).insert((0, n), Sales@next).emit(n)
        pub tally =
            foreach(Shops@office, {!site}, true, {site}):
                aggr(Sales@site, {!cents}, true, sum(cents), !n).insert((0, n), Kept@office)
        pub sell(id: Int, cents: Int) = insert((id, cents), Sales@self)
        pub sale(wanted: Int) -> (cents: Int) = foreach(Sales@self, {!id, !cents}, id = wanted, {}): emit(cents)
        pub close = drop(Sales@self)
        pub reopen = create(Sales@self)

        pub matches(left: Loc, below: Int, right: Loc, from: Int) -> (n: Int) =
            aggr([Sales@left, Sales@right], [{!id}, {id: !other}], id = other and id < below and other >= from, count(), !n).
            emit(n)
        pub kept_sales -> (n: Int) =
            aggr([Sales@office, Kept@office], [{!id}, {id: !other}], id = other, count(), !n).emit(n)

        pub keep(least: Int) = foreach(Sales@office, {!id, !cents}, cents >= least, {id desc}): insert((id, cents), Kept@office)
        pub next_kept -> (id: Int, cents: Int) = take(Kept@office, {!id, !cents}, true).emit(id, cents)
        pub misfile -> (done: Int) = atomic(foreach(Sales@office, {!id}, true, {}): insert((id), Absent@office))@office; emit(1)
        pub clear = delete(Sales@office, {}, true)
    in office :: table Sales {} | table Kept {}
        | table Shops { (s1, s2), (s2, s3), (s3, s4), (s4, s5), (s5, office) }
    || s1 :: table Sales {} || s2 :: table Sales {} || s3 :: table Sales {} || s4 :: table Sales {} || s5 :: table Sales {}
}

const SHOPS: [&str; 5] = ["s1", "s2", "s3", "s4", "s5"];

/// Sales of one cent, with the ids from 0.
fn fill(net: &shops::Net, site: &str, rows: i64) {
    let lines: String = (0..rows).map(|id| format!("{id},1\n")).collect();
    net.import_blocking("Sales", site, lines.as_bytes(), ImportOptions::new().no_header(true)).unwrap();
}

fn with_full_shops() -> shops::Net {
    let net = shops::Net::temporary().unwrap();
    SHOPS.iter().for_each(|site| fill(&net, site, 20_000));
    net
}

fn start<F: Future>(call: F) -> std::pin::Pin<Box<F>> {
    let mut call = Box::pin(call);
    assert!(futures_lite::future::block_on(futures_lite::future::poll_once(&mut call)).is_none());
    call
}

#[test]
fn a_round_sees_what_the_rounds_before_it_wrote() {
    let totals = shops::blocking::pass_on(&with_full_shops()).unwrap();
    assert_eq!(
        totals.iter().map(|row| row.cents).collect::<Vec<_>>(),
        [1, 2, 3, 4, 5].map(|shops| shops * 20_000)
    );
}

#[test]
fn a_later_round_never_sees_an_earlier_state() {
    let (net, is_over) = (with_full_shops(), AtomicBool::new(false));
    std::thread::scope(|threads| {
        // The last shop first, so at any moment no shop has more than one after it.
        threads.spawn(|| {
            let sites = SHOPS.iter().rev().cycle().take_while(|_| !is_over.load(Ordering::SeqCst));
            sites.for_each(|site| shops::blocking::sell(&net.at(*site), 0, 1).unwrap());
        });
        let reports: Vec<_> = (0..20).map(|_| shops::blocking::totals(&net)).collect();
        is_over.store(true, Ordering::SeqCst);
        for totals in reports {
            assert!(totals.as_ref().unwrap().is_sorted_by_key(|row| row.cents), "{totals:?}");
        }
    });
}

#[test]
fn a_round_faults_or_waits_only_in_its_turn() {
    let net = with_full_shops();
    shops::blocking::close(&net.at("s3")).unwrap();
    shops::blocking::sell(&net.at("s4"), 0, i64::MAX).unwrap();
    let tally = start(shops::tally(&net));
    let next = || shops::blocking::next_kept(&net).unwrap()[0].cents;
    assert_eq!([next(), next()], [20_000; 2]);
    shops::blocking::reopen(&net.at("s3")).unwrap();
    assert_eq!(futures_lite::future::block_on(tally).unwrap_err().kind(), ErrorKind::Fault);
    assert_eq!(next(), 0);
}

#[test]
fn a_join_is_the_same_whichever_side_travels() {
    let net = shops::Net::temporary().unwrap();
    fill(&net, "s1", 50_000);
    fill(&net, "s2", 40_000);
    for (below, from) in [(10, 0), (5_000, 0), (50_000, 39_990), (36_000, 1_000), (50_000, 0), (0, 50_000)] {
        for (left, right) in [("s1", "s2"), ("s2", "s1")] {
            let found = shops::blocking::matches(&net, left, below, right, from).unwrap()[0].n;
            assert_eq!(found, (below.min(40_000) - from).max(0), "{left} below {below}, {right} from {from}");
        }
    }
}

#[test]
fn a_copy_keeps_its_order_and_wakes_a_taker() {
    let net = shops::Net::temporary().unwrap();
    (1..=4).for_each(|id| shops::blocking::sell(&net, id, 10 * id).unwrap());
    let first = start(shops::next_kept(&net));
    shops::blocking::keep(&net, 30).unwrap();
    assert_eq!(futures_lite::future::block_on(first).unwrap()[0].id, 4);
    assert_eq!(shops::blocking::next_kept(&net).unwrap()[0].id, 3);
}

#[test]
fn a_copy_waits_for_its_target_only_while_it_has_rows() {
    let net = shops::Net::temporary().unwrap();
    shops::blocking::misfile(&net).unwrap();
    shops::blocking::sell(&net, 1, 1).unwrap();
    let waiting = start(shops::misfile(&net));
    shops::blocking::sale(&net, 1).unwrap();
    shops::blocking::clear(&net).unwrap();
    assert_eq!(futures_lite::future::block_on(waiting).unwrap()[0].done, 1);
}

fn with_another_client() -> (TempDir, shops::Net, rusqlite::Connection) {
    let data = TempDir::new().unwrap();
    let net = shops::Net::open(data.path()).unwrap();
    let client = rusqlite::Connection::open(data.path().join("office.sqlite")).unwrap();
    (data, net, client)
}

#[test]
fn statistics_follow_the_tables_of_a_join() {
    let (_data, net, client) = with_another_client();
    let size = |table: &str| {
        let sql = "SELECT CAST(stat AS INTEGER) FROM sqlite_stat1 WHERE tbl = ?1";
        client.query_row(sql, [table], |row| row.get::<_, i64>(0)).ok()
    };
    fill(&net, "office", 999);
    assert_eq!(size("Sales"), None);
    fill(&net, "office", 1_000);
    assert!(size("Sales").is_some_and(|rows| (1_000..4_000).contains(&rows)) && size("Kept").is_none());
    fill(&net, "office", 30_000);
    shops::blocking::keep(&net, 0).unwrap();
    assert!(size("Sales") > Some(15_000) && size("Kept") > Some(15_000));
    assert_eq!(shops::blocking::kept_sales(&net).unwrap()[0].n, 999 * 9 + 4 + 29_000);
}

#[test]
fn a_burst_of_reads_holds_up_neither_a_write_nor_the_log() {
    let (_data, net, client) = with_another_client();
    let burst = |id| (0..500).fold(0, |_, _| shops::blocking::sale(&net, id).unwrap().len());
    for id in 0..3 {
        assert_eq!(burst(id), 0);
        client.execute("INSERT INTO Sales VALUES (?1, 1)", [id]).unwrap();
        shops::blocking::sell(&net, id, 1).unwrap();
        assert_eq!(burst(id), 2);
    }
    eventually("the log can be emptied", || {
        !client.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get::<_, bool>(0)).unwrap()
    });
}

kdb_macros::klaim_db! {
    pub mod people;
    table People(first: String, last: String?, owes: Decimal(2))
    let pub names(title: String, year: Int?) -> (name: String?, last: String, owes: Decimal(2)?, year: Int, site: Loc) =
        foreach(People@self, {!first, !last, !owes}, last != none and year != none, {first desc}):
            emit(title ++ " " ++ first ++ last, last, owes, year, self)
    in l :: table People { ("Ada", "L\0", 1.5), ("Bo", none, 0), ("Cy", "", 2) }
}

#[test]
fn a_query_that_computes_the_emitted_rows_gives_what_the_loop_would() {
    let net = people::Net::temporary().unwrap();
    let rows = people::blocking::names(&net, "Dr", Some(7)).unwrap();
    let shown = |row: &people::NamesRow| {
        format!("{:?} {:?} {} {} {}", row.name, row.last, row.owes.unwrap(), row.year, row.site)
    };
    assert_eq!(
        rows.iter().map(shown).collect::<Vec<_>>(),
        [r#"Some("Dr Cy") "" 2.00 7 l"#, r#"Some("Dr AdaL\0") "L\0" 1.50 7 l"#]
    );
    assert_eq!(people::blocking::names(&net, "Dr", None).unwrap(), []);
}
