//! One row of a file, as fields of text that know their place.

use std::io::{self, Read, Write};
use std::ops::Range;

use crate::error::Error;
use crate::value::quoted;

/// Four times the columns of a spreadsheet. It bounds the memory that a row of bare delimiters takes.
pub(super) const MAX_FIELDS: usize = 1 << 16;

/// A buffer that is filled again for each row.
#[derive(Clone, Default)]
pub(crate) struct Record {
    /// The row as the file has it, and then the values that are not a plain part of that.
    pub(super) text: String,
    pub(super) raw_length: usize,
    pub fields: Vec<Field>,
    /// For a JSON object, the name of each field.
    pub(super) keys: Vec<Range<usize>>,
    pub syntax: Syntax,
    pub place: Place,
    /// Why its fields could not be told apart. It is then one line, with one field.
    pub error: Option<FieldError>,
    /// Whether another file starts here, which was joined to the first.
    pub follows_byte_order_mark: bool,
    /// How many empty rows that stand for missing values come before it.
    pub gaps_before: u64,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Syntax {
    #[default]
    Csv,
    Sheet,
    JsonObject,
    JsonArray,
}

#[derive(Clone, Default)]
pub(crate) struct Field {
    pub(super) value: Range<usize>,
    /// Where it starts in the row as the file has it.
    pub(super) offset: usize,
    pub kind: Kind,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Kind {
    /// Text without quotes, or an empty cell.
    #[default]
    Bare,
    /// Text in quotes, or a cell of text.
    Quoted,
    /// A number of JSON or of a sheet, whose point is a decimal point.
    Number,
    /// A date of a sheet, spelled as it is stored.
    Moment,
    Null,
    /// Any other JSON value.
    Json,
    /// A formula whose result the workbook does not hold.
    Uncomputed,
}

/// What is wrong with a record, and in which field.
#[derive(Clone)]
pub(crate) struct FieldError {
    pub field: usize,
    pub problem: String,
    /// For a field that the record does not have.
    pub place: Option<Place>,
}

impl FieldError {
    pub fn new(field: usize, problem: impl ToString) -> Self {
        Self { field, problem: problem.to_string(), place: None }
    }
}

impl Syntax {
    /// What a place is counted in.
    pub fn unit(self) -> &'static str {
        if self == Self::Sheet { "row" } else { "line" }
    }

    pub fn is_json(self) -> bool {
        matches!(self, Self::JsonObject | Self::JsonArray)
    }
}

impl Record {
    pub(super) fn reset(&mut self, syntax: Syntax, place: Place) {
        self.text.clear();
        self.fields.clear();
        self.keys.clear();
        (self.syntax, self.place, self.raw_length) = (syntax, place, 0);
        (self.error, self.follows_byte_order_mark, self.gaps_before) = (None, false, 0);
    }

    /// A row of empty fields.
    pub fn blank(syntax: Syntax, line: u64, width: usize) -> Self {
        Self { syntax, place: Place::of_line(line), fields: vec![Field::default(); width], ..Self::default() }
    }

    /// Stores a value that is not a plain part of the row as the file has it.
    pub(super) fn append(&mut self, value: &str) -> Range<usize> {
        self.text.push_str(value);
        self.text.len() - value.len()..self.text.len()
    }

    /// The text of a field. A sheet has no fields after its last filled cell, so those are empty.
    #[inline]
    pub fn value(&self, field: usize) -> &str {
        self.fields.get(field).map_or("", |field| &self.text[field.value.clone()])
    }

    #[inline]
    pub fn kind(&self, field: usize) -> Kind {
        self.fields.get(field).map_or(Kind::Bare, |field| field.kind)
    }

    pub fn values(&self) -> impl ExactSizeIterator<Item = &str> {
        (0..self.fields.len()).map(|field| self.value(field))
    }

    pub fn keys(&self) -> impl ExactSizeIterator<Item = &str> {
        self.keys.iter().map(|key| &self.text[key.clone()])
    }

    /// The row as CSV or JSON has it, with its line end.
    pub fn raw(&self) -> &str {
        &self.text[..self.raw_length]
    }

    pub fn bytes(&self) -> usize {
        self.text.len()
    }

    #[inline]
    pub fn is_blank(&self, field: usize) -> bool {
        self.value(field).trim_start().is_empty()
    }

    /// The fields that are not blank.
    pub fn filled(&self) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.fields.len()).filter(|field| !self.is_blank(*field))
    }

    /// The text of the first field that is not blank.
    pub fn first_value(&self) -> &str {
        self.filled().next().map_or("", |first| self.value(first))
    }

    /// How many fields it has, apart from blank ones at its end.
    pub fn width(&self) -> usize {
        self.filled().next_back().map_or(0, |last| last + 1)
    }

    /// Whether it is an empty row. One with a quoted field is a row of empty Strings.
    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.syntax.is_json()
            && (0..self.fields.len()).all(|field| self.kind(field) == Kind::Bare && self.is_blank(field))
    }

    /// Whether a space stands between the delimiter and a field.
    pub fn has_space_before(&self, field: usize) -> bool {
        self.syntax == Syntax::Csv && self.raw()[self.fields[field].offset..].starts_with(' ')
    }

    /// A sheet's number to the 15 digits that a spreadsheet shows, where `0.1 + 0.2` is 0.3.
    pub fn shown_number(&self, field: usize) -> Option<String> {
        let text = self.value(field);
        let is_fraction = self.syntax == Syntax::Sheet && text.contains('.') && !text.contains('e');
        let number: f64 = text.parse().ok().filter(|_| is_fraction)?;
        format!("{number:.14e}").parse().ok().map(|shown: f64| shown.to_string())
    }

    /// The number of the line after it.
    pub fn next_line(&self) -> u64 {
        self.place.after(self.raw().trim_end_matches(['\r', '\n'])).line + 1
    }

    /// "line 3", or "row 3" in a sheet.
    pub fn line(&self) -> String {
        format!("{} {}", self.syntax.unit(), self.place.line)
    }

    /// A value with its line, for a message.
    pub fn cite(&self, field: usize) -> String {
        format!("{} on {}", quoted(self.value(field)), self.line())
    }

    /// Its start, for a message.
    pub fn excerpt(&self) -> String {
        match self.syntax {
            Syntax::Sheet => quoted(&Vec::from_iter(self.filled().map(|field| self.value(field))).join(", ")),
            _ => quoted(self.raw().trim()),
        }
    }

    /// `column` is the one of the table that the wrong field is for.
    pub fn refuse(&self, error: &FieldError, column: Option<&str>) -> Error {
        let field = self.fields.get(error.field).or(self.fields.last().filter(|_| !self.syntax.is_json()));
        let own = || self.place.after(&self.raw()[..field.map_or(0, |field| field.offset)]);
        let Place { line, column: character, .. } = error.place.unwrap_or_else(own);
        let named = |before: &str, after: &str| {
            column.map(|name| format!("{before}`{name}`{after}")).unwrap_or_default()
        };
        let place = match self.syntax {
            Syntax::Csv => format!("line {line}, column {}{}", error.field + 1, named(" (", ")")),
            Syntax::Sheet => format!("cell {}{line}{}", column_letters(error.field), named(" (", ")")),
            Syntax::JsonObject | Syntax::JsonArray => {
                format!("line {line}, column {character}{}", named(": ", ""))
            }
        };
        Error::refused(format!("{place}: {}", error.problem))
    }

    /// Writes all but its error and its marks, for [`Self::load`] in the same process.
    pub fn save(&self, out: &mut impl Write) -> io::Result<()> {
        let Self { text, raw_length, fields, keys, syntax, place, .. } = self;
        let head = [text.len(), *raw_length, fields.len(), keys.len(), *syntax as usize, place.column];
        let fields = fields
            .iter()
            .flat_map(|field| [field.value.start, field.value.end, field.offset, field.kind as usize]);
        let numbers = head.into_iter().chain(fields).chain(keys.iter().flat_map(|key| [key.start, key.end]));
        out.write_all(&place.line.to_le_bytes())?;
        for number in numbers {
            out.write_all(&u32::try_from(number).map_err(io::Error::other)?.to_le_bytes())?;
        }
        out.write_all(text.as_bytes())
    }

    pub fn load(&mut self, input: &mut impl Read) -> io::Result<()> {
        fn numbers<const N: usize>(input: &mut impl Read) -> io::Result<[usize; N]> {
            let mut bytes = [[0; 4]; N];
            input.read_exact(bytes.as_flattened_mut())?;
            Ok(bytes.map(|number| u32::from_le_bytes(number) as usize))
        }
        use {Kind::*, Syntax::*};
        let mut line = [0; 8];
        input.read_exact(&mut line)?;
        let [length, raw_length, fields, keys, syntax, column] = numbers(input)?;
        let place = Place { column, ..Place::of_line(u64::from_le_bytes(line)) };
        self.reset([Csv, Sheet, JsonObject, JsonArray][syntax], place);
        self.raw_length = raw_length;
        for _ in 0..fields {
            let [start, end, offset, kind] = numbers(input)?;
            let kind = [Bare, Quoted, Number, Moment, Null, Json, Uncomputed][kind];
            self.fields.push(Field { value: start..end, offset, kind });
        }
        for _ in 0..keys {
            let [start, end] = numbers(input)?;
            self.keys.push(start..end);
        }
        input.take(length as u64).read_to_string(&mut self.text).map(drop)
    }
}

/// `A` for 0, and `AA` for 26.
fn column_letters(column: usize) -> String {
    let before = (column / 26).checked_sub(1).map(column_letters).unwrap_or_default();
    format!("{before}{}", char::from(b'A' + (column % 26) as u8))
}

/// Counts lines and characters from 1. A line ends in LF, CR or CR LF.
#[derive(Clone, Copy, Default)]
pub(crate) struct Place {
    pub line: u64,
    pub column: usize,
    is_after_cr: bool,
}

impl Place {
    #[inline]
    pub(super) fn of_line(line: u64) -> Self {
        Self { line, column: 1, is_after_cr: false }
    }

    pub(super) fn after(self, text: &str) -> Self {
        let bytes = text.as_bytes();
        let Some(last) = bytes.last() else { return self };
        let (mut line, mut column, mut tail) = (self.line, self.column, text);
        for end in memchr::memchr2_iter(b'\r', b'\n', bytes) {
            let is_after_cr = end.checked_sub(1).map_or(self.is_after_cr, |before| bytes[before] == b'\r');
            line += u64::from(bytes[end] == b'\r' || !is_after_cr);
            (column, tail) = (1, &text[end + 1..]);
        }
        let characters = if tail.is_ascii() { tail.len() } else { tail.chars().count() };
        Self { line, column: column + characters, is_after_cr: *last == b'\r' }
    }
}
