//! The `kdbc` command: files, Cargo and the terminal.

mod build;
pub mod cache;
pub mod cargo;
mod explore;
mod failure;
pub mod generated;
mod infer;
mod input;
mod narrate;
pub mod package;
pub mod report;
mod sim;

use std::io;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{CommandFactory as _, Parser, Subcommand, ValueHint};

use crate::limits;
pub use build::all_features;
pub use failure::Failure;
use failure::print;

const EXIT_STATUS: &str =
    "Exit status: 0 done, 1 refused input or an error, 2 wrong usage, 3 deadlock, 4 fault.";

/// Checks Klaim-DB specifications, and compiles them to programs on SQLite
#[derive(Parser)]
#[command(name = "kdbc", version, after_help = EXIT_STATUS)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Report every error in a specification
    Check {
        /// The specification
        #[arg(value_hint = ValueHint::FilePath)]
        file: PathBuf,
        /// Print the diagnostics as a JSON array
        #[arg(long)]
        json: bool,
    },
    /// Write a specification as a Cargo crate, and compile it to DIR/bin
    Build(build::Build),
    /// Build a specification in the cache, and run it
    Run(build::Run),
    /// Show each action's SQL, indexes and optimisations
    Explain(build::Planning),
    /// Run a specification once, in memory, with no Rust build
    Sim(sim::Arguments),
    /// Find every way in which a specification can end
    Explore(explore::Arguments),
    /// Print declarations for SQLite databases, and for CSV, JSON and .xlsx files
    Infer(infer::Arguments),
    /// Print a script that completes `kdbc` commands in a shell
    Completions {
        /// The shell that will read the script
        shell: clap_complete::Shell,
    },
}

pub fn main() -> ExitCode {
    let command = Arguments::parse().command;
    match limits::with_deep_stack(|| execute(command)) {
        Ok(status) => status,
        Err(Failure::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(failure) => {
            match failure {
                Failure::Reported => {}
                Failure::Message(message) => report::error(&message),
                Failure::Output(error) => report::error(&format!("cannot write to standard output: {error}")),
            }
            ExitCode::FAILURE
        }
    }
}

fn execute(command: Command) -> Result<ExitCode, Failure> {
    match command {
        Command::Check { file, json } => return check(&file, json),
        Command::Build(arguments) => return build::build(&arguments),
        Command::Run(arguments) => return build::run(arguments),
        Command::Explain(arguments) => return build::explain(&arguments),
        Command::Sim(arguments) => return sim::run(&arguments),
        Command::Explore(arguments) => return explore::run(&arguments),
        Command::Infer(arguments) => return infer::run(&arguments),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "kdbc", &mut script);
            print(&String::from_utf8_lossy(&script))?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn check(file: &Path, json: bool) -> Result<ExitCode, Failure> {
    let (source, analysis) = input::analyse(file)?;
    if json {
        // The verdict stands even if nobody reads to the end.
        print(&report::json(&source, &analysis.diagnostics))
            .or_else(|failure| analysis.typed.as_ref().map_or(Ok(()), |_| Err(failure)))?;
    } else {
        report::show(&source, &analysis.diagnostics);
    }
    analysis.typed.map(|_| ExitCode::SUCCESS).ok_or(Failure::Reported)
}
