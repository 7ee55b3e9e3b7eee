//! From the bytes of a file to its records. Nothing here knows the table that they are for.

mod body;
mod csv;
mod encoding;
mod json;
mod json_scanner;
mod reader;
mod record;
mod text;
mod workbook;

use std::io::{Cursor, Read};

pub(crate) use body::{Blank, Body};
pub(crate) use json::Json;
pub(crate) use reader::{Grid, Records, Sample, View};
pub(crate) use record::{FieldError, Kind, Record, Syntax};
pub(crate) use text::empty;

use super::ReadOptions;
use crate::error::{Error, Result};
use crate::value::Format;
use text::{FENCE, Text, first_line, unreadable};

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
