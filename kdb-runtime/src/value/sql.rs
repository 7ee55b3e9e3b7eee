//! Values whose type is known only when the program runs, to and from SQL.

use rusqlite::types::ValueRef;

use super::codec::unreadable;
use super::{Base, Bytes, Date, Datum, Reader, Scalar, Stored, Time, Type, Value, decimal};
use crate::error::Result;

impl Value {
    /// Reads the next column of a result, which is in computed form.
    pub(crate) fn from_row(row: &mut Reader<'_>, ty: Type) -> Result<Self> {
        let value = Self::from_sql(row.raw(), ty)?;
        row.vet(value)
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
