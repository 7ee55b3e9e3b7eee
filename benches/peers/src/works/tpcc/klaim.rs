//! The example's own specification, with a locality for each warehouse.

use anyhow::Result;
use kdb_runtime::{Decimal, Loc};

use super::inputs::{CUSTOMERS, Customer, ITEMS, Transaction, WAREHOUSES, locality, warehouse_of};
use super::rounds::{Audit, Client, Clients};
use crate::peers;
use crate::work::{Rounds, Setup};

kdb_macros::klaim_db! { mod tpcc = "../../examples/tpcc.kdb"; }

pub fn prepare(setup: &Setup) -> Result<()> {
    let net: tpcc::Net = setup.net_to_fill()?;
    let declared = net.localities();
    for name in (1..=WAREHOUSES).map(locality) {
        if !declared.contains(&Loc::new(&name)) {
            net.add_locality_blocking(&name, Some(&locality(1)))?;
        }
        tpcc::blocking::load(&net.at(&*name), ITEMS.into(), CUSTOMERS.into())?;
    }
    Ok(net.close_blocking()?)
}

pub fn start(setup: &Setup) -> Result<Rounds> {
    let (runtime, net) = (peers::one_thread()?, tpcc::Net::open(setup.private()?.net_folder())?);
    let mut clients =
        Clients::start(&runtime, setup.scale, |client| net.at(&*locality(warehouse_of(client))))?;
    Ok(Box::new(move || clients.round(&runtime, audit(&net))))
}

async fn audit(net: &tpcc::Net) -> Result<Vec<Audit>> {
    let mut audits = Vec::new();
    for name in (1..=WAREHOUSES).map(locality) {
        audits.extend(tpcc::audit(&net.at(&*name)).await?.iter().map(|row| Audit {
            taken: in_cents(row.taken),
            paid: in_cents(row.paid),
            ordered: row.ordered,
            supplied: row.supplied,
        }));
    }
    Ok(audits)
}

fn in_cents(money: Decimal) -> i64 {
    money.mantissa() as i64
}

fn numbers<R, const N: usize>(rows: Vec<R>, of_row: impl Fn(R) -> [i64; N]) -> Vec<i64> {
    rows.into_iter().flat_map(of_row).collect()
}

impl Client for tpcc::Net {
    async fn perform(&self, transaction: &Transaction) -> Result<Vec<i64>> {
        Ok(match *transaction {
            Transaction::NewOrder { district, customer, ref lines } => {
                let lines = (1..).zip(lines).map(|(number, line)| tpcc::NewOrderLines {
                    number,
                    item: line.item.into(),
                    supplier: Loc::new(&locality(line.supplier)),
                    quantity: line.quantity.into(),
                });
                match tpcc::new_order(self, district.into(), customer.into(), &Vec::from_iter(lines)).await {
                    Err(error) if error.failure() == Some("NotFound") => Vec::new(),
                    rows => numbers(rows?, |row| [row.order, in_cents(row.total)]),
                }
            }
            Transaction::Payment { district, home, home_district, ref customer, cents } => {
                let (district, home, home_district) = (district.into(), locality(home), home_district.into());
                let amount = Decimal::new(cents, 2);
                match customer {
                    Customer::Id(id) => numbers(
                        tpcc::payment(self, district, &*home, home_district, (*id).into(), amount).await?,
                        |row| [row.customer, in_cents(row.balance)],
                    ),
                    Customer::LastName(last) => numbers(
                        tpcc::payment_by_name(self, district, &*home, home_district, last, amount).await?,
                        |row| [row.customer, in_cents(row.balance)],
                    ),
                }
            }
            Transaction::OrderStatus { district, customer: Customer::Id(id) } => {
                let rows = tpcc::order_status(self, district.into(), id.into()).await?;
                numbers(rows, |row| [row.order, row.item, row.quantity, in_cents(row.amount)])
            }
            Transaction::OrderStatus { district, customer: Customer::LastName(ref last) } => {
                let rows = tpcc::order_status_by_name(self, district.into(), last).await?;
                numbers(rows, |row| [row.order, row.item, row.quantity, in_cents(row.amount)])
            }
            Transaction::Delivery { carrier } => {
                numbers(tpcc::delivery(self, carrier.into()).await?, |row| [row.district, row.order])
            }
            Transaction::StockLevel { district, threshold } => {
                numbers(tpcc::stock_level(self, district.into(), threshold.into()).await?, |row| [row.low])
            }
        })
    }
}
