//! One product by its key, one call after another.

use anyhow::{Context as _, Result};
use diesel::{QueryDsl as _, RunQueryDsl as _};
use tokio::runtime::Runtime;

use super::catalogue::{self, Columns, Product, SELECT_ONE, net, products};
use crate::peers;
use crate::work::{Contender, Round, Rounds, Setup, Target, Work, scattered, timed};

pub static WORK: Work = Work {
    name: "point-read",
    title: "A point read",
    unit: "read",
    data: &catalogue::DATA,
    contenders: &[
        Contender { name: "blocking", start: klaim_blocking },
        Contender { name: "async", start: klaim_async },
        Contender { name: "expert", start: expert },
        Contender { name: "one-transaction", start: one_transaction },
        Contender { name: "rusqlite", start: rusqlite },
        Contender { name: "diesel", start: diesel },
        Contender { name: "sqlx", start: sqlx },
    ],
    targets: &[
        Target { ours: "blocking", peer: "expert", ratio: 0.8 },
        Target { ours: "async", peer: "sqlx", ratio: 1.5 },
    ],
};

fn klaim_blocking(setup: &Setup) -> Result<Rounds> {
    let net = catalogue::open_net(setup)?;
    rounds(setup, move |id| Ok(net::blocking::product(&net, id)?.pop().context("no such product")?.into()))
}

fn klaim_async(setup: &Setup) -> Result<Rounds> {
    let net = catalogue::open_net(setup)?;
    async_rounds(setup, Runtime::new()?, async move |id| {
        Ok(net::product(&net, id).await?.pop().context("no such product")?.into())
    })
}

fn expert(setup: &Setup) -> Result<Rounds> {
    cached(setup, peers::rusqlite(&setup.peer_file("shop"))?)
}

/// The expert if all the reads may see one snapshot, which locks the file only once.
fn one_transaction(setup: &Setup) -> Result<Rounds> {
    let connection = peers::rusqlite(&setup.peer_file("shop"))?;
    connection.execute_batch("BEGIN")?;
    cached(setup, connection)
}

fn cached(setup: &Setup, connection: rusqlite::Connection) -> Result<Rounds> {
    rounds(setup, move |id| {
        Ok(connection.prepare_cached(SELECT_ONE)?.query_row([id], Product::from_rusqlite)?)
    })
}

fn rusqlite(setup: &Setup) -> Result<Rounds> {
    let connection = peers::rusqlite(&setup.peer_file("shop"))?;
    rounds(setup, move |id| Ok(connection.query_row(SELECT_ONE, [id], Product::from_rusqlite)?))
}

fn diesel(setup: &Setup) -> Result<Rounds> {
    let mut connection = peers::diesel(&setup.peer_file("shop"))?;
    rounds(setup, move |id| Ok(products::table.find(id).first(&mut connection)?))
}

fn sqlx(setup: &Setup) -> Result<Rounds> {
    let (runtime, pool) = peers::sqlx(&setup.peer_file("shop"))?;
    async_rounds(setup, runtime, async move |id| {
        Ok(sqlx::query_as::<_, Columns>(SELECT_ONE).bind(id).fetch_one(&pool).await?.into())
    })
}

fn keys(setup: &Setup) -> Vec<i64> {
    let size = catalogue::size(setup);
    (0..size).map(|step| scattered(step, size)).collect()
}

fn rounds(setup: &Setup, mut read: impl FnMut(i64) -> Result<Product> + 'static) -> Result<Rounds> {
    let keys = keys(setup);
    Ok(Box::new(move || {
        let (elapsed, found) = timed(|| keys.iter().map(|id| read(*id)).collect::<Result<Vec<_>>>())?;
        Ok(Round::new(elapsed, keys.len() as i64, found))
    }))
}

fn async_rounds(
    setup: &Setup,
    runtime: Runtime,
    read: impl AsyncFn(i64) -> Result<Product> + 'static,
) -> Result<Rounds> {
    let keys = keys(setup);
    Ok(Box::new(move || {
        let read_all = async {
            let mut found = Vec::new();
            for id in &keys {
                found.push(read(*id).await?);
            }
            Ok(found)
        };
        let (elapsed, found) = timed(|| runtime.block_on(read_all))?;
        Ok(Round::new(elapsed, keys.len() as i64, found))
    }))
}
