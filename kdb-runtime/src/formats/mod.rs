//! Reads the rows of CSV, TSV, JSON, JSON Lines and `.xlsx`. It knows no net and no database.
//!
//! `source/` turns bytes into records of text, and `table/` turns records into the typed rows of one table.
//! `import` and `infer` both read through it.

#[cfg(any(feature = "program", feature = "infer"))]
mod flags;
mod options;
pub(crate) mod source;
pub(crate) mod table;
#[cfg(all(test, feature = "infer"))]
pub(crate) mod testing;
#[cfg(all(test, feature = "infer"))]
mod tests;

#[cfg(any(feature = "program", feature = "infer"))]
pub use flags::ReadFlags;
pub(crate) use options::{ReadOptions, character};
