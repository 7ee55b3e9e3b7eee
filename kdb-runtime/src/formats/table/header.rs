//! Finds the header of CSV or of a workbook, and with it the delimiter or the sheet.
//!
//! The table's schema is the evidence: the header is the row that names most of its columns.
//! With no header, the delimiter is the one under which the lines are rows.

use std::cmp::Reverse;

use super::convert::Converter;
use super::layout::{Layout, Mapping, is_padded};
use super::names::spelling;
use super::target::Target;
use crate::error::{Error, Result};
use crate::formats::source::{self, FieldError, Grid, Record, Sample, View};
use crate::value::loose::words::is_year;
use crate::value::{Base, quoted};

/// Where the rows of a file are.
pub(super) struct Start {
    pub view: View,
    pub line: u64,
    pub layout: Layout,
}

pub(super) fn find(grid: &mut dyn Grid, target: &Target<'_>, notes: &mut Vec<String>) -> Result<Start> {
    let mut samples = grid.samples(false)?;
    let is_named_for_table = |sample: &Sample| match &sample.view {
        View::Sheet(name) => {
            [&target.schema.name, &target.schema.sql_name].iter().any(|own| spelling(own) == spelling(name))
        }
        View::Delimiter(_) => false,
    };
    samples.sort_by_key(|sample| !is_named_for_table(sample));
    let headers = if target.options.no_header { Vec::new() } else { headers(&samples, target) };
    let header = headers.first();
    if let Some(header) = header.filter(|header| header.mapping.lacking(target).is_none()) {
        notes.extend(sheet_note(header, &headers, &samples, target));
        return header.start(target, notes).map_err(|error| header.sample.view.locate(error));
    }
    let may_be_row = |header: &Header<'_>| {
        !target.is_all_text() && is_row(header.record(), &Layout::in_order(target), target)
    };
    // A row that happens to hold a column's name is no attempt at a header, unless only a title is above it.
    let attempt = header.filter(|header| {
        let is_title = |line: &Record| line.filled().count() < target.width().min(2);
        header.sample.records[..header.index].iter().all(is_title) || !may_be_row(header)
    });
    let refusal =
        attempt.and_then(|header| Some(header.sample.view.locate(header.start(target, notes).err()?)));
    let problem = match &refusal {
        Some(error) if attempt.is_some_and(may_be_row) => {
            return Err(Error::refused(format!(
                "{error}\nIf that is a row and no header, add `--no-header`"
            )));
        }
        _ if target.options.no_header || !target.is_all_text() => {
            match without_header(grid, target, notes)? {
                Ok(start) => return Ok(start),
                Err(problem) if target.options.no_header => return Err(problem),
                Err(problem) => format!("{problem}\nNor is that line a header"),
            }
        }
        _ => {
            let first = samples.iter().find_map(|sample| sample.records.first());
            format!("{}: there is no header", first.map_or("line 1".to_owned(), Record::line))
        }
    };
    Err(refusal.unwrap_or_else(|| {
        Error::refused(format!(
            "{problem} that names the columns of {}. Add `--no-header` if the file has none, \
             `--rename NAME=COLUMN` if it has other names, or `--skip LINES` to pass over a title",
            target.schema
        ))
    }))
}

fn is_row(record: &Record, layout: &Layout, target: &Target<'_>) -> bool {
    Converter::new(target).convert(record, layout).is_ok()
}

/// A record that names some of the table's columns.
struct Header<'s> {
    sample: &'s Sample,
    index: usize,
    mapping: Mapping,
}

/// The best of each sample, the best first.
fn headers<'s>(samples: &'s [Sample], target: &Target<'_>) -> Vec<Header<'s>> {
    let best_of = |sample: &'s Sample| {
        let records = sample.records.iter().enumerate().filter(|(_, record)| record.error.is_none());
        let headers = records.map(|(index, record)| Header {
            sample,
            index,
            mapping: Mapping::of(record.values(), target),
        });
        // Gaps alone name nothing, though they stand for `column_1` and the like.
        let is_written =
            |header: &Header<'_>| header.record().values().any(|name| target.names.find(name).is_some());
        headers.filter(is_written).min_by_key(|header| Reverse(header.mapping.score()))
    };
    let mut headers: Vec<_> = samples.iter().filter_map(best_of).collect();
    headers.sort_by_cached_key(|header| {
        let record = header.record();
        let among_delimiters = header.sample.view.delimiter().map(|_| {
            (record.place.line, Reverse(record.fields.len()), Reverse(header.fractions_read(target)))
        });
        (Reverse(header.mapping.score()), among_delimiters)
    });
    headers
}

impl Header<'_> {
    fn record(&self) -> &Record {
        &self.sample.records[self.index]
    }

    /// A header of one name shows no delimiter, but under `price`, the comma of `1,5` is none.
    fn fractions_read(&self, target: &Target<'_>) -> usize {
        let is_fraction = |layout: &Layout| {
            let only = layout.column_of(0).filter(|_| layout.width == 1);
            only.is_some_and(|column| {
                matches!(target.ty(column).scalar(), Some(Base::Decimal(_) | Base::Real))
            })
        };
        let layout = Layout::under(self.record(), &self.mapping, target).ok().filter(is_fraction);
        layout
            .map_or(0, |layout| self.sample.records.iter().filter(|row| is_row(row, &layout, target)).count())
    }

    fn start(&self, target: &Target<'_>, notes: &mut Vec<String>) -> Result<Start> {
        let record = self.record();
        let mut layout = Layout::under(record, &self.mapping, target).map_err(|error| match error {
            FieldError { field, problem, .. } if field >= record.width() => {
                Error::refused(format!("{}: {problem}", record.line()))
            }
            error => record.refuse(&error, None),
        })?;
        layout.delimiter = self.sample.view.delimiter();
        notes.extend(self.check_title(&layout, target)?);
        notes.extend(self.mapping.with_units().map(|(field, column)| {
            format!("{} was read as the column `{}`", quoted(record.value(field)), target.name(column))
        }));
        Ok(Start { view: self.sample.view.clone(), line: record.next_line(), layout })
    }

    /// Makes sure that no row stands above the header, and says what does.
    fn check_title(&self, layout: &Layout, target: &Target<'_>) -> Result<Option<String>> {
        let above = &self.sample.records[..self.index];
        // In a table of one text column anything is a row, so there a title has only one line.
        let excused = usize::from(target.width() == 1 && target.is_all_text());
        let mut rows = above.iter().filter(|record| {
            is_row(record, layout, target)
                && record.filled().count() >= target.width().min(2)
                && !record.value(0).starts_with('#')
        });
        let header = self.record();
        if let Some(row) = rows.nth(excused) {
            return Err(Error::refused(format!(
                "{}: this looks like a row, but the header is below it, on {}; \
                 move the header up, add `--skip {}` to leave out all above it, or add `--no-header` if it is a row too",
                row.line(),
                header.line(),
                header.place.line - 1
            )));
        }
        Ok(above.first().map(|title| {
            format!(
                "the header is on {}; the text above it was left out, from {}",
                header.line(),
                title.excerpt()
            )
        }))
    }
}

/// Says which sheet was read, unless it is the obvious one.
fn sheet_note(
    chosen: &Header<'_>,
    all: &[Header<'_>],
    samples: &[Sample],
    target: &Target<'_>,
) -> Option<String> {
    let name = |header: &Header<'_>| header.sample.view.sheet().map(quoted);
    let fitting = all.iter().skip(1).filter(|header| header.mapping.lacking(target).is_none());
    let others: Vec<_> = fitting.filter_map(name).collect();
    let read = format!("the sheet {} was read", name(chosen)?);
    if !others.is_empty() {
        return Some(format!(
            "{read}, and not {}, whose header fits too; `--sheet` names another",
            others.join(" or ")
        ));
    }
    (samples.iter().filter(|sample| !sample.records.is_empty()).count() > 1)
        .then(|| format!("{read}; `--sheet` names another"))
}

/// The layout under which the first record is a row, or else why it is none.
fn without_header(
    grid: &mut dyn Grid,
    target: &Target<'_>,
    notes: &mut Vec<String>,
) -> Result<Result<Start>> {
    let mut samples = grid.samples(true)?;
    if samples.iter().any(|sample| sample.records.is_empty() && sample.view.sheet().is_none()) {
        return Err(source::empty());
    }
    samples.retain(|sample| !sample.records.is_empty());
    let mut candidates: Vec<_> = samples.iter().map(|sample| Candidate::new(sample, target)).collect();
    candidates.sort_by_key(|candidate| Reverse(candidate.rank()));
    if let [best, next, ..] = &candidates[..]
        && let (Some(one), Some(other)) = (best.layout.delimiter, next.layout.delimiter)
        && (best.error.is_none() && next.error.is_none() && best.rows == next.rows && target.width() > 1)
    {
        let problem = format!("both {one:?} and {other:?} could separate the fields; name the `--delimiter`");
        return Err(best.sample.records[0].refuse(&FieldError::new(0, problem), None));
    }
    let Candidate { sample, layout, error, .. } = candidates.into_iter().next().ok_or_else(source::empty)?;
    let first = &sample.records[0];
    if let Some(error) = error {
        let column = layout.column_of(error.field).map(|column| target.name(column));
        return Ok(Err(sample.view.locate(first.refuse(&error, column))));
    }
    if let Some(mark @ (';' | '|')) = layout.delimiter
        && (target.width() == 1 && target.options.delimiter.is_none() && first.fields.len() > 1)
    {
        notes.push(format!("{mark:?} was read as the start of an empty column; `--delimiter ,` keeps it"));
    }
    if !target.options.no_header && has_years_on_top(&sample.records, target) {
        notes.push(format!(
            "{} names no column, and was stored as a row: {}; if it is a header, add `--skip {}`",
            first.line(),
            first.excerpt(),
            first.place.line
        ));
    }
    if let Some(name) = sample.view.sheet().filter(|_| samples.len() > 1) {
        notes.push(format!("the sheet {} was read; `--sheet` names another", quoted(name)));
    }
    Ok(Ok(Start { view: sample.view.clone(), line: first.place.line, layout }))
}

/// Whether the first record has a year in each column of numbers, and the next has not.
fn has_years_on_top(records: &[Record], target: &Target<'_>) -> bool {
    let has_only_years = |record: &Record| {
        (0..target.width()).all(|field| target.is_text(field) || is_year(record.value(field)))
    };
    matches!(records, [first, second, ..] if has_only_years(first) && !has_only_years(second))
}

/// How the start of a file with no header fares in one view.
struct Candidate<'s> {
    sample: &'s Sample,
    layout: Layout,
    /// Why the first record is not a row.
    error: Option<FieldError>,
    /// How many of the leading records are rows.
    rows: usize,
}

impl<'s> Candidate<'s> {
    fn new(sample: &'s Sample, target: &Target<'_>) -> Self {
        let mut layout = Layout::in_order(target);
        (layout.is_padded, layout.delimiter) = (is_padded(&sample.records), sample.view.delimiter());
        let rows = sample.records.iter().filter(|record| is_row(record, &layout, target)).count();
        let error = Converter::new(target).convert(&sample.records[0], &layout).err();
        Self { sample, layout, error, rows }
    }

    /// Higher is likelier. One column needs no delimiter, so a row that another would keep whole proves nothing.
    fn rank(&self) -> (usize, bool, usize) {
        if self.sample.view.sheet().is_some() {
            return (0, self.error.is_none(), 0);
        }
        let first = &self.sample.records[0];
        let width = first.error.as_ref().map_or(first.fields.len(), |error| error.field);
        (if self.layout.width == 1 { 0 } else { self.rows }, self.error.is_none(), width)
    }
}
