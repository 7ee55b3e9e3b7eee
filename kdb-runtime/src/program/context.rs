//! What every command works with, and how one ends.

use std::ffi::OsString;
use std::fmt::Display;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::{Args, ValueEnum, ValueHint};

use super::output::Output;
use crate::datadir::diff::differences::for_program;
use crate::datadir::{Folder, startup};
use crate::engine::{CompiledSpec, Core, Options};
use crate::error::{Error, ErrorKind, Result};
use crate::store::{Durability, Settings};

/// What every command works with.
pub(super) struct Program {
    pub(super) name: &'static str,
    pub(super) compiled: &'static CompiledSpec,
    pub(super) storage: Storage,
    pub(super) output: Output,
    pub(super) errors: Output,
    /// Set for a job that another program has handed to this one, which is serving.
    pub(super) host: Option<Host>,
}

impl Program {
    /// Says why the command failed, if it did, and gives its exit status.
    pub(super) fn conclude(&self, result: Result<(), Failure>) -> u8 {
        let (status, label, message) = match (result, self.output.finish()) {
            (Err(Failure::Run(error)), _) if error.kind() != ErrorKind::Stopped => match error.kind() {
                ErrorKind::Deadlock => (3, "deadlock", error.to_string()),
                ErrorKind::Failed => (4, "failed", error.to_string()),
                _ => (4, "fault", error.to_string()),
            },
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
                (1, "error", for_program(&error, self.name))
            }
        };
        self.say(format_args!("{label}: {message}"));
        status
    }

    /// Writes a line to standard error. There is nowhere to report a failure to.
    pub(super) fn say(&self, message: impl Display) {
        _ = self.errors.write(format!("{message}\n")).and_then(|()| self.errors.flush());
    }

    /// A path from the command line.
    pub(super) fn path(&self, given: &Path) -> PathBuf {
        self.host.as_ref().map_or_else(|| given.to_owned(), |host| host.directory.join(given))
    }

    pub(super) fn options(&self) -> Options {
        Options::new().durability(self.durability())
    }

    pub(super) fn durability(&self) -> Durability {
        match self.storage.durability {
            DurabilityFlag::Full => Durability::Full,
            DurabilityFlag::Normal => Durability::Normal,
        }
    }

    /// The data folder of a command that makes no sense in a temporary one.
    pub(super) fn required_data(&self, command: &str) -> Result<&Path, Failure> {
        let missing = || Failure::Usage(format!("`{command}` needs a data folder: add `--data DIR`"));
        self.storage.data.as_deref().ok_or_else(missing)
    }

    /// The data folder, for a command that only reads and so can run beside a writer.
    pub(super) fn folder_to_read(&self, command: &str) -> Result<Folder, Failure> {
        let folder = self.unchecked_folder(command)?;
        startup::check_schemas(&folder, &folder.localities()?, |_, _| Ok(()))?;
        Ok(folder)
    }

    pub(super) fn unchecked_folder(&self, command: &str) -> Result<Folder, Failure> {
        let settings = Settings::new(&self.compiled.spec, Some(Durability::Full));
        Ok(Folder::existing(self.required_data(command)?, settings)?)
    }
}

#[derive(Args)]
pub(super) struct Storage {
    /// The data folder; without it, `run` and `call` use a temporary one
    #[arg(long, global = true, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub(super) data: Option<PathBuf>,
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

/// What a job that was handed over uses in place of its own process's.
pub(super) struct Host {
    pub(super) core: Arc<Core>,
    /// The working directory of the program that asked.
    pub(super) directory: PathBuf,
    pub(super) caller: Box<dyn Caller>,
}

/// The program that has handed a job over.
pub(super) trait Caller: Sync {
    /// All of the file that it names, or of its standard input.
    fn input(&self) -> Result<File, Error>;

    /// Blocks until it hangs up, or [`Self::stop_waiting`] is called.
    fn wait_for_hangup(&self);

    fn stop_waiting(&self);
}

/// A command that another program has handed over, with its options.
pub(super) type Job = (Storage, Box<dyn FnOnce(&Program) -> Result<(), Failure>>);
/// Takes the program's name and a command line.
pub(super) type JobParser = fn(&'static str, Vec<OsString>) -> Option<Job>;

/// Why a command does not end with status 0.
pub(super) enum Failure {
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
