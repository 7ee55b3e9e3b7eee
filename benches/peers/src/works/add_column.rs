//! Adding a column at every tenant, against a loop of `ALTER TABLE`.

use std::fs::{self, File};
use std::path::Path;

use anyhow::Result;
use kdb_runtime::Migration;
use rusqlite::Connection;

use crate::data::import;
use crate::peers;
use crate::work::{Contender, Data, Round, Rounds, Setup, Target, Work, scattered, timed};

kdb_macros::klaim_db! {
    mod before;
    table Orders(id: Int = auto, item: String, count: Int) key(id) index(item)
    model :: table *
}

kdb_macros::klaim_db! {
    mod after;
    table Orders(id: Int = auto, item: String, count: Int, priority: Int = 3) key(id) index(item)
    model :: table *
}

pub static WORK: Work = Work {
    name: "add-column",
    title: "Adding a column at 5,000 localities",
    unit: "migration",
    data: &Data { name: "tenants", prepare },
    contenders: &[Contender { name: "migrate", start: klaim }, Contender { name: "loop", start: by_hand }],
    targets: &[Target { ours: "migrate", peer: "loop", ratio: 1.0 }],
};

const TENANTS: i64 = 5000;
const ORDERS_OF_A_TENANT: i64 = 100;

const PEER_TENANT: &str = "
    CREATE TABLE orders (id INTEGER PRIMARY KEY, item TEXT NOT NULL, count INTEGER NOT NULL) STRICT;
    INSERT INTO main.orders SELECT * FROM net.Orders;
    CREATE INDEX main.orders_by_item ON orders (item)";

fn tenants(setup: &Setup) -> Vec<String> {
    (1..TENANTS * setup.scale).map(|number| format!("tenant{number}")).chain(["model".to_owned()]).collect()
}

fn prepare(setup: &Setup) -> Result<()> {
    let (net, tenants): (before::Net, _) = (setup.net_to_fill()?, tenants(setup));
    let added = tenants.iter().map(String::as_str).filter(|name| *name != "model");
    futures_lite::future::block_on(net.add_localities(added, Some("model")))?;
    for (number, name) in (0..).zip(&tenants) {
        let order = |id| format!("{id},item {},{}", scattered(id, 40), scattered(number + id, 9));
        import(&net, "Orders", name, (1..=ORDERS_OF_A_TENANT).map(order))?;
    }
    net.close_blocking()?;
    tenants.iter().try_for_each(|name| setup.fill_peer(name, PEER_TENANT))
}

fn klaim(setup: &Setup) -> Result<Rounds> {
    rounds(setup, "net", |folder, _| Ok(after::Net::migrate(folder, &Migration::new()).map(drop)?))
}

fn by_hand(setup: &Setup) -> Result<Rounds> {
    rounds(setup, "peer", |folder, files| {
        files.iter().try_for_each(|file| {
            let sql = "ALTER TABLE orders ADD COLUMN priority INTEGER NOT NULL DEFAULT 3";
            Ok(peers::rusqlite(&folder.join(file))?.execute_batch(sql)?)
        })
    })
}

/// Each round has a fresh copy of the folder `side`, which is on the disk and in the system's cache.
fn rounds(setup: &Setup, side: &'static str, add: fn(&Path, &[String]) -> Result<()>) -> Result<Rounds> {
    let setup = setup.clone();
    let files: Vec<_> = tenants(&setup).iter().map(|name| format!("{name}.sqlite")).collect();
    Ok(Box::new(move || {
        let copy = tempfile::tempdir_in(&setup.folder)?;
        for file in &files {
            fs::copy(setup.folder.join(side).join(file), copy.path().join(file))?;
        }
        nix::unistd::syncfs(File::open(copy.path())?)?;
        let (elapsed, ()) = timed(|| add(copy.path(), &files))?;
        let total = |file: &String| -> Result<i64> {
            let sql = "SELECT sum(count * priority) FROM orders";
            Ok(Connection::open(copy.path().join(file))?.query_row(sql, [], |row| row.get(0))?)
        };
        Ok(Round::new(elapsed, 1, files.iter().map(total).collect::<Result<Vec<_>>>()?))
    }))
}
