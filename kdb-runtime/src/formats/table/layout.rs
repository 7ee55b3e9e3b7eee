//! Which field of a record is which column of the table.

use super::names::{self, Distance};
use super::target::Target;
use crate::error::count;
use crate::formats::source::{Blank, FieldError, Kind, Record, Syntax};
use crate::value::{Base, quoted};

#[derive(Clone, Default)]
pub(super) struct Layout {
    /// For each column of the table, its field, unless the file has none.
    pub sources: Vec<Option<usize>>,
    /// How many fields a row has, apart from empty ones at its end.
    pub width: usize,
    /// The fields under a gap in the header, which must be empty.
    unnamed: Vec<usize>,
    /// Whether the spaces around a field without quotes are padding.
    pub is_padded: bool,
    pub header: Option<Record>,
    pub delimiter: Option<char>,
}

/// The columns that the names of a header, or the keys of an object, mean.
pub(super) struct Mapping {
    /// For each name, its column.
    columns: Vec<Option<(usize, Distance)>>,
    /// For each column, the nearest of the names for it.
    sources: Vec<Option<usize>>,
}

impl Mapping {
    pub fn of<'n>(written: impl Iterator<Item = &'n str>, target: &Target<'_>) -> Self {
        let written: Vec<_> = written.collect();
        let find = |(distinct, written): (String, &&str)| {
            let exactly = target.names.find(&distinct).filter(|(_, distance)| *distance <= Distance::Spacing);
            // Where the column has a value without it, the flag asks for such a name to be left out.
            exactly.or_else(|| target.names.find(written)).filter(|(column, distance)| {
                *distance <= Distance::Spacing
                    || !(target.options.ignore_unknown && target.has_fill_flag(*column))
            })
        };
        let mut columns: Vec<_> =
            names::distinct(written.iter().copied()).into_iter().zip(&written).map(find).collect();
        let mut nearest = vec![None; target.width()];
        for (field, (column, distance)) in
            columns.iter().enumerate().filter_map(|(field, found)| Some((field, (*found)?)))
        {
            let rank = (distance.max(Distance::Spacing), field);
            nearest[column] = Some(nearest[column].map_or(rank, |best: (Distance, usize)| best.min(rank)));
        }
        for found in &mut columns {
            found.take_if(|(column, distance)| nearest[*column].is_some_and(|(best, _)| best < *distance));
        }
        Self { columns, sources: nearest.into_iter().map(|best| Some(best?.1)).collect() }
    }

    /// How many columns are named, and how many of those by their own letters.
    pub fn score(&self) -> (usize, usize) {
        let is_near =
            |field: &&usize| self.columns[**field].is_some_and(|(_, distance)| distance <= Distance::Spacing);
        (self.sources.iter().flatten().count(), self.sources.iter().flatten().filter(is_near).count())
    }

    /// A column that must be named and is not.
    pub fn lacking(&self, target: &Target<'_>) -> Option<usize> {
        (0..target.width()).find(|column| self.sources[*column].is_none() && !target.can_omit(*column))
    }

    /// The fields whose names say more than their column's, with that column.
    pub fn with_units(&self) -> impl Iterator<Item = (usize, usize)> {
        let fields = self.columns.iter().enumerate();
        fields.filter_map(|(field, found)| {
            found.filter(|(_, distance)| *distance == Distance::Unit).map(|(column, _)| (field, column))
        })
    }

    /// Refuses a name that is unknown or repeated, and gives the fields that have none.
    fn check<'n>(
        &self,
        names: impl Iterator<Item = &'n str>,
        target: &Target<'_>,
    ) -> Result<Vec<usize>, FieldError> {
        let mut unnamed = Vec::new();
        for (field, name) in names.enumerate() {
            let problem = match self.columns[field] {
                Some((column, _)) if self.sources[column] == Some(field) => continue,
                Some((column, _)) => format!(
                    "{} names the column `{}` a second time; remove one of the two",
                    quoted(name),
                    target.name(column)
                ),
                None if target.options.ignore_unknown => continue,
                None if name.trim().is_empty() => {
                    unnamed.push(field);
                    continue;
                }
                None => target.unknown_column(name),
            };
            return Err(FieldError::new(field, problem));
        }
        Ok(unnamed)
    }
}

impl Layout {
    /// One field for each column, in the table's order.
    pub fn in_order(target: &Target<'_>) -> Self {
        Self { sources: (0..target.width()).map(Some).collect(), width: target.width(), ..Self::default() }
    }

    pub fn under(header: &Record, mapping: &Mapping, target: &Target<'_>) -> Result<Self, FieldError> {
        let width =
            mapping.sources.iter().flatten().fold(header.width(), |width, field| width.max(field + 1));
        let lack = mapping.lacking(target).map(|column| target.name(column));
        let unnamed = mapping.check(header.values().take(width), target).map_err(|error| match lack {
            Some(name) => FieldError::new(
                error.field,
                format_args!("the header lacks the column `{name}`, and {}", error.problem),
            ),
            None => error,
        })?;
        if let Some(name) = lack {
            let problem = format!(
                "the header lacks the column `{name}`; add it, or give every row one value with `--fill {name}=VALUE`"
            );
            return Err(FieldError::new(width, problem));
        }
        let is_padded = is_padded(std::slice::from_ref(header));
        let (sources, header) = (mapping.sources.clone(), Some(header.clone()));
        Ok(Self { sources, width, unnamed, is_padded, header, delimiter: None })
    }

    /// For a row of JSON. Its `header` is the row, so that later ones with the same keys can share it.
    pub fn of_json(row: &Record, target: &Target<'_>) -> Result<Self, FieldError> {
        let header = Some(row.clone());
        if row.syntax == Syntax::JsonArray {
            return Ok(Self { header, ..Self::in_order(target) });
        }
        let mapping = Mapping::of(row.keys(), target);
        let unnamed = mapping.check(row.keys(), target)?;
        Ok(Self { sources: mapping.sources, width: row.fields.len(), unnamed, header, ..Self::default() })
    }

    #[inline]
    pub fn fits_json(&self, row: &Record) -> bool {
        self.header.as_ref().is_some_and(|first| first.syntax == row.syntax && first.keys().eq(row.keys()))
    }

    /// Each column that the file has, with its field.
    pub fn fields(&self) -> impl Iterator<Item = (usize, usize)> + Clone {
        self.sources.iter().enumerate().filter_map(|(column, field)| Some((column, (*field)?)))
    }

    pub fn column_of(&self, field: usize) -> Option<usize> {
        self.sources.iter().position(|source| *source == Some(field))
    }

    #[inline]
    pub fn repeats_header(&self, record: &Record) -> bool {
        let is_same = |header: &Record, field| {
            header.value(field).trim().eq_ignore_ascii_case(record.value(field).trim())
        };
        !record.syntax.is_json()
            && self.header.as_ref().is_some_and(|header| (0..self.width).all(|field| is_same(header, field)))
    }

    /// What an empty row is.
    pub fn blank(&self, record: &Record, target: &Target<'_>) -> Blank {
        let is_trimmed = self.is_padded || target.options.trim;
        let only = self.column_of(0).filter(|_| self.width == 1);
        let takes_gaps = |column: usize| {
            target.ty(column).is_optional() || !target.is_text(column) && target.missing(column, "").is_ok()
        };
        // Where a row is one String, spaces are a value.
        let is_spaces =
            |column| target.ty(column).base() == Base::String && !is_trimmed && record.fields.len() == 1;
        if target.width() == 1 && only.is_some_and(is_spaces) && !record.value(0).is_empty() {
            Blank::Row
        } else if only.is_some_and(takes_gaps)
            || target.is_all_optional() && record.fields.len() == self.width
        {
            Blank::Gap
        } else {
            Blank::Nothing
        }
    }

    #[inline]
    pub fn check_shape(&self, record: &Record, target: &Target<'_>) -> Result<(), FieldError> {
        match &record.error {
            Some(error) => Err(error.clone()),
            None if record.fields.len() == self.width && self.unnamed.is_empty() => Ok(()),
            None => self.check_unusual_shape(record, target),
        }
    }

    fn check_unusual_shape(&self, record: &Record, target: &Target<'_>) -> Result<(), FieldError> {
        let found = record.fields.len();
        if record.syntax == Syntax::JsonArray {
            let problem = format!(
                "the row has {}; give one for each column of {}",
                count(found, "value", "values"),
                target.schema
            );
            return Err(FieldError::new(found.max(self.width), problem));
        } else if self.is_short(record) {
            let problem = format!(
                "the row ends after {} of {}; add the rest, or put a field that holds a line break in quotes",
                count(found, "field", "fields"),
                self.width
            );
            return Err(FieldError::new(found, problem));
        }
        let is_ignored = record.syntax == Syntax::Sheet && target.options.ignore_unknown;
        let mut spare = self.unnamed.iter().copied().chain(self.width..found);
        let Some(field) = spare.find(|field| !is_ignored && !record.is_blank(*field)) else { return Ok(()) };
        let value = quoted(record.value(field));
        Err(FieldError::new(
            field,
            match self.delimiter.filter(|_| field >= self.width) {
                Some(delimiter) => format!(
                    "{value} is beyond the last column; put a field that holds {delimiter:?} in quotes, or name the `--delimiter`"
                ),
                None => format!(
                    "{value} is in a column that has no name; name it, or add `--ignore-unknown` to leave it out"
                ),
            },
        ))
    }

    pub fn is_short(&self, record: &Record) -> bool {
        record.syntax == Syntax::Csv && record.fields.len() < self.width
    }
}

/// Whether a space follows each delimiter, as in `a, b, c`. Some writers leave it out before a quote.
pub(crate) fn is_padded(records: &[Record]) -> bool {
    let mut has_padding = false;
    for record in records {
        for field in record.filled().skip(1) {
            if record.has_space_before(field) {
                has_padding = true;
            } else if record.kind(field) != Kind::Quoted {
                return false;
            }
        }
    }
    has_padding
}
