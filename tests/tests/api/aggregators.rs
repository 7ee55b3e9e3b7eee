//! Aggregators written in Rust.

use kdb_runtime::{ErrorKind, Mset};

fn median(values: &[i64]) -> i64 {
    assert!(!values.contains(&13), "unlucky");
    let mut sorted = values.to_vec();
    sorted.sort_unstable();
    sorted.get(sorted.len() / 2).copied().unwrap_or(-1)
}

fn r#loop(rows: &[(String, i64)]) -> Mset<String> {
    rows.iter().map(|(name, n)| format!("{name}{n}")).collect()
}

kdb_macros::klaim_db! {
    mod probe;
    extern median(Int) -> Int
    extern loop(String, Int) -> String mset
    table Readings(room: String, degrees: Int)
    let
        pub record(room: String, degrees: Int) = insert((room, degrees), Readings@roof)
        pub above(least: Int) -> (middle: Int) =
            aggr(Readings@roof, {!degrees}, degrees > least, median(degrees), !middle).emit(middle)
        pub by_room -> (room: String, middle: Int, labels: String mset) =
            select(Readings@roof, {!room, !degrees}, true, (room, median(degrees), loop(room, degrees)), !rooms).
            foreach(rooms, (!room, !middle, !labels), true, {room}): emit(room, middle, labels)
        pub tidy = atomic(
            delete(Readings@roof, {!degrees}, degrees < 5).
            aggr(Readings@roof, {!degrees}, true, median(degrees), _)
        )@roof
    in roof :: table Readings { ("a", 3), ("a", 90), ("a", 4), ("b", 7) }
}

#[test]
fn an_aggregator_gets_all_the_rows_of_its_group_or_none() {
    let net = probe::Net::temporary().unwrap();
    assert_eq!(probe::blocking::above(&net, 3).unwrap()[0].middle, 7);
    assert_eq!(probe::blocking::above(&net, 100).unwrap()[0].middle, -1);
    let rooms = probe::blocking::by_room(&net).unwrap();
    let rooms: Vec<_> =
        rooms.iter().map(|row| (row.room.as_str(), row.middle, row.labels.join(" "))).collect();
    assert_eq!(rooms, [("a", 4, "a3 a4 a90".to_owned()), ("b", 7, "b7".to_owned())]);
}

#[test]
fn a_panic_is_a_fault_that_leaves_the_net_usable() {
    let net = probe::Net::temporary().unwrap();
    probe::blocking::record(&net, "c", 13).unwrap();
    let fault = probe::blocking::tidy(&net).unwrap_err();
    assert_eq!(
        (fault.kind(), fault.message()),
        (ErrorKind::Fault, "the aggregator `median` panicked: unlucky")
    );
    assert_eq!(probe::blocking::above(&net, 13).unwrap()[0].middle, 90);
    assert_eq!(probe::blocking::by_room(&net).unwrap_err().kind(), ErrorKind::Fault);
}
