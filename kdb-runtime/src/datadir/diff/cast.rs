//! Puts a stored value into its column's new type, or says why it cannot without a loss.

use std::sync::Arc;

use rusqlite::types::ValueRef;

use crate::datadir::introspect::fit::{Fit, fit, shown};
use crate::error::{Error, Result};
use crate::value::loose::{ColumnReader, Notation, Reading, plain_number};
use crate::value::{Base, Class, Loc, Stored, Type, Value};

#[derive(Clone, Debug)]
pub(crate) struct Cast {
    /// `None` for a column that was not declared.
    pub from: Option<Type>,
    pub to: Type,
    /// If values go by way of their text.
    pub conversion: Option<Conversion>,
    /// What takes the place of `none` in a column that becomes required.
    pub fill: Option<Value>,
}

impl Cast {
    pub fn new(from: Option<Type>, to: Type, is_conversion: bool, given: Option<Value>) -> Self {
        let can_lack = is_conversion || from.is_none_or(Type::is_optional);
        Self {
            from,
            to,
            conversion: is_conversion.then(Conversion::default),
            fill: given.filter(|_| can_lack && !to.is_optional()),
        }
    }

    /// False if every value that fits is stored as it was.
    pub fn changes_values(&self) -> bool {
        let is_stored_alike =
            |from: Type| from.scalar().is_some() && from.stored_class() == self.to.stored_class();
        self.conversion.is_some() || self.fill.is_some() || !self.from.is_some_and(is_stored_alike)
    }

    pub fn can_fail(&self) -> bool {
        let only_admits_none = self.to.is_optional() && self.from == Some(Type::One(self.to.base()));
        self.conversion.is_some() || !only_admits_none
    }

    /// The value's new stored form.
    pub fn apply(&self, value: ValueRef<'_>) -> Result<Stored> {
        let stored = match (value, &self.conversion, self.from) {
            (ValueRef::Null, ..) => Stored::Null,
            (_, Some(conversion), _) => conversion.read(value, self)?,
            (_, None, Some(from @ Type::Mset(_))) => self.widen_each(&Value::from_column(value, from)?)?,
            (_, None, Some(Type::One(_) | Type::Optional(_)) | None) => exactly(value, self.to)?,
        };
        match (stored, &self.fill) {
            (Stored::Null, Some(fill)) => fill.to_column(),
            (Stored::Null, None) if !self.to.is_optional() => Err(Error::refused(format!(
                "{} is a missing value, and the column needs {}; `--default` gives such rows a value",
                if value == ValueRef::Null { "none".to_owned() } else { shown(value) },
                self.to.with_article()
            ))),
            (stored, _) => Ok(stored),
        }
    }

    fn widen_each(&self, multiset: &Value) -> Result<Stored> {
        let (Value::Mset(elements), ty) = (multiset, Type::One(self.to.base())) else {
            return multiset.to_column();
        };
        let widen =
            |element: &Value| Value::from_column((&exactly((&element.to_column()?).into(), ty)?).into(), ty);
        Value::Mset(elements.iter().map(widen).collect::<Result<_>>()?).to_column()
    }
}

fn exactly(value: ValueRef<'_>, ty: Type) -> Result<Stored> {
    let is_number = matches!(value, ValueRef::Integer(_) | ValueRef::Real(_));
    match (fit(value, ty), value) {
        // A `check` is computed on the result, and must not divide it as an integer.
        (Fit::Exact, ValueRef::Integer(whole)) if ty.stored_class() == Class::Real => {
            Ok(Stored::Real(whole as f64))
        }
        (Fit::Exact, _) => Stored::try_from(value).map_err(|error| Error::refused(error.to_string())),
        (Fit::Respelled(stored), _) => Ok(stored),
        (Fit::Wrong, _) if is_number && ty.is_number() => {
            Err(Error::refused(format!("{} has too many digits for the type {ty}", shown(value))))
        }
        (Fit::Wrong, _) => Err(Error::refused(format!("{} is not {}", shown(value), ty.with_article()))),
    }
}

/// How the texts of one column are to be read.
#[derive(Clone, Debug, Default)]
pub(crate) struct Conversion {
    pub notation: Notation,
    /// Texts of the column that settle what others mean.
    pub examples: Vec<String>,
    /// Those that a Loc may name, sorted.
    pub localities: Arc<[Loc]>,
}

impl Conversion {
    /// The stored form, which for a missing value is NULL.
    pub fn read(&self, value: ValueRef<'_>, cast: &Cast) -> Result<Stored> {
        let (text, is_number) = text_of(value, cast)?;
        if cast.to.scalar() == Some(Base::Real)
            && text.trim().parse().is_ok_and(|whole: i128| whole as f64 as i128 != whole)
        {
            return Err(Error::refused(format!("{text} has too many digits for the type {}", cast.to)));
        }
        if is_number && !self.notation.is_null(&text) {
            return plain_number(&text, cast.to.base()).map(Stored::from);
        }
        let mut reader = ColumnReader::new(cast.to, &self.notation);
        self.examples.iter().for_each(|example| reader.observe(example));
        let stored = Stored::from(match reader.scan(&text)? {
            Reading::Value(datum) => datum,
            Reading::Missing => return Ok(Stored::Null),
            Reading::Ambiguous => reader.read(&text)?,
        });
        if cast.to.base() == Base::Loc {
            admit(&Value::from_column((&stored).into(), cast.to)?, &self.localities)?;
        }
        Ok(stored)
    }
}

/// Whether a column of the type `from` may become one of the type `to` with no flag, if its values fit.
pub(super) fn widens(from: Type, to: Type) -> bool {
    let is_wider = matches!(
        (from.base(), to.base()),
        (Base::Int, Base::Decimal(_)) | (Base::Int | Base::Decimal(_), Base::Real)
    ) || matches!((from.base(), to.base()), (Base::Decimal(few), Base::Decimal(more)) if few < more);
    from.scalar().is_some() == to.scalar().is_some() && (from.base() == to.base() || is_wider)
}

/// A value's text, and whether it is that of a number, which no flag can give another meaning.
pub(crate) fn text_of(value: ValueRef<'_>, cast: &Cast) -> Result<(String, bool)> {
    let is_number = matches!(value, ValueRef::Integer(_) | ValueRef::Real(_));
    let text = match cast.from {
        Some(from) if !cast.to.is_number() || from.scalar() != Some(Base::Bool) => {
            match Value::from_column(value, from)? {
                multiset @ Value::Mset(_) => multiset.to_json(),
                // Its stored form, unlike its JSON form, may be a Date's midnight.
                Value::Time(_) if cast.to.base() == Base::Date => {
                    value.as_str().unwrap_or_default().to_owned()
                }
                scalar => scalar.to_string(),
            }
        }
        _ => match (fit(value, Type::One(Base::String)), value.as_str()) {
            (Fit::Exact, Ok(text)) => text.to_owned(),
            (Fit::Respelled(Stored::Text(text)), _) => text,
            _ => return Err(Error::refused(format!("{} is not text", shown(value)))),
        },
    };
    Ok((text, is_number && cast.to.is_number()))
}

/// Refuses an Id that is ill-formed, and a Loc that is none of `localities`, which are sorted.
pub(crate) fn admit(value: &Value, localities: &[Loc]) -> Result<()> {
    match value {
        Value::Id(id) => id.check(),
        Value::Loc(name) if name.is_private() || localities.binary_search(name).is_err() => {
            Err(name.unknown())
        }
        Value::Mset(elements) => elements.iter().try_for_each(|element| admit(element, localities)),
        Value::None | Value::Int(_) | Value::String(_) | Value::Loc(_) | Value::Bool(_) => Ok(()),
        Value::Decimal(_) | Value::Real(_) | Value::Date(_) | Value::Time(_) | Value::Bytes(_) => Ok(()),
    }
}
