//! The command line of a generated program.

mod cli;
mod commands;
mod context;
#[cfg(unix)]
mod handover;
mod output;
mod progress;
mod rows;
mod session;

use std::process::ExitCode;

use crate::engine::CompiledSpec;

/// Runs the program called `name` with the process's arguments.
pub fn main(name: &'static str, compiled: &'static CompiledSpec) -> ExitCode {
    main_with(name, compiled, std::env::args_os())
}

/// The first of `arguments` is the program's own name.
pub fn main_with(
    name: &'static str,
    compiled: &'static CompiledSpec,
    arguments: impl IntoIterator<Item = std::ffi::OsString>,
) -> ExitCode {
    cli::run(name, compiled, &Vec::from_iter(arguments)).into()
}
