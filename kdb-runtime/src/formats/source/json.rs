//! Splits JSON and JSON Lines into records.
//!
//! A row is an object or an array. Rows stand in an array or one after another, and only one is in memory
//! at a time.

use std::ops::Range;

use super::json_scanner::{Scanner, Stop};
use super::reader::Records;
use super::record::{Field, Kind, MAX_FIELDS, Record, Syntax};
use super::text::{FENCE, Text};
use crate::error::{Error, Result};
use crate::value::{json, quoted};

const CSV_FOR_JSON: &str = "a row in JSON is an object or an array; if this file is CSV, add `--format csv`";
const NOT_A_ROW: &str = "this is no row, which in JSON is an object or an array; remove it";

pub(crate) struct Json<'s> {
    text: Text<'s>,
    is_fenced: bool,
    position: Position,
    /// Whether the array of rows is a member of an object that has not been closed.
    is_wrapped: bool,
    /// If a row can start with an array, `[[` need not start an array of rows.
    pub starts_with_multiset: bool,
    notes: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Position {
    Outside,
    BeforeRow,
    AfterRow,
}

/// Whether a text that has no known format is JSON.
pub(super) fn starts(text: &str) -> bool {
    let mut scanner = Scanner { text, at: 0 };
    matches!(scanner.peek(), Ok(b'[' | b'{'))
}

impl<'s> Json<'s> {
    pub(super) fn new(text: Text<'s>, is_fenced: bool) -> Self {
        let position = Position::Outside;
        Self { text, is_fenced, position, is_wrapped: false, starts_with_multiset: false, notes: Vec::new() }
    }

    /// If the file is one object around arrays of rows, as in `{"data": [...]}`, moves to the one whose first row
    /// has the most keys that `is_column` holds of, and among equals the longest. `marks_row` tells a key of a row itself.
    pub fn enter_wrapper(&mut self, marks_row: impl Fn(&str) -> bool, is_column: impl Fn(&str) -> bool) {
        let text = self.text.rest();
        let name =
            |key: Option<Range<usize>>| key.and_then(|key| json::string(&text[key]).ok()).unwrap_or_default();
        let (mut scanner, mut lists, mut is_row) = (Scanner { text, at: 0 }, Vec::new(), false);
        let scanned = scanner.members(b'}', |scanner, key| {
            let (key, start, mut first) = (name(key), scanner.at, Scanner { ..*scanner });
            let value = scanner.value();
            is_row |= marks_row(&key);
            // Arrays in an array under a column's name are a multiset that is nested by mistake.
            let starts_row = |byte: u8| byte == b'{' || (byte == b'[' && !is_column(&key));
            if first.take(b'[').is_ok() && first.peek().is_ok_and(starts_row) {
                let mut columns = 0;
                _ = first.members(b'}', |row, key| {
                    columns += usize::from(is_column(&name(key)));
                    row.value().map(drop)
                });
                lists.push((columns, value.as_ref().map_or(usize::MAX, Range::len), start, key));
            }
            value.map(drop)
        });
        let is_alone = scanned.is_err() || !matches!(scanner.peek(), Ok(b'{' | b'[' | b','));
        lists.sort();
        if let Some((.., start, key)) = lists.pop().filter(|_| is_alone && !is_row) {
            let others: String =
                lists.iter().map(|(.., other)| format!(", and not {}", quoted(other))).collect();
            self.notes.push(format!(
                "the rows are those under the key {}{others}; all else was left out",
                quoted(&key)
            ));
            self.text.advance(start + 1);
            (self.position, self.is_wrapped) = (Position::BeforeRow, true);
        }
    }

    /// Runs `scan` on ever more text until it is enough, and gives its result and how far it went.
    fn scan<T>(
        &mut self,
        mut scan: impl FnMut(&mut Scanner<'_>) -> Result<T, Stop>,
    ) -> Result<Option<(T, usize)>> {
        loop {
            let mut scanner = Scanner { text: self.text.rest(), at: 0 };
            match scan(&mut scanner) {
                Ok(found) => return Ok(Some((found, scanner.at))),
                Err(Stop::Cut) if self.text.is_complete() => return Ok(None),
                Err(Stop::Cut) => self.text.extend_row()?,
                Err(Stop::Malformed(offset, problem)) => {
                    return Err(self
                        .text
                        .refuse(offset, format!("this is not JSON ({problem}); correct it")));
                }
            }
        }
    }

    /// Passes over white space and comments, and gives the next byte.
    fn peek(&mut self) -> Result<Option<u8>> {
        let Some((next, length)) = self.scan(|scanner| scanner.peek())? else {
            let mut scanner = Scanner { text: self.text.rest(), at: 0 };
            _ = scanner.peek();
            return match &scanner.text[scanner.at..] {
                rest if rest.is_empty() || rest.starts_with("//") => Ok(None),
                _ => Err(self.text.refuse(scanner.at, "this comment is never closed")),
            };
        };
        self.text.advance(length);
        Ok(Some(next))
    }

    /// Tells an array of rows from a row that is an array.
    fn starts_list(&mut self) -> Result<bool> {
        let starts_with_multiset = self.starts_with_multiset;
        let found = self.scan(|scanner| {
            scanner.take(b'[')?;
            Ok(match scanner.peek()? {
                b'[' => !starts_with_multiset || scanner.take(b'[').and_then(|()| scanner.peek())? == b'[',
                second => matches!(second, b'{' | b']'),
            })
        });
        Ok(found?.is_none_or(|(is_list, _)| is_list))
    }

    fn leave_wrapper(&mut self) -> Result<()> {
        let rest =
            self.scan(|scanner| scanner.later_members(b'}', |scanner, _| scanner.value().map(drop)))?;
        let ((), length) = rest.ok_or_else(|| self.cut_short("object"))?;
        self.text.advance(length);
        match self.peek()? {
            Some(b'{' | b'[') => Err(self.text.refuse(
                0,
                "each object of this file holds an array of objects; add `--json-text` if that is a column's value",
            )),
            _ => Ok(()),
        }
    }

    fn read_row(&mut self, record: &mut Record) -> Result<()> {
        let syntax = match self.text.rest().bytes().next() {
            Some(b'{') => Syntax::JsonObject,
            Some(b'[') => Syntax::JsonArray,
            _ if self.may_be_csv() => return Err(self.text.refuse(0, CSV_FOR_JSON)),
            _ => return Err(self.text.refuse(0, NOT_A_ROW)),
        };
        let place = self.text.here();
        let scanned = self.scan(|scanner| {
            record.reset(syntax, place);
            scanner.members(if syntax == Syntax::JsonObject { b'}' } else { b']' }, |scanner, key| {
                if record.fields.len() == MAX_FIELDS {
                    return Err(scanner.malformed(&format!("a row may have {MAX_FIELDS} values")));
                }
                let value = scanner.value()?;
                record.keys.extend(key);
                record.fields.push(Field { offset: value.start, value, kind: Kind::Json });
                Ok(())
            })
        });
        let ((), length) = match scanned {
            Err(error) if syntax == Syntax::JsonArray && self.may_be_csv() => {
                return Err(Error::refused(format!("{error}, or add `--format csv` if the file is CSV")));
            }
            scanned => scanned?.ok_or_else(|| self.cut_short("row"))?,
        };
        let raw = &self.text.rest()[..length];
        record.text.push_str(raw);
        record.raw_length = length;
        let content = |record: &mut Record, string: Range<usize>| match &raw[string.clone()] {
            plain if !plain.contains('\\') => Ok(string.start + 1..string.end - 1),
            escaped => json::string(escaped)
                .map(|text| record.append(&text))
                .map_err(|error| self.text.refuse(string.start, error)),
        };
        for index in 0..record.keys.len() {
            record.keys[index] = content(record, record.keys[index].clone())?;
        }
        for index in 0..record.fields.len() {
            let value = record.fields[index].value.clone();
            (record.fields[index].kind, record.fields[index].value) = match raw.as_bytes()[value.start..] {
                [b'"', ..] => (Kind::Quoted, content(record, value)?),
                [b'n', ..] => (Kind::Null, value.start..value.start),
                [b'N' | b'I', ..] | [b'-', b'I', ..] => (Kind::Bare, value),
                [b'-' | b'0'..=b'9', ..] => (Kind::Number, value),
                _ => (Kind::Json, value),
            };
        }
        self.text.end_row(length)
    }

    /// CSV can start with a bracket too.
    fn may_be_csv(&self) -> bool {
        self.position == Position::Outside && self.text.here().line == 1
    }

    fn cut_short(&self, what: &str) -> Error {
        let problem = format!("the file ends before its {what} does; it may have been cut short");
        self.text.refuse(self.text.rest().trim_end().len(), problem)
    }
}

impl Records for Json<'_> {
    fn read(&mut self, record: &mut Record) -> Result<bool> {
        use Position::{AfterRow, BeforeRow, Outside};
        loop {
            match (self.peek()?, self.position) {
                (None, Outside) => return Ok(false),
                (None, _) => return Err(self.cut_short("array")),
                (Some(b'`'), Outside) if self.is_fenced => {
                    self.text.look_ahead()?;
                    if self.text.rest().starts_with(FENCE) {
                        self.notes.extend(self.text.close_fence()?);
                        return Ok(false);
                    }
                    self.is_fenced = false;
                }
                (Some(b','), Outside) => self.text.advance(1),
                (Some(b'['), Outside) if self.starts_list()? => {
                    self.text.advance(1);
                    self.position = BeforeRow;
                }
                (Some(b']'), BeforeRow | AfterRow) => {
                    self.text.advance(1);
                    self.position = Outside;
                    if std::mem::take(&mut self.is_wrapped) {
                        self.leave_wrapper()?;
                    }
                }
                (Some(b','), AfterRow) => {
                    self.text.advance(1);
                    self.position = BeforeRow;
                }
                (Some(_), AfterRow) => {
                    return Err(self.text.refuse(0, "this is not JSON; a `,` or a `]` must follow a row"));
                }
                (Some(_), position) => {
                    self.read_row(record)?;
                    self.position = if position == Outside { Outside } else { AfterRow };
                    return Ok(true);
                }
            }
        }
    }

    fn notes(&self) -> Vec<String> {
        self.notes.iter().cloned().chain(self.text.note()).collect()
    }
}
