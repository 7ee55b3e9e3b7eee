//! PostgreSQL, where each transaction is one call of a function.

use std::sync::Arc;

use anyhow::Result;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Row, Statement};

use super::copy;
use super::inputs::{Customer, Line, Transaction, warehouse_of};
use super::rounds::{Audit, Client, Clients};
use crate::peers;
use crate::postgres::Server;
use crate::work::{Round, Rounds, Setup};

/// A scan of even a small table would lock all of it, and so make every warehouse conflict with every other.
const SESSION: &str = "
    SET default_transaction_isolation = serializable; SET enable_seqscan = off; SET enable_bitmapscan = off;
    SET enable_hashjoin = off; SET enable_mergejoin = off; SET plan_cache_mode = force_generic_plan";

/// Clients that share a connection send their statements without waiting for each other's replies.
pub fn start(setup: &Setup, connections: usize) -> Result<Rounds> {
    let runtime = peers::one_thread()?;
    let server = Server::start(&runtime, &setup.folder)?;
    let owner = server.connect(&runtime)?;
    runtime.block_on(load(&owner, setup))?;
    let connect = |_| runtime.block_on(Connection::prepare(server.connect(&runtime)?)).map(Arc::new);
    let connections = (0..connections).map(connect).collect::<Result<Vec<_>>>()?;
    let mut clients = Clients::start(&runtime, setup.scale, |client| Terminal {
        connection: Arc::clone(&connections[client % connections.len()]),
        warehouse: warehouse_of(client),
    })?;
    Ok(Box::new(move || {
        let round = clients.round(&runtime, audit(&owner))?;
        Ok(Round { peak_bytes: Some(runtime.block_on(server.resident_bytes(&owner))?), ..round })
    }))
}

async fn load(owner: &tokio_postgres::Client, setup: &Setup) -> Result<()> {
    owner.batch_execute(include_str!("sql/tables.sql")).await?;
    copy::fill(owner, setup).await?;
    let (indexes, functions) = (include_str!("sql/indexes.sql"), include_str!("sql/transactions.sql"));
    for script in
        [indexes, functions, include_str!("sql/audit.sql"), "VACUUM (FREEZE, ANALYZE)", "CHECKPOINT"]
    {
        owner.batch_execute(script).await?;
    }
    Ok(())
}

async fn audit(owner: &tokio_postgres::Client) -> Result<Vec<Audit>> {
    let rows = owner.query("SELECT * FROM audit()", &[]).await?;
    let audit =
        |row: &Row| Audit { taken: row.get(0), paid: row.get(1), ordered: row.get(2), supplied: row.get(3) };
    Ok(rows.iter().map(audit).collect())
}

struct Connection {
    client: tokio_postgres::Client,
    new_order: Statement,
    payment: Statement,
    order_status: Statement,
    delivery: Statement,
    stock_level: Statement,
}

impl Connection {
    async fn prepare(client: tokio_postgres::Client) -> Result<Self> {
        client.batch_execute(SESSION).await?;
        Ok(Self {
            new_order: client.prepare("SELECT * FROM new_order($1, $2, $3, $4, $5, $6)").await?,
            payment: client.prepare("SELECT * FROM payment($1, $2, $3, $4, $5, $6, $7)").await?,
            order_status: client.prepare("SELECT * FROM order_status($1, $2, $3, $4)").await?,
            delivery: client.prepare("SELECT * FROM delivery($1, $2)").await?,
            stock_level: client.prepare("SELECT stock_level($1, $2, $3)").await?,
            client,
        })
    }

    /// Tries until the transaction is not refused for a conflict, and gives the reply's `bigint`s.
    async fn call(&self, function: &Statement, arguments: &[&(dyn ToSql + Sync)]) -> Result<Vec<i64>> {
        let rows = loop {
            match self.client.query(function, arguments).await {
                Ok(rows) => break rows,
                Err(error) => match error.code() {
                    Some(&SqlState::T_R_SERIALIZATION_FAILURE | &SqlState::T_R_DEADLOCK_DETECTED) => {}
                    Some(&SqlState::NO_DATA_FOUND) => break Vec::new(),
                    _ => return Err(error.into()),
                },
            }
        };
        let compared = || function.columns().iter().enumerate().filter(|(_, of)| *of.type_() == Type::INT8);
        Ok(rows.iter().flat_map(|row| compared().map(|(column, _)| row.get::<_, i64>(column))).collect())
    }
}

#[derive(Clone)]
struct Terminal {
    connection: Arc<Connection>,
    warehouse: i32,
}

impl Client for Terminal {
    async fn perform(&self, transaction: &Transaction) -> Result<Vec<i64>> {
        let Self { connection: to, warehouse } = self;
        match transaction {
            Transaction::NewOrder { district, customer, lines } => {
                let column = |field: fn(&Line) -> i32| Vec::from_iter(lines.iter().map(field));
                let (items, suppliers) = (column(|line| line.item), column(|line| line.supplier));
                let quantities = column(|line| line.quantity);
                to.call(&to.new_order, &[warehouse, district, customer, &items, &suppliers, &quantities])
                    .await
            }
            Transaction::Payment { district, home, home_district, customer, cents } => {
                let (id, last) = id_or_name(customer);
                to.call(&to.payment, &[warehouse, district, home, home_district, &id, &last, cents]).await
            }
            Transaction::OrderStatus { district, customer } => {
                let (id, last) = id_or_name(customer);
                to.call(&to.order_status, &[warehouse, district, &id, &last]).await
            }
            Transaction::Delivery { carrier } => to.call(&to.delivery, &[warehouse, carrier]).await,
            Transaction::StockLevel { district, threshold } => {
                to.call(&to.stock_level, &[warehouse, district, threshold]).await
            }
        }
    }
}

fn id_or_name(customer: &Customer) -> (Option<i32>, Option<&str>) {
    match customer {
        Customer::Id(id) => (Some(*id), None),
        Customer::LastName(last) => (None, Some(last)),
    }
}
