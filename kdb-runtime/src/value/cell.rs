//! A borrowed view of one value, from which each of its forms is written.

use std::fmt;

use rusqlite::types::{ToSqlOutput, ValueRef};
use rust_decimal::Decimal;

use super::bytes::to_base64;
use super::decimal::count;
use super::{Base, Date, Encode, Id, Loc, Real, RowSet, Stored, Time, Value, json, values_of};

#[derive(Clone, Copy)]
pub enum Cell<'v> {
    None,
    Int(i64),
    /// A String, an Id or a Loc.
    Text(Base, &'v str),
    Bool(bool),
    /// Its scale is its type's number of places.
    Decimal(Decimal),
    Real(Real),
    Date(Date),
    Time(Time),
    Bytes(&'v [u8]),
    /// Encodes as its elements, in ascending order.
    Mset(&'v dyn Encode),
    /// Captured by a block or a process; never a column.
    Rows(&'v dyn RowSet),
}

impl<'v> Cell<'v> {
    /// The computed form.
    #[inline]
    pub(crate) fn to_sql(self) -> ToSqlOutput<'v> {
        let owned = |text| ToSqlOutput::Owned(Stored::Text(text));
        ToSqlOutput::Borrowed(match self {
            Self::None => ValueRef::Null,
            Self::Int(number) => ValueRef::Integer(number),
            Self::Text(_, text) => ValueRef::Text(text.as_bytes()),
            Self::Bool(truth) => ValueRef::Integer(truth.into()),
            Self::Decimal(number) => ValueRef::Integer(count(number)),
            Self::Real(number) => ValueRef::Real(number.get()),
            Self::Bytes(bytes) => ValueRef::Blob(bytes),
            Self::Date(date) => return owned(date.to_sql()),
            Self::Time(time) => return owned(time.to_sql()),
            Self::Mset(_) | Self::Rows(_) => return owned(json::text_of(self)),
        })
    }

    /// The computed form, owned.
    pub(crate) fn to_stored(self) -> Stored {
        match self {
            Self::None => Stored::Null,
            Self::Int(number) => Stored::Integer(number),
            Self::Text(_, text) => Stored::Text(text.to_owned()),
            Self::Bool(truth) => Stored::Integer(truth.into()),
            Self::Decimal(number) => Stored::Integer(count(number)),
            Self::Real(number) => Stored::Real(number.get()),
            Self::Bytes(bytes) => Stored::Blob(bytes.to_vec()),
            Self::Date(date) => Stored::Text(date.to_sql()),
            Self::Time(time) => Stored::Text(time.to_sql()),
            Self::Mset(_) | Self::Rows(_) => Stored::Text(json::text_of(self)),
        }
    }

    pub(super) fn to_value(self) -> Value {
        match self {
            Self::None => Value::None,
            Self::Int(number) => Value::Int(number),
            Self::Text(Base::Id, name) => Value::Id(Id::new(name)),
            Self::Text(Base::Loc, name) => Value::Loc(Loc::new(name)),
            Self::Text(_, text) => Value::String(text.to_owned()),
            Self::Bool(truth) => Value::Bool(truth),
            Self::Decimal(number) => Value::Decimal(number),
            Self::Real(number) => Value::Real(number),
            Self::Date(date) => Value::Date(date.0),
            Self::Time(time) => Value::Time(time.0),
            Self::Bytes(bytes) => Value::Bytes(bytes.to_vec()),
            Self::Mset(elements) => Value::Mset(values_of(elements)),
            Self::Rows(rows) => Value::Mset(rows.rows().map(|row| Value::Mset(values_of(row))).collect()),
        }
    }
}

impl Encode for Cell<'_> {
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        out(*self);
    }
}

/// As `print` writes it.
impl fmt::Display for Cell<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::None => out.pad("none"),
            Self::Int(number) => number.fmt(out),
            Self::Text(_, text) => text.fmt(out),
            Self::Bool(truth) => truth.fmt(out),
            Self::Decimal(number) => number.fmt(out),
            Self::Real(number) => number.fmt(out),
            Self::Date(date) => date.fmt(out),
            Self::Time(time) => time.fmt(out),
            Self::Bytes(bytes) => to_base64(bytes).fmt(out),
            Self::Mset(elements) => {
                out.write_str("{")?;
                let mut separator = "";
                elements.try_each(|element| {
                    out.write_str(std::mem::replace(&mut separator, ", "))?;
                    match element {
                        Cell::Text(Base::String, _) => out.write_str(&json::text_of(element)),
                        _ => write!(out, "{element}"),
                    }
                })?;
                out.write_str("}")
            }
            Self::Rows(_) => self.to_value().fmt(out),
        }
    }
}
