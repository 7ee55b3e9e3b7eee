//! A whole table into a vector of structs.

use std::time::Duration;

use anyhow::Result;
use diesel::RunQueryDsl as _;

use super::catalogue::{self, Columns, Product, SELECT_ALL, net, products};
use crate::peers;
use crate::work::{Contender, Round, Rounds, Setup, Target, Work, timed};

pub static WORK: Work = Work {
    name: "rows",
    title: "Rows into structs",
    unit: "table",
    data: &catalogue::DATA,
    contenders: &[
        Contender { name: "blocking", start: klaim },
        Contender { name: "expert", start: expert },
        Contender { name: "diesel", start: diesel },
        Contender { name: "sqlx", start: sqlx },
    ],
    targets: &[
        Target { ours: "blocking", peer: "expert", ratio: 0.9 },
        Target { ours: "blocking", peer: "diesel", ratio: 1.0 },
    ],
};

/// One reading is too short to time well.
const READINGS: i64 = 5;

fn klaim(setup: &Setup) -> Result<Rounds> {
    let net = catalogue::open_net(setup)?;
    rounds(move || Ok(net::blocking::products(&net)?))
}

fn expert(setup: &Setup) -> Result<Rounds> {
    let connection = peers::rusqlite(&setup.peer_file("shop"))?;
    rounds(move || {
        let mut statement = connection.prepare_cached(SELECT_ALL)?;
        Ok(statement.query_map([], Product::from_rusqlite)?.collect::<Result<Vec<_>, _>>()?)
    })
}

fn diesel(setup: &Setup) -> Result<Rounds> {
    let mut connection = peers::diesel(&setup.peer_file("shop"))?;
    rounds(move || Ok(products::table.load::<Product>(&mut connection)?))
}

fn sqlx(setup: &Setup) -> Result<Rounds> {
    let (runtime, pool) = peers::sqlx(&setup.peer_file("shop"))?;
    rounds(move || Ok(runtime.block_on(sqlx::query_as::<_, Columns>(SELECT_ALL).fetch_all(&pool))?))
}

fn rounds<R: Into<Product>>(mut read: impl FnMut() -> Result<Vec<R>> + 'static) -> Result<Rounds> {
    Ok(Box::new(move || {
        let earlier = (1..READINGS).map(|_| timed(&mut read).map(|(elapsed, _)| elapsed));
        let earlier = earlier.sum::<Result<Duration>>()?;
        let (last, rows) = timed(&mut read)?;
        Ok(Round::new(earlier + last, READINGS, rows.into_iter().map(Into::<Product>::into)))
    }))
}
