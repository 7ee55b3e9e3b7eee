//! The table that a file is read for, with what each column gets where the file has no value.

use super::names::ColumnNames;
use crate::error::{Error, Result};
use crate::formats::ReadOptions;
use crate::spec::{DefaultValue, Schema};
use crate::value::loose::{ColumnReader, stored};
use crate::value::{Base, Cell, Datum, Entry, Time, Type, Value, ops, quoted};

/// The table that rows are read for.
pub(crate) struct Destination<'d> {
    pub schema: &'d Schema,
    /// For a default of `now()`.
    pub now: Time,
    /// Refuses a value that names a locality which is not there.
    pub admit: &'d dyn Fn(&Value) -> Result<()>,
    /// Whether a row may change a stored one, and so needs only its key.
    pub upserts: bool,
    /// Whether a file with nothing in it would do no harm.
    pub may_be_empty: bool,
}

#[cfg(feature = "infer")]
impl<'d> Destination<'d> {
    /// For rows that are read and not stored.
    pub fn dry_run(schema: &'d Schema, may_be_empty: bool) -> Self {
        Self { schema, now: Time::MIN, admit: &|_| Ok(()), upserts: false, may_be_empty }
    }
}

pub(super) struct Target<'t> {
    pub schema: &'t Schema,
    pub options: &'t ReadOptions,
    pub names: ColumnNames,
    admit: &'t dyn Fn(&Value) -> Result<()>,
    upserts: bool,
    fills: Vec<Option<Fill>>,
}

enum Fill {
    Flag(Datum<'static>),
    Default(Datum<'static>),
    Uuid,
}

impl<'t> Target<'t> {
    pub fn new(destination: Destination<'t>, options: &'t ReadOptions) -> Result<Self> {
        options.notation.check()?;
        let Destination { schema, now, admit, upserts, .. } = destination;
        let (names, fills) = (ColumnNames::of(schema), defaults(schema, now)?);
        let mut target = Self { schema, options, names, admit, upserts, fills };
        for (name, text) in &options.fills {
            let column = target.column_in_flag(name, "--fill")?;
            let value = ColumnReader::new(target.ty(column), &options.notation).read(text);
            let value = value.and_then(|datum| target.admitted(column, datum));
            target.fills[column] =
                Some(Fill::Flag(value.map_err(|error| error.within("`--fill`"))?.into_owned()));
        }
        // All are looked up before any applies, so that two can swap.
        let renamed = options.renames.iter().map(|(_, column)| target.column_in_flag(column, "--rename"));
        for (column, (name, _)) in renamed.collect::<Result<Vec<_>>>()?.into_iter().zip(&options.renames) {
            target.names.rename(name, column);
        }
        Ok(target)
    }

    pub fn width(&self) -> usize {
        self.schema.columns.len()
    }

    pub fn name(&self, column: usize) -> &str {
        &self.schema.columns[column].0
    }

    #[inline]
    pub fn ty(&self, column: usize) -> Type {
        self.schema.columns[column].1
    }

    /// Whether a name in a header would pass for a value of the column.
    pub fn is_text(&self, column: usize) -> bool {
        matches!(self.ty(column).scalar(), Some(Base::String | Base::Id | Base::Bytes))
    }

    pub fn is_all_text(&self) -> bool {
        (0..self.width()).all(|column| self.is_text(column))
    }

    /// Whether an export can have a row with nothing in it.
    pub fn is_all_optional(&self) -> bool {
        self.schema.columns.iter().all(|(_, ty)| ty.is_optional())
    }

    /// Whether a file may do without the column.
    pub fn can_omit(&self, column: usize) -> bool {
        if self.upserts {
            self.has_fill_flag(column) || !self.schema.key.contains(&column)
        } else {
            self.fills[column].is_some()
        }
    }

    pub fn has_fill_flag(&self, column: usize) -> bool {
        matches!(self.fills[column], Some(Fill::Flag(_)))
    }

    /// For a column that the file leaves out. `absence` says how it does.
    pub fn omitted(&self, column: usize, absence: &str) -> Result<Entry<'_>> {
        match self.fills[column] {
            None if self.can_omit(column) => Ok(Entry::Absent),
            _ => self.fill(column, absence),
        }
    }

    /// For an empty field or a `null`. That is how an export writes `none`, so no default replaces it.
    pub fn missing(&self, column: usize, absence: &str) -> Result<Entry<'_>> {
        if self.ty(column).is_optional() && !self.has_fill_flag(column) {
            return Ok(Entry::Given(Datum::Null));
        }
        self.fill(column, absence)
    }

    fn fill(&self, column: usize, absence: &str) -> Result<Entry<'_>> {
        match &self.fills[column] {
            Some(Fill::Flag(datum)) => Ok(Entry::Given(datum.borrowed())),
            Some(Fill::Default(datum)) => Ok(Entry::Default(datum.borrowed())),
            Some(Fill::Uuid) => Ok(Entry::Default(Datum::Text(ops::uuid().into()))),
            None => Err(Error::refused(format!(
                "{absence}, but the column needs a value of type {}; write one, add `--fill {}=VALUE`, \
                 or make the column optional",
                self.ty(column),
                self.name(column)
            ))),
        }
    }

    /// Checks the localities that a value names.
    #[inline]
    pub fn admitted<'d>(&self, column: usize, datum: Datum<'d>) -> Result<Datum<'d>> {
        if let (Base::Loc, Datum::Text(text)) = (self.ty(column).base(), &datum) {
            (self.admit)(&Value::from_text(text, self.ty(column))?)?;
        }
        Ok(datum)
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
        self.names.find(name).map(|(column, _)| column).ok_or_else(unknown)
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
