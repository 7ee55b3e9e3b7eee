//! Klaim-DB, whose net runs the calls that are due on its own threads.

use anyhow::Result;
use futures_lite::future::block_on;
use kdb_runtime::Error;

use super::callers::{calls_in_round, ids_by_round, store_all};
use crate::work::{Round, Rounds, Setup, timed};

kdb_macros::klaim_db! { pub mod calls = "specs/stored-calls.kdb"; }

/// A call is stored at the locality where it runs.
pub fn here(setup: &Setup) -> Result<Rounds> {
    rounds(setup, async |net, id| calls::store(net, id).await)
}

/// A block at one locality stores a call for another.
pub fn elsewhere(setup: &Setup) -> Result<Rounds> {
    rounds(setup, async |net, id| calls::store_elsewhere(net, id).await)
}

fn rounds(
    setup: &Setup,
    store: impl AsyncFn(&calls::Net, i64) -> Result<(), Error> + 'static,
) -> Result<Rounds> {
    let net = calls::Net::open(setup.folder.join(format!("net-{}", std::process::id())))?;
    let (mut next_ids, units) = (ids_by_round(setup.scale), calls_in_round(setup.scale));
    Ok(Box::new(move || {
        let ids = next_ids();
        let (elapsed, ()) = timed(|| {
            block_on(store_all(ids.clone(), async |_, id| Ok(store(&net, id).await?)))?;
            Ok(calls::blocking::await_done(&net, ids.start, ids.end)?)
        })?;
        let done = calls::blocking::done(&net)?;
        Ok(Round::new(elapsed, units, done.iter().map(|row| (row.rows, row.total))))
    }))
}
