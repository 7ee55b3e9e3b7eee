//! The same transfers with the accounts spread over eight files, so that they commit in two.

use std::sync::Mutex;

use anyhow::Result;
use rusqlite::{Connection, TransactionBehavior};
use tokio::runtime::Runtime;

use super::transfers::{ACCOUNTS, CALLERS, OPENING_BALANCE, TRANSFERS_EACH, Transfer, on_tasks, on_threads};
use crate::data::{attach, import};
use crate::work::{Contender, Data, Round, Rounds, Setup, Target, Work, timed};

kdb_macros::klaim_db! { mod bank = "specs/branches.kdb"; }

pub static WORK: Work = Work {
    name: "branches",
    title: "64 callers of a transfer among 8 files",
    unit: "transfer",
    data: &Data { name: "branches", prepare },
    contenders: &[Contender { name: "klaim", start: klaim }, Contender { name: "attach", start: attached }],
    targets: &[Target { ours: "klaim", peer: "attach", ratio: 3.0 }],
};

const BRANCHES: [&str; 8] = ["b0", "b1", "b2", "b3", "b4", "b5", "b6", "b7"];

fn branch_of(account: i64) -> &'static str {
    BRANCHES[account as usize % BRANCHES.len()]
}

fn prepare(setup: &Setup) -> Result<()> {
    let net: bank::Net = setup.net_to_fill()?;
    for branch in BRANCHES {
        let accounts = (0..ACCOUNTS * setup.scale).filter(|id| branch_of(*id) == branch);
        import(&net, "Accounts", branch, accounts.map(|id| format!("{id},{OPENING_BALANCE}")))?;
    }
    net.close_blocking()?;
    let script = "CREATE TABLE accounts (id INTEGER PRIMARY KEY, balance INTEGER NOT NULL) STRICT;
                  INSERT INTO main.accounts SELECT * FROM net.Accounts";
    BRANCHES.iter().try_for_each(|branch| setup.fill_peer(branch, script))
}

fn klaim(setup: &Setup) -> Result<Rounds> {
    let (runtime, net, scale) =
        (Runtime::new()?, bank::Net::open(setup.private()?.net_folder())?, setup.scale);
    Ok(Box::new(move || {
        let (elapsed, ()) = timed(|| {
            on_tasks(&runtime, &net, scale, |net, (from, to, amount)| async move {
                bank::transfer(&net, from, branch_of(from), to, branch_of(to), amount).await
            })
        })?;
        let mut balances = Vec::new();
        for branch in BRANCHES {
            balances
                .extend(bank::blocking::balances(&net.at(branch))?.iter().map(|row| (row.id, row.balance)));
        }
        Ok(Round::new(elapsed, CALLERS * TRANSFERS_EACH * scale, balances))
    }))
}

/// SQLite commits several files atomically only with rollback journals, and only if the main database is a file.
fn attached(setup: &Setup) -> Result<Rounds> {
    let (private, scale) = (setup.private()?, setup.scale);
    let connection = Connection::open(private.peer_file("main"))?;
    for branch in BRANCHES {
        attach(&connection, &private.peer_file(branch), branch)?;
        // A journal that stays, and a lock that is kept, spare each commit some calls of the system.
        connection.execute_batch(&format!(
            "PRAGMA {branch}.journal_mode = PERSIST; PRAGMA {branch}.synchronous = FULL;
             PRAGMA {branch}.locking_mode = EXCLUSIVE"
        ))?;
    }
    let shared = Mutex::new(connection);
    Ok(Box::new(move || {
        let lock = || shared.lock().expect("no caller panics");
        let (elapsed, ()) = timed(|| on_threads(scale, |transfer| commit(&mut lock(), transfer)))?;
        let connection = lock();
        let all =
            BRANCHES.map(|branch| format!("SELECT id, balance FROM {branch}.accounts")).join(" UNION ALL ");
        let balances: Vec<(i64, i64)> =
            connection.prepare(&all)?.query_map([], |row| row.try_into())?.collect::<Result<_, _>>()?;
        Ok(Round::new(elapsed, CALLERS * TRANSFERS_EACH * scale, balances))
    }))
}

fn commit(connection: &mut Connection, (from, to, amount): Transfer) -> Result<()> {
    let debit = format!(
        "UPDATE {}.accounts SET balance = balance - ?2 WHERE id = ?1 AND balance >= ?2",
        branch_of(from)
    );
    let credit = format!("UPDATE {}.accounts SET balance = balance + ?2 WHERE id = ?1", branch_of(to));
    // An immediate one would take in all eight files.
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Deferred)?;
    if transaction.prepare_cached(&debit)?.execute((from, amount))? > 0 {
        transaction.prepare_cached(&credit)?.execute((to, amount))?;
    }
    Ok(transaction.commit()?)
}
