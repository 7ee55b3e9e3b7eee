//! An action at another node, against a bare NATS request and the same statement. All is on loopback.

mod host;
#[allow(dead_code)]
#[path = "../../../../../tests/src/nats_server.rs"]
mod nats_server;

use std::io::{BufRead as _, BufReader};
use std::process::{Child, Command, Stdio};

use anyhow::{Context as _, Result, ensure};
use futures_lite::StreamExt as _;
use kdb_runtime::{NodeOptions, Options};
use tokio::runtime::Runtime;

pub use host::{Kind, host};

use super::catalogue;
use crate::toolchain;
use crate::work::{Contender, Round, Rounds, Setup, Target, Work, scattered, timed};
use host::{SUBJECT, Step};
use nats_server::NatsServer;

kdb_macros::klaim_db! { mod net = "specs/remote.kdb"; }

pub static READ: Work = Work {
    name: "remote-read",
    title: "A read at another node",
    unit: "read",
    data: &catalogue::DATA,
    contenders: &[
        Contender { name: "blocking", start: |setup| klaim(setup, Step::Read) },
        Contender { name: "bare-nats", start: |setup| bare(setup, Step::Read) },
    ],
    targets: &[Target { ours: "blocking", peer: "bare-nats", ratio: 1.0 / 1.5 }],
};

pub static WRITE: Work = Work {
    name: "remote-write",
    title: "A write at another node",
    unit: "write",
    contenders: &[
        Contender { name: "blocking", start: |setup| klaim(setup, Step::Write) },
        Contender { name: "bare-nats", start: |setup| bare(setup, Step::Write) },
    ],
    ..READ
};

pub static AGGREGATE: Work = Work {
    name: "remote-aggregate",
    title: "An aggregate at another node",
    unit: "query",
    contenders: &[
        Contender { name: "blocking", start: |setup| klaim(setup, Step::Aggregate) },
        Contender { name: "bare-nats", start: |setup| bare(setup, Step::Aggregate) },
    ],
    ..READ
};

fn klaim(setup: &Setup, step: Step) -> Result<Rounds> {
    let (setup, server) = (setup.private()?, start_server()?);
    let host = Host::start("klaim", &server, &setup)?;
    let net =
        net::Net::join_blocking(setup.folder.join("caller"), NodeOptions::new(server.url()), Options::new())?;
    rounds(&setup, step, (host, server), move |step, id| {
        Ok(match step {
            Step::Read => net::blocking::price(&net, id)?.pop().context("no such product")?.price,
            Step::Write => net::blocking::restock(&net, id).map(|()| 0)?,
            Step::Aggregate => net::blocking::worth(&net)?[0].cents,
        })
    })
}

fn bare(setup: &Setup, step: Step) -> Result<Rounds> {
    let (setup, server, runtime) = (setup.private()?, start_server()?, Runtime::new()?);
    let host = Host::start("bare", &server, &setup)?;
    let client = runtime.block_on(async_nats::connect(server.url()))?;
    rounds(&setup, step, (host, server), move |step, id| {
        let request = serde_json::to_vec(&(step, id))?;
        let reply = runtime.block_on(async { client.request(SUBJECT, request.into()).await })?;
        Ok(serde_json::from_slice(&reply.payload)?)
    })
}

fn rounds(
    setup: &Setup,
    step: Step,
    running: (Host, NatsServer),
    call: impl Fn(Step, i64) -> Result<i64> + 'static,
) -> Result<Rounds> {
    let (products, calls) = (catalogue::size(setup), step.calls());
    // In this order, so that the caller leaves before the server does.
    let parts = (call, running);
    Ok(Box::new(move || {
        let (call, (_, server)) = &parts;
        let call_all = || (0..calls).map(|number| call(step, scattered(number, products))).collect();
        let (elapsed, mut answers): (_, Vec<_>) = timed(call_all)?;
        answers.push(call(Step::Aggregate, 0)?);
        let wire_bytes = Some(traffic(server, || call(step, 0))?);
        Ok(Round { wire_bytes, ..Round::new(elapsed, calls, answers) })
    }))
}

/// The payloads of the request and the reply of one call, as a third client hears them.
fn traffic(server: &NatsServer, call: impl FnOnce() -> Result<i64>) -> Result<usize> {
    const END: &str = "end";
    const UPKEEP: [&str; 4] = ["$JS.", "kdb.main.inbox.", "kdb.main.lease.", "kdb.main.news"];
    let runtime = Runtime::new()?;
    let client = runtime.block_on(async_nats::connect(server.url()))?;
    let mut heard = runtime.block_on(client.subscribe(">"))?;
    let mut since_last_time = || {
        runtime.block_on(async {
            client.publish(END, "".into()).await?;
            let messages = (&mut heard).take_while(|message| message.subject.as_str() != END);
            let own =
                messages.filter(|message| !UPKEEP.iter().any(|start| message.subject.starts_with(start)));
            anyhow::Ok(own.fold(0, |bytes, message| bytes + message.payload.len()).await)
        })
    };
    since_last_time()?;
    call()?;
    let bytes = since_last_time();
    let _to_unsubscribe = runtime.enter();
    drop(heard);
    bytes
}

fn start_server() -> Result<NatsServer> {
    let program = nats_server::obtain(&toolchain::scratch()?);
    Ok(NatsServer::start(program, |_| "jetstream { store_dir: store }".to_owned()))
}

struct Host(Child);

impl Host {
    fn start(kind: &str, server: &NatsServer, setup: &Setup) -> Result<Self> {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["host", kind, &server.url()]).arg(&setup.folder);
        let mut host = Self(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?);
        let mut ready = BufReader::new(host.0.stdout.as_mut().expect("it is piped"));
        ensure!(ready.read_line(&mut String::new())? > 0, "the host ended before it listened");
        Ok(host)
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        _ = self.0.wait();
    }
}
