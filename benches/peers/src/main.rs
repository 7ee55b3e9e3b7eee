//! Compares Klaim-DB with hand-written code on the same SQLite, and with PostgreSQL.
//! `docs/performance.md` gives the method.

mod chart;
mod compile_times;
mod data;
mod measure;
mod peers;
mod postgres;
mod table;
mod toolchain;
mod work;
mod worker;
mod works;

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context as _, Result};
use clap::builder::PossibleValuesParser;
use clap::{Args, Parser, Subcommand};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::work::{Setup, Work};

#[derive(Parser)]
#[command(about, args_conflicts_with_subcommands = true)]
struct Cli {
    #[command(flatten)]
    comparison: Comparison,
    #[command(subcommand)]
    mode: Option<Mode>,
}

#[derive(Args)]
struct Comparison {
    /// Which works to run, or the data that several share; by default all
    #[arg(value_parser = PossibleValuesParser::new(names()))]
    works: Vec<String>,
    /// Multiplies the size of each work
    #[arg(long, default_value_t = 1, value_parser = 1..=100)]
    scale: i64,
    /// Timed rounds, after one that warms up
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// Draws the ratios in this file
    #[arg(long, value_name = "FILE.svg")]
    chart: Option<PathBuf>,
    /// Keeps the data in this folder, and uses what an earlier run left there
    #[arg(long, value_name = "DIR")]
    keep: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Mode {
    /// Times the first build, and what actions add to a crate that uses the macro
    CompileTimes,
    /// Runs one contender on kept data, with a round for each line of input; this is what to profile
    Contender {
        work: String,
        contender: String,
        /// The folder that `--keep` named
        root: PathBuf,
        #[arg(default_value_t = 1)]
        scale: i64,
    },
    /// Is the hand-written HTTP service
    #[command(hide = true)]
    Serve { handler: works::http::Handler, file: PathBuf },
    /// Is the other node
    #[command(hide = true)]
    Host { kind: works::remote::Kind, url: String, folder: PathBuf },
}

fn main() -> Result<()> {
    // A peer that keeps a connection to each shop needs more files than the usual soft limit.
    let (_, most_files) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most_files, most_files)?;

    let cli = Cli::parse();
    match cli.mode {
        None => compare(&cli.comparison),
        Some(Mode::CompileTimes) => compile_times::report(),
        Some(Mode::Serve { handler, file }) => works::http::serve(handler, &file),
        Some(Mode::Host { kind, url, folder }) => works::remote::host(kind, &url, folder),
        Some(Mode::Contender { work, contender, root, scale }) => {
            let work = works::all().find(|known| known.name == work).context("no such work")?;
            let contender = work.contenders.iter().find(|known| known.name == contender);
            worker::obey(contender.context("no such contender")?, &Setup::new(&root, work.data, scale))
        }
    }
}

fn names() -> BTreeSet<&'static str> {
    works::all().flat_map(|work| [work.name, work.data.name]).collect()
}

fn compare(comparison: &Comparison) -> Result<()> {
    // Not in the system's temporary folder, which may be memory, where a commit costs nothing.
    let temporary = tempfile::tempdir_in(toolchain::scratch()?)?;
    let root = std::path::absolute(comparison.keep.as_deref().unwrap_or(temporary.path()))?;
    let is_chosen = |work: &&Work| {
        comparison.works.is_empty()
            || comparison.works.iter().any(|chosen| [work.name, work.data.name].contains(&&**chosen))
    };
    let mut results = Vec::new();
    for work in works::all().filter(is_chosen) {
        let result = measure::measure(work, &root, comparison.scale, comparison.rounds);
        results.push(result.with_context(|| format!("`{}` failed", work.name))?);
    }
    println!("SQLite {}, scale {}, {} rounds.\n", rusqlite::version(), comparison.scale, comparison.rounds);
    table::print(&results);
    if let Some(file) = &comparison.chart {
        std::fs::write(file, chart::draw(&results))?;
    }
    Ok(())
}
