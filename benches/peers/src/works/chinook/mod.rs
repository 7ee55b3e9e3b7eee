//! Chinook, the sample database of a music shop: twenty questions about it, and adopting it.

pub mod adopt;
mod file;
pub mod questions;
mod sql;

use std::fs;
use std::hash::Hash;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, ensure};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, Params, Row};

use crate::peers;
use crate::work::{Data, Round, Rounds, Setup, timed};

kdb_macros::klaim_db! { mod net = "specs/chinook.kdb"; }

static DATA: Data = Data { name: "chinook", prepare };

const FACTOR: i64 = 100;
const SHOP: &str = "shop";
/// A round repeats its question for this long, since some take only microseconds.
const ROUND: Duration = Duration::from_millis(200);

/// The peer gets a copy of the adopted file, and so the indexes that the compiler chose.
fn prepare(setup: &Setup) -> Result<()> {
    let original = setup.folder.join("original.sqlite");
    file::write(&original, FACTOR * setup.scale)?;
    let net: net::Net = setup.net_to_fill()?;
    net.adopt_blocking(SHOP, &original)?;
    net.close_blocking()?;
    fs::create_dir_all(setup.folder.join("peer"))?;
    fs::copy(setup.net_folder().join(format!("{SHOP}.sqlite")), setup.peer_file(SHOP))?;
    Ok(Connection::open(setup.peer_file(SHOP))?.execute_batch("ANALYZE")?)
}

/// `fields` takes a row apart, after the timing.
fn klaim<R, T: Hash>(
    setup: &Setup,
    ask: impl Fn(&net::Net) -> Result<Vec<R>, kdb_runtime::Error> + 'static,
    fields: impl Fn(R) -> T + 'static,
) -> Result<Rounds> {
    let net = net::Net::open(setup.net_folder())?;
    Ok(Box::new(move || round(|| Ok(ask(&net)?), &fields)))
}

/// Uses the fastest of `queries`, all of which must give the same rows.
fn expert<T: Hash + PartialEq + 'static>(
    setup: &Setup,
    queries: &'static [&'static str],
    parameters: impl Params + Clone + 'static,
    decode: fn(&Row<'_>) -> rusqlite::Result<T>,
) -> Result<Rounds> {
    let connection = peers::rusqlite(&setup.peer_file(SHOP))?;
    // Otherwise SQLite compiles a cached statement again for each new bound of a range.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
    sql::add_functions(&connection)?;
    let ask = move |sql: &str| -> Result<Vec<T>> {
        Ok(connection
            .prepare_cached(sql)?
            .query_map(parameters.clone(), decode)?
            .collect::<Result<_, _>>()?)
    };
    let (answer, mut trials) = (ask(queries[0])?, Vec::new());
    for sql in queries.iter().cycle().take(queries.len() * 5) {
        let (elapsed, rows) = timed(|| ask(sql))?;
        ensure!(rows == answer, "this query gives other rows than the first: {sql}");
        trials.push((elapsed, *sql));
    }
    let (_, fastest) = trials.into_iter().min().context("a question has a query")?;
    Ok(Box::new(move || round(|| ask(fastest), |row| row)))
}

fn round<R, T: Hash>(ask: impl Fn() -> Result<Vec<R>>, fields: impl Fn(R) -> T) -> Result<Round> {
    let (start, mut rows, mut count) = (Instant::now(), ask()?, 1);
    while start.elapsed() < ROUND {
        (rows, count) = (ask()?, count + 1);
    }
    let elapsed = start.elapsed();
    ensure!(!rows.is_empty(), "no row answers the question");
    // With their positions, so that the order counts.
    Ok(Round::new(elapsed, count, rows.into_iter().map(fields).enumerate()))
}
