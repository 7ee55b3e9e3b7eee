//! Copies the net's rows into PostgreSQL.

use std::io::Write as _;
use std::pin::pin;

use anyhow::Result;
use bytes::Bytes;
use futures_util::SinkExt as _;
use rusqlite::Connection;
use rusqlite::types::ValueRef;
use tokio_postgres::Client;

use super::inputs::{WAREHOUSES, locality};
use crate::work::Setup;

/// The peer's table, the net's, and the peer's columns after `warehouse` as the net's file gives them.
const TABLES: [(&str, &str, &str); 8] = [
    ("warehouses", "Warehouse", "whole(tax * 1e4), whole(ytd * 100)"),
    ("districts", "Districts", "id, whole(tax * 1e4), next_order, whole(ytd * 100)"),
    (
        "customers",
        "Customers",
        "district, id, whole(discount * 1e4), whole(balance * 100), whole(ytd_payment * 100), payments,
         deliveries, has_bad_credit, first, last, data",
    ),
    ("history", "History", "district, substr(home, 2), home_district, customer, whole(amount * 100), paid"),
    ("orders", "Orders", "district, id, customer, lines, carrier, entered, is_local"),
    ("new_orders", "NewOrders", "district, id"),
    (
        "order_lines",
        "OrderLines",
        r#"district, "order", number, item, substr(supplier, 2), quantity, whole(amount * 100), delivered"#,
    ),
    ("stock", "Stock", "item, quantity, ytd, orders, remote_orders"),
];

pub async fn fill(client: &Client, setup: &Setup) -> Result<()> {
    for warehouse in 1..=WAREHOUSES {
        let file = Connection::open(setup.net_folder().join(format!("{}.sqlite", locality(warehouse))))?;
        file.create_scalar_function("whole", 1, Default::default(), |call| {
            Ok(call.get::<f64>(0)?.round() as i64)
        })?;
        for (table, source, columns) in TABLES {
            copy(&file, &format!("SELECT {warehouse}, {columns} FROM {source}"), client, table).await?;
        }
        // Every warehouse has the same items, and one database needs them once.
        if warehouse == 1 {
            copy(&file, "SELECT id, whole(price * 100), name FROM Items", client, "items").await?;
        }
    }
    Ok(())
}

/// No text in these tables needs an escape.
async fn copy(file: &Connection, query: &str, client: &Client, table: &str) -> Result<()> {
    let mut query = file.prepare(query)?;
    let (columns, mut rows, mut text) = (query.column_count(), query.raw_query(), Vec::new());
    while let Some(row) = rows.next()? {
        for column in 0..columns {
            match row.get_ref(column)? {
                ValueRef::Null => text.extend(br"\N"),
                ValueRef::Integer(number) => write!(text, "{number}")?,
                other => text.extend(other.as_bytes()?),
            }
            text.push(if column + 1 < columns { b'\t' } else { b'\n' });
        }
    }
    let mut sink = pin!(client.copy_in(&format!("COPY {table} FROM STDIN")).await?);
    sink.send(Bytes::from(text)).await?;
    sink.finish().await?;
    Ok(())
}
