//! The table that an import fills: which column a name means, and which value a text does.

use std::borrow::Cow;

use rustc_hash::FxHashMap;

use super::{ImportOptions, integer};
use crate::error::{Error, Result};
use crate::net::Core;
use crate::store::catalogue::Schema;
use crate::value::{Base, Datum, Type, Value, quoted};

pub(super) struct Target<'t> {
    core: &'t Core,
    pub schema: Schema,
    pub options: &'t ImportOptions,
    /// By [`spelling`].
    exact: FxHashMap<String, usize>,
    /// By [`letters`]; `None` where two columns have the same.
    loose: FxHashMap<String, Option<usize>>,
    /// For each column, its value wherever the file has none.
    fills: Vec<Option<Datum<'static>>>,
}

impl<'t> Target<'t> {
    pub fn new(core: &'t Core, schema: Schema, options: &'t ImportOptions) -> Result<Self> {
        if options.thousands.is_some_and(|mark| !integer::THOUSANDS.contains(&mark)) {
            return Err(Error::refused("`--thousands` takes one of . , ' _ and a space"));
        }
        let (mut exact, mut loose) = (FxHashMap::default(), FxHashMap::default());
        for (column, (name, _)) in schema.columns.iter().enumerate() {
            exact.insert(spelling(name), column);
            loose.entry(letters(name)).and_modify(|only| *only = None).or_insert(Some(column));
        }
        let fills = vec![None; schema.columns.len()];
        let mut target = Self { core, schema, options, exact, loose, fills };
        for (name, text) in &options.fills {
            let column = target.column_in_flag(name, "--fill")?;
            let value = target.value(column, text.into());
            target.fills[column] = Some(value.map_err(|error| error.within("`--fill`"))?.into_owned());
        }
        // All are looked up before any applies, so that two can swap.
        let renamed = options.renames.iter().map(|(_, column)| target.column_in_flag(column, "--rename"));
        for (column, (name, _)) in renamed.collect::<Result<Vec<_>>>()?.into_iter().zip(&options.renames) {
            target.exact.insert(spelling(name), column);
            target.loose.entry(letters(name)).or_insert(Some(column));
        }
        Ok(target)
    }

    pub fn width(&self) -> usize {
        self.schema.columns.len()
    }

    pub fn name(&self, column: usize) -> &str {
        &self.schema.columns[column].0
    }

    pub fn ty(&self, column: usize) -> Type {
        self.schema.columns[column].1
    }

    /// Whether a header would pass for a row.
    pub fn is_all_text(&self) -> bool {
        self.schema.columns.iter().all(|(_, ty)| matches!(ty, Type::One(Base::String | Base::Id)))
    }

    /// The column that a file calls `name`, whatever its letter case and spacing.
    pub fn column(&self, name: &str) -> Option<usize> {
        let exact = self.exact.get(name).or_else(|| self.exact.get(&spelling(name)));
        exact.copied().or_else(|| *self.loose.get(&letters(name))?)
    }

    pub fn has_fill(&self, column: usize) -> bool {
        self.fills[column].is_some()
    }

    /// The value of a column for which the file has none. `absence` says what it has instead.
    pub fn fill(&self, column: usize, absence: &str) -> Result<Datum<'_>> {
        self.fills[column].as_ref().map(Datum::borrowed).ok_or_else(|| {
            Error::refused(format!(
                "{absence}, but the column needs a value of type {}; write one, or add `--fill {}=VALUE`",
                self.ty(column),
                self.name(column)
            ))
        })
    }

    /// Reads a field. Only a String can be empty, or have spaces around it.
    #[inline]
    pub fn value<'v>(&'v self, column: usize, text: Cow<'v, str>) -> Result<Datum<'v>> {
        match self.ty(column) {
            Type::One(Base::String) => Ok(Datum::Text(text)),
            _ if text.trim_start().is_empty() => self.fill(column, "the field is empty"),
            Type::One(Base::Int) => integer::from_text(&text, self.options.thousands).map(Datum::Int),
            ty => self.admitted(&Value::from_text(text.trim(), ty)?),
        }
    }

    /// Checks the Ids and Locs of a value from outside.
    pub fn admitted(&self, value: &Value) -> Result<Datum<'static>> {
        self.core.admit(value)?;
        Datum::of(value.as_cell()).map(Datum::into_owned)
    }

    pub fn unknown_column(&self, name: &str) -> String {
        format!(
            "{} is not a column of {}; add `--rename NAME=COLUMN` if it is one by another name, \
             or `--ignore-unknown` to leave it out",
            quoted(name),
            self.schema
        )
    }

    fn column_in_flag(&self, name: &str, flag: &str) -> Result<usize> {
        let unknown =
            || Error::refused(format!("`{flag}`: {} is not a column of {}", quoted(name), self.schema));
        self.column(name).ok_or_else(unknown)
    }
}

/// A name without its letter case and the spaces around it.
fn spelling(name: &str) -> String {
    name.trim().to_lowercase()
}

/// What `In Stock`, `in-stock`, `inStock` and `in_stock` have in common.
fn letters(name: &str) -> String {
    let is_spacing =
        |character: char| character.is_whitespace() || matches!(character, '_' | '-' | '.' | '\u{FEFF}');
    name.to_lowercase().replace(is_spacing, "")
}
