//! A million stored calls, for the peak memory of storing them, opening their folder and running them.

use std::fs;
use std::time::Duration;

use anyhow::{Result, ensure};
use kdb_runtime::{Error, Options, Timestamp};

use super::klaim::calls;
use crate::work::{Contender, Data, Round, Rounds, Setup, Work, timed};

pub static WORK: Work = Work {
    name: "pending-calls",
    title: "A million pending calls",
    unit: "million",
    data: &Data { name: "pending-calls", prepare },
    contenders: &[
        Contender { name: "store", start: |setup| store(setup, HERE) },
        Contender { name: "open", start: |setup| open(setup, HERE) },
        Contender { name: "run", start: |setup| run(setup, HERE) },
        Contender { name: "store-elsewhere", start: |setup| store(setup, ELSEWHERE) },
        Contender { name: "open-elsewhere", start: |setup| open(setup, ELSEWHERE) },
        Contender { name: "run-elsewhere", start: |setup| run(setup, ELSEWHERE) },
    ],
    targets: &[],
};

const CALLS: i64 = 1_000_000;
/// The start of the year 2200.
const DUE: Timestamp = Timestamp::constant(7_258_118_400, 0);
/// Long enough for whatever a net reads in the background after it has opened.
const STAY_OPEN: Duration = Duration::from_secs(2);

/// Where the calls are stored.
#[derive(Clone, Copy)]
struct Placement {
    folder: &'static str,
    store: fn(&calls::Net, i64, i64, Timestamp) -> Result<(), Error>,
}

const HERE: Placement = Placement { folder: "here", store: calls::blocking::store_many };
const ELSEWHERE: Placement = Placement { folder: "elsewhere", store: calls::blocking::store_many_elsewhere };

impl Placement {
    fn prepared(self, setup: &Setup) -> Setup {
        Setup { folder: setup.folder.join(self.folder), scale: setup.scale }
    }
}

fn prepare(setup: &Setup) -> Result<()> {
    for placement in [HERE, ELSEWHERE] {
        let net: calls::Net = placement.prepared(setup).net_to_fill()?;
        (placement.store)(&net, 0, CALLS * setup.scale, DUE)?;
        net.close_blocking()?;
    }
    Ok(())
}

fn store(setup: &Setup, placement: Placement) -> Result<Rounds> {
    let setup = setup.clone();
    Ok(Box::new(move || {
        let folder = tempfile::tempdir_in(&setup.folder)?;
        let net = calls::Net::open(folder.path())?;
        let (elapsed, ()) = timed(|| Ok((placement.store)(&net, 0, CALLS * setup.scale, DUE)?))?;
        close(net, 0)?;
        Ok(Round::new(elapsed, setup.scale, [()]))
    }))
}

fn open(setup: &Setup, placement: Placement) -> Result<Rounds> {
    on_copies(placement.prepared(setup), |copy| {
        let (elapsed, net) = timed(|| Ok(calls::Net::open(copy.net_folder())?))?;
        std::thread::sleep(STAY_OPEN);
        close(net, 0).map(|()| elapsed)
    })
}

/// The net's clock is set to the time at which all are due.
fn run(setup: &Setup, placement: Placement) -> Result<Rounds> {
    on_copies(placement.prepared(setup), |copy| {
        let (elapsed, net) = timed(|| {
            let net = calls::Net::open_with(copy.net_folder(), Options::new().now(DUE))?;
            calls::blocking::await_done(&net, 0, CALLS * copy.scale)?;
            Ok(net)
        })?;
        close(net, CALLS * copy.scale).map(|()| elapsed)
    })
}

fn on_copies(prepared: Setup, job: fn(&Setup) -> Result<Duration>) -> Result<Rounds> {
    Ok(Box::new(move || {
        let copy = prepared.private()?;
        let elapsed = job(&copy)?;
        fs::remove_dir_all(&copy.folder)?;
        Ok(Round::new(elapsed, copy.scale, [()]))
    }))
}

fn close(net: calls::Net, expected: i64) -> Result<()> {
    let rows = calls::blocking::done(&net)?[0].rows;
    ensure!(rows == expected, "{rows} calls have run, and not {expected}");
    Ok(net.close_blocking()?)
}
