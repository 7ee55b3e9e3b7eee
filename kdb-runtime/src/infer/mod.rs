//! Declarations for the tables of existing databases.

mod declaration;
mod names;
mod sqlite;

use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::store::adopt::source::is_database;

/// The extensions of files that hold one table, and no types.
const TABULAR: [&str; 6] = ["csv", "tsv", "json", "jsonl", "ndjson", "xlsx"];

pub struct Inferred {
    /// In the language.
    pub declarations: String,
    /// Doubts, what is left out, and where the files differ.
    pub notes: Vec<String>,
}

/// One set of declarations, with which `adopt` takes each of `files`.
pub fn infer(files: &[PathBuf]) -> Result<Inferred> {
    if let Some(file) = files.iter().find(|file| is_tabular(file)) {
        return Err(Error::refused(format!(
            "cannot infer from `{}`: only SQLite databases can be read\n\
             Declare its table by hand, and load it with `import`.",
            file.display()
        )));
    }
    let mut notes = Vec::new();
    let tables = sqlite::tables(files, &mut notes)?;
    if tables.is_empty() {
        notes.push("there is no table to declare".to_owned());
    }
    let declarations: Vec<_> = tables.iter().map(ToString::to_string).collect();
    Ok(Inferred { declarations: declarations.join("\n"), notes })
}

fn is_tabular(file: &Path) -> bool {
    let has = |known: &&str| file.extension().is_some_and(|own| own.eq_ignore_ascii_case(known));
    TABULAR.iter().any(has) && file.canonicalize().is_ok_and(|file| !is_database(&file))
}
