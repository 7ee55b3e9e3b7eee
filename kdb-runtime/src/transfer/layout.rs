//! Finds the delimiter and the header of CSV and TSV.
//!
//! The table's schema is the evidence: the header is the line that names most of
//! its columns, and the delimiter is the one under which it does. With no
//! header, the delimiter is the one under which the lines are rows.

use std::cmp::Reverse;

use super::delimited::Layout;
use super::record::{Dialect, Field, Flaw, is_empty_row};
use super::target::Target;
use super::text::{self, Text, first_line};
use crate::error::{Error, Result};
use crate::value::{Format, quoted};

/// How many lines are searched for the header.
const MOST_LINES: usize = 100;

/// Leaves `text` at the first row.
pub(super) fn find(text: &mut Text<'_>, target: &Target<'_>, notes: &mut Vec<String>) -> Result<Layout> {
    let dialects = dialects(text, target)?;
    let header = (!target.options.no_header).then(|| best_header(text, target, &dialects)).flatten();
    if let Some(header) = header.as_ref().filter(|header| header.missing(target).is_none()) {
        let layout = header.layout(text, target)?;
        notes.extend(check_title(text, target, &layout, header.record.start)?);
        text.advance(header.record.start + header.record.length);
        return Ok(layout);
    }
    let problem = if target.options.no_header || !target.is_all_text() {
        match without_header(text, target, &dialects)? {
            Ok(layout) => {
                let mark = char::from(layout.dialect.delimiter);
                if target.width() == 1 && target.options.delimiter.is_none() && matches!(mark, ';' | '|') {
                    notes.push(format!(
                        "{mark:?} was read as the start of an empty column; `--delimiter ,` keeps it"
                    ));
                }
                return Ok(layout);
            }
            Err(problem) if target.options.no_header => return Err(problem),
            Err(problem) => format!("{problem}\nNor is that line a header"),
        }
    } else {
        let first = lines(text.rest()).next().unwrap_or(0);
        format!("line {}: there is no header", text.place(first).line)
    };
    // A row that happens to hold a column's name is no attempt at a header.
    let is_row = |record: &Record| {
        !target.is_all_text()
            && record.as_row(text, target, &Layout::in_order(record.dialect, target)).is_ok()
    };
    match header.filter(|header| !is_row(&header.record)) {
        Some(header) => header.layout(text, target),
        None => Err(Error::refused(format!(
            "{problem} that names the columns of {}. Add `--no-header` if the file has none, \
             `--rename NAME=COLUMN` if it has other names, or `--skip LINES` to pass over a title",
            target.schema
        ))),
    }
}

/// The dialects that the file may be in, the likeliest first. Passes over Excel's `sep=` line.
fn dialects(text: &mut Text<'_>, target: &Target<'_>) -> Result<Vec<Dialect>> {
    let visible = text.rest().len() - text.rest().trim_start().len();
    text.advance(text.rest()[..visible].rfind(['\r', '\n']).map_or(0, |end| end + 1));
    text.look_ahead()?;
    let line = first_line(text.rest());
    let hinted = separator_hint(line);
    text.advance(hinted.map_or(0, |_| line.len()));
    let delimiters = match target.options.delimiter.or(hinted) {
        Some(delimiter) if delimiter.is_ascii() && !matches!(delimiter, '"' | '\r' | '\n') => {
            vec![delimiter as u8]
        }
        Some(other) => {
            return Err(Error::refused(format!(
                "{other:?} cannot be the delimiter, which is an ASCII character other than a quote or a line end"
            )));
        }
        None if target.options.format == Some(Format::Tsv) => b"\t,;|".to_vec(),
        None => b",;\t|".to_vec(),
    };
    let has_quotes = !target.options.no_quotes;
    Ok(delimiters.into_iter().map(|delimiter| Dialect { delimiter, has_quotes }).collect())
}

fn separator_hint(line: &str) -> Option<char> {
    let (key, value) = line.trim_end_matches(['\r', '\n']).trim_start_matches('"').split_once('=')?;
    let mut characters = value.chars();
    let separator =
        characters.next().filter(|mark| key.eq_ignore_ascii_case("sep") && !mark.is_alphanumeric())?;
    characters.all(|padding| padding == separator || padding == '"').then_some(separator)
}

/// Where the first lines that are not blank start.
fn lines(text: &str) -> impl Iterator<Item = usize> {
    let next =
        |start: &usize| Some(start + first_line(&text[*start..]).len()).filter(|next| *next < text.len());
    let starts = std::iter::successors(Some(0), next);
    starts.filter(|start| !first_line(&text[*start..]).trim().is_empty()).take(MOST_LINES)
}

/// A record near the start of the file.
struct Record {
    dialect: Dialect,
    start: usize,
    length: usize,
    /// Placed from `start`.
    fields: Vec<Field>,
}

impl Record {
    fn at(text: &Text<'_>, start: usize, dialect: Dialect) -> Result<Option<Self>, Flaw> {
        let mut fields = Vec::new();
        let length = dialect.split(&text.rest()[start..], text.is_complete(), &mut fields);
        let length = length.map_err(|flaw| Flaw { offset: start + flaw.offset, ..flaw })?;
        Ok(length.map(|length| Self { dialect, start, length, fields }))
    }

    /// The first records that are not empty rows, up to one that is malformed or not yet decoded.
    fn leading(text: &Text<'_>, dialect: Dialect) -> (Vec<Self>, Option<Flaw>) {
        let (mut records, mut start) = (Vec::new(), 0);
        while start < text.rest().len() && records.len() < MOST_LINES {
            match Self::at(text, start, dialect) {
                Ok(Some(record)) => {
                    start += record.length;
                    records.extend((!is_empty_row(record.text(text), &record.fields)).then_some(record));
                }
                other => return (records, other.err()),
            }
        }
        (records, None)
    }

    fn text<'t>(&self, text: &'t Text<'_>) -> &'t str {
        &text.rest()[self.start..][..self.length]
    }

    fn as_row(&self, text: &Text<'_>, target: &Target<'_>, layout: &Layout) -> Result<(), Flaw> {
        let row = layout.read_row(target, self.text(text), &self.fields, |_| {});
        row.map_err(|flaw| Flaw { offset: self.start + flaw.offset, ..flaw })
    }

    fn filled(&self, text: &Text<'_>) -> impl Iterator<Item = &Field> {
        self.fields.iter().filter(|field| !field.is_blank(self.text(text)))
    }
}

/// Whether a space follows each delimiter, as in `a, b, c`. Some writers leave it out before a quote.
fn is_padded(text: &Text<'_>, records: &[Record]) -> bool {
    let mut has_padding = false;
    for record in records {
        for field in record.filled(text).skip(1) {
            let first = field.start - 2 * usize::from(field.is_quoted);
            match record.text(text).as_bytes()[first] {
                b' ' => has_padding = true,
                _ if field.is_quoted => {}
                _ => return false,
            }
        }
    }
    has_padding
}

/// A record that names some of the table's columns.
struct Header {
    record: Record,
    /// For each field, the column that it names.
    columns: Vec<Option<usize>>,
    /// For each column, the first field that names it.
    sources: Vec<Option<usize>>,
}

fn best_header(text: &Text<'_>, target: &Target<'_>, dialects: &[Dialect]) -> Option<Header> {
    // Each line is tried afresh, so that a stray quote in a title hides nothing.
    let places = lines(text.rest()).flat_map(|start| dialects.iter().map(move |dialect| (start, *dialect)));
    let headers = places.filter_map(|(start, dialect)| {
        let record = Record::at(text, start, dialect).ok()??;
        let names = record.fields.iter().map(|field| field.value(record.text(text)));
        let columns: Vec<_> = names.map(|name| target.column(&name)).collect();
        let mut sources = vec![None; target.width()];
        for (field, column) in columns.iter().enumerate() {
            column.map(|column| sources[column].get_or_insert(field));
        }
        sources.iter().any(Option::is_some).then_some(Header { record, columns, sources })
    });
    headers.min_by_key(|header| {
        (Reverse(header.sources.iter().flatten().count()), header.record.start, Reverse(header.columns.len()))
    })
}

impl Header {
    /// A column that it must name and does not.
    fn missing(&self, target: &Target<'_>) -> Option<usize> {
        (0..target.width()).find(|column| self.sources[*column].is_none() && !target.has_fill(*column))
    }

    fn layout(&self, text: &Text<'_>, target: &Target<'_>) -> Result<Layout> {
        let Record { dialect, start, ref fields, .. } = self.record;
        let header = self.record.text(text);
        let line = text.place(start).line;
        let width = fields.iter().rposition(|field| !field.is_blank(header)).map_or(0, |last| last + 1);
        let lack = self
            .missing(target)
            .map(|column| format!("the header lacks the column `{}`", target.name(column)));
        let mut unnamed = Vec::new();
        for (index, field) in fields[..width].iter().enumerate() {
            let name = field.value(header);
            let problem = match self.columns[index] {
                Some(column) if self.sources[column] == Some(index) => continue,
                Some(column) => {
                    format!(
                        "{} names the column `{}` a second time; remove one of the two",
                        quoted(&name),
                        target.name(column)
                    )
                }
                None if target.options.ignore_unknown => continue,
                None if field.is_blank(header) => {
                    unnamed.push(index);
                    continue;
                }
                None => match &lack {
                    Some(lack) => format!("{lack}, and {}", target.unknown_column(&name)),
                    None => target.unknown_column(&name),
                },
            };
            return Err(Error::refused(format!("line {line}, column {}: {problem}", index + 1)));
        }
        if let Some((lack, column)) = lack.zip(self.missing(target)) {
            return Err(Error::refused(format!(
                "line {line}: {lack}; add it, or give every row one value with `--fill {}=VALUE`",
                target.name(column)
            )));
        }
        Ok(Layout {
            dialect,
            sources: self.sources.clone(),
            width,
            unnamed,
            is_padded: is_padded(text, std::slice::from_ref(&self.record)),
            header: Some(header.trim_end().to_owned()),
        })
    }
}

/// Makes sure that no row stands above the header, and says what does.
fn check_title(
    text: &Text<'_>,
    target: &Target<'_>,
    layout: &Layout,
    header: usize,
) -> Result<Option<String>> {
    let above: Vec<_> = lines(text.rest()).take_while(|start| *start < header).collect();
    let records = above.iter().filter_map(|start| Record::at(text, *start, layout.dialect).ok().flatten());
    // In a table of one text column anything is a row, so there a title has only one line.
    let excused = usize::from(target.width() == 1 && target.is_all_text());
    let mut rows = records.filter(|record| {
        record.as_row(text, target, layout).is_ok()
            && record.filled(text).count() >= target.width().min(2)
            && !record.text(text).starts_with('#')
    });
    let header_line = text.place(header).line;
    if let Some(row) = rows.nth(excused) {
        return Err(Error::refused(format!(
            "line {}: this looks like a row, but the header is below it, on line {header_line}; \
             move the header up, add `--skip {}` to leave out all above it, or add `--no-header` if it is a row too",
            text.place(row.start).line,
            header_line - 1
        )));
    }
    Ok(above.first().map(|title| {
        let title = quoted(first_line(&text.rest()[*title..]).trim_end());
        format!("the header is on line {header_line}; the text above it was left out, from {title}")
    }))
}

/// The layout under which the first record is a row, or else why it is none.
fn without_header(text: &mut Text<'_>, target: &Target<'_>, dialects: &[Dialect]) -> Result<Result<Layout>> {
    while !text.is_complete()
        && matches!(Record::leading(text, dialects[0]), (records, None) if records.is_empty())
    {
        text.extend_row()?;
    }
    let mut readings: Vec<_> = dialects.iter().map(|dialect| Reading::new(text, target, *dialect)).collect();
    if readings.iter().any(|reading| reading.is_empty) {
        return Err(text::empty());
    }
    readings.sort_by_key(|reading| Reverse(reading.rank()));
    if let [best, next, ..] = &readings[..]
        && (best.flaw.is_none() && next.flaw.is_none() && best.rows == next.rows && target.width() > 1)
    {
        let [one, other] = [best, next].map(|reading| char::from(reading.layout.dialect.delimiter));
        return Err(text.refuse(
            0,
            format_args!("both {one:?} and {other:?} could separate the fields; name the `--delimiter`"),
        ));
    }
    let Reading { layout, flaw, .. } = readings.swap_remove(0);
    Ok(match flaw {
        Some(flaw) => Err(layout.refuse(text, target, &flaw)),
        None => Ok(layout),
    })
}

/// How the start of a file with no header fares in one dialect.
struct Reading {
    layout: Layout,
    /// Why the first record is not a row.
    flaw: Option<Flaw>,
    /// How many of the leading records are rows.
    rows: usize,
    first_width: usize,
    is_empty: bool,
}

impl Reading {
    fn new(text: &Text<'_>, target: &Target<'_>, dialect: Dialect) -> Self {
        let (records, malformed) = Record::leading(text, dialect);
        let layout = Layout { is_padded: is_padded(text, &records), ..Layout::in_order(dialect, target) };
        let is_empty = records.is_empty() && malformed.is_none() && text.is_complete();
        let rows = records.iter().filter(|record| record.as_row(text, target, &layout).is_ok()).count();
        let flaw = records.first().map_or(malformed, |first| first.as_row(text, target, &layout).err());
        Self {
            layout,
            flaw,
            rows,
            first_width: records.first().map_or(0, |first| first.fields.len()),
            is_empty,
        }
    }

    /// Higher is likelier. One column needs no delimiter, so a row that another would keep whole proves nothing.
    fn rank(&self) -> (usize, bool, usize) {
        let rows = if self.layout.width == 1 { 0 } else { self.rows };
        (rows, self.flaw.is_none(), self.first_width)
    }
}
