//! The commands and options of a generated program, and which function runs each.

use std::ffi::OsString;
use std::io::Read;

use clap::{CommandFactory as _, FromArgMatches as _, Parser, Subcommand};

#[cfg(feature = "http")]
use super::commands::serve;
#[cfg(feature = "transfer")]
use super::commands::transfer;
use super::commands::{adopt, call, localities, migrate, resolve, run, scheduled, show, verify};
use super::context::{Failure, Job, Program, Storage};
use super::output::Output;
use crate::engine::CompiledSpec;
use crate::error::Result;

const EXIT_STATUS: &str =
    "Exit status: 0 done, 1 refused input or an error, 2 wrong usage, 3 deadlock, 4 fault.";

/// `kdbc run` compiles only the features that its command needs.
const LEFT_OUT: &str = "`kdbc run` also takes `import`, `export`, `serve` and `serve --nats`, and compiles them when they are first used.";

/// Runs a Klaim-DB net. With no command, it does what `run` does
#[derive(Parser)]
#[command(after_help = if cfg!(feature = "nats") { EXIT_STATUS.to_owned() } else { format!("{LEFT_OUT}\n\n{EXIT_STATUS}") })]
// Its group would have the name of the one that it flattens.
#[group(skip)]
pub(super) struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    run: run::Arguments,
    #[command(flatten)]
    storage: Storage,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Start the net's processes, and wait for the end
    Run(run::Arguments),
    /// Run one `pub` procedure, or list them
    Call(call::Arguments),
    /// List the localities, their tables and row counts
    Show(show::Arguments),
    /// Add the rows of a CSV, TSV, JSON, JSON Lines or .xlsx file to a table, all or none
    #[cfg(feature = "transfer")]
    Import(transfer::Import),
    /// Write a table to standard output, in a form that `import` reads back exactly
    #[cfg(feature = "transfer")]
    Export(transfer::Export),
    /// Copy an existing SQLite database in as a locality
    Adopt(adopt::Arguments),
    /// Add localities, without a rebuild
    AddLocality(localities::Add),
    /// Remove an added locality, and keep its file
    RemoveLocality(localities::Remove),
    /// Bring every locality to this program's schemas
    Migrate(migrate::Arguments),
    /// List the stored calls that are pending or have failed, or retry or delete one
    Scheduled(scheduled::Arguments),
    /// Decide a block whose coordinator, at another node, is lost for good
    Resolve(resolve::Arguments),
    /// Check every file, every value and every rule, and name all that is wrong
    Verify,
    /// Start the net's processes, and serve its procedures and tables over HTTP
    #[cfg(feature = "http")]
    Serve(Box<serve::Arguments>),
    /// Print a script that completes this program's commands in a shell
    Completions {
        /// The shell that will read the script
        shell: clap_complete::Shell,
    },
}

/// Gives the exit status. The first of `words` is the program's own name.
pub(super) fn run(name: &'static str, compiled: &'static CompiledSpec, words: &[OsString]) -> u8 {
    let Arguments { command, run, storage } =
        Arguments::from_arg_matches(&interface(name).get_matches_from(words))
            .unwrap_or_else(|error| error.exit());
    let (output, errors) = (Output::standard(), Output::of_errors());
    let program = Program { name, compiled, storage, output, errors, host: None };
    #[cfg(unix)]
    if let Some(command) = command.as_ref().filter(|command| command.can_be_handed_over())
        && let Some(result) = super::handover::try_handing_over(&program, words, || command.input())
    {
        return program.conclude(result);
    }
    program.conclude(execute(&program, command, run))
}

/// `None` unless it is a command that a service can do for another program.
fn parse_job(name: &'static str, words: Vec<OsString>) -> Option<Job> {
    let Arguments { command, run, storage } =
        Arguments::from_arg_matches(&interface(name).try_get_matches_from(words).ok()?).ok()?;
    let command = command.filter(Command::can_be_handed_over)?;
    Some((storage, Box::new(|program| execute(program, Some(command), run))))
}

fn interface(name: &'static str) -> clap::Command {
    Arguments::command().name(name).bin_name(name).version(env!("CARGO_PKG_VERSION"))
}

impl Command {
    fn input(&self) -> Result<Box<dyn Read>, Failure> {
        match self {
            #[cfg(feature = "transfer")]
            Self::Import(arguments) => Ok(arguments.source()?.0),
            _ => Ok(Box::new(std::io::empty())),
        }
    }

    /// Whether a program that serves the folder can do it.
    fn can_be_handed_over(&self) -> bool {
        match self {
            Self::Call(arguments) => arguments.runs_procedure(),
            Self::Scheduled(arguments) => arguments.changes_calls(),
            Self::Adopt(_) | Self::AddLocality(_) | Self::RemoveLocality(_) | Self::Resolve(_) => true,
            #[cfg(feature = "transfer")]
            Self::Import(_) => true,
            _ => false,
        }
    }
}

fn execute(program: &Program, command: Option<Command>, run: run::Arguments) -> Result<(), Failure> {
    match command {
        None => run::execute(program, &run),
        Some(Command::Run(after)) => run::execute(program, &run.or(after)),
        Some(_) if run != run::Arguments::default() => {
            Err(Failure::Usage("put a command's options after its name".to_owned()))
        }
        Some(Command::Call(arguments)) => call::execute(program, &arguments),
        Some(Command::Show(arguments)) => show::execute(program, &arguments),
        #[cfg(feature = "transfer")]
        Some(Command::Import(arguments)) => transfer::import(program, &arguments),
        #[cfg(feature = "transfer")]
        Some(Command::Export(arguments)) => transfer::export(program, &arguments),
        Some(Command::Adopt(arguments)) => adopt::execute(program, &arguments),
        Some(Command::AddLocality(arguments)) => localities::add(program, &arguments),
        Some(Command::RemoveLocality(arguments)) => localities::remove(program, &arguments),
        Some(Command::Migrate(arguments)) => migrate::execute(program, &arguments),
        Some(Command::Scheduled(arguments)) => scheduled::execute(program, &arguments),
        Some(Command::Resolve(arguments)) => resolve::execute(program, &arguments),
        Some(Command::Verify) => verify::execute(program),
        #[cfg(feature = "http")]
        Some(Command::Serve(arguments)) => serve::execute(program, &arguments, parse_job),
        Some(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut interface(program.name), program.name, &mut script);
            program.output.write(&script).map_err(Failure::Error)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A program that is built without optimisation makes these checks at every start.
    #[test]
    fn the_command_line_is_well_formed() {
        Arguments::command().debug_assert();
    }
}
