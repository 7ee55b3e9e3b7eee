//! The table that an import fills: which column a name means, and which value a text does.

use std::borrow::Cow;

use rustc_hash::FxHashMap;

use super::{ImportOptions, integer};
use crate::error::{Error, Result};
use crate::net::Core;
use crate::store::schema::{DefaultValue, Schema};
use crate::value::{Base, Cell, Datum, Time, Type, Value, ops, quoted};

pub(super) const EMPTY: &str = "the field is empty";

pub(super) struct Target<'t> {
    core: &'t Core,
    pub schema: Schema,
    pub options: &'t ImportOptions,
    /// By [`spelling`].
    exact: FxHashMap<String, usize>,
    /// By [`letters`]; `None` where two columns have the same.
    loose: FxHashMap<String, Option<usize>>,
    /// For each column, its value wherever the file has none.
    fills: Vec<Option<Fill>>,
}

#[derive(Clone)]
enum Fill {
    Flag(Datum<'static>),
    Default(Datum<'static>),
    Uuid,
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
        // Where a name in SQL is another column's name in the language, the language wins.
        for (column, name) in schema.sql_columns.iter().enumerate() {
            exact.entry(spelling(name)).or_insert(column);
            loose.entry(letters(name)).or_insert(Some(column));
        }
        let fills = defaults(&schema, core.now())?;
        let mut target = Self { core, schema, options, exact, loose, fills };
        for (name, text) in &options.fills {
            let column = target.column_in_flag(name, "--fill")?;
            let value = target.value(column, text.into()).map_err(|error| error.within("`--fill`"))?;
            target.fills[column] = Some(Fill::Flag(value.into_owned()));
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
        self.schema
            .columns
            .iter()
            .all(|(_, ty)| matches!(ty.scalar(), Some(Base::String | Base::Id | Base::Bytes)))
    }

    /// Whether an export can have a row with nothing in it.
    pub fn is_all_optional(&self) -> bool {
        self.schema.columns.iter().all(|(_, ty)| ty.is_optional())
    }

    /// The column that a file calls `name`, whatever its letter case and spacing.
    pub fn column(&self, name: &str) -> Option<usize> {
        let exact = self.exact.get(name).or_else(|| self.exact.get(&spelling(name)));
        exact.copied().or_else(|| *self.loose.get(&letters(name))?)
    }

    pub fn has_fill(&self, column: usize) -> bool {
        self.fills[column].is_some()
    }

    /// The value of a column that the file leaves out. `absence` says how it does.
    pub fn fill(&self, column: usize, absence: &str) -> Result<Datum<'_>> {
        match &self.fills[column] {
            Some(Fill::Flag(datum) | Fill::Default(datum)) => Ok(datum.borrowed()),
            Some(Fill::Uuid) => Ok(Datum::Text(ops::uuid().into())),
            None => Err(Error::refused(format!(
                "{absence}, but the column needs a value of type {}; write one, or add `--fill {}=VALUE`",
                self.ty(column),
                self.name(column)
            ))),
        }
    }

    /// The value of an empty field or a `null`. That is how an export writes `none`, so no default replaces it.
    pub fn blank(&self, column: usize, absence: &str) -> Result<Datum<'_>> {
        if self.ty(column).is_optional() && !matches!(self.fills[column], Some(Fill::Flag(_))) {
            return Ok(Datum::Null);
        }
        self.fill(column, absence)
    }

    /// Reads a field. Only a String or Bytes can be empty, and only a String keeps the spaces around it.
    #[inline]
    pub fn value<'v>(&'v self, column: usize, text: Cow<'v, str>) -> Result<Datum<'v>> {
        let ty = self.ty(column);
        match ty.scalar() {
            Some(Base::String) => Ok(Datum::Text(text)),
            base if base != Some(Base::Bytes) && text.trim_start().is_empty() => self.blank(column, EMPTY),
            Some(Base::Int) => integer::from_text(&text, self.options.thousands).map(Datum::Int),
            Some(base @ (Base::Decimal(_) | Base::Real))
                if self.options.thousands == Some('.') && text.contains('.') =>
            {
                Err(Error::refused(format!(
                    "{} is ambiguous as a {base}, since `--thousands` is a point; write the file without marks between thousands",
                    quoted(&text)
                )))
            }
            base => self.admitted(&Value::from_text(text.trim(), base.map_or(ty, Type::One))?),
        }
    }

    /// Checks the Ids and Locs of a value from outside.
    pub fn admitted(&self, value: &Value) -> Result<Datum<'static>> {
        self.core.admit(value).and_then(|()| stored(value))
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

fn defaults(schema: &Schema, now: Time) -> Result<Vec<Option<Fill>>> {
    let fill = |((_, ty), default): (&(String, Type), &Option<DefaultValue>)| {
        Ok(match default {
            Some(DefaultValue::Constant(json)) => Some(Fill::Default(stored(&Value::from_json(json, *ty)?)?)),
            Some(DefaultValue::Now) => Some(Fill::Default(Datum::of(Cell::Time(now))?)),
            Some(DefaultValue::Uuid) => Some(Fill::Uuid),
            // The load numbers such a row.
            Some(DefaultValue::Auto) => Some(Fill::Default(Datum::Null)),
            None => ty.is_optional().then_some(Fill::Default(Datum::Null)),
        })
    };
    schema.columns.iter().zip(&schema.defaults).map(fill).collect()
}

/// A Decimal that is too long to store is the file's mistake, and no fault of a step.
fn stored(value: &Value) -> Result<Datum<'static>> {
    Datum::of(value.as_cell()).map(Datum::into_owned).map_err(|fault| Error::refused(fault.message()))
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
