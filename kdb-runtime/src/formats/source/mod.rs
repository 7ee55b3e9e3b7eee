//! From the bytes of a file to its records. Nothing here knows the table that they are for.

mod body;
mod csv;
mod encoding;
mod json;
mod json_scanner;
mod record;
mod text;
mod workbook;

use std::io::{Cursor, Read};

pub(crate) use body::{Blank, Body};
pub(crate) use json::Json;
pub(crate) use record::{Flaw, Kind, Record, Syntax};
pub(crate) use text::empty;

use super::ReadOptions;
use crate::error::{Error, ErrorKind, Result};
use crate::value::{Format, quoted};
use text::{Text, first_line};

/// How many rows that are not empty are searched for the header.
const MAX_SAMPLE_ROWS: usize = 100;

/// What opens and closes a block of code in Markdown.
const FENCE: &str = "```";

pub(crate) trait Records {
    /// Fills `record` with the next one, and says whether there was one.
    fn read(&mut self, record: &mut Record) -> Result<bool>;

    /// What was assumed about the file, once it is read.
    fn notes(&self) -> Vec<String>;
}

/// A file whose rows stand under a header, and which can be read in several ways.
pub(crate) trait Grid {
    /// The first records in each way, the likeliest first. With `needs_a_row`, a first row is read however long it is.
    fn samples(&mut self, needs_a_row: bool) -> Result<Vec<Sample>>;

    /// The records of one way, from a line on.
    fn records(&mut self, view: &View, line: u64) -> Result<Box<dyn Records + '_>>;
}

/// One way to read a [`Grid`].
#[derive(Clone, PartialEq)]
pub(crate) enum View {
    Delimiter(char),
    Sheet(String),
}

impl View {
    pub fn delimiter(&self) -> Option<char> {
        if let Self::Delimiter(delimiter) = self { Some(*delimiter) } else { None }
    }

    pub fn sheet(&self) -> Option<&str> {
        if let Self::Sheet(name) = self { Some(name) } else { None }
    }

    /// Names the sheet in an error about its cells.
    pub fn blame(&self, error: Error) -> Error {
        match self {
            Self::Sheet(name) if error.kind() == ErrorKind::Refused => {
                error.within(format_args!("sheet {}", quoted(name)))
            }
            _ => error,
        }
    }
}

pub(crate) struct Sample {
    pub view: View,
    /// None is empty, and each has the number of empty rows before it.
    pub records: Vec<Record>,
}

pub(crate) enum Source<'s> {
    Grid(Box<dyn Grid + 's>),
    Json(Json<'s>),
}

impl<'s> Source<'s> {
    /// `may_be_empty` lets JSON Lines have no lines.
    pub fn open(source: &'s mut dyn Read, options: &'s ReadOptions, may_be_empty: bool) -> Result<Self> {
        let mut start = Vec::new();
        source.take(workbook::SIGNATURE.len() as u64).read_to_end(&mut start).map_err(unreadable)?;
        let is_workbook = start == workbook::SIGNATURE;
        let whole = Box::new(Cursor::new(start).chain(source));
        if is_workbook {
            return Ok(Self::Grid(Box::new(workbook::Workbook::open(whole, options)?)));
        }
        if options.sheet.is_some() {
            return Err(Error::refused("`--sheet` is for an `.xlsx` workbook, and this file is none"));
        }
        let mut text = Text::open(whole, options)?;
        text.skip_lines(options.skip)?;
        if text.first_visible()?.is_none() && !(may_be_empty && options.format == Some(Format::JsonLines)) {
            return Err(empty());
        }
        text.look_ahead()?;
        let fence = fence_end(text.rest(), options.format);
        text.advance(fence.unwrap_or(0));
        let is_json = match options.format {
            Some(format) => matches!(format, Format::Json | Format::JsonLines),
            None => json::starts(text.rest()),
        };
        Ok(if is_json {
            Self::Json(Json::new(text, fence.is_some()))
        } else {
            Self::Grid(Box::new(csv::Csv::new(text, options, fence.is_some())?))
        })
    }
}

/// The end of the line that opens a Markdown fence. Before JSON, a few lines of prose may come first.
fn fence_end(text: &str, format: Option<Format>) -> Option<usize> {
    const MAX_PROSE_LINES: usize = 10;
    let mut start = text.len() - text.trim_start().len();
    let may_have_prose = !json::starts(text) && !matches!(format, Some(Format::Csv | Format::Tsv));
    for number in 0..if may_have_prose { MAX_PROSE_LINES } else { 1 } {
        let line = first_line(&text[start..]);
        let language = line.strip_prefix(FENCE).map(str::trim);
        let is_quoted = text[..start].bytes().filter(|byte| *byte == b'"').count() % 2 == 1;
        start += line.len();
        if language.is_some_and(|language| language.chars().all(char::is_alphanumeric)) && !is_quoted {
            return (number == 0 || json::starts(&text[start..])).then_some(start);
        }
    }
    None
}

/// Passes over a closing fence, and says what follows it.
fn close_fence(text: &mut Text<'_>) -> Result<Option<String>> {
    text.skip_lines(1)?;
    let line = text.here().line;
    Ok(text
        .first_visible()?
        .map(|_| format!("the text after the Markdown fence was left out, from line {line}")))
}

fn unreadable(error: std::io::Error) -> Error {
    Error::refused(format!("cannot read it: {error}"))
}
