//! The `infer` command.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueHint};
use kdb_runtime::infer::{ReadFlags, infer};

use super::failure::{Failure, print};
use super::report;

#[derive(Args)]
pub struct Arguments {
    /// SQLite databases, or CSV, TSV, JSON, JSON Lines and .xlsx files; all are only read
    #[arg(value_name = "FILE", required = true, value_hint = ValueHint::FilePath)]
    files: Vec<PathBuf>,
    /// Read the first row as a header, although it looks like values
    #[arg(long, conflicts_with = "no_header")]
    header: bool,
    #[command(flatten, next_help_heading = "How a file is written, as for `import`")]
    reading: ReadFlags,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode, Failure> {
    let inferred = infer(&arguments.files, &arguments.reading, arguments.header)
        .map_err(|error| Failure::Message(error.to_string()))?;
    inferred.notes.iter().for_each(|note| report::note(&format!("note: {note}")));
    print(&inferred.declarations)?;
    Ok(ExitCode::SUCCESS)
}
