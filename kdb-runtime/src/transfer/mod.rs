//! Import and export: tables to and from CSV, TSV, JSON and JSON Lines.
//!
//! An import passes through `text` (bytes to UTF-8), then `delimited` or `json`
//! (text to fields), then `target` (fields to typed values), and into one transaction.

mod delimited;
mod export;
mod integer;
mod json;
mod layout;
mod options;
mod record;
mod target;
mod text;

use std::io::Read;
use std::sync::Arc;

pub(crate) use export::export;
pub use options::{ExportOptions, ImportOptions};

use crate::error::Result;
use crate::net::Core;
use crate::store::load::Load;
use crate::value::{Format, Loc};
use target::Target;
use text::Text;

/// What an import did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Imported {
    /// How many rows it added.
    pub rows: u64,
    /// What it assumed about the file, such as its encoding or a title, for a person to check.
    pub notes: Vec<String>,
}

impl Core {
    /// Adds the rows of `source` to a table in one transaction, and wakes those that wait for them.
    ///
    /// It holds the locality, and blocks the thread that polls it, until `source` ends.
    /// So run it through [`Core::offload`], and spool a source that may stall.
    pub async fn import(
        self: Arc<Self>,
        table: String,
        at: Loc,
        mut source: impl Read + Send,
        options: ImportOptions,
    ) -> Result<Imported> {
        let mut notes = Vec::new();
        let mut fill = |load: &mut Load<'_>| read(&self, &mut source, &options, load).map(|all| notes = all);
        let rows = self.load(&table, &at, options.mode, &mut fill).await?;
        Ok(Imported { rows, notes })
    }
}

fn read(
    core: &Core,
    source: &mut dyn Read,
    options: &ImportOptions,
    load: &mut Load<'_>,
) -> Result<Vec<String>> {
    let target = Target::new(core, load.schema().clone(), options)?;
    let mut text = Text::open(source, options)?;
    text.skip_lines(options.skip)?;
    let is_json = match (text.first_visible()?, options.format) {
        // No lines are how JSON Lines says no rows, but a failed download must not empty a table.
        (None, Some(Format::JsonLines)) if !options.mode.replaces => true,
        (None, _) => return Err(text::empty()),
        (_, Some(format)) => matches!(format, Format::Json | Format::JsonLines),
        (Some(first), None) => matches!(first, '[' | '{'),
    };
    let mut notes = Vec::new();
    if is_json {
        json::read(&mut text, &target, load)?;
    } else {
        delimited::read(&mut text, &target, load, &mut notes)?;
    }
    notes.extend(text.note());
    Ok(notes)
}
