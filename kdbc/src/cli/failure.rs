//! How a command fails, which printing its result can make it do.

use std::io::{self, Write as _};
use std::path::Path;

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
    pub(super) fn file(doing: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |error| Self::Message(format!("cannot {doing} `{}`: {error}", path.display()))
    }
}

/// Writes a result to standard output.
pub(super) fn print(text: &str) -> Result<(), Failure> {
    let mut out = io::stdout().lock();
    out.write_all(text.as_bytes()).and_then(|()| out.flush()).map_err(Failure::Output)
}
