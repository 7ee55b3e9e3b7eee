//! Three TPC-H queries over eight warehouses, with the parameters of the standard's own validation.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, Params, Row};

use super::tpch_data::{DATA, WAREHOUSES, net};
use crate::data::attach;
use crate::peers;
use crate::work::{Contender, Round, Rounds, Setup, Target, Work, timed};

pub static Q1: Work = Work {
    name: "q1",
    title: "TPC-H Q1 over 8 localities",
    unit: "query",
    data: &DATA,
    contenders: &[
        Contender { name: "blocking", start: klaim_q1 },
        Contender { name: "expert", start: expert_q1 },
    ],
    targets: &[Target { ours: "blocking", peer: "expert", ratio: 1.5 }],
};

pub static Q6: Work = Work {
    name: "q6",
    title: "TPC-H Q6 over 8 localities",
    unit: "query",
    data: &DATA,
    contenders: &[
        Contender { name: "blocking", start: klaim_q6 },
        Contender { name: "expert", start: expert_q6 },
    ],
    targets: &[Target { ours: "blocking", peer: "expert", ratio: 1.5 }],
};

pub static Q12: Work = Work {
    name: "q12",
    title: "TPC-H Q12 across localities",
    unit: "query",
    data: &DATA,
    contenders: &[
        Contender { name: "blocking", start: klaim_q12 },
        Contender { name: "attach", start: attach_q12 },
    ],
    targets: &[Target { ours: "blocking", peer: "attach", ratio: 1.0 }],
};

const LAST_SHIPPED: i64 = 19980902;
const YEAR_START: i64 = 19940101;
const YEAR_END: i64 = 19950101;
const DISCOUNT: i64 = 6;
const QUANTITY: i64 = 24;
const MODES: [&str; 2] = ["MAIL", "SHIP"];

/// One warehouse's sums for one group.
type Subtotal = (Vec<String>, Vec<i64>);

fn klaim_q1(setup: &Setup) -> Result<Rounds> {
    let net = net::Net::open(setup.net_folder())?;
    let subtotal = |row: net::Q1Row| {
        let sums = vec![row.units, row.base, row.discounted, row.charged, row.discounts, row.lines];
        (vec![row.flag, row.status], sums)
    };
    rounds(move || Ok(net::blocking::q1(&net, LAST_SHIPPED)?.into_iter().map(subtotal).collect()))
}

fn expert_q1(setup: &Setup) -> Result<Rounds> {
    // Left to itself, SQLite may take the index on the date, and then sort.
    const SQL: &str = "
        SELECT returnflag, linestatus, sum(quantity), sum(extendedprice), sum(extendedprice * (100 - discount)),
            sum(extendedprice * (100 - discount) * (100 + tax)), sum(discount), count(*)
        FROM lineitem INDEXED BY for_q1 WHERE shipdate <= ?1 GROUP BY returnflag, linestatus";
    let warehouses = open_warehouses(setup)?;
    rounds(move || ask_each(&warehouses, SQL, [LAST_SHIPPED], 2))
}

fn klaim_q6(setup: &Setup) -> Result<Rounds> {
    let net = net::Net::open(setup.net_folder())?;
    rounds(move || {
        let rows = net::blocking::q6(&net, YEAR_START, YEAR_END, DISCOUNT, QUANTITY)?;
        Ok(rows.iter().map(|row| (Vec::new(), vec![row.revenue])).collect())
    })
}

fn expert_q6(setup: &Setup) -> Result<Rounds> {
    const SQL: &str = "
        SELECT sum(extendedprice * discount) FROM lineitem
        WHERE shipdate >= ?1 AND shipdate < ?2 AND discount BETWEEN ?3 AND ?4 AND quantity < ?5";
    let warehouses = open_warehouses(setup)?;
    rounds(move || {
        ask_each(&warehouses, SQL, [YEAR_START, YEAR_END, DISCOUNT - 1, DISCOUNT + 1, QUANTITY], 0)
    })
}

fn klaim_q12(setup: &Setup) -> Result<Rounds> {
    let net = net::Net::open(setup.net_folder())?;
    rounds(move || {
        let rows = net::blocking::q12(&net, MODES[0], MODES[1], YEAR_START, YEAR_END)?;
        Ok(rows.into_iter().map(|row| (vec![row.mode, row.priority], vec![row.lines])).collect())
    })
}

fn attach_q12(setup: &Setup) -> Result<Rounds> {
    const SQL: &str = "
        SELECT shipmode, orderpriority, count(*) FROM lineitem JOIN office.orders USING (orderkey)
        WHERE shipmode IN (?1, ?2) AND commitdate < receiptdate AND shipdate < commitdate
            AND receiptdate >= ?3 AND receiptdate < ?4
        GROUP BY shipmode, orderpriority";
    let warehouses = open_warehouses(setup)?;
    warehouses.iter().try_for_each(|warehouse| attach(warehouse, &setup.peer_file("office"), "office"))?;
    rounds(move || ask_each(&warehouses, SQL, (MODES[0], MODES[1], YEAR_START, YEAR_END), 2))
}

fn open_warehouses(setup: &Setup) -> Result<Vec<Connection>> {
    let open = |warehouse| {
        let connection = peers::rusqlite(&setup.peer_file(warehouse))?;
        // Otherwise SQLite compiles a cached statement again for each new bound of a range.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
        Ok(connection)
    };
    WAREHOUSES.into_iter().map(open).collect()
}

/// The expert's sequential loop. The first `keys` columns of `sql` name a group, and the rest are sums.
fn ask_each(
    warehouses: &[Connection],
    sql: &str,
    parameters: impl Params + Copy,
    keys: usize,
) -> Result<Vec<Subtotal>> {
    let mut subtotals = Vec::new();
    for warehouse in warehouses {
        let mut statement = warehouse.prepare_cached(sql)?;
        let columns = statement.column_count();
        let subtotal = |row: &Row<'_>| {
            let group = (0..keys).map(|column| row.get(column)).collect::<Result<_, _>>()?;
            Ok((group, (keys..columns).map(|column| row.get(column)).collect::<Result<_, _>>()?))
        };
        for row in statement.query_map(parameters, subtotal)? {
            subtotals.push(row?);
        }
    }
    Ok(subtotals)
}

fn rounds(query: impl Fn() -> Result<Vec<Subtotal>> + 'static) -> Result<Rounds> {
    Ok(Box::new(move || {
        let (elapsed, totals) = timed(|| query().map(add_up))?;
        ensure!(totals.values().flatten().any(|sum| *sum > 0), "no line item passes the query");
        Ok(Round::new(elapsed, 1, totals))
    }))
}

fn add_up(subtotals: Vec<Subtotal>) -> BTreeMap<Vec<String>, Vec<i64>> {
    let mut totals = BTreeMap::new();
    for (group, sums) in subtotals {
        let total = totals.entry(group).or_insert_with(|| vec![0; sums.len()]);
        total.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
    }
    totals
}
