//! Reads values as people write them in files: `yes`, `$1,234.50`, `Jan 1 2000`, `N/A`.
//!
//! Some texts have two readings: `03/04/2020` and `1,234`. Other values of the column, or a
//! flag, must settle which is meant. Nothing is rounded.

pub(crate) mod date;
pub(crate) mod date_format;
pub(crate) mod evidence;
mod notation;
pub(crate) mod number;
#[cfg(test)]
mod tests;
pub(crate) mod words;

use std::borrow::Cow;

use super::{Base, Datum, Type, Value, quoted};
use crate::error::{Error, Result};
use evidence::{Convention, Evidence, Readings};
pub(crate) use notation::Notation;

/// What a text in a column is.
pub(crate) enum Reading<'t> {
    Value(Datum<'t>),
    /// It is blank, or a spelling such as `N/A`.
    Missing,
    /// It has two readings, and the column has not yet shown which is meant.
    Ambiguous,
}

/// Reads the texts of one column, and learns from them how the column is written.
#[derive(Clone)]
pub(crate) struct ColumnReader<'n> {
    ty: Type,
    notation: &'n Notation,
    evidence: Evidence,
    currency: Option<String>,
}

impl<'n> ColumnReader<'n> {
    pub fn new(ty: Type, notation: &'n Notation) -> Self {
        Self { ty, notation, evidence: Evidence::default(), currency: None }
    }

    /// Learns from a text. Whatever is wrong with it shows when it is read.
    pub fn observe(&mut self, text: &str) {
        _ = self.scan(text);
    }

    /// Reads a text once the whole column has been observed. A Loc may name any locality.
    pub fn read<'t>(&mut self, text: &'t str) -> Result<Datum<'t>> {
        match self.scan(text)? {
            Reading::Value(datum) => Ok(datum),
            Reading::Missing if self.ty.is_optional() => Ok(Datum::Null),
            Reading::Missing => Err(Error::refused(format!(
                "{} is a missing value, but the column needs {}; make the column optional",
                quoted(text),
                self.ty.with_article()
            ))),
            Reading::Ambiguous => self.without_evidence(text.trim()),
        }
    }

    pub fn evidence(&self) -> &Evidence {
        &self.evidence
    }

    /// Takes the decimal mark that the file's other columns have, unless this one has shown its own.
    pub fn assume(&mut self, others: &Evidence) {
        if self.ty.is_number() && !self.evidence.is_settled() {
            self.evidence.merge(others);
        }
    }

    /// Reads a text by what the column has shown so far. Only a String keeps the spaces around it.
    #[inline]
    pub fn scan<'t>(&mut self, text: &'t str) -> Result<Reading<'t>> {
        if self.notation.is_null(text) {
            return Ok(Reading::Missing);
        }
        let Some(base) = self.ty.scalar() else { return self.strictly(text.trim()) };
        let trimmed = if base == Base::String { text } else { text.trim() };
        let read = match base {
            Base::String => return Ok(Reading::Value(Datum::Text(text.into()))),
            Base::Id | Base::Loc | Base::Bytes => return self.strictly(trimmed),
            Base::Bool => match words::truth_word(trimmed) {
                Some((_, truth)) => Ok(Some(Datum::Int(truth.into()))),
                None => Err("is not a Bool; write `true` or `false`, `yes` or `no`, or 1 or 0".into()),
            },
            Base::Int | Base::Decimal(_) | Base::Real => self.number(trimmed, base),
            Base::Date | Base::Time => self.moment(trimmed, base),
        };
        match read {
            Ok(datum) => Ok(datum.map_or(Reading::Ambiguous, Reading::Value)),
            Err(_) if words::is_missing(trimmed) => Ok(Reading::Missing),
            Err(problem) => Err(refusal(trimmed, &problem)),
        }
    }

    /// For the types that have one spelling. `NA` is an Id, and empty Bytes are a value.
    fn strictly<'t>(&self, text: &str) -> Result<Reading<'t>> {
        let value = Value::from_text(text, self.ty.scalar().map_or(self.ty, Type::One))
            .and_then(|value| checked(&value));
        match value {
            Ok(_) if text.is_empty() && self.ty.base() == Base::Loc => Ok(Reading::Missing),
            Err(_) if words::is_missing(text) => Ok(Reading::Missing),
            other => other.map(Reading::Value),
        }
    }

    #[inline]
    fn number<'t>(&mut self, text: &str, base: Base) -> Result<Option<Datum<'t>>, String> {
        if base == Base::Int
            && let Ok(whole) = text.parse()
        {
            return Ok(Some(Datum::Int(whole)));
        }
        let number = number::scan(text, self.notation).map_err(|error| error.describe(base))?;
        if let Some(currency) = number.currency {
            let first = self.currency.get_or_insert_with(|| currency.to_owned());
            if first != currency {
                return Err(format!(
                    "is in another currency than the column's earlier {}; give the currency a column of its own",
                    quoted(first)
                ));
            }
        }
        let plain = self.evidence.choose(number.readings, text).map_err(|[point, comma]| {
            format!(
                "is in a column that has both a decimal point, in {point}, and a decimal comma, in {comma}; \
                 so a value such as 1,234 is ambiguous; write the column in one way"
            )
        })?;
        plain.map(|plain| number::convert(&plain, base)).transpose()
    }

    #[inline]
    fn moment<'t>(&mut self, text: &'t str, base: Base) -> Result<Option<Datum<'t>>, String> {
        if self.notation.date_format.is_none()
            && let Some(stored) = date::in_stored_form(text, base)
        {
            return Ok(Some(Datum::Text(stored)));
        }
        let readings = self.notation.scan_date(text).map_err(|error| error.describe(base))?;
        let is_evidence = matches!(readings, Readings::Only(..));
        let chosen = self.evidence.choose(readings, text).and_then(|chosen| match self.evidence.conflict() {
            Some(both) if is_evidence => Err(both),
            _ => Ok(chosen),
        });
        let moment = chosen.map_err(|[day, month]| {
            format!(
                "is in a column that has the day first in {day}, and the month first in {month}; \
                 write the column in one way"
            )
        })?;
        moment.map(|moment| moment.convert(base)).transpose()
    }

    /// A point is a decimal point, as an export writes it, unless the type is Int. All else is refused.
    fn without_evidence<'t>(&self, text: &str) -> Result<Datum<'t>> {
        let base = self.ty.base();
        let problem = if !self.ty.is_number() {
            let [day, month] = date_format::suggestions(text);
            format!(
                "could be either of two days, and no other value of the column says which; \
                 add `--date-format {day}` if the day is first, or `--date-format {month}` if the month is"
            )
        } else if let Some(plain) = self.default_reading(text) {
            return number::convert(&plain, base).map_err(|problem| {
                let other = "; or add `--decimal-comma` if the point separates thousands";
                refusal(text, &format!("{problem}{}", if text.contains('.') { other } else { "" }))
            });
        } else {
            let (mark, name) = if text.contains('.') { ('.', "point") } else { (',', "comma") };
            let other = match base {
                Base::Int => "write only its digits",
                _ if mark == '.' => "add `--thousands \",\"` if it is a decimal point",
                _ => "add `--decimal-comma` if it is a decimal comma",
            };
            format!(
                "is ambiguous as {}; {other}, or add `--thousands \"{mark}\"` if the {name} separates thousands",
                Type::One(base).with_article()
            )
        };
        Err(refusal(text, &problem))
    }

    fn default_reading<'t>(&self, text: &'t str) -> Option<Cow<'t, str>> {
        let number = number::scan(text, self.notation).ok()?;
        let is_usual = if text.contains('.') {
            self.ty.base() != Base::Int && (number.currency.is_none() || number.is_english())
        } else {
            number.is_english()
        };
        number.readings.under(Convention::POINT).filter(|_| is_usual)
    }
}

/// `problem` says what is wrong with the text, in words that follow it.
fn refusal(text: &str, problem: &str) -> Error {
    Error::refused(format!("{} {problem}", quoted(text)))
}

/// A Decimal that is too long to store is the file's mistake, and no fault of a step.
pub(crate) fn stored(value: &Value) -> Result<Datum<'static>> {
    Datum::of(value.as_cell()).map(Datum::into_owned).map_err(|fault| Error::refused(fault.message()))
}

/// The same for a value from outside, whose Ids may be any text.
pub(crate) fn checked(value: &Value) -> Result<Datum<'static>> {
    let parts = if let Value::Mset(elements) = value { elements } else { std::slice::from_ref(value) };
    parts.iter().try_for_each(|part| if let Value::Id(id) = part { id.check() } else { Ok(()) })?;
    stored(value)
}

/// Reads a number that JSON or a workbook marks as one, so that its point is a decimal point.
pub(crate) fn plain_number(text: &str, base: Base) -> Result<Datum<'static>> {
    number::convert(text, base).map_err(|problem| refusal(text, &problem))
}

/// Reads a date of a sheet, which no flag is about.
pub(crate) fn plain_moment(text: &str, ty: Type) -> Result<Datum<'_>> {
    ColumnReader::new(ty, &Notation::default()).read(text)
}
