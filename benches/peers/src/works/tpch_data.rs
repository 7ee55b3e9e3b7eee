//! TPC-H's `orders` at the office, and its `lineitem` spread over the warehouses by supplier.

use std::fs::File;
use std::io::{BufWriter, Seek as _, Write as _};

use anyhow::Result;
use tpchgen::dates::TPCHDate;
use tpchgen::generators::{LineItem, LineItemGenerator, Order, OrderGenerator};

use crate::data::csv;
use crate::work::{Data, Setup};

kdb_macros::klaim_db! { pub mod net = "specs/tpch.kdb"; }

pub static DATA: Data = Data { name: "tpch", prepare };

pub const WAREHOUSES: [&str; 8] = ["w0", "w1", "w2", "w3", "w4", "w5", "w6", "w7"];
/// About 600,000 line items.
const SCALE_FACTOR: f64 = 0.1;

const PEER_OFFICE: &str = "
    CREATE TABLE orders (orderkey INTEGER PRIMARY KEY, custkey INTEGER, orderstatus TEXT, totalprice INTEGER,
        orderdate INTEGER, orderpriority TEXT, clerk TEXT, shippriority INTEGER, comment TEXT) STRICT;
    INSERT INTO main.orders SELECT * FROM net.Orders";

/// Each query has an index that holds all it reads, in the order that suits it.
const PEER_WAREHOUSE: &str = "
    CREATE TABLE lineitem AS SELECT * FROM net.Lineitem;
    CREATE INDEX main.for_q1 ON lineitem (returnflag, linestatus, shipdate, quantity, extendedprice, discount, tax);
    CREATE INDEX main.for_q6 ON lineitem (shipdate, discount, quantity, extendedprice);
    CREATE INDEX main.for_q12 ON lineitem (shipmode, receiptdate, commitdate, shipdate, orderkey)";

fn prepare(setup: &Setup) -> Result<()> {
    let factor = SCALE_FACTOR * setup.scale as f64;
    let net: net::Net = setup.net_to_fill()?;
    let new_file = || tempfile::tempfile_in(&setup.folder).map(BufWriter::new);
    let import = |table, locality, written: BufWriter<File>| {
        let mut file = written.into_inner()?;
        file.rewind()?;
        anyhow::Ok(net.import_blocking(table, locality, file, csv())?)
    };

    let mut orders = new_file()?;
    OrderGenerator::new(factor, 1, 1).iter().try_for_each(|order| write_order(&mut orders, &order))?;
    import("Orders", "office", orders)?;

    let mut parts = WAREHOUSES.iter().map(|_| new_file()).collect::<Result<Vec<_>, _>>()?;
    for item in LineItemGenerator::new(factor, 1, 1).iter() {
        write_item(&mut parts[item.l_suppkey as usize % WAREHOUSES.len()], &item)?;
    }
    for (warehouse, part) in WAREHOUSES.into_iter().zip(parts) {
        import("Lineitem", warehouse, part)?;
    }
    net.close_blocking()?;

    setup.fill_peer("office", PEER_OFFICE)?;
    WAREHOUSES.iter().try_for_each(|warehouse| setup.fill_peer(warehouse, PEER_WAREHOUSE))
}

fn write_order(out: &mut BufWriter<File>, order: &Order<'_>) -> std::io::Result<()> {
    writeln!(
        out,
        "{},{},{},{},{},{},{},{},\"{}\"",
        order.o_orderkey,
        order.o_custkey,
        order.o_orderstatus,
        order.o_totalprice.0,
        day(order.o_orderdate),
        order.o_orderpriority,
        order.o_clerk,
        order.o_shippriority,
        order.o_comment,
    )
}

fn write_item(out: &mut BufWriter<File>, item: &LineItem<'_>) -> std::io::Result<()> {
    writeln!(
        out,
        "{},{},{},{},{},{},{},{},{},{},{},{},{},{},{},\"{}\"",
        item.l_orderkey,
        item.l_partkey,
        item.l_suppkey,
        item.l_linenumber,
        item.l_quantity,
        item.l_extendedprice.0,
        item.l_discount.0,
        item.l_tax.0,
        item.l_returnflag,
        item.l_linestatus,
        day(item.l_shipdate),
        day(item.l_commitdate),
        day(item.l_receiptdate),
        item.l_shipinstruct,
        item.l_shipmode,
        item.l_comment,
    )
}

/// A date as a number such as 19940101. The generator counts years from 1900.
fn day(date: TPCHDate) -> i32 {
    let (year, month, day) = date.to_ymd();
    (1900 + year) * 10_000 + month * 100 + day
}
