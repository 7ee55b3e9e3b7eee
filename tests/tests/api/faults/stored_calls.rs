//! Stored calls run exactly once, at the locality that keeps them and at another.

use std::collections::BTreeSet;

use super::commits::from_threads;
use super::{Disk, Fault, assert_sound, cut_often, image_after, quiet};

kdb_macros::klaim_db! {
    mod post;
    table Log(id: Int, hop: Int)
    let
        relay(id: Int, hop: Int) =
            insert((id, hop), Log@self).if hop < 3 then schedule(relay(id, hop + 1))@b
        pub send(id: Int) = atomic(insert((id, 0), Log@a).schedule(relay(id, 1))@a)@a
        pub send_many(ids: table(id: Int)) = atomic(foreach(ids, !id): insert((id, 0), Log@a).schedule(relay(id, 1))@b)@a
        pub log -> (id: Int, hop: Int) = foreach(Log@self, {!id, !hop}): emit(id, hop)
    in a :: table * || b :: table *
}

/// Runs all that is stored, and gives the messages, each of which must have made every hop once.
fn delivered(net: &post::Net) -> BTreeSet<i64> {
    net.run_blocking().unwrap();
    assert_eq!(net.scheduled_blocking(1).unwrap(), []);
    let rows = ["a", "b"].into_iter().flat_map(|at| post::blocking::log(&net.at(at)).unwrap());
    let mut hops = Vec::from_iter(rows.map(|row| (row.id, row.hop)));
    hops.sort();
    let ids = BTreeSet::from_iter(hops.iter().map(|(id, _)| *id));
    assert_eq!(hops, Vec::from_iter(ids.iter().flat_map(|id| (0..=3).map(|hop| (*id, hop)))));
    assert_sound(net);
    ids
}

#[test]
fn a_power_cut_neither_loses_a_stored_call_nor_repeats_it() {
    let start = image_after(|disk| drop(post::Net::open(disk.path()).unwrap()));
    let send_all = |disk: &Disk| {
        let Ok(net) = post::Net::open_with(disk.path(), quiet()) else { return BTreeSet::new() };
        let results = from_threads(disk, |id| post::blocking::send(&net, id));
        _ = net.run_blocking();
        results
            .into_iter()
            .filter(|(_, result, had_power)| result.is_ok() && *had_power)
            .map(|(id, ..)| id)
            .collect()
    };
    cut_often(10, &start, send_all, |disk, acknowledged| {
        assert!(acknowledged.is_subset(&delivered(&post::Net::open(disk.path()).unwrap())));
    });
}

#[test]
fn a_power_cut_neither_loses_nor_repeats_calls_that_move_to_their_place_together() {
    let start = image_after(|disk| drop(post::Net::open(disk.path()).unwrap()));
    let send_all = |disk: &Disk| {
        let Ok(net) = post::Net::open_with(disk.path(), quiet()) else { return false };
        let sent =
            post::blocking::send_many(&net, &Vec::from_iter((0..20).map(|id| post::SendManyIds { id })));
        let is_acknowledged = sent.is_ok() && disk.has_power();
        _ = net.run_blocking();
        is_acknowledged
    };
    cut_often(10, &start, send_all, |disk, is_acknowledged| {
        let delivered = delivered(&post::Net::open(disk.path()).unwrap()).len();
        assert!(delivered == 20 || delivered == 0 && !is_acknowledged, "{delivered}");
    });
}

#[test]
fn a_call_that_meets_a_failing_disk_is_tried_again() {
    let start = image_after(|disk| drop(post::Net::open(disk.path()).unwrap()));
    kdb_tests::faults::for_each_seed(3, |seed| {
        let (disk, mut random) = (Disk::new(&start, seed), fastrand::Rng::with_seed(seed));
        let net = post::Net::open_with(disk.path(), quiet()).unwrap();
        let fault = [Fault::FailedWrite, Fault::Full, Fault::FailedSync][seed as usize % 3];
        disk.plan(fault, random.u64(..400), random.u64(1..4));
        let results = from_threads(&disk, |id| post::blocking::send(&net, id));
        _ = net.run_blocking();
        disk.mend();
        net.out_of_service_blocking();
        crate::eventually("all have run", || net.scheduled_blocking(1).is_ok_and(|calls| calls.is_empty()));
        let delivered = delivered(&net);
        assert!(results.iter().all(|(id, result, _)| result.is_err() || delivered.contains(id)));
    });
}
