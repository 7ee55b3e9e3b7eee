//! Values whose type is known only when the program runs, out of SQL and on their way into a table.

use std::borrow::Cow;

use rusqlite::types::ValueRef;

use super::{Base, Bytes, Cell, Date, Reader, Scalar, Stored, Time, Type, Value, decimal, json, unreadable};
use crate::error::Result;

impl Value {
    /// Reads the next column of a result, which is in computed form.
    pub(crate) fn from_row(row: &mut Reader<'_>, ty: Type) -> Result<Self> {
        let value = Self::from_sql(row.raw(), ty)?;
        row.validate(value)
    }

    /// Reads the computed form.
    pub(crate) fn from_sql(raw: ValueRef<'_>, ty: Type) -> Result<Self> {
        let value = match ty {
            Type::Optional(_) if raw == ValueRef::Null => Some(Self::None),
            Type::One(base) | Type::Optional(base) => scalar(raw, base),
            Type::Mset(_) => raw.as_str().ok().and_then(|json| Self::from_json(json, ty).ok()),
        };
        value.ok_or_else(|| unreadable(ty))
    }

    /// Reads the stored form. A Decimal is the nearest one, as it is for generated SQL.
    pub(crate) fn from_column(raw: ValueRef<'_>, ty: Type) -> Result<Self> {
        let count = match (ty.scalar(), raw) {
            (Some(Base::Decimal(places)), ValueRef::Real(stored)) => decimal::from_column(stored, places),
            // An adopted NUMERIC column holds whole numbers so.
            (Some(Base::Decimal(places)), ValueRef::Integer(whole)) => {
                whole.checked_mul(decimal::unit(places))
            }
            _ => return Self::from_sql(raw, ty),
        };
        Self::from_sql(ValueRef::Integer(count.ok_or_else(|| unreadable(ty))?), ty)
    }

    /// The stored form. A Decimal with too many digits is a fault.
    pub(crate) fn to_column(&self) -> Result<Stored> {
        Datum::of(self.as_cell()).map(Stored::from)
    }
}

fn scalar(raw: ValueRef<'_>, base: Base) -> Option<Value> {
    Some(match base {
        Base::Int => Value::Int(Scalar::from_sql(raw)?),
        Base::String => Value::String(Scalar::from_sql(raw)?),
        Base::Id => Value::Id(Scalar::from_sql(raw)?),
        Base::Loc => Value::Loc(Scalar::from_sql(raw)?),
        Base::Bool => Value::Bool(Scalar::from_sql(raw)?),
        Base::Decimal(places) => Value::Decimal(decimal::from_count(Scalar::from_sql(raw)?, places)),
        Base::Real => Value::Real(Scalar::from_sql(raw)?),
        Base::Date => Value::Date(Date::from_sql(raw)?.0),
        Base::Time => Value::Time(Time::from_sql(raw)?.0),
        Base::Bytes => Value::Bytes(Bytes::from_sql(raw)?.0),
    })
}

/// A value in stored form, which may borrow its text.
#[derive(Clone)]
pub(crate) enum Datum<'d> {
    Null,
    Int(i64),
    Real(f64),
    Text(Cow<'d, str>),
    Blob(Cow<'d, [u8]>),
}

impl<'d> Datum<'d> {
    /// A Decimal with too many digits is a fault.
    #[inline]
    pub fn of(cell: Cell<'d>) -> Result<Self> {
        Ok(match cell {
            Cell::None => Self::Null,
            Cell::Int(number) => Self::Int(number),
            Cell::Text(_, text) => Self::Text(text.into()),
            Cell::Bool(truth) => Self::Int(truth.into()),
            Cell::Decimal(number) => {
                Self::Real(decimal::to_column(decimal::count(number), number.scale() as u8)?)
            }
            Cell::Real(number) => Self::Real(number.get()),
            Cell::Date(date) => Self::Text(date.to_sql().into()),
            Cell::Time(time) => Self::Text(time.to_sql().into()),
            Cell::Bytes(bytes) => Self::Blob(bytes.into()),
            Cell::Mset(elements) => {
                elements.try_each(|element| Datum::of(element).map(drop))?;
                Self::Text(json::text_of(cell).into())
            }
            Cell::Rows(_) => Self::Text(json::text_of(cell).into()),
        })
    }

    /// How many bytes its text or blob has.
    #[inline]
    pub fn bytes(&self) -> usize {
        match self {
            Self::Null | Self::Int(_) | Self::Real(_) => 0,
            Self::Text(text) => text.len(),
            Self::Blob(bytes) => bytes.len(),
        }
    }

    pub fn borrowed(&self) -> Datum<'_> {
        match self {
            Self::Null => Datum::Null,
            Self::Int(number) => Datum::Int(*number),
            Self::Real(number) => Datum::Real(*number),
            Self::Text(text) => Datum::Text(Cow::Borrowed(text)),
            Self::Blob(bytes) => Datum::Blob(Cow::Borrowed(bytes)),
        }
    }

    pub fn into_owned(self) -> Datum<'static> {
        match self {
            Self::Null => Datum::Null,
            Self::Int(number) => Datum::Int(number),
            Self::Real(number) => Datum::Real(number),
            Self::Text(text) => Datum::Text(Cow::Owned(text.into_owned())),
            Self::Blob(bytes) => Datum::Blob(Cow::Owned(bytes.into_owned())),
        }
    }
}

/// What a row from outside has for a column.
pub(crate) enum Entry<'d> {
    Given(Datum<'d>),
    /// The row has no value. A new row gets this one, and a stored row keeps its own.
    Default(Datum<'d>),
    /// The same, but a new row could not do without.
    Absent,
}

impl<'d> Entry<'d> {
    #[inline]
    pub fn datum(&self) -> Option<&Datum<'d>> {
        match self {
            Self::Given(datum) | Self::Default(datum) => Some(datum),
            Self::Absent => None,
        }
    }
}

impl From<Datum<'_>> for Stored {
    fn from(datum: Datum<'_>) -> Self {
        match datum {
            Datum::Null => Self::Null,
            Datum::Int(number) => Self::Integer(number),
            Datum::Real(number) => Self::Real(number),
            Datum::Text(text) => Self::Text(text.into_owned()),
            Datum::Blob(bytes) => Self::Blob(bytes.into_owned()),
        }
    }
}
