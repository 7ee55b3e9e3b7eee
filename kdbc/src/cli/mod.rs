//! The `kdbc` command: files, Cargo and the terminal.

mod build;
pub mod cache;
pub mod cargo;
mod explore;
pub mod generated;
mod infer;
mod input;
mod narrate;
pub mod package;
pub mod report;
mod sim;

use std::io::{self, Write as _};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{CommandFactory as _, Parser, Subcommand, ValueHint};

use crate::limits;
pub use build::all_features;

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

/// Why a command ends with status 1.
#[derive(Debug)]
pub enum Failure {
    /// The reason has been shown.
    Reported,
    Message(String),
    /// Standard output could not be written.
    Output(io::Error),
}

impl Failure {
    /// Makes an I/O error say what was being done, and to which file.
    fn file(doing: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |error| Self::Message(format!("cannot {doing} `{}`: {error}", path.display()))
    }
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

/// Writes a result to standard output.
fn print(text: &str) -> Result<(), Failure> {
    let mut out = io::stdout().lock();
    out.write_all(text.as_bytes()).and_then(|()| out.flush()).map_err(Failure::Output)
}
