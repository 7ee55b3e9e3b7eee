//! Declarations for the tables of existing databases and files.

mod declaration;
mod file;
mod names;
pub(crate) mod sqlite;

use std::path::{Path, PathBuf};

use crate::datadir::introspect::source::is_database;
use crate::error::Result;
pub use crate::formats::ReadFlags;

/// A file with one of these extensions is meant as a database, whatever is in it.
const DATABASE_EXTENSIONS: [&str; 4] = ["db", "db3", "sqlite", "sqlite3"];

pub struct Inferred {
    /// In the language.
    pub declarations: String,
    /// Doubts, what is left out, and where the files differ.
    pub notes: Vec<String>,
}

/// One set of declarations, with which `adopt` takes each database of `files`, and `import` each other file.
///
/// With `has_header`, a first row is a header even if it looks like values.
pub fn infer(files: &[PathBuf], flags: &ReadFlags, has_header: bool) -> Result<Inferred> {
    let (databases, others): (Vec<_>, Vec<_>) =
        files.iter().cloned().partition(|file| is_meant_as_database(file));
    let mut notes = Vec::new();
    let mut tables = sqlite::tables(&databases, &mut notes)?;
    file::add_tables(&others, flags, has_header, &mut tables, &mut notes)?;
    if tables.is_empty() {
        notes.push("there is no table to declare".to_owned());
    }
    let declarations: Vec<_> = tables.iter().map(ToString::to_string).collect();
    Ok(Inferred { declarations: declarations.join("\n"), notes })
}

fn is_meant_as_database(file: &Path) -> bool {
    let has = |known: &&str| file.extension().is_some_and(|own| own.eq_ignore_ascii_case(known));
    DATABASE_EXTENSIONS.iter().any(has)
        || file.canonicalize().is_ok_and(|file| file.is_file() && is_database(&file))
}
