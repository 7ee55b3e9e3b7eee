//! The `infer` command.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};

use super::{Failure, print, report};

#[derive(Args)]
pub struct Arguments {
    /// SQLite databases, which are only read; several give one set of declarations
    #[arg(value_name = "FILE", required = true, value_hint = ValueHint::FilePath)]
    files: Vec<PathBuf>,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode, Failure> {
    let inferred =
        kdb_runtime::infer::infer(&arguments.files).map_err(|error| Failure::Message(error.to_string()))?;
    inferred.notes.iter().for_each(|note| report::note(&format!("note: {note}")));
    print(&inferred.declarations)?;
    Ok(ExitCode::SUCCESS)
}
