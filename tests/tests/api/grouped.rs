//! Loops whose inserts are stored many to a statement, and whose rows are emitted at once.

use kdb_runtime::ErrorKind;
use tempfile::TempDir;

kdb_macros::klaim_db! {
    pub mod meter;
    table Readings(tick: Int, note: String)
    table Counts(seen: Int)
    let
        pub record(tick: Int, end: Int, factor: Int, note: String) =
            if tick < end then insert((tick * factor, note), Readings@meter).record(tick + 1, end, factor, note)
        pub lengthen(tick: Int, end: Int, note: String) =
            if tick < end then insert((tick, note), Readings@meter).lengthen(tick + 1, end, note ++ note)
        pub watch(tick: Int, end: Int) =
            if tick < end then
            insert((tick, ""), Readings@meter).insert((tick, ""), Readings@meter).
            aggr(Readings@meter, {}, true, count(), !n).insert((n), Counts@meter).insert((-n), Counts@meter).
            watch(tick + 1, end)
        pub await_tick(wanted: Int) -> (tick: Int) = take(Readings@meter, {!tick}, tick = wanted).emit(tick)
        pub readings -> (tick: Int, note: String) = foreach(Readings@meter, (!tick, !note), true, {}): emit(tick, note)
        pub framed(label: String) -> (label: String, seen: Int) =
            emit("first", 0).(foreach(Counts@meter, {!seen}, true, {seen desc}): emit(label, seen)); emit("last", 0)
    in meter :: table Readings {} | table Counts {}
}

fn ticks(net: &meter::Net) -> Vec<i64> {
    meter::blocking::readings(net).unwrap().iter().map(|row| row.tick).collect()
}

fn stored(data: &TempDir) -> Vec<(i64, String)> {
    let client = rusqlite::Connection::open(data.path().join("meter.sqlite")).unwrap();
    let mut select = client.prepare("SELECT tick, note FROM Readings ORDER BY _rowid_").unwrap();
    select.query_map([], |row| row.try_into()).unwrap().map(Result::unwrap).collect()
}

#[test]
fn every_row_is_committed_in_order_when_the_call_returns() {
    for rows in [0, 1, 63, 64, 65, 128, 1_000] {
        let data = TempDir::new().unwrap();
        let net = meter::Net::open(data.path()).unwrap();
        meter::blocking::record(&net, 0, rows, 3, "é\0'").unwrap();
        assert_eq!(stored(&data), (0..rows).map(|tick| (3 * tick, "é\0'".to_owned())).collect::<Vec<_>>());
    }
}

#[test]
fn an_overflow_faults_its_own_step_and_keeps_the_earlier_rows() {
    let data = TempDir::new().unwrap();
    let (net, factor) = (meter::Net::open(data.path()).unwrap(), i64::MAX / 100);
    let fault = meter::blocking::record(&net, 0, 1_000, factor, "").unwrap_err();
    assert_eq!(fault.kind(), ErrorKind::Fault);
    assert!(fault.to_string().contains("insert"), "{fault}");
    assert_eq!(stored(&data), (0..=100).map(|tick| (tick * factor, String::new())).collect::<Vec<_>>());
}

#[test]
fn a_long_row_keeps_its_place() {
    let data = TempDir::new().unwrap();
    meter::blocking::lengthen(&meter::Net::open(data.path()).unwrap(), 0, 16, "x").unwrap();
    assert_eq!(stored(&data), (0..16).map(|tick| (tick, "x".repeat(1 << tick))).collect::<Vec<_>>());
}

#[test]
fn a_read_sees_the_rows_before_it_and_emits_keep_their_order() {
    let net = meter::Net::temporary().unwrap();
    meter::blocking::watch(&net, 0, 2).unwrap();
    let expected = [("first", 0), ("n", 4), ("n", 2), ("n", -2), ("n", -4), ("last", 0)];
    let streamed = meter::streaming::framed(&net, "n").unwrap().blocking().map(Result::unwrap).collect();
    for rows in [meter::blocking::framed(&net, "n").unwrap(), streamed] {
        assert_eq!(rows.iter().map(|row| (row.label.as_str(), row.seen)).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn a_row_in_the_middle_of_a_loop_reaches_its_taker() {
    let net = meter::Net::temporary().unwrap();
    std::thread::scope(|threads| {
        let taker = threads.spawn(|| meter::blocking::await_tick(&net, 5_000));
        meter::blocking::record(&net, 0, 10_000, 1, "").unwrap();
        assert_eq!(taker.join().unwrap().unwrap()[0].tick, 5_000);
    });
    assert_eq!(ticks(&net), (0..10_000).filter(|tick| *tick != 5_000).collect::<Vec<_>>());
}

#[test]
fn a_row_that_another_clients_index_refuses_fails_its_own_step() {
    for end in [11, 500] {
        let data = TempDir::new().unwrap();
        let net = meter::Net::open(data.path()).unwrap();
        meter::blocking::record(&net, 10, 11, 1, "").unwrap();
        let client = rusqlite::Connection::open(data.path().join("meter.sqlite")).unwrap();
        client.execute_batch("CREATE UNIQUE INDEX once ON Readings (tick)").unwrap();
        assert_eq!(meter::blocking::record(&net, 0, end, 1, "").unwrap_err().failure(), Some("Duplicate"));
        assert_eq!(ticks(&net), [10].into_iter().chain(0..10).collect::<Vec<_>>());
        meter::blocking::record(&net, 20, 21, 1, "").unwrap();
        assert_eq!(stored(&data).len(), 12);
    }
}
