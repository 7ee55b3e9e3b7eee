//! DBOS on PostgreSQL. Callers store calls with its SQL function, which leaves all of Python's time to run them.

mod worker;

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use futures_util::future::try_join;
use tokio_postgres::{Client, Statement};

use super::callers::{CALLERS, calls_in_round, ids_by_round, store_all};
use crate::peers;
use crate::postgres::Server;
use crate::work::{Round, Rounds, Setup, timed};
use worker::Worker;

const STORE: &str = "SELECT dbos.enqueue_workflow('record', 'calls', ARRAY[to_json($1::bigint)])";
const POLLING_INTERVAL: Duration = Duration::from_millis(50);
/// A call that fails leaves no row, and a round would wait for it without end.
const LONGEST_STANDSTILL: Duration = Duration::from_secs(60);

pub fn start(setup: &Setup) -> Result<Rounds> {
    let (runtime, python) = (peers::one_thread()?, worker::python()?);
    let server = Server::start(&runtime, &setup.folder)?;
    let owner = server.connect(&runtime)?;
    runtime
        .block_on(owner.batch_execute("CREATE TABLE done (id bigint NOT NULL); CREATE INDEX ON done (id)"))?;
    // One Python process can use only one core.
    let cores = 0..std::thread::available_parallelism()?.get();
    let workers =
        cores.map(|number| Worker::start(&python, &server.url(), number)).collect::<Result<Vec<_>>>()?;
    let connect = |_| {
        let client = server.connect(&runtime)?;
        Ok((runtime.block_on(client.prepare(STORE))?, client))
    };
    let callers: Vec<(Statement, Client)> = (0..CALLERS).map(connect).collect::<Result<_>>()?;
    let (mut next_ids, units) = (ids_by_round(setup.scale), calls_in_round(setup.scale));
    // In this order, so that the workers leave before the server does.
    let running = (workers, server);
    Ok(Box::new(move || {
        let ((workers, server), ids) = (&running, next_ids());
        let store = store_all(ids.clone(), async |caller, id| {
            let (statement, client) = &callers[caller];
            Ok(client.execute(statement, &[&id]).await.map(drop)?)
        });
        let (elapsed, ((), done)) =
            timed(|| runtime.block_on(try_join(store, await_rows(&owner, workers, ids.end))))?;
        let in_workers = workers.iter().map(Worker::peak_bytes).sum::<Result<u64>>()?;
        let peak_bytes = Some(in_workers + runtime.block_on(server.resident_bytes(&owner))?);
        // The next round is planned for the tables as they are now.
        runtime.block_on(owner.batch_execute("VACUUM ANALYZE"))?;
        Ok(Round { peak_bytes, ..Round::new(elapsed, units, [done]) })
    }))
}

/// Keeps the workers at their queue until there are `expected` rows, and gives their count and their sum.
async fn await_rows(owner: &Client, workers: &[Worker], expected: i64) -> Result<(i64, i64)> {
    let (mut seen, mut last_change) = (0, Instant::now());
    loop {
        workers.iter().try_for_each(Worker::poll_queue)?;
        tokio::time::sleep(POLLING_INTERVAL).await;
        let rows: i64 = owner.query_one("SELECT count(*) FROM done", &[]).await?.get(0);
        if rows >= expected {
            return Ok((rows, owner.query_one("SELECT sum(id)::bigint FROM done", &[]).await?.get(0)));
        }
        if rows > seen {
            (seen, last_change) = (rows, Instant::now());
        }
        ensure!(last_change.elapsed() < LONGEST_STANDSTILL, "DBOS has run only {rows} of {expected} calls");
    }
}
