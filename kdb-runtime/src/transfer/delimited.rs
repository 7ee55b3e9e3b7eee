//! Reads the rows of CSV and TSV.

use std::borrow::Cow;

use super::layout;
use super::record::{Dialect, Field, Flaw, is_empty_row};
use super::target::{EMPTY, Target};
use super::text::Text;
use crate::error::{Error, Result, count};
use crate::store::load::Load;
use crate::value::{Base, Datum, quoted, without_formula_guard};

/// How the fields of a record become a row.
pub(super) struct Layout {
    pub dialect: Dialect,
    /// For each column of the table, its field, unless the file has none.
    pub sources: Vec<Option<usize>>,
    /// How many fields a row has, apart from empty ones at its end.
    pub width: usize,
    /// The fields under a gap in the header, which must be empty.
    pub unnamed: Vec<usize>,
    /// Whether the spaces around a field without quotes are padding.
    pub is_padded: bool,
    /// The header's line, if there is one.
    pub header: Option<String>,
}

pub(super) fn read(
    text: &mut Text<'_>,
    target: &Target<'_>,
    load: &mut Load<'_>,
    notes: &mut Vec<String>,
) -> Result<()> {
    let layout = layout::find(text, target, notes)?;
    let mut fields = Vec::new();
    let mut oddities = Oddities::default();
    let is_all_optional = target.is_all_optional();
    while !(text.is_complete() && text.rest().is_empty()) {
        let rest = text.rest();
        let split = layout.dialect.split(rest, text.is_complete(), &mut fields);
        let Some(length) = split.map_err(|flaw| layout.refuse(text, target, &flaw))? else {
            text.extend_row()?;
            continue;
        };
        // Where a row is one String, spaces are a value.
        let is_text = target.width() == 1 && target.is_all_text() && !layout.trims(target);
        let is_row_of_none = is_all_optional && fields.len() == layout.width;
        if !is_empty_row(rest, &fields)
            || is_row_of_none
            || is_text && matches!(fields[..], [only] if !only.raw(rest).is_empty())
        {
            let row = layout.read_row(target, rest, &fields, |datum| load.push(&datum));
            row.map_err(|flaw| layout.refuse(text, target, &flaw))?;
            load.end_row()?;
            oddities.observe(text, target, &layout, &fields, length);
        }
        text.end_row(length)?;
    }
    notes.extend(oddities.into_notes());
    Ok(())
}

/// What may be a slip and may as well be data. So it is stored as it stands, and reported.
#[derive(Default)]
struct Oddities {
    repeated_header: Option<u64>,
    spaced_string: Option<u64>,
    empty_row: Option<u64>,
    ends_in_totals: bool,
}

impl Oddities {
    fn observe(
        &mut self,
        text: &Text<'_>,
        target: &Target<'_>,
        layout: &Layout,
        fields: &[Field],
        length: usize,
    ) {
        let record = &text.rest()[..length];
        if self.repeated_header.is_none() && layout.is_header(record) {
            self.repeated_header = Some(text.place(0).line);
        }
        let is_spaced = |(column, source): (usize, &Option<usize>)| {
            let unquoted = source.map(|field| fields[field]).filter(|field| !field.is_quoted);
            let raw = unquoted.map_or("", |field| field.raw(record));
            (raw.starts_with(' ') || raw.ends_with(' ')) && target.ty(column).scalar() == Some(Base::String)
        };
        if self.spaced_string.is_none()
            && !layout.trims(target)
            && layout.sources.iter().enumerate().any(is_spaced)
        {
            self.spaced_string = Some(text.place(0).line);
        }
        if self.empty_row.is_none() && target.is_all_optional() && is_empty_row(record, fields) {
            self.empty_row = Some(text.place(0).line);
        }
        let first = fields[0].raw(record);
        self.ends_in_totals =
            ["total", "totals", "sum", "grand total"].iter().any(|word| word.eq_ignore_ascii_case(first));
    }

    fn into_notes(self) -> impl Iterator<Item = String> {
        let notes = [
            self.repeated_header
                .map(|line| format!("line {line} repeats the header, and was stored as a row")),
            self.spaced_string.map(|line| {
                format!("the spaces around Strings were kept, first on line {line}; `--trim` removes them")
            }),
            self.empty_row.map(|line| {
                format!("empty rows were stored, since every column is optional, first on line {line}")
            }),
            self.ends_in_totals
                .then(|| "the last line looks like totals, and was stored as a row".to_owned()),
        ];
        notes.into_iter().flatten()
    }
}

impl Layout {
    /// One field for each column, in the table's order.
    pub fn in_order(dialect: Dialect, target: &Target<'_>) -> Self {
        let (width, unnamed) = (target.width(), Vec::new());
        Self {
            dialect,
            sources: (0..width).map(Some).collect(),
            width,
            unnamed,
            is_padded: false,
            header: None,
        }
    }

    /// Gives `store` the value of each column of the table, in order.
    pub fn read_row(
        &self,
        target: &Target<'_>,
        text: &str,
        fields: &[Field],
        mut store: impl FnMut(Datum<'_>),
    ) -> Result<(), Flaw> {
        if fields.len() != self.width || !self.unnamed.is_empty() {
            self.check_shape(text, fields)?;
        }
        for (column, source) in self.sources.iter().enumerate() {
            let datum = match *source {
                Some(field) => self.datum(target, column, text, fields[field]),
                None => target.fill(column, "the header lacks it"),
            };
            store(datum.map_err(|error| {
                let field = source.unwrap_or(0);
                Flaw { field, offset: fields[field].start, problem: error.to_string() }
            })?);
        }
        Ok(())
    }

    pub fn refuse(&self, text: &Text<'_>, target: &Target<'_>, flaw: &Flaw) -> Error {
        let column = self.sources.iter().position(|source| *source == Some(flaw.field));
        let name = column.map(|column| format!(" (`{}`)", target.name(column))).unwrap_or_default();
        let line = text.place(flaw.offset).line;
        Error::refused(format!("line {line}, column {}{name}: {}", flaw.field + 1, flaw.problem))
    }

    fn trims(&self, target: &Target<'_>) -> bool {
        self.is_padded || target.options.trim
    }

    fn is_header(&self, record: &str) -> bool {
        let after = self.header.as_deref().and_then(|header| record.strip_prefix(header));
        after.is_some_and(|after| after.trim_start().is_empty())
    }

    /// In an optional column, only quotes tell an empty String from `none`.
    #[inline]
    fn datum<'v>(
        &self,
        target: &'v Target<'_>,
        column: usize,
        text: &'v str,
        field: Field,
    ) -> Result<Datum<'v>> {
        let value = self.value(target, text, field);
        if value.is_empty() && !field.is_quoted && target.ty(column).is_optional() {
            return target.blank(column, EMPTY);
        }
        target.value(column, value)
    }

    #[inline]
    fn value<'v>(&self, target: &Target<'_>, text: &'v str, field: Field) -> Cow<'v, str> {
        let is_trimmed = !field.is_quoted && self.trims(target);
        let value = if is_trimmed { field.raw(text).trim().into() } else { field.value(text) };
        match without_formula_guard(&value) {
            Some(bare) if !target.options.no_formula_guard => bare.to_owned().into(),
            _ => value,
        }
    }

    fn check_shape(&self, text: &str, fields: &[Field]) -> Result<(), Flaw> {
        if let Some(last) = fields.last().filter(|_| fields.len() < self.width) {
            let problem = format!(
                "the row ends after {} of {}; add the rest, or put a field that holds a line break in quotes",
                count(fields.len(), "field", "fields"),
                self.width
            );
            return Err(Flaw { field: fields.len(), offset: last.start, problem });
        }
        let mut spare = self.unnamed.iter().copied().chain(self.width..fields.len());
        let Some(field) = spare.find(|field| !fields[*field].is_blank(text)) else { return Ok(()) };
        let value = quoted(&fields[field].value(text));
        let problem = if field < self.width {
            format!(
                "{value} is in a column that has no name; name it, or add `--ignore-unknown` to leave it out"
            )
        } else {
            format!(
                "{value} is beyond the last column; put a field that holds {:?} in quotes, or name the `--delimiter`",
                char::from(self.dialect.delimiter)
            )
        };
        Err(Flaw { field, offset: fields[field].start, problem })
    }
}
