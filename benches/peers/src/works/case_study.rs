//! The paper's case study: head office asks many shops, stores their answers, and lists them.

use std::collections::HashMap;

use anyhow::Result;
use nix::sys::resource::{Resource, getrlimit};
use rusqlite::Connection;

use crate::data::import;
use crate::peers;
use crate::work::{Contender, Data, Round, Rounds, Setup, Target, Work, scattered, timed};

kdb_macros::klaim_db! { mod stores = "specs/stores.kdb"; }

pub static WORK: Work = Work {
    name: "case-study",
    title: "The case study",
    unit: "report",
    data: &Data { name: "stores", prepare },
    contenders: &[
        Contender { name: "blocking", start: klaim },
        Contender { name: "expert", start: expert },
        Contender { name: "reopening", start: reopening },
    ],
    targets: &[Target { ours: "blocking", peer: "expert", ratio: 1.0 }],
};

const SHOPS: i64 = 1000;
const SHOES_IN_A_SHOP: i64 = 200;

const PEER_OFFICE: &str = "
    CREATE TABLE stores AS SELECT * FROM net.Stores;
    CREATE TABLE sold (shop TEXT NOT NULL, pairs INTEGER NOT NULL) STRICT";
const PEER_SHOP: &str = "
    CREATE TABLE kld AS SELECT * FROM net.KLD;
    CREATE INDEX main.sales_by_kind ON kld (kind, sales)";

fn prepare(setup: &Setup) -> Result<()> {
    let net: stores::Net = setup.net_to_fill()?;
    let shops: Vec<_> = (0..SHOPS * setup.scale).map(|number| (number, format!("shop{number}"))).collect();
    let added = net.add_localities(shops.iter().map(|(_, site)| site.as_str()), Some("model"));
    tokio::runtime::Runtime::new()?.block_on(added)?;
    import(&net, "Stores", "office", shops.iter().map(|(number, site)| store(*number, site)))?;
    for (number, site) in &shops {
        import(&net, "KLD", site, (0..SHOES_IN_A_SHOP).map(|row| shoe(*number, row)))?;
    }
    net.close_blocking()?;
    setup.fill_peer("office", PEER_OFFICE)?;
    shops.iter().try_for_each(|(_, site)| setup.fill_peer(site, PEER_SHOP))
}

/// As in the paper, three shops in five are in Copenhagen and carry the brand.
fn store(number: i64, site: &str) -> String {
    let (city, brands) =
        if number % 5 < 3 { ("CPH", r#"[""KLD"",""SH""]"#) } else { ("AAL", r#"[""IMK"",""LAM""]"#) };
    format!("{city},High Street {number},Shop{number},\"{brands}\",{site}")
}

fn shoe(shop: i64, row: i64) -> String {
    let (model, size) = (row / 10, 35 + row % 10);
    let kind = ["HB", "SB", "SN", "SL"][model as usize % 4];
    format!("M{model},{kind},2015,black,{size},{},{}", row % 9, scattered(shop * SHOES_IN_A_SHOP + row, 50))
}

fn klaim(setup: &Setup) -> Result<Rounds> {
    let net = stores::Net::open(setup.net_folder())?;
    rounds(move || Ok(stores::blocking::report(&net)?.into_iter().map(|row| (row.shop, row.pairs)).collect()))
}

/// Keeps open as many shops as the limit on files allows.
fn expert(setup: &Setup) -> Result<Rounds> {
    const FILES_FOR_EACH: u64 = 3;
    const SPARE_FILES: u64 = 64;
    let (most_files, _) = getrlimit(Resource::RLIMIT_NOFILE)?;
    by_hand(setup, (most_files.saturating_sub(SPARE_FILES) / FILES_FOR_EACH) as usize)
}

/// Opens each shop to ask it, which takes the least memory.
fn reopening(setup: &Setup) -> Result<Rounds> {
    // In the expert's files, the logs that it keeps open would make opening cheaper.
    by_hand(&setup.private()?, 0)
}

fn by_hand(setup: &Setup, most_open: usize) -> Result<Rounds> {
    let (setup, mut open) = (setup.clone(), HashMap::new());
    let mut office = peers::rusqlite(&setup.peer_file("office"))?;
    rounds(move || {
        report(&mut office, |site| {
            if let Some(shop) = open.get(site) {
                return high_boots_sold(shop);
            }
            let shop = peers::rusqlite(&setup.peer_file(site))?;
            let pairs = high_boots_sold(&shop);
            if open.len() < most_open {
                open.insert(site.to_owned(), shop);
            }
            pairs
        })
    })
}

fn report(office: &mut Connection, mut ask: impl FnMut(&str) -> Result<i64>) -> Result<Vec<(String, i64)>> {
    const CHOSEN: &str = r#"SELECT name, site FROM stores WHERE city = 'CPH' AND instr(brands, '"KLD"')"#;
    let transaction = office.transaction()?;
    transaction.prepare_cached("DELETE FROM sold")?.execute([])?;
    {
        let mut insert = transaction.prepare_cached("INSERT INTO sold VALUES (?1, ?2)")?;
        let mut chosen = transaction.prepare_cached(CHOSEN)?;
        let mut shops = chosen.query([])?;
        while let Some(shop) = shops.next()? {
            insert.execute((shop.get_ref(0)?.as_str()?, ask(shop.get_ref(1)?.as_str()?)?))?;
        }
    }
    transaction.commit()?;
    let mut sold = office.prepare_cached("SELECT shop, pairs FROM sold ORDER BY shop")?;
    Ok(sold.query_map([], |row| row.try_into())?.collect::<Result<_, _>>()?)
}

fn high_boots_sold(shop: &Connection) -> Result<i64> {
    const SQL: &str = "SELECT ifnull(sum(sales), 0) FROM kld WHERE kind = 'HB'";
    Ok(shop.prepare_cached(SQL)?.query_row([], |row| row.get(0))?)
}

fn rounds(mut report: impl FnMut() -> Result<Vec<(String, i64)>> + 'static) -> Result<Rounds> {
    Ok(Box::new(move || {
        let (elapsed, sold) = timed(&mut report)?;
        // Numbered, because their order is part of the answer.
        Ok(Round::new(elapsed, 1, sold.into_iter().enumerate()))
    }))
}
