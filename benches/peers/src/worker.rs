//! A contender in a process of its own, so that its peak memory is its own too.
//!
//! Each line of input asks for a round, and a line of JSON answers it.

use std::io::{BufRead as _, BufReader, Write as _};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use anyhow::{Context as _, Result, ensure};

use crate::work::{Contender, Round, Setup, Work};

pub struct Worker {
    name: &'static str,
    process: Child,
    replies: BufReader<ChildStdout>,
}

impl Worker {
    pub fn start(work: &Work, contender: &Contender, root: &Path, scale: i64) -> Result<Self> {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["contender", work.name, contender.name]).arg(root).arg(scale.to_string());
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let replies = BufReader::new(process.stdout.take().expect("it is piped"));
        Ok(Self { name: contender.name, process, replies })
    }

    pub fn round(&mut self) -> Result<Round> {
        writeln!(self.process.stdin.as_ref().expect("it is piped"))?;
        let mut reply = String::new();
        ensure!(self.replies.read_line(&mut reply)? > 0, "the contender `{}` has ended", self.name);
        Ok(serde_json::from_str(&reply)?)
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        _ = self.process.wait();
    }
}

/// The worker's side.
pub fn obey(contender: &Contender, setup: &Setup) -> Result<()> {
    let mut rounds = None;
    for request in std::io::stdin().lines() {
        request?;
        // Starting only when asked keeps it out of another contender's round.
        let next_round = match &mut rounds {
            Some(started) => started,
            None => rounds.insert((contender.start)(setup)?),
        };
        let mut round = next_round()?;
        round.peak_bytes.get_or_insert(peak_bytes(std::process::id())?);
        println!("{}", serde_json::to_string(&round)?);
    }
    Ok(())
}

/// The most memory that a running process has had resident.
pub fn peak_bytes(process: u32) -> Result<u64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status"))?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    Ok(peak.context("the kernel gives no peak memory")?.trim().parse::<u64>()? * 1024)
}
