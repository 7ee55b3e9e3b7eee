//! An `eval` for another node, whose only copy is in the outbox on a disk that loses its power.

use std::collections::BTreeSet;
use std::path::Path;

use kdb_runtime::NodeOptions;
use kdb_tests::nats_server::NatsServer;
use tempfile::TempDir;

use super::{Disk, Image, assert_sound, cut_often, nats_server, quiet};
use crate::eventually;

kdb_macros::klaim_db! {
    mod post;
    table Sent(id: Int)
    table Received(id: Int)
    let
        pub send(id: Int) = insert((id), Sent@a).eval(insert((id), Received@self))@b
        pub sent -> (id: Int) = foreach(Sent@a, {!id}, {id}): emit(id)
        pub received -> (id: Int) = foreach(Received@b, {!id}, {id}): emit(id)
    in a :: table Sent {} || b :: table Received {}
}

#[test]
fn an_acknowledged_eval_arrives_once_after_a_power_cut() {
    let join = |folder: &Path, server: &NatsServer, host: &str| {
        post::Net::join_blocking(folder, NodeOptions::new(server.url()).host([host]), quiet())
    };
    let send_all = |disk: &Disk| {
        let (server, target) = (nats_server(), TempDir::new().unwrap());
        let (mut host, mut acknowledged) =
            (Some(join(target.path(), &server, "b").unwrap()), BTreeSet::new());
        if let Ok(sender) = join(disk.path(), &server, "a") {
            for id in 0..12 {
                // The later ones stay in the outbox.
                drop(host.take_if(|_| id == 6));
                acknowledged
                    .extend((post::blocking::send(&sender, id).is_ok() && disk.has_power()).then_some(id));
            }
        }
        drop(host);
        (target, acknowledged)
    };
    cut_often(3, &Image::new(), send_all, |disk, (target, mut acknowledged)| {
        let server = nats_server();
        let (sender, host) =
            (join(disk.path(), &server, "a").unwrap(), join(target.path(), &server, "b").unwrap());
        assert_sound(&sender);
        // The outbox is sent in order, so any repeat comes before this one.
        post::blocking::send(&sender, 100).unwrap();
        acknowledged.insert(100);
        let received = || Vec::from_iter(post::blocking::received(&host).unwrap().iter().map(|row| row.id));
        eventually("all have arrived", || acknowledged.is_subset(&BTreeSet::from_iter(received())));
        let sent = BTreeSet::from_iter(post::blocking::sent(&sender).unwrap().iter().map(|row| row.id));
        let received = received();
        assert!(received.is_sorted_by(|one, next| one < next), "one has arrived twice: {received:?}");
        assert!(received.iter().all(|id| sent.contains(id)), "an `eval` has outlived the write before it");
    });
}
