//! A loop of inserts at one locality.

use std::ops::Range;

use anyhow::Result;
use diesel::{ExpressionMethods as _, RunQueryDsl as _};
use rusqlite::Connection;

use crate::peers;
use crate::work::{Contender, Data, Round, Rounds, Setup, Target, Work, timed};

kdb_macros::klaim_db! { mod meter = "specs/meter.kdb"; }

diesel::table! {
    readings (tick) {
        tick -> BigInt,
        sensor -> Text,
        value -> BigInt,
    }
}

pub static WORK: Work = Work {
    name: "write-loop",
    title: "A loop of writes",
    unit: "write",
    data: &Data { name: "meter", prepare },
    contenders: &[
        Contender { name: "blocking", start: klaim },
        Contender { name: "expert", start: expert },
        Contender { name: "rusqlite", start: rusqlite },
        Contender { name: "diesel", start: diesel },
        Contender { name: "sqlx", start: sqlx },
    ],
    targets: &[
        Target { ours: "blocking", peer: "expert", ratio: 0.7 },
        Target { ours: "blocking", peer: "rusqlite", ratio: 50.0 },
        Target { ours: "blocking", peer: "diesel", ratio: 50.0 },
        Target { ours: "blocking", peer: "sqlx", ratio: 50.0 },
    ],
};

const WRITES: i64 = 100_000;
/// A commit for each of all the writes would take minutes, so only the last few are made that way and timed.
const COMMITTED_SINGLY: i64 = 500;
const INSERT: &str = "INSERT INTO readings VALUES (?1, ?2, ?3)";
const SENSOR: &str = "boiler";

fn value_at(tick: i64) -> i64 {
    tick * 7 % 1000
}

fn prepare(setup: &Setup) -> Result<()> {
    meter::Net::open(setup.net_folder())?.close_blocking()?;
    setup.fill_peer(
        "meter",
        "CREATE TABLE readings (tick INTEGER NOT NULL, sensor TEXT NOT NULL, value INTEGER NOT NULL) STRICT",
    )
}

fn klaim(setup: &Setup) -> Result<Rounds> {
    let (net, writes) = (meter::Net::open(setup.private()?.net_folder())?, WRITES * setup.scale);
    Ok(Box::new(move || {
        meter::blocking::clear(&net)?;
        let (elapsed, ()) = timed(|| Ok(meter::blocking::record(&net, 0, writes)?))?;
        let totals = meter::blocking::totals(&net)?;
        Ok(Round::new(elapsed, writes, totals.iter().map(|row| (row.readings, row.ticks, row.values))))
    }))
}

fn expert(setup: &Setup) -> Result<Rounds> {
    let mut connection = peers::rusqlite(&setup.private()?.peer_file("meter"))?;
    let writes = WRITES * setup.scale;
    Ok(Box::new(move || {
        connection.execute("DELETE FROM readings", [])?;
        let (elapsed, ()) = timed(|| insert_together(&mut connection, 0..writes))?;
        Ok(Round::new(elapsed, writes, [totals(&connection)?]))
    }))
}

fn rusqlite(setup: &Setup) -> Result<Rounds> {
    let setup = setup.private()?;
    let connection = peers::rusqlite(&setup.peer_file("meter"))?;
    usual_rounds(&setup, move |tick| Ok(connection.execute(INSERT, (tick, SENSOR, value_at(tick)))?))
}

fn diesel(setup: &Setup) -> Result<Rounds> {
    let setup = setup.private()?;
    let mut connection = peers::diesel(&setup.peer_file("meter"))?;
    usual_rounds(&setup, move |tick| {
        let row = (readings::tick.eq(tick), readings::sensor.eq(SENSOR), readings::value.eq(value_at(tick)));
        Ok(diesel::insert_into(readings::table).values(row).execute(&mut connection)?)
    })
}

fn sqlx(setup: &Setup) -> Result<Rounds> {
    let setup = setup.private()?;
    let (runtime, pool) = peers::sqlx(&setup.peer_file("meter"))?;
    usual_rounds(&setup, move |tick| {
        Ok(runtime
            .block_on(sqlx::query(INSERT).bind(tick).bind(SENSOR).bind(value_at(tick)).execute(&pool))?)
    })
}

fn usual_rounds<T>(setup: &Setup, mut insert: impl FnMut(i64) -> Result<T> + 'static) -> Result<Rounds> {
    let (mut connection, writes) = (peers::rusqlite(&setup.peer_file("meter"))?, WRITES * setup.scale);
    Ok(Box::new(move || {
        let first_timed = writes - COMMITTED_SINGLY;
        connection.execute("DELETE FROM readings", [])?;
        insert_together(&mut connection, 0..first_timed)?;
        // The timed commits must not pay for moving the others out of the log.
        connection.execute_batch("PRAGMA wal_checkpoint(RESTART)")?;
        let (elapsed, ()) = timed(|| (first_timed..writes).try_for_each(|tick| insert(tick).map(drop)))?;
        Ok(Round::new(elapsed, COMMITTED_SINGLY, [totals(&connection)?]))
    }))
}

fn insert_together(connection: &mut Connection, ticks: Range<i64>) -> Result<()> {
    let transaction = connection.transaction()?;
    let mut insert = transaction.prepare_cached(INSERT)?;
    for tick in ticks {
        insert.execute((tick, SENSOR, value_at(tick)))?;
    }
    drop(insert);
    Ok(transaction.commit()?)
}

fn totals(connection: &Connection) -> Result<(i64, i64, i64)> {
    Ok(connection
        .query_row("SELECT count(*), sum(tick), sum(value) FROM readings", [], |row| row.try_into())?)
}
