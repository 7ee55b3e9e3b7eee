//! Splits CSV and TSV into records.
//!
//! The `csv` crate cannot serve here: it accepts any quoting, so an unclosed
//! quote swallows rows in silence, and it does not tell `""` from an empty field.

use super::reader::{Grid, MAX_SAMPLE_ROWS, Records, Sample, View};
use super::record::{Field, FieldError, Kind, MAX_FIELDS, Place, Record, Syntax};
use super::text::{FENCE, Text, first_line};
use crate::error::{Error, Result};
use crate::formats::ReadOptions;
use crate::value::Format;

const UNCLOSED: &str = "the quote that opens this field is never closed; \
                        close it, or add `--no-quotes` if quotes are plain text in this file";
const CLOSED_EARLY: &str = "there is text after this field's closing quote; \
                            write a quote within a field as \"\", or add `--no-quotes` if quotes are plain text in this file";

pub(super) struct Csv<'s> {
    text: Text<'s>,
    /// Those that the file may have, the likeliest first.
    delimiters: Vec<u8>,
    dialect: Dialect,
    is_fenced: bool,
    notes: Vec<String>,
    /// The first line with a quoted field that may have swallowed rows.
    swallowing_quote: Option<u64>,
}

#[derive(Clone, Copy)]
struct Dialect {
    delimiter: u8,
    has_quotes: bool,
}

/// How much of the text a record took.
struct Extent {
    bytes: usize,
    /// Whether a field has a line end in it.
    spans_lines: bool,
}

impl<'s> Csv<'s> {
    /// Passes over Excel's `sep=` line.
    pub fn new(mut text: Text<'s>, options: &ReadOptions, is_fenced: bool) -> Result<Self> {
        let visible = text.rest().len() - text.rest().trim_start().len();
        let blank_lines = text.rest()[..visible].rfind(['\r', '\n']).map_or(0, |end| end + 1);
        let line = first_line(&text.rest()[blank_lines..]);
        let hinted = separator_hint(line);
        text.advance(hinted.map_or(0, |_| blank_lines + line.len()));
        let delimiters = match options.delimiter.or(hinted) {
            Some(delimiter) if delimiter.is_ascii() && !matches!(delimiter, '"' | '\r' | '\n') => {
                vec![delimiter as u8]
            }
            Some(other) => {
                return Err(Error::refused(format!(
                    "{other:?} cannot be the delimiter, which is an ASCII character other than a quote or a line end"
                )));
            }
            None if options.format == Some(Format::Tsv) => b"\t,;|".to_vec(),
            None => b",;\t|".to_vec(),
        };
        let dialect = Dialect { delimiter: delimiters[0], has_quotes: !options.no_quotes };
        Ok(Self { text, delimiters, dialect, is_fenced, notes: Vec::new(), swallowing_quote: None })
    }

    /// The first records of the text that is decoded, and whether the first may be longer than that.
    fn sample(&self, delimiter: u8) -> (Sample, bool) {
        let (mut rest, mut place, mut gaps) = (self.text.rest(), self.text.here(), 0);
        let (mut records, mut is_cut, mut record) = (Vec::new(), false, Record::default());
        let dialect = Dialect { delimiter, ..self.dialect };
        while !rest.is_empty() && records.len() < MAX_SAMPLE_ROWS && !self.closes_fence(rest) {
            let extent = dialect.split(rest, self.text.is_complete(), place, &mut record).or_else(|| {
                is_cut |= records.is_empty();
                // A stray quote in a title must hide no header.
                dialect.split(rest, true, place, &mut record).filter(|extent| extent.bytes < rest.len())
            });
            let Some(Extent { bytes, .. }) = extent else { break };
            (place, rest) = (place.after(&rest[..bytes]), &rest[bytes..]);
            if record.is_empty() {
                gaps += 1;
            } else {
                record.gaps_before = std::mem::take(&mut gaps);
                records.push(std::mem::take(&mut record));
            }
        }
        is_cut |= records.is_empty() && !self.text.is_complete();
        (Sample { view: View::Delimiter(delimiter.into()), records }, is_cut)
    }

    fn closes_fence(&self, rest: &str) -> bool {
        self.is_fenced && first_line(rest).trim() == FENCE
    }

    /// Whether each line of a record would be a row of the same width, were quotes plain text.
    fn may_have_swallowed_rows(&self, record: &Record) -> bool {
        let width = |line: &str| line.bytes().filter(|byte| *byte == self.dialect.delimiter).count() + 1;
        let mut lines = record.raw().split(['\r', '\n']).filter(|line| !line.is_empty());
        lines.all(|line| width(line) == record.fields.len())
    }
}

impl Grid for Csv<'_> {
    fn samples(&mut self, needs_a_row: bool) -> Result<Vec<Sample>> {
        while needs_a_row && self.sample(self.delimiters[0]).1 {
            self.text.extend_row()?;
        }
        Ok(self.delimiters.iter().map(|delimiter| self.sample(*delimiter).0).collect())
    }

    fn records(&mut self, view: &View, line: u64) -> Result<Box<dyn Records + '_>> {
        if let View::Delimiter(delimiter) = view {
            self.dialect.delimiter = *delimiter as u8;
        }
        self.text.skip_lines(line.saturating_sub(self.text.here().line))?;
        Ok(Box::new(self))
    }
}

impl Records for &mut Csv<'_> {
    fn read(&mut self, record: &mut Record) -> Result<bool> {
        loop {
            let (rest, is_complete) = (self.text.rest(), self.text.is_complete());
            if rest.is_empty() && is_complete {
                return Ok(false);
            }
            let Some(extent) = self.dialect.split(rest, is_complete, self.text.here(), record) else {
                self.text.extend_row()?;
                continue;
            };
            if self.closes_fence(rest) {
                self.notes.extend(self.text.close_fence()?);
                return Ok(false);
            }
            if !extent.spans_lines {
                return self.text.end_line(extent.bytes).map(|()| true);
            }
            if self.swallowing_quote.is_none() && self.may_have_swallowed_rows(record) {
                self.swallowing_quote = Some(record.place.line);
            }
            return self.text.end_row(extent.bytes).map(|()| true);
        }
    }

    fn notes(&self) -> Vec<String> {
        let swallowed = self.swallowing_quote.map(|line| {
            format!(
                "a field in quotes that starts on line {line} holds lines that look like rows; \
                 if they are rows, and quotes are plain text in this file, add `--no-quotes`"
            )
        });
        self.notes.iter().cloned().chain(swallowed).chain(self.text.note()).collect()
    }
}

fn separator_hint(line: &str) -> Option<char> {
    let (key, value) = line.trim_end_matches(['\r', '\n']).trim_start_matches('"').split_once('=')?;
    let mut characters = value.chars();
    let separator =
        characters.next().filter(|mark| key.eq_ignore_ascii_case("sep") && !mark.is_alphanumeric())?;
    characters.all(|padding| padding == separator || padding == '"').then_some(separator)
}

impl Dialect {
    /// Fills `record` with the one that `text` starts with. Gives `None` if it may go on beyond a text that is not complete.
    #[inline]
    fn split(self, text: &str, is_complete: bool, place: Place, record: &mut Record) -> Option<Extent> {
        record.reset(Syntax::Csv, place);
        let row = text.strip_prefix('\u{FEFF}').unwrap_or(text);
        record.follows_byte_order_mark = row.len() < text.len();
        let (length, has_quotes) = match self.find_fields(row, is_complete, &mut record.fields) {
            Ok(found) => found?,
            Err((offset, problem)) => {
                let (line, field) = (first_line(row), record.fields.len());
                if line.len() == row.len() && !is_complete {
                    return None;
                }
                record.error = Some(FieldError { field, problem, place: Some(place.after(&row[..offset])) });
                record.fields =
                    vec![Field { value: 0..line.trim_end().len(), offset: 0, kind: Kind::Quoted }];
                (line.len(), false)
            }
        };
        record.text.push_str(&row[..length]);
        record.raw_length = length;
        let mut spans_lines = false;
        for index in 0..if has_quotes { record.fields.len() } else { 0 } {
            let value = &row[record.fields[index].value.clone()];
            if record.kind(index) == Kind::Quoted
                && memchr::memchr3(b'"', b'\n', b'\r', value.as_bytes()).is_some()
            {
                spans_lines |= value.contains(['\r', '\n']);
                record.fields[index].value = record.append(&value.replace("\"\"", "\""));
            }
        }
        Some(Extent { bytes: text.len() - row.len() + length, spans_lines })
    }

    /// Gives the record's length with its line end, and whether it has a quoted field. The error has an offset.
    #[inline]
    fn find_fields(
        self,
        text: &str,
        is_complete: bool,
        fields: &mut Vec<Field>,
    ) -> Result<Option<(usize, bool)>, (usize, String)> {
        let bytes = text.as_bytes();
        let ends_field = |byte: u8| byte == self.delimiter || byte == b'\n' || byte == b'\r';
        let after_padding = |from: usize| {
            from + bytes[from..].iter().take_while(|byte| **byte == b' ' && self.delimiter != b' ').count()
        };
        let (mut offset, mut has_quotes) = (0, false);
        loop {
            if fields.len() == MAX_FIELDS {
                return Err((offset, format!("the row has more than the limit of {MAX_FIELDS} fields")));
            }
            let opening = after_padding(offset);
            let (field, end) = if self.has_quotes && bytes.get(opening) == Some(&b'"') {
                let Some(closing) = closing_quote(bytes, opening + 1) else {
                    return if is_complete { Err((offset, UNCLOSED.to_owned())) } else { Ok(None) };
                };
                has_quotes = true;
                (
                    Field { value: opening + 1..closing, offset, kind: Kind::Quoted },
                    after_padding(closing + 1),
                )
            } else {
                let length = bytes[offset..].iter().position(|byte| ends_field(*byte));
                let end = length.map_or(bytes.len(), |length| offset + length);
                (Field { value: offset..end, offset, kind: Kind::Bare }, end)
            };
            if bytes.get(end).is_some_and(|byte| !ends_field(*byte)) {
                let problem = if text[field.value].contains(['\r', '\n']) { UNCLOSED } else { CLOSED_EARLY };
                return Err((offset, problem.to_owned()));
            }
            fields.push(field);
            match &bytes[end..] {
                [] => return Ok(is_complete.then_some((end, has_quotes))),
                // Its LF would pass for an empty line.
                [b'\r'] if !is_complete => return Ok(None),
                [b'\r', b'\n', ..] => return Ok(Some((end + 2, has_quotes))),
                [b'\r' | b'\n', ..] => return Ok(Some((end + 1, has_quotes))),
                _ => offset = end + 1,
            }
        }
    }
}

fn closing_quote(bytes: &[u8], mut from: usize) -> Option<usize> {
    loop {
        let quote = from + memchr::memchr(b'"', &bytes[from..])?;
        if bytes.get(quote + 1) != Some(&b'"') {
            return Some(quote);
        }
        from = quote + 2;
    }
}
