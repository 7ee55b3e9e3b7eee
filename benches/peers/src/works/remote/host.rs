//! The process that has the table.

use std::path::PathBuf;

use anyhow::{Context as _, Result};
use futures_lite::StreamExt as _;
use kdb_runtime::{NodeOptions, Options};
use rusqlite::Connection;
use serde::{Deserialize, Serialize};
use tokio::runtime::Runtime;

use super::net;
use crate::peers;
use crate::work::Setup;

pub const SUBJECT: &str = "products";

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Kind {
    Klaim,
    /// Calls SQLite in the task that gets the request, and keeps no record against a repeat
    Bare,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Step {
    Read,
    Write,
    Aggregate,
}

impl Step {
    /// How many make a round.
    pub fn calls(self) -> i64 {
        match self {
            Self::Read => 1000,
            Self::Write => 200,
            Self::Aggregate => 50,
        }
    }
}

/// Prints a line once it listens, and ends with its input.
pub fn host(kind: Kind, url: &str, folder: PathBuf) -> Result<()> {
    let setup = Setup { folder, scale: 1 };
    let stay = || {
        println!("ready");
        std::io::read_to_string(std::io::stdin()).map(drop)
    };
    match kind {
        Kind::Klaim => {
            let node = NodeOptions::new(url).host(["shop"]);
            let _net = net::Net::join_blocking(setup.net_folder(), node, Options::new())?;
            Ok(stay()?)
        }
        Kind::Bare => {
            let (runtime, connection) = (Runtime::new()?, peers::rusqlite(&setup.peer_file("shop"))?);
            let client = runtime.block_on(async_nats::connect(url))?;
            let mut requests = runtime.block_on(client.subscribe(SUBJECT))?;
            runtime.block_on(client.flush())?;
            runtime.spawn(async move {
                while let Some(request) = requests.next().await {
                    let (step, id) = serde_json::from_slice(&request.payload)?;
                    let answer = serde_json::to_vec(&perform(&connection, step, id)?)?;
                    client.publish(request.reply.context("it wants no reply")?, answer.into()).await?;
                }
                anyhow::Ok(())
            });
            Ok(stay()?)
        }
    }
}

fn perform(connection: &Connection, step: Step, id: i64) -> rusqlite::Result<i64> {
    let cached = |sql| connection.prepare_cached(sql);
    match step {
        Step::Read => cached("SELECT price FROM products WHERE id = ?1")?.query_row([id], |row| row.get(0)),
        Step::Write => {
            cached("UPDATE products SET stock = stock + 1 WHERE id = ?1")?.execute([id]).map(|_| 0)
        }
        Step::Aggregate => cached("SELECT sum(price * stock) FROM products")?.query_row([], |row| row.get(0)),
    }
}
