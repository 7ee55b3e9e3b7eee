//! The `import` and `export` commands.

use std::fs::File;
use std::io::{self, IsTerminal as _, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::{Args, ValueEnum, ValueHint};
use indicatif::ProgressBar;

use crate::engine::admin::{self, localities};
use crate::error::{Error, ErrorKind, count};
use crate::executor::block_on;
use crate::formats::{ReadFlags, ReadOptions};
use crate::program::context::{Failure, Program};
use crate::program::progress;
use crate::program::session::Session;
use crate::transfer::{self, ExportOptions, ImportOptions};
use crate::value::{Format, Loc};

#[derive(Args)]
pub(crate) struct Import {
    /// The table and its locality
    #[arg(value_name = "T@LOC", value_parser = place)]
    place: (String, Loc),
    /// CSV, TSV, JSON, JSON Lines or an .xlsx workbook; `-` is standard input
    #[arg(value_hint = ValueHint::FilePath)]
    file: PathBuf,
    /// Remove the table's rows first; a refused file leaves them
    #[arg(long)]
    replace: bool,
    /// Create the table if this locality does not have it
    #[arg(long)]
    create: bool,
    /// Change the stored row that has a row's key, in the columns that the file gives
    #[arg(long)]
    upsert: bool,
    /// Read the file's column NAME as the table's COLUMN
    #[arg(long, value_name = "NAME=COLUMN", value_parser = |text: &str| pair(text.rsplit_once('=')))]
    rename: Vec<(String, String)>,
    /// Give COLUMN this value wherever the file has none
    #[arg(long, value_name = "COLUMN=VALUE", value_parser = |text: &str| pair(text.split_once('=')))]
    fill: Vec<(String, String)>,
    /// Leave out the file's columns that the table does not have
    #[arg(long)]
    ignore_unknown: bool,
    #[command(flatten, next_help_heading = "When a file is refused")]
    reading: ReadFlags,
}

#[derive(Args)]
pub(crate) struct Export {
    /// The table and its locality
    #[arg(value_name = "T@LOC", value_parser = place)]
    place: (String, Loc),
    /// How to write the rows
    #[arg(long, value_enum, default_value_t = FormatFlag::Csv)]
    format: FormatFlag,
    /// Put no `'` before a String that a spreadsheet would run as a formula
    #[arg(long)]
    no_formula_guard: bool,
    /// Start with a byte order mark, which Excel needs to read UTF-8
    #[arg(long)]
    bom: bool,
}

pub(crate) fn import(program: &Program, arguments: &Import) -> Result<(), Failure> {
    program.required_data("import")?;
    let (table, at) = &arguments.place;
    let is_piped = arguments.file == Path::new("-");
    let name = if is_piped { "standard input".to_owned() } else { format!("`{}`", arguments.file.display()) };
    let (source, length) = match &program.host {
        Some(host) => (Box::new(host.caller.input()?) as _, None),
        None => arguments.source()?,
    };
    let session = Session::of_data(program, "import")?;
    // Declarations alone, as `kdbc infer` prints them, have no net to give a table its place.
    let has_no_net = program.compiled.spec.localities.is_empty();
    let names = session.core.directory.names();
    let is_new = has_no_net && !names.contains(at) && (names.is_empty() || arguments.create);
    if is_new {
        block_on(localities::add(Arc::clone(&session.core), vec![at.clone()], None))?;
    }
    let bar = match length {
        // A bar would draw over what the user types.
        None if is_piped && io::stdin().is_terminal() => ProgressBar::hidden(),
        None => progress::bar(program, "Importing", "{bytes}, {elapsed}", None),
        Some(_) => {
            progress::bar(program, "Importing", "{wide_bar} {bytes} of {total_bytes}, {elapsed}", length)
        }
    };
    let options = arguments.options().create(arguments.create || has_no_net);
    let import = admin::import::import(&session.core, table, at, bar.wrap_read(source), options);
    let imported = block_on(import);
    if imported.is_err() && is_new && program.host.is_none() && session.close_net().is_ok() {
        _ = session.core.folder.discard(at);
    }
    let imported = imported.map_err(|error| match error.kind() {
        ErrorKind::Refused | ErrorKind::Failed => error.within(format_args!("cannot import {name}")),
        _ => error,
    })?;
    session.close_net()?;
    drop(bar);
    imported.notes.iter().for_each(|note| program.say(format_args!("note: {note}")));
    program.say(format_args!("Imported {} into {table}@{at}.", count(imported.rows as usize, "row", "rows")));
    Ok(())
}

impl Import {
    /// The file or standard input, and its length if that is known.
    pub fn source(&self) -> Result<(Box<dyn Read + Send>, Option<u64>), Error> {
        if self.file == Path::new("-") {
            return Ok((Box::new(io::stdin()), None));
        }
        let file = File::open(&self.file).map_err(|error| Error::storage(&self.file, error))?;
        let length = file.metadata().ok().filter(|facts| facts.is_file()).map(|facts| facts.len());
        Ok((Box::new(file), length))
    }

    fn options(&self) -> ImportOptions {
        let reading = ReadOptions {
            renames: self.rename.clone(),
            fills: self.fill.clone(),
            ignore_unknown: self.ignore_unknown,
            ..self.reading.options(&self.file)
        };
        ImportOptions { reading, ..ImportOptions::new() }.replace(self.replace).upsert(self.upsert)
    }
}

pub(crate) fn export(program: &Program, arguments: &Export) -> Result<(), Failure> {
    let folder = program.folder_to_read("export")?;
    let options = ExportOptions::new()
        .format(arguments.format.into())
        .no_formula_guard(arguments.no_formula_guard)
        .bom(arguments.bom);
    let (table, at) = &arguments.place;
    Ok(transfer::export(&folder, table, at, &options, &mut |text| program.output.write_stored(text))?)
}

#[derive(Clone, Copy, ValueEnum)]
enum FormatFlag {
    Csv,
    Tsv,
    Json,
    #[value(alias = "ndjson")]
    Jsonl,
}

impl From<FormatFlag> for Format {
    fn from(flag: FormatFlag) -> Self {
        match flag {
            FormatFlag::Csv => Self::Csv,
            FormatFlag::Tsv => Self::Tsv,
            FormatFlag::Json => Self::Json,
            FormatFlag::Jsonl => Self::JsonLines,
        }
    }
}

fn place(text: &str) -> Result<(String, Loc), &'static str> {
    let (table, at) =
        text.split_once('@').ok_or("write the table, `@` and the locality, as in Stock@north")?;
    Ok((table.to_owned(), Loc::new(at)))
}

fn pair(halves: Option<(&str, &str)>) -> Result<(String, String), &'static str> {
    halves.map(|(left, right)| (left.to_owned(), right.to_owned())).ok_or("it needs a `=`")
}
