//! The command line of a generated program.

mod adopt;
mod call;
#[cfg(unix)]
mod handover;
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
mod verify;

use std::fmt::Display;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use clap::{Args, CommandFactory as _, FromArgMatches as _, Parser, Subcommand, ValueEnum, ValueHint};

use crate::error::{Error, ErrorKind, Result};
use crate::net::{Core, Options};
use crate::spec::Spec;
use crate::store::folder::Folder;
use crate::store::{Durability, Settings, difference};
use output::Output;
use session::Session;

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
    errors: Output,
    /// Set for a job that another program has handed to this one, which is serving.
    host: Option<Host>,
}

/// What a job that was handed over uses in place of its own process's.
struct Host {
    core: Arc<Core>,
    /// The working directory of the program that asked.
    directory: PathBuf,
    caller: Box<dyn Caller>,
}

/// The program that has handed a job over.
trait Caller: Sync {
    /// All of the file that it names, or of its standard input.
    fn input(&self) -> Result<File, Error>;

    /// Blocks until it hangs up, or [`Self::stop_waiting`] is called.
    fn wait_for_hangup(&self);

    fn stop_waiting(&self);
}

/// Why a command does not end with status 0.
enum Failure {
    Usage(String),
    Error(Error),
    /// Processes ran, and this is how they ended.
    Run(Error),
    Interrupted,
    /// The reason has been shown, and this is the exit status.
    Reported(u8),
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
    let words: Vec<_> = arguments.into_iter().collect();
    let Arguments { command, run, storage } =
        Arguments::from_arg_matches(&interface(name).get_matches_from(&words))
            .unwrap_or_else(|error| error.exit());
    let program =
        Program { name, spec, storage, output: Output::standard(), errors: Output::of_errors(), host: None };
    #[cfg(unix)]
    if let Some(result) =
        command.as_ref().and_then(|command| handover::try_handing_over(&program, command, &words))
    {
        return program.conclude(result).into();
    }
    program.conclude(program.execute(command, run)).into()
}

fn interface(name: &'static str) -> clap::Command {
    Arguments::command().name(name).bin_name(name).version(env!("CARGO_PKG_VERSION"))
}

impl Command {
    /// Whether a program that serves the folder can do it.
    fn can_be_handed_over(&self) -> bool {
        match self {
            Self::Call(arguments) => arguments.runs_procedure(),
            Self::Adopt(_) | Self::AddLocality(_) | Self::RemoveLocality(_) => true,
            #[cfg(feature = "transfer")]
            Self::Import(_) => true,
            _ => false,
        }
    }
}

impl Program {
    fn execute(&self, command: Option<Command>, run: run::Arguments) -> Result<(), Failure> {
        match command {
            None => run::execute(self, &run),
            Some(Command::Run(after)) => run::execute(self, &run.or(after)),
            Some(_) if run != run::Arguments::default() => {
                Err(Failure::Usage("put a command's options after its name".to_owned()))
            }
            Some(Command::Call(arguments)) => call::execute(self, &arguments),
            Some(Command::Show(arguments)) => show::execute(self, &arguments),
            #[cfg(feature = "transfer")]
            Some(Command::Import(arguments)) => transfer::import(self, &arguments),
            #[cfg(feature = "transfer")]
            Some(Command::Export(arguments)) => transfer::export(self, &arguments),
            Some(Command::Adopt(arguments)) => adopt::execute(self, &arguments),
            Some(Command::AddLocality(arguments)) => localities::add(self, &arguments),
            Some(Command::RemoveLocality(arguments)) => localities::remove(self, &arguments),
            Some(Command::Migrate(arguments)) => migrate::execute(self, &arguments),
            Some(Command::Verify) => verify::execute(self),
            #[cfg(feature = "http")]
            Some(Command::Serve(arguments)) => serve::execute(self, &arguments),
            Some(Command::Completions { shell }) => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut interface(self.name), self.name, &mut script);
                self.output.write(&script).map_err(Failure::Error)
            }
        }
    }

    /// Says why the command failed, if it did, and gives its exit status.
    fn conclude(&self, result: Result<(), Failure>) -> u8 {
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
            (Err(Failure::Reported(status)), _) => return status,
            (_, Err(error)) if error.kind() == std::io::ErrorKind::BrokenPipe => return 0,
            (_, Err(error)) => (1, "error", format!("cannot write to standard output: {error}")),
            (Ok(()), Ok(())) => return 0,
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
        self.say(format_args!("{label}: {message}"));
        status
    }

    /// Writes a line to standard error. There is nowhere to report a failure to.
    fn say(&self, message: impl Display) {
        _ = self.errors.write(format!("{message}\n")).and_then(|()| self.errors.flush());
    }

    /// A path from the command line.
    fn path(&self, given: &Path) -> PathBuf {
        self.host.as_ref().map_or_else(|| given.to_owned(), |host| host.directory.join(given))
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
    fn open_data(&self, command: &str) -> Result<Session, Failure> {
        self.required_data(command)?;
        Ok(Session::without_signals(self, self.options(), Arc::default())?)
    }

    /// The data folder of a command that makes no sense in a temporary one.
    fn required_data(&self, command: &str) -> Result<&Path, Failure> {
        let missing = || Failure::Usage(format!("`{command}` needs a data folder: add `--data DIR`"));
        self.storage.data.as_deref().ok_or_else(missing)
    }

    /// The data folder, for a command that only reads and so can run beside a writer.
    fn folder_to_read(&self, command: &str) -> Result<Folder, Failure> {
        let folder = self.unchecked_folder(command)?;
        folder.verify(&folder.localities()?, |_, _| Ok(()))?;
        Ok(folder)
    }

    fn unchecked_folder(&self, command: &str) -> Result<Folder, Failure> {
        let settings =
            Settings { spec: self.spec, durability: Some(Durability::Full), stopping: Default::default() };
        Ok(Folder::existing(self.required_data(command)?, settings)?)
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
