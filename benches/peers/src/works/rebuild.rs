//! From an edit of the case study to its output, against the same for programs that do nothing.
//!
//! It has one size. Each contender prints the case study's report, with figures that the edit changes.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::SystemTime;

use anyhow::{Result, ensure};
use nix::sys::resource::{UsageWho, getrusage};

use crate::toolchain::{self, in_repository, output};
use crate::work::{Contender, Data, Round, Rounds, Setup, Target, Work, timed};

pub static WORK: Work = Work {
    name: "rebuild",
    title: "kdbc run after an edit",
    unit: "run",
    data: &Data { name: "rebuild", prepare },
    contenders: &[
        Contender { name: "edited", start: edited },
        Contender { name: "unchanged", start: unchanged },
        Contender { name: "empty-net", start: empty_net },
        Contender { name: "empty-rust", start: empty_rust },
    ],
    targets: &[
        Target { ours: "edited", peer: "empty-net", ratio: 1.0 / 3.0 },
        Target { ours: "edited", peer: "empty-rust", ratio: 1.0 / 3.0 },
    ],
};

const CASE_STUDY: &str = "examples/stores.kdb";

fn report(added: u128) -> String {
    format!("Shop1 {}\nShop2 {}\nShop3 {}", 12 + added, 53 + added, 3 + added)
}

fn prepare(setup: &Setup) -> Result<()> {
    toolchain::build_kdbc()?;
    // The first build is measured apart.
    output(&mut kdbc_run(&in_repository(CASE_STUDY))?)?;
    toolchain::write_manifest(&setup.folder.join("empty"), "")
}

fn edited(setup: &Setup) -> Result<Rounds> {
    let (original, file) = (fs::read_to_string(in_repository(CASE_STUDY))?, setup.folder.join("stores.kdb"));
    // An edit to the procedure costs more than one to a row.
    rounds(kdbc_run(&file)?, move |added| {
        let edited = original.replace("print(shop, pairs)", &format!("print(shop, pairs + {added})"));
        fs::write(&file, edited).map(|()| added)
    })
}

/// With nothing on the `PATH`, it fails if it runs Cargo.
fn unchanged(_: &Setup) -> Result<Rounds> {
    let mut command = kdbc_run(&in_repository(CASE_STUDY))?;
    command.env("PATH", "");
    rounds(command, |_| Ok(0))
}

/// Links the runtime and SQLite, as every program must.
fn empty_net(setup: &Setup) -> Result<Rounds> {
    let file = setup.folder.join("empty.kdb");
    rounds(kdbc_run(&file)?, move |added| {
        fs::write(&file, format!("l :: print({:?})", report(added))).map(|()| added)
    })
}

/// Links only Rust's standard library.
fn empty_rust(setup: &Setup) -> Result<Rounds> {
    let folder = setup.folder.join("empty");
    let mut command = toolchain::cargo(&folder);
    command.args(["run", "--release", "--quiet"]);
    rounds(command, move |added| {
        let main = format!("fn main() {{ println!({:?}) }}", report(added));
        fs::write(folder.join("src/main.rs"), main).map(|()| added)
    })
}

fn kdbc_run(file: &Path) -> Result<Command> {
    let mut kdbc = toolchain::kdbc()?;
    kdbc.arg("run").arg(file);
    Ok(kdbc)
}

/// `edit` is offered a figure that no cache has seen, and says which the program adds to the report.
fn rounds(mut command: Command, edit: impl Fn(u128) -> std::io::Result<u128> + 'static) -> Result<Rounds> {
    Ok(Box::new(move || {
        let unseen = || SystemTime::UNIX_EPOCH.elapsed().map(|since| since.as_micros());
        // The contenders share a cache. Someone who edits has last built the same file, not a peer's.
        edit(unseen()?)?;
        output(&mut command)?;
        let added = edit(unseen()?)?;
        let (elapsed, printed) = timed(|| output(&mut command))?;
        ensure!(printed.trim_end() == report(added), "a stale or wrong program printed {printed:?}");
        let largest_child = getrusage(UsageWho::RUSAGE_CHILDREN)?.max_rss() as u64 * 1024;
        Ok(Round { peak_bytes: Some(largest_child), ..Round::new(elapsed, 1, [()]) })
    }))
}
