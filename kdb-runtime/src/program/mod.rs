//! The command line of a generated program.

mod adopt;
mod call;
mod localities;
mod migrate;
#[cfg(all(feature = "http", feature = "nats"))]
mod node;
mod output;
mod progress;
mod rows;
mod run;
#[cfg(feature = "http")]
mod serve;
mod session;
mod show;
#[cfg(feature = "transfer")]
mod transfer;

use std::io::Write as _;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, CommandFactory as _, FromArgMatches as _, Parser, Subcommand, ValueEnum, ValueHint};

use crate::error::{Error, ErrorKind, Result};
use crate::net::{Engine, Options};
use crate::spec::Spec;
use crate::store::folder::Folder;
use crate::store::{Durability, Settings, difference};
use output::Output;

const EXIT_STATUS: &str =
    "Exit status: 0 done, 1 refused input or an error, 2 wrong usage, 3 deadlock, 4 fault.";

/// `kdbc run` compiles only the features that its command needs.
const LEFT_OUT: &str = "`kdbc run` also takes `import`, `export`, `serve` and `serve --nats`, and compiles them when they are first used.";

/// Runs a Klaim-DB net. With no command, it does what `run` does
#[derive(Parser)]
#[command(after_help = if cfg!(feature = "nats") { EXIT_STATUS.to_owned() } else { format!("{LEFT_OUT}\n\n{EXIT_STATUS}") })]
// Its group would have the name of the one that it flattens.
#[group(skip)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    run: run::Arguments,
    #[command(flatten)]
    storage: Storage,
}

#[derive(Subcommand)]
enum Command {
    /// Start the net's processes, and wait for the end
    Run(run::Arguments),
    /// Run one `pub` procedure, or list them
    Call(call::Arguments),
    /// List the localities, their tables and row counts
    Show(show::Arguments),
    /// Add the rows of a CSV, TSV, JSON or JSON Lines file to a table, all or none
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
    /// Start the net's processes, and serve its procedures and tables over HTTP
    #[cfg(feature = "http")]
    Serve(Box<serve::Arguments>),
    /// Print a script that completes this program's commands in a shell
    Completions {
        /// The shell that will read the script
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
struct Storage {
    /// The data folder; without it, `run` and `call` use a temporary one
    #[arg(long, global = true, value_name = "DIR", value_hint = ValueHint::DirPath)]
    data: Option<PathBuf>,
    /// What a commit promises
    #[arg(long, global = true, value_enum, default_value_t = DurabilityFlag::Full)]
    durability: DurabilityFlag,
}

#[derive(Clone, Copy, ValueEnum)]
enum DurabilityFlag {
    /// Nothing that was seen is lost, even if the power fails
    Full,
    /// Faster; the latest commits may be lost if the power fails
    Normal,
}

/// What every command works with.
struct Program {
    name: &'static str,
    spec: &'static Spec,
    storage: Storage,
    output: Output,
}

/// Why a command does not end with status 0.
enum Failure {
    Usage(String),
    Error(Error),
    /// Processes ran, and this is how they ended.
    Run(Error),
    Interrupted,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

/// Runs the program called `name` with the process's arguments.
pub fn main(name: &'static str, spec: &'static Spec) -> ExitCode {
    main_with(name, spec, std::env::args_os())
}

/// The first of `arguments` is the program's own name.
pub fn main_with(
    name: &'static str,
    spec: &'static Spec,
    arguments: impl IntoIterator<Item = std::ffi::OsString>,
) -> ExitCode {
    let interface = || Arguments::command().name(name).bin_name(name).version(env!("CARGO_PKG_VERSION"));
    let Arguments { command, run, storage } =
        Arguments::from_arg_matches(&interface().get_matches_from(arguments))
            .unwrap_or_else(|error| error.exit());
    let program = Program { name, spec, storage, output: Output::default() };
    let result = match command {
        None => run::execute(&program, &run),
        Some(Command::Run(after)) => run::execute(&program, &run.or(after)),
        Some(_) if run != run::Arguments::default() => {
            Err(Failure::Usage("put a command's options after its name".to_owned()))
        }
        Some(Command::Call(arguments)) => call::execute(&program, &arguments),
        Some(Command::Show(arguments)) => show::execute(&program, &arguments),
        #[cfg(feature = "transfer")]
        Some(Command::Import(arguments)) => transfer::import(&program, &arguments),
        #[cfg(feature = "transfer")]
        Some(Command::Export(arguments)) => transfer::export(&program, &arguments),
        Some(Command::Adopt(arguments)) => adopt::execute(&program, &arguments),
        Some(Command::AddLocality(arguments)) => localities::add(&program, &arguments),
        Some(Command::RemoveLocality(arguments)) => localities::remove(&program, &arguments),
        Some(Command::Migrate(arguments)) => migrate::execute(&program, &arguments),
        #[cfg(feature = "http")]
        Some(Command::Serve(arguments)) => serve::execute(&program, &arguments),
        Some(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut interface(), name, &mut script);
            program.output.write(&script).map_err(Failure::Error)
        }
    };
    program.conclude(result)
}

impl Program {
    fn conclude(&self, result: Result<(), Failure>) -> ExitCode {
        let (status, label, message) = match (result, self.output.finish()) {
            (Err(Failure::Run(error)), _) if error.kind() == ErrorKind::Deadlock => {
                (3, "deadlock", error.to_string())
            }
            (Err(Failure::Run(error)), _) if error.kind() == ErrorKind::Failed => {
                (4, "failed", error.to_string())
            }
            (Err(Failure::Run(error)), _) if error.kind() != ErrorKind::Stopped => {
                (4, "fault", error.to_string())
            }
            (_, Err(error)) if error.kind() == std::io::ErrorKind::BrokenPipe => return ExitCode::SUCCESS,
            (_, Err(error)) => (1, "error", format!("cannot write to standard output: {error}")),
            (Ok(()), Ok(())) => return ExitCode::SUCCESS,
            (Err(Failure::Usage(message)), _) => {
                (2, "error", format!("{message}\n\nFor more, try `{} --help`.", self.name))
            }
            (Err(Failure::Interrupted), _) => {
                (130, "interrupted", "the net stopped between steps".to_owned())
            }
            (Err(Failure::Error(error) | Failure::Run(error)), _) => {
                (1, "error", difference::for_program(&error, self.name))
            }
        };
        // There is nowhere left to report a failure to write here.
        _ = writeln!(std::io::stderr(), "{label}: {message}");
        ExitCode::from(status)
    }

    fn options(&self) -> Options {
        Options::new().durability(self.durability())
    }

    fn durability(&self) -> Durability {
        match self.storage.durability {
            DurabilityFlag::Full => Durability::Full,
            DurabilityFlag::Normal => Durability::Normal,
        }
    }

    /// The net, for a command that starts no process. Each of its changes is whole or absent, so Ctrl-C just kills it.
    fn open_data(&self, command: &str) -> Result<Engine, Failure> {
        Ok(Engine::open(self.spec, Some(self.required_data(command)?), self.options())?)
    }

    /// The data folder of a command that makes no sense in a temporary one.
    fn required_data(&self, command: &str) -> Result<&std::path::Path, Failure> {
        let missing = || Failure::Usage(format!("`{command}` needs a data folder: add `--data DIR`"));
        self.storage.data.as_deref().ok_or_else(missing)
    }

    /// The data folder, for a command that only reads and so can run beside a writer.
    fn folder_to_read(&self, command: &str) -> Result<Folder, Failure> {
        let settings =
            Settings { spec: self.spec, durability: Some(Durability::Full), stopping: Default::default() };
        let folder = Folder::existing(self.required_data(command)?, settings)?;
        folder.verify(&folder.localities()?, |_, _| Ok(()))?;
        Ok(folder)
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
