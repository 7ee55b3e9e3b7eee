//! Splits one record of CSV into fields.
//!
//! The `csv` crate cannot serve here: it accepts any quoting, so an unclosed
//! quote swallows rows in silence, and it does not tell `""` from an empty field.

use std::borrow::Cow;

/// Four times the columns of a spreadsheet. It bounds the memory that a row of bare delimiters takes.
const MOST_FIELDS: usize = 1 << 16;

#[derive(Clone, Copy)]
pub(super) struct Dialect {
    pub delimiter: u8,
    pub has_quotes: bool,
}

/// Where a field's text is, without its quotes.
#[derive(Clone, Copy)]
pub(super) struct Field {
    pub start: usize,
    end: usize,
    pub is_quoted: bool,
    has_doubled_quotes: bool,
}

impl Field {
    #[inline]
    pub fn raw(self, text: &str) -> &str {
        &text[self.start..self.end]
    }

    #[inline]
    pub fn value(self, text: &str) -> Cow<'_, str> {
        let raw = self.raw(text);
        if self.has_doubled_quotes { raw.replace("\"\"", "\"").into() } else { raw.into() }
    }

    pub fn is_blank(self, text: &str) -> bool {
        self.raw(text).trim_start().is_empty()
    }
}

/// What is wrong with a record, and in which field.
pub(super) struct Flaw {
    pub field: usize,
    pub offset: usize,
    pub problem: String,
}

/// Whether a record is an empty row. One with a quoted field is a row of empty Strings.
pub(super) fn is_empty_row(text: &str, fields: &[Field]) -> bool {
    fields.iter().all(|field| !field.is_quoted && field.is_blank(text))
}

impl Dialect {
    /// Finds the fields of the record that `text` starts with, and gives its length with its line end.
    /// Gives `None` if the record may go on beyond a text that is not complete.
    pub fn split(
        self,
        text: &str,
        is_complete: bool,
        fields: &mut Vec<Field>,
    ) -> Result<Option<usize>, Flaw> {
        let bytes = text.as_bytes();
        let ends_field = |byte: u8| byte == self.delimiter || byte == b'\n' || byte == b'\r';
        let after_padding = |from: usize| {
            from + bytes[from..].iter().take_while(|byte| **byte == b' ' && self.delimiter != b' ').count()
        };
        fields.clear();
        let mut start = 0;
        loop {
            let flaw =
                |problem: &str| Flaw { field: fields.len(), offset: start, problem: problem.to_owned() };
            if fields.len() == MOST_FIELDS {
                return Err(flaw(&format!("the row has more than the limit of {MOST_FIELDS} fields")));
            }
            let opening = after_padding(start);
            let (field, end) = if self.has_quotes && bytes.get(opening) == Some(&b'"') {
                let Some(field) = quoted_field(bytes, opening + 1) else {
                    return if is_complete { Err(flaw(UNCLOSED)) } else { Ok(None) };
                };
                (field, after_padding(field.end + 1))
            } else {
                let length = bytes[start..].iter().position(|byte| ends_field(*byte));
                let end = length.map_or(bytes.len(), |length| start + length);
                (Field { start, end, is_quoted: false, has_doubled_quotes: false }, end)
            };
            if bytes.get(end).is_some_and(|byte| !ends_field(*byte)) {
                return Err(flaw(if field.raw(text).contains(['\r', '\n']) {
                    UNCLOSED
                } else {
                    CLOSED_EARLY
                }));
            }
            fields.push(field);
            match &bytes[end..] {
                [] => return Ok(is_complete.then_some(end)),
                // Its LF would pass for an empty line.
                [b'\r'] if !is_complete => return Ok(None),
                [b'\r', b'\n', ..] => return Ok(Some(end + 2)),
                [b'\r' | b'\n', ..] => return Ok(Some(end + 1)),
                _ => start = end + 1,
            }
        }
    }
}

const UNCLOSED: &str = "the quote that opens this field is never closed; \
                        close it, or add `--no-quotes` if quotes are plain text in this file";
const CLOSED_EARLY: &str = "there is text after this field's closing quote; \
                            write a quote within a field as \"\", or add `--no-quotes` if quotes are plain text in this file";

/// The field whose text starts at `start`, if its closing quote is there.
fn quoted_field(bytes: &[u8], start: usize) -> Option<Field> {
    let mut from = start;
    loop {
        let end = from + memchr::memchr(b'"', &bytes[from..])?;
        if bytes.get(end + 1) != Some(&b'"') {
            return Some(Field { start, end, is_quoted: true, has_doubled_quotes: from != start });
        }
        from = end + 2;
    }
}
