//! Import and export of one table. `formats/` reads the file, and its rows go into one transaction.

mod export;
mod options;
pub(crate) mod pipeline;

pub(crate) use export::export;
pub use options::{ExportOptions, ImportOptions};

/// What an import did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Imported {
    /// How many rows of the file it stored.
    pub rows: u64,
    /// What it assumed about the file, such as its encoding or a title, for a person to check.
    pub notes: Vec<String>,
}
