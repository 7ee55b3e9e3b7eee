//! Turns the fields of one record into the values of one row.

use super::layout::Layout;
use super::target::Target;
use super::warnings::{Warning, Warnings};
use crate::error::{Error, Result};
use crate::formats::source::{FieldError, Kind, Record, Syntax};
use crate::value::loose::evidence::Evidence;
use crate::value::loose::{self, ColumnReader, Reading, number};
use crate::value::{Base, Datum, Entry, Value, quoted, without_formula_guard};

const EMPTY: &str = "the field is empty";

pub(super) struct Converter<'t> {
    target: &'t Target<'t>,
    columns: Vec<ColumnReader<'t>>,
    /// The columns with a value that the rest of the file must settle.
    unsettled: Vec<usize>,
    /// Whether the whole file has been seen.
    is_final: bool,
    pub warnings: Warnings,
}

pub(super) struct Row<'r> {
    pub entries: Vec<Entry<'r>>,
    /// The columns with a spelling such as `N/A`.
    pub spelled_missing: Vec<usize>,
    /// If so, some entry is only a placeholder.
    pub is_ambiguous: bool,
}

impl<'t> Converter<'t> {
    pub fn new(target: &'t Target<'t>) -> Self {
        let reader = |column| ColumnReader::new(target.ty(column), &target.options.notation);
        let columns = (0..target.width()).map(reader).collect();
        Self { target, columns, unsettled: Vec::new(), is_final: false, warnings: Warnings::default() }
    }

    /// Whether each ambiguous value so far can now be read.
    pub fn is_settled(&mut self) -> bool {
        self.unsettled.retain(|column| !self.columns[*column].evidence().is_settled());
        self.unsettled.is_empty()
    }

    /// From here on, a value is read or refused. A column of numbers that shows no decimal mark has that of the others.
    pub fn finish(&mut self) {
        let mut all = Evidence::default();
        let numbers =
            self.columns.iter().enumerate().filter(|(column, _)| self.target.ty(*column).is_number());
        numbers.for_each(|(_, reader)| all.merge(reader.evidence()));
        for (column, reader) in self.columns.iter_mut().enumerate() {
            if self.unsettled.contains(&column)
                && self.target.ty(column).is_number()
                && !reader.evidence().is_settled()
            {
                self.warnings.assume_mark(column, all.convention());
            }
            all.convention().inspect(|_| reader.assume(&all));
        }
        self.is_final = true;
    }

    #[inline]
    pub fn convert<'r>(&mut self, record: &'r Record, layout: &Layout) -> Result<Row<'r>, FieldError>
    where
        't: 'r,
    {
        layout.check_shape(record, self.target)?;
        let entries = Vec::with_capacity(self.columns.len());
        let mut row = Row { entries, spelled_missing: Vec::new(), is_ambiguous: false };
        for (column, source) in layout.sources.iter().enumerate() {
            let Some(field) = *source else {
                let omitted = self.target.omitted(column, "the row lacks it");
                let name = self.target.name(column);
                row.entries.push(
                    omitted
                        .map_err(|error| FieldError::new(layout.width, format_args!("`{name}`: {error}")))?,
                );
                continue;
            };
            let entry = self.read(record, field, column, layout).and_then(|reading| match reading {
                Reading::Value(datum) => {
                    if let (Datum::Real(real), Base::Real) = (&datum, self.target.ty(column).base())
                        && !number::survives_in(*real, record.value(field))
                    {
                        self.warnings.note(Warning::Rounded, record);
                    }
                    self.target.admitted(column, datum).map(Entry::Given)
                }
                Reading::Missing if record.kind(field) == Kind::Null => {
                    self.target.missing(column, "it is null")
                }
                Reading::Missing if record.is_blank(field) => self.target.missing(column, EMPTY),
                Reading::Missing => {
                    row.spelled_missing.push(column);
                    self.warnings.note_missing(record, field);
                    self.target
                        .missing(column, &format!("{} is a missing value", quoted(record.value(field))))
                }
                Reading::Ambiguous => {
                    row.is_ambiguous = true;
                    self.unsettled.extend((!self.unsettled.contains(&column)).then_some(column));
                    Ok(Entry::Absent)
                }
            });
            row.entries.push(entry.map_err(|error| FieldError::new(field, error))?);
        }
        Ok(row)
    }

    #[inline]
    pub fn read<'r>(
        &mut self,
        record: &'r Record,
        field: usize,
        column: usize,
        layout: &Layout,
    ) -> Result<Reading<'r>> {
        let (mut text, kind) = (record.value(field), record.kind(field));
        let (ty, options) = (self.target.ty(column), self.target.options);
        match (kind, ty.scalar()) {
            (Kind::Bare | Kind::Quoted, base) => {
                let is_bare = kind == Kind::Bare || record.syntax == Syntax::Sheet;
                if is_bare && (layout.is_padded || options.trim) {
                    text = text.trim();
                } else if is_bare
                    && base == Some(Base::String)
                    && (text.starts_with(' ') || text.ends_with(' '))
                {
                    self.warnings.note(Warning::Spaces, record);
                }
                // In an optional column, only quotes tell an empty String from `none`.
                if text.is_empty() && is_bare && ty.is_optional() {
                    return Ok(Reading::Missing);
                }
                if let Some(bare) = without_formula_guard(text)
                    && (record.syntax == Syntax::Csv && !options.no_formula_guard)
                {
                    text = bare;
                    (base == Some(Base::String)).then(|| self.warnings.note(Warning::FormulaGuard, record));
                }
            }
            (Kind::Null, _) => return Ok(Reading::Missing),
            _ if options.notation.is_null(text) => return Ok(Reading::Missing),
            (Kind::Number, Some(base @ (Base::Int | Base::Decimal(_) | Base::Real))) => {
                let shown = || record.shown_number(field).filter(|_| base != Base::Real);
                let number = loose::plain_number(text, base);
                return number
                    .or_else(|error| loose::plain_number(&shown().ok_or(error)?, base))
                    .map(Reading::Value);
            }
            (Kind::Number, Some(Base::String)) => {
                return Ok(Reading::Value(Datum::Text(
                    record.shown_number(field).map_or(text.into(), Into::into),
                )));
            }
            (Kind::Moment, Some(Base::Date | Base::Time)) => {
                return loose::plain_moment(text, ty).map(Reading::Value);
            }
            (Kind::Number | Kind::Moment, _) => {}
            (Kind::Json, Some(Base::String)) if options.json_text => {}
            (Kind::Json, base) => {
                let value = Value::from_json(text, ty).map_err(|error| match base {
                    Some(Base::String) => {
                        Error::refused(format!("{error}; add `--json-text` to store its text"))
                    }
                    _ => error,
                })?;
                return loose::checked(&value).map(Reading::Value);
            }
            (Kind::Uncomputed, _) => {
                return Err(Error::refused(
                    "the workbook holds this cell's formula, but not its result; open it in a spreadsheet and save it",
                ));
            }
        }
        match self.columns[column].scan(text)? {
            Reading::Ambiguous if self.is_final => self.columns[column].read(text).map(Reading::Value),
            reading => Ok(reading),
        }
    }
}
