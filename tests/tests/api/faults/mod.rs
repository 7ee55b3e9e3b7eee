//! Power cuts and failing disks. A kill leaves the system's cache whole, so only these tests can see a missing sync.
//!
//! Threads decide what falls before a fault, so a seed repeats a failure only now and then.

mod blocks;
mod commits;
mod disk;
mod outbox;
mod stored_calls;
mod tpcc;
mod vfs;
mod whole_files;

use std::path::Path;

use disk::{Disk, Fault, Image};
use kdb_runtime::{Net, Options};
use kdb_tests::nats_server::{NatsServer, obtain};

fn quiet() -> Options {
    Options::new().on_warning(|_| {}).on_fault(|_| {})
}

/// With an empty store, so that it has no copy of any `eval`.
fn nats_server() -> NatsServer {
    NatsServer::start(obtain(Path::new(env!("CARGO_TARGET_TMPDIR"))), |_| {
        "jetstream { store_dir: store }\n".to_owned()
    })
}

/// What a folder holds after `work` on an empty one.
fn image_after(work: impl FnOnce(&Disk)) -> Image {
    let disk = Disk::new(&Image::new(), 0);
    work(&disk);
    let files = disk.path().read_dir().unwrap().map(Result::unwrap);
    files.map(|file| (file.file_name(), std::fs::read(file.path()).unwrap())).collect()
}

/// Cuts the power at a random write or sync of `work`. `check` gets a disk with what is left, and what `work` gave.
fn cut_often<T>(usual: u64, start: &Image, work: impl Fn(&Disk) -> T, mut check: impl FnMut(&Disk, T)) {
    let mut operations = 0;
    kdb_tests::faults::for_each_seed(usual, |seed| {
        if operations == 0 {
            let whole = Disk::new(start, seed);
            work(&whole);
            operations = whole.operations();
        }
        let disk = Disk::new(start, seed);
        // Half of the cuts fall near the end, where the files are synced and named.
        let mut random = fastrand::Rng::with_seed(seed);
        let earliest = if random.bool() { 0 } else { operations.saturating_sub(40) };
        disk.plan(Fault::PowerCut, random.u64(earliest..=operations), 1);
        let acknowledged = work(&disk);
        check(&Disk::new(&disk.cut_power(), seed), acknowledged);
    });
}

#[track_caller]
fn assert_sound<S>(net: &Net<S>) {
    assert_eq!(net.verify_blocking().unwrap(), []);
    assert!(net.out_of_service_blocking().is_empty());
}
