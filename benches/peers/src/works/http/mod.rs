//! A point read over HTTP on loopback: a program that `kdbc` built, against axum and rusqlite.

mod client;
mod service;

use std::io::{BufRead as _, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use anyhow::{Context as _, Result};

pub use service::{Handler, serve};

use super::catalogue;
use crate::toolchain::{self, in_repository};
use crate::work::{Contender, Data, Round, Rounds, Setup, Target, Work, scattered, timed};
use crate::worker::peak_bytes;
use client::Client;

pub static WORK: Work = Work {
    name: "http",
    title: "A call over HTTP",
    unit: "call",
    data: &Data { name: "service", prepare },
    contenders: &[
        Contender { name: "serve", start: klaim },
        Contender { name: "axum-inline", start: |setup| axum(setup, "inline") },
        Contender { name: "axum-spawn-blocking", start: |setup| axum(setup, "spawn-blocking") },
    ],
    targets: &[
        Target { ours: "serve", peer: "axum-inline", ratio: 0.8 },
        Target { ours: "serve", peer: "axum-spawn-blocking", ratio: 0.8 },
    ],
};

const CONNECTIONS: i64 = 16;
const CALLS_EACH: i64 = 500;

fn prepare(setup: &Setup) -> Result<()> {
    catalogue::prepare(setup)?;
    toolchain::build_kdbc()?;
    let mut kdbc = toolchain::kdbc()?;
    kdbc.arg("build").arg(in_repository("benches/peers/specs/catalogue.kdb"));
    toolchain::output(kdbc.arg("--output").arg(program_folder(setup))).map(drop)
}

fn program_folder(setup: &Setup) -> PathBuf {
    setup.folder.join("program")
}

fn klaim(setup: &Setup) -> Result<Rounds> {
    let mut command = Command::new(program_folder(setup).join("bin/catalogue"));
    command.args(["serve", "--listen", "127.0.0.1:0", "--data"]).arg(setup.net_folder());
    rounds(setup, command.env_remove("KDB_TOKEN"))
}

fn axum(setup: &Setup, handler: &str) -> Result<Rounds> {
    rounds(
        setup,
        Command::new(std::env::current_exe()?).args(["serve", handler]).arg(setup.peer_file("shop")),
    )
}

fn rounds(setup: &Setup, command: &mut Command) -> Result<Rounds> {
    let mut server = Server(command.stdin(Stdio::null()).stderr(Stdio::piped()).spawn()?);
    let address = server.address()?;
    let (calls, products) = (CALLS_EACH * setup.scale, catalogue::size(setup));
    Ok(Box::new(move || {
        let clients = (0..CONNECTIONS).map(|_| Client::connect(&address)).collect::<Result<Vec<_>>>()?;
        let call_all = |(number, mut client): (i64, Client)| {
            let keys = (number * calls..(number + 1) * calls).map(|step| scattered(step, products));
            keys.map(|id| client.post("/call/product", &format!(r#"{{"wanted":{id}}}"#))).collect()
        };
        let (elapsed, replies) = timed(|| {
            std::thread::scope(|scope| {
                let callers = (0..).zip(clients).map(|client| scope.spawn(move || call_all(client)));
                let callers: Vec<_> = callers.collect();
                let replies = callers.into_iter().map(|caller| caller.join().expect("no caller panics"));
                replies.collect::<Result<Vec<Vec<String>>>>()
            })
        })?;
        let round =
            Round::new(elapsed, CONNECTIONS * calls, replies.iter().flatten().map(|body| body.trim()));
        Ok(Round { peak_bytes: Some(server.peak_bytes()?), ..round })
    }))
}

struct Server(Child);

impl Server {
    /// Waits until its log says where it listens.
    fn address(&mut self) -> Result<String> {
        let log = BufReader::new(self.0.stderr.as_mut().expect("it is piped")).lines();
        let address = log.map_while(Result::ok).find_map(|line| {
            Some(line.split_once("listening on http://")?.1.split_whitespace().next()?.to_owned())
        });
        address.context("the server ended before it listened")
    }

    fn peak_bytes(&self) -> Result<u64> {
        peak_bytes(self.0.id())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}
