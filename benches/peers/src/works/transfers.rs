//! Many callers at once, each of which moves money and waits until that is durable.

use std::sync::Mutex;

use anyhow::Result;
use rusqlite::{Connection, TransactionBehavior};
use tokio::runtime::Runtime;
use tokio::task::JoinSet;

use crate::data::import;
use crate::peers;
use crate::work::{Contender, Data, Round, Rounds, Setup, Target, Work, scattered, timed};

kdb_macros::klaim_db! { mod bank = "specs/bank.kdb"; }

pub static WORK: Work = Work {
    name: "transfers",
    title: "64 callers of a transfer",
    unit: "transfer",
    data: &Data { name: "bank", prepare },
    contenders: &[
        Contender { name: "async", start: klaim_async },
        Contender { name: "blocking", start: klaim_blocking },
        Contender { name: "no-place", start: klaim_no_place },
        Contender { name: "commit-each", start: commit_each },
    ],
    targets: &[
        Target { ours: "async", peer: "commit-each", ratio: 5.0 },
        Target { ours: "blocking", peer: "commit-each", ratio: 5.0 },
        Target { ours: "no-place", peer: "async", ratio: 0.95 },
    ],
};

pub const CALLERS: i64 = 64;
pub const TRANSFERS_EACH: i64 = 25;
pub const ACCOUNTS: i64 = 10_000;
/// No account runs dry, so the final balances do not depend on the order of the transfers.
pub const OPENING_BALANCE: i64 = 1_000_000_000;

/// From, to and amount.
pub type Transfer = (i64, i64, i64);

fn transfers_of(caller: i64, scale: i64) -> impl Iterator<Item = Transfer> {
    let (each, accounts) = (TRANSFERS_EACH * scale, ACCOUNTS * scale);
    (caller * each..(caller + 1) * each)
        .map(move |step| (scattered(2 * step, accounts), scattered(2 * step + 1, accounts), 1 + step % 100))
}

fn prepare(setup: &Setup) -> Result<()> {
    let net: bank::Net = setup.net_to_fill()?;
    import(
        &net,
        "Accounts",
        "bank",
        (0..ACCOUNTS * setup.scale).map(|id| format!("{id},{OPENING_BALANCE}")),
    )?;
    net.close_blocking()?;
    setup.fill_peer(
        "bank",
        "CREATE TABLE accounts (id INTEGER PRIMARY KEY, balance INTEGER NOT NULL) STRICT;
         INSERT INTO main.accounts SELECT * FROM net.Accounts",
    )
}

fn klaim_async(setup: &Setup) -> Result<Rounds> {
    let runtime = Runtime::new()?;
    klaim_rounds(setup, move |net, scale| {
        on_tasks(&runtime, net, scale, |net, (from, to, amount)| async move {
            bank::transfer(&net, from, to, amount).await
        })
    })
}

fn klaim_no_place(setup: &Setup) -> Result<Rounds> {
    let runtime = Runtime::new()?;
    klaim_rounds(setup, move |net, scale| {
        on_tasks(&runtime, net, scale, |net, (from, to, amount)| async move {
            bank::transfer_with_no_place(&net, from, to, amount).await
        })
    })
}

fn klaim_blocking(setup: &Setup) -> Result<Rounds> {
    klaim_rounds(setup, |net, scale| {
        on_threads(scale, |(from, to, amount)| Ok(bank::blocking::transfer(net, from, to, amount)?))
    })
}

fn klaim_rounds(setup: &Setup, call_all: impl Fn(&bank::Net, i64) -> Result<()> + 'static) -> Result<Rounds> {
    let (net, scale) = (bank::Net::open(setup.private()?.net_folder())?, setup.scale);
    Ok(Box::new(move || {
        let (elapsed, ()) = timed(|| call_all(&net, scale))?;
        let balances = bank::blocking::balances(&net)?.into_iter().map(|row| (row.id, row.balance));
        Ok(Round::new(elapsed, CALLERS * TRANSFERS_EACH * scale, balances))
    }))
}

/// One connection behind a mutex is the fastest way to a commit for each: no caller sleeps on a busy file.
fn commit_each(setup: &Setup) -> Result<Rounds> {
    let (shared, scale) = (Mutex::new(peers::rusqlite(&setup.private()?.peer_file("bank"))?), setup.scale);
    Ok(Box::new(move || {
        let lock = || shared.lock().expect("no caller panics");
        let (elapsed, ()) = timed(|| on_threads(scale, |transfer| commit(&mut lock(), transfer)))?;
        let connection = lock();
        let mut select = connection.prepare("SELECT id, balance FROM accounts")?;
        let balances: Vec<(i64, i64)> =
            select.query_map([], |row| row.try_into())?.collect::<Result<_, _>>()?;
        Ok(Round::new(elapsed, CALLERS * TRANSFERS_EACH * scale, balances))
    }))
}

fn commit(connection: &mut Connection, (from, to, amount): Transfer) -> Result<()> {
    const DEBIT: &str = "UPDATE accounts SET balance = balance - ?2 WHERE id = ?1 AND balance >= ?2";
    const CREDIT: &str = "UPDATE accounts SET balance = balance + ?2 WHERE id = ?1";
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    if transaction.prepare_cached(DEBIT)?.execute((from, amount))? > 0 {
        transaction.prepare_cached(CREDIT)?.execute((to, amount))?;
    }
    Ok(transaction.commit()?)
}

pub fn on_threads(scale: i64, transfer: impl Fn(Transfer) -> Result<()> + Sync) -> Result<()> {
    let transfer = &transfer;
    std::thread::scope(|scope| {
        let start = |caller| scope.spawn(move || transfers_of(caller, scale).try_for_each(transfer));
        let callers: Vec<_> = (0..CALLERS).map(start).collect();
        callers.into_iter().try_for_each(|caller| caller.join().expect("no caller panics"))
    })
}

pub fn on_tasks<
    N: Clone + Send + 'static,
    F: Future<Output = Result<(), kdb_runtime::Error>> + Send + 'static,
>(
    runtime: &Runtime,
    net: &N,
    scale: i64,
    transfer: fn(N, Transfer) -> F,
) -> Result<()> {
    let caller = |caller| {
        let net = net.clone();
        async move {
            for next in transfers_of(caller, scale) {
                transfer(net.clone(), next).await?;
            }
            Ok(())
        }
    };
    runtime.block_on(async {
        (0..CALLERS).map(caller).collect::<JoinSet<_>>().join_all().await.into_iter().collect()
    })
}
