//! Runs the clients, and checks what they leave.

use anyhow::{Result, ensure};
use tokio::runtime::Runtime;
use tokio::task::JoinSet;

use super::inputs::{CLIENTS, Inputs, Transaction};
use crate::work::{Round, timed};

const TRANSACTIONS_EACH: i64 = 400;
/// Clients that run at once get rows that depend on their order. So each first runs this many alone.
const COMPARED_EACH: usize = 20;

/// Sends transactions to one warehouse.
pub trait Client: Clone + Send + Sync + 'static {
    /// Gives the numbers in the reply, with money in cents. An order that is rolled back has none.
    fn perform(&self, transaction: &Transaction) -> impl Future<Output = Result<Vec<i64>>> + Send;
}

/// The sums of a warehouse at which the consistency conditions hold.
#[derive(Hash)]
pub struct Audit {
    pub taken: i64,
    pub paid: i64,
    pub ordered: i64,
    pub supplied: i64,
}

pub struct Clients<C> {
    all: Vec<(C, Inputs)>,
    compared: Vec<Vec<i64>>,
    each: i64,
}

impl<C: Client> Clients<C> {
    pub fn start(runtime: &Runtime, scale: i64, client: impl Fn(usize) -> C) -> Result<Self> {
        let mut all: Vec<_> = (0..CLIENTS).map(|number| (client(number), Inputs::of(number))).collect();
        let mut compared = Vec::new();
        for (client, inputs) in &mut all {
            for _ in 0..COMPARED_EACH {
                compared.push(runtime.block_on(client.perform(&inputs.draw()))?);
            }
        }
        Ok(Self { all, compared, each: TRANSACTIONS_EACH * scale })
    }

    /// `audit` is awaited once all the clients have ended.
    pub fn round(
        &mut self,
        runtime: &Runtime,
        audit: impl Future<Output = Result<Vec<Audit>>>,
    ) -> Result<Round> {
        let tasks = self.all.iter_mut().map(|(client, inputs)| {
            let (client, transactions) =
                (client.clone(), Vec::from_iter((0..self.each).map(|_| inputs.draw())));
            async move {
                for transaction in &transactions {
                    client.perform(transaction).await?;
                }
                anyhow::Ok(())
            }
        });
        let tasks: Vec<_> = tasks.collect();
        let run_all = async { JoinSet::from_iter(tasks).join_all().await.into_iter().collect() };
        let (elapsed, ()) = timed(|| runtime.block_on(run_all))?;

        let audits = runtime.block_on(audit)?;
        let total = |part: fn(&Audit) -> i64| audits.iter().map(part).sum::<i64>();
        ensure!(total(|at| at.taken) == total(|at| at.paid), "half of a payment is stored");
        ensure!(total(|at| at.ordered) == total(|at| at.supplied), "half of an order is stored");
        Ok(Round::new(elapsed, self.each * CLIENTS as i64, [(&self.compared, audits)]))
    }
}
