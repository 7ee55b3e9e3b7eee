//! Reads the records under a header to their end, and tells rows from what stands among them.

use super::convert::{Converter, Row};
use super::deferred::Deferred;
use super::footer;
use super::layout::Layout;
use super::target::Target;
use super::warnings::Warning;
use crate::error::{Error, Result};
use crate::formats::source::{Blank, Body, FieldError, Kind, Record, Records, Syntax};
use crate::value::loose::Reading;
use crate::value::{Base, Datum, Entry};

/// Takes a row, which has an entry for each column of the table.
pub(crate) type Sink<'s> = &'s mut dyn FnMut(&[Entry<'_>]) -> Result<()>;

/// JSON has no `layout`, since each row names its own columns. Gives the notes.
pub(super) fn read(
    records: &mut dyn Records,
    layout: Option<Layout>,
    target: &Target<'_>,
    sink: Sink<'_>,
) -> Result<Vec<String>> {
    let blank = |record: &Record| layout.as_ref().map_or(Blank::Row, |layout| layout.blank(record, target));
    let mut body = Body::new(records, target.options, &blank);
    let mut reader = Reader {
        target,
        layout: layout.clone().unwrap_or_default(),
        converter: Converter::new(target),
        sink,
        deferred: None,
        sums: vec![0.0; target.width()],
        rows: 0,
        last_line: layout.as_ref().and_then(|layout| Some(layout.header.as_ref()?.place.line)).unwrap_or(0),
    };
    while let Some(record) = body.next()? {
        reader.take(record, &[])?;
    }
    let tail = body.into_tail();
    reader.take_tail(&tail.records)?;
    // Only an export needs them: it writes a row of `none` so.
    if target.is_all_optional() {
        reader.take_gaps(tail.gaps_after, Syntax::Csv)?;
    }
    let mut notes = reader.converter.warnings.into_notes(target);
    notes.extend(records.notes());
    Ok(notes)
}

struct Reader<'t, 's> {
    target: &'t Target<'t>,
    layout: Layout,
    converter: Converter<'t>,
    sink: Sink<'s>,
    deferred: Option<Deferred>,
    /// Of each column of numbers, to know a row of totals by.
    sums: Vec<f64>,
    /// How many have been stored or deferred.
    rows: u64,
    last_line: u64,
}

impl<'t> Reader<'t, '_> {
    /// `tail` is the record and all after it, if they are few.
    #[inline]
    fn take(&mut self, record: &Record, tail: &[Record]) -> Result<()> {
        self.take_gaps(record.gaps_before, record.syntax)?;
        self.last_line = record.place.line;
        if self.is_left_out(record)? {
            return Ok(());
        }
        let row = self.convert(record).map_err(|error| self.explain(record, &error, tail))?;
        self.rows += 1;
        if !row.is_ambiguous && self.deferred.is_none() {
            return self.store(&row);
        }
        self.deferred.get_or_insert_with(Deferred::new).push(record)?;
        if self.converter.is_settled() { self.replay() } else { Ok(()) }
    }

    #[inline]
    fn take_gaps(&mut self, gaps: u64, syntax: Syntax) -> Result<()> {
        for _ in 0..gaps {
            let blank = Record::blank(syntax, self.last_line + 1, self.layout.width);
            self.converter.warnings.note(Warning::EmptyRow, &blank);
            self.take(&blank, &[])?;
        }
        Ok(())
    }

    fn take_tail(&mut self, tail: &[Record]) -> Result<()> {
        let Some((last, others)) = tail.split_last() else { return Ok(()) };
        for (index, record) in others.iter().enumerate() {
            self.take(record, &tail[index..])?;
        }
        // It may be the one that settles a column. If it is wrong, that is the error to report.
        let is_row = self.convert(last).is_ok() || self.layout.repeats_header(last);
        let has_label = !last.syntax.is_json() && footer::is_labelled_total(last);
        if !is_row && !has_label {
            return self.take(last, std::slice::from_ref(last));
        }
        self.converter.finish();
        self.replay()?;
        if self.target.options.skip_last.is_none() && !last.syntax.is_json() {
            let adds_up = self.adds_up(last);
            if has_label && adds_up && !self.is_exported(last) {
                self.converter.warnings.note(Warning::TotalsLeftOut, last);
                return Ok(());
            } else if has_label && !self.is_exported(last)
                || adds_up && self.rows > 1 && self.has_only_numbers(last)
            {
                self.converter.warnings.note(Warning::TotalsStored, last);
            }
        }
        self.take(last, std::slice::from_ref(last))
    }

    /// Whether it is the header of a second file that was joined to the first.
    #[inline]
    fn is_left_out(&mut self, record: &Record) -> Result<bool> {
        let is_name = |name: &str| self.target.names.find(name).is_some();
        let has_only_names = || record.filled().all(|field| is_name(record.value(field)));
        if self.layout.repeats_header(record) {
            let is_left_out = record.follows_byte_order_mark || self.convert(record).is_err();
            let warning = if is_left_out { Warning::HeaderLeftOut } else { Warning::HeaderStored };
            self.converter.warnings.note(warning, record);
            return Ok(is_left_out);
        }
        let problem = if record.follows_byte_order_mark && !record.is_empty() && has_only_names() {
            "another file starts here, with another header; import the two files one by one"
        } else if self.rows == 0
            && record.syntax == Syntax::JsonArray
            && (!self.target.options.no_header
                && record.filled().count() == self.target.width()
                && has_only_names())
        {
            "this looks like a header, which JSON does not have; \
             add `--skip-rows 1` if the values are in the table's order, or `--no-header` if it is a row"
        } else {
            return Ok(false);
        };
        Err(record.refuse(&FieldError::new(0, problem), None))
    }

    #[inline]
    fn convert<'r>(&mut self, record: &'r Record) -> Result<Row<'r>, FieldError>
    where
        't: 'r,
    {
        if record.syntax.is_json() && !self.layout.fits_json(record) {
            self.layout = Layout::of_json(record, self.target)?;
        }
        self.converter.convert(record, &self.layout)
    }

    fn replay(&mut self) -> Result<()> {
        let Some(deferred) = self.deferred.take() else { return Ok(()) };
        deferred.replay(|record| {
            let row = self.convert(record).map_err(|error| self.refuse(record, &error))?;
            self.store(&row)
        })
    }

    #[inline]
    fn store(&mut self, row: &Row<'_>) -> Result<()> {
        self.converter.warnings.count_missing(&row.spelled_missing);
        for (sum, entry) in self.sums.iter_mut().zip(&row.entries) {
            *sum += entry.datum().and_then(number).unwrap_or(0.0);
        }
        (self.sink)(&row.entries)
    }

    fn adds_up(&mut self, record: &Record) -> bool {
        let columns = self.layout.fields().filter(|(column, _)| self.target.ty(*column).is_number());
        let numbers = columns.filter_map(|(column, field)| {
            match self.converter.read(record, field, column, &self.layout) {
                Ok(Reading::Value(datum)) => Some((number(&datum)?, self.sums[column])),
                _ => None,
            }
        });
        footer::adds_up(numbers)
    }

    /// An export puts a String such as `Total` in quotes, and no name in its header.
    fn is_exported(&self, record: &Record) -> bool {
        let is_quoted =
            |record: &Record| record.filled().next().is_some_and(|first| record.kind(first) == Kind::Quoted);
        is_quoted(record) && !self.layout.header.as_ref().is_some_and(is_quoted)
    }

    fn has_only_numbers(&self, record: &Record) -> bool {
        let is_number =
            |field| self.layout.column_of(field).is_some_and(|column| self.target.ty(column).is_number());
        record.filled().all(is_number) && !(0..self.layout.width).all(is_number)
    }

    fn refuse(&self, record: &Record, error: &FieldError) -> Error {
        let is_named = self.layout.fits_json(record) || !record.syntax.is_json();
        let column = self.layout.column_of(error.field).filter(|_| is_named);
        record.refuse(error, column.map(|column| self.target.name(column)))
    }

    /// Refuses a record, and names the flag that leaves it out if it looks like no attempt at a row.
    #[cold]
    fn explain(&mut self, record: &Record, error: &FieldError, tail: &[Record]) -> Error {
        let (error, options) = (self.refuse(record, error), self.target.options);
        let is_footer = |record: &Record| {
            let has_words = || record.values().any(|value| value.trim().contains([' ', ':']));
            let is_note = footer::is_note(record, self.layout.width)
                && (self.layout.is_short(record) || has_words() || tail.len() > 1);
            record.error.is_none() && (footer::starts_with_total(record) || is_note)
        };
        let (what, advice) = if record.syntax.is_json() || record.error.is_some() {
            return error;
        } else if !tail.is_empty()
            && self.rows > 0
            && (tail.iter().all(is_footer) || tail.len() == 1 && self.adds_up(record))
        {
            let rows = tail.len() + options.skip_last.unwrap_or(0);
            let what = if tail.len() == 1 { "the last line" } else { "near the end" };
            (what, format!("If it is a total or a note below the table, add `--skip-last {rows}`"))
        } else if self.rows == 0 && self.layout.header.is_some() && self.has_no_value(record) {
            let advice = format!(
                "If it is a row of units or a second header, add `--skip-rows {}`",
                options.skip_rows.unwrap_or(0) + 1
            );
            ("under the header", advice)
        } else {
            return error;
        };
        if self.layout.is_short(record) || footer::starts_with_total(record) {
            Error::refused(format!("{}, {what}, is not a row: {}\n{advice}", record.line(), record.excerpt()))
        } else {
            Error::refused(format!("{error}\n{advice}"))
        }
    }

    /// Whether it has words, and nothing that could be a number, a date or a truth value.
    fn has_no_value(&mut self, record: &Record) -> bool {
        let is_typed =
            |&(column, field): &(usize, usize)| !self.target.is_text(column) && !record.is_blank(field);
        let mut fields = self.layout.fields().filter(is_typed);
        let is_unit = |(column, field): (usize, usize)| {
            !record.value(field).trim_start().starts_with(|first: char| first.is_ascii_digit())
                && self.target.ty(column).scalar().is_some_and(|base| base != Base::Loc)
                && !matches!(
                    self.converter.read(record, field, column, &self.layout),
                    Ok(Reading::Value(_) | Reading::Ambiguous)
                )
        };
        fields.clone().next().is_some() && fields.all(is_unit)
            || self.layout.is_short(record) && record.filled().count() == 1
    }
}

#[inline]
fn number(datum: &Datum<'_>) -> Option<f64> {
    match datum {
        Datum::Int(whole) => Some(*whole as f64),
        Datum::Real(real) => Some(*real),
        Datum::Null | Datum::Text(_) | Datum::Blob(_) => None,
    }
}
