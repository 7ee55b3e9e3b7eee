//! The table of products that the works which only read have in common.

use anyhow::Result;
use serde::Serialize;

use crate::data::import;
use crate::work::{Data, Setup};

kdb_macros::klaim_db! { pub mod net = "specs/catalogue.kdb"; }

diesel::table! {
    products {
        id -> BigInt,
        name -> Text,
        category -> Text,
        price -> BigInt,
        stock -> BigInt,
    }
}

pub static DATA: Data = Data { name: "catalogue", prepare };

pub const SELECT_ALL: &str = "SELECT id, name, category, price, stock FROM products";
pub const SELECT_ONE: &str = "SELECT id, name, category, price, stock FROM products WHERE id = ?1";

#[derive(Hash, Serialize, diesel::Queryable)]
pub struct Product {
    id: i64,
    name: String,
    category: String,
    price: i64,
    stock: i64,
}

impl Product {
    pub fn from_rusqlite(row: &rusqlite::Row<'_>) -> rusqlite::Result<Self> {
        Columns::try_from(row).map(Self::from)
    }
}

/// A product as a tuple, which sqlx and rusqlite read by position.
pub type Columns = (i64, String, String, i64, i64);

impl From<Columns> for Product {
    fn from((id, name, category, price, stock): Columns) -> Self {
        Self { id, name, category, price, stock }
    }
}

impl From<net::ProductRow> for Product {
    fn from(row: net::ProductRow) -> Self {
        (row.id, row.name, row.category, row.price, row.stock).into()
    }
}

impl From<net::ProductsRow> for Product {
    fn from(row: net::ProductsRow) -> Self {
        (row.id, row.name, row.category, row.price, row.stock).into()
    }
}

pub fn size(setup: &Setup) -> i64 {
    10_000 * setup.scale
}

pub fn open_net(setup: &Setup) -> Result<net::Net> {
    Ok(net::Net::open(setup.private()?.net_folder())?)
}

pub fn prepare(setup: &Setup) -> Result<()> {
    let net: net::Net = setup.net_to_fill()?;
    let line = |id| format!("{id},Product number {id},Category {},{},{}", id % 40, 100 + id % 9900, id % 75);
    import(&net, "Products", "shop", (0..size(setup)).map(line))?;
    net.close_blocking()?;
    setup.fill_peer(
        "shop",
        "CREATE TABLE products (id INTEGER PRIMARY KEY, name TEXT NOT NULL, category TEXT NOT NULL,
             price INTEGER NOT NULL, stock INTEGER NOT NULL) STRICT;
         INSERT INTO main.products SELECT * FROM net.Products",
    )
}
