//! Values: their types, their operations, and their forms in SQL, JSON and text.

pub(crate) mod bytes;
mod calendar;
mod cell;
mod cells;
mod codec;
mod datum;
pub(crate) mod decimal;
pub(crate) mod json;
mod listing;
pub(crate) mod loose;
mod mset;
mod name;
pub mod ops;
mod public;
mod real;
mod rows;
mod scalar;
mod site;
mod sql;
#[cfg(test)]
mod tests;
mod text;
mod types;

use std::fmt;

pub use bytes::Bytes;
pub use calendar::{Date, Time};
pub use cell::Cell;
pub(crate) use cells::Cells;
pub use codec::{Decode, Encode, Reader, Stored};
pub(crate) use codec::{check_names, json_array, json_each, stored_of, unreadable, values_of};
pub(crate) use datum::{Datum, Entry};
pub use decimal::Dec;
pub use listing::Format;
pub(crate) use listing::{Listing, without_formula_guard};
pub use mset::{Element, Mset};
pub use name::{Id, Loc};
pub use public::{Lend, Public};
pub use real::Real;
pub use rows::{RowSet, Rows};
pub use scalar::Scalar;
pub(crate) use text::quoted;
pub(crate) use types::Class;
pub use types::{Base, Type};

use crate::error::Error;

/// The longest String, which is SQLite's limit too.
const MOST_STRING_BYTES: usize = 1_000_000_000;

/// A value of any type, where the type is not known until the program runs.
///
/// It displays as `print` writes it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Value {
    /// What an optional type holds in place of a value.
    None,
    Int(i64),
    String(String),
    Id(Id),
    Loc(Loc),
    /// In ascending order.
    Mset(Vec<Value>),
    Bool(bool),
    /// Its scale is its type's number of places.
    Decimal(rust_decimal::Decimal),
    Real(Real),
    Date(jiff::civil::Date),
    /// In UTC. It is no `Timestamp`, since those end a day before the year 9999 does.
    Time(jiff::civil::DateTime),
    Bytes(Vec<u8>),
}

impl Value {
    pub(crate) fn as_cell(&self) -> Cell<'_> {
        match self {
            Self::None => Cell::None,
            Self::Int(number) => Cell::Int(*number),
            Self::String(text) => Cell::Text(Base::String, text),
            Self::Id(id) => Cell::Text(Base::Id, id.as_str()),
            Self::Loc(locality) => Cell::Text(Base::Loc, locality.as_str()),
            Self::Mset(elements) => Cell::Mset(elements),
            Self::Bool(truth) => Cell::Bool(*truth),
            Self::Decimal(number) => Cell::Decimal(*number),
            Self::Real(number) => Cell::Real(*number),
            Self::Date(date) => Cell::Date(Date(*date)),
            Self::Time(time) => Cell::Time(Time(*time)),
            Self::Bytes(bytes) => Cell::Bytes(bytes),
        }
    }

    /// A type that it has. `none` and the empty multiset have many.
    pub(crate) fn ty(&self) -> Type {
        Type::One(match self {
            Self::None => return Type::Optional(Base::Int),
            Self::Mset(elements) => {
                return Type::Mset(elements.first().map_or(Base::Int, |first| first.ty().base()));
            }
            Self::Int(_) => Base::Int,
            Self::String(_) => Base::String,
            Self::Id(_) => Base::Id,
            Self::Loc(_) => Base::Loc,
            Self::Bool(_) => Base::Bool,
            Self::Decimal(number) => Base::Decimal(number.scale() as u8),
            Self::Real(_) => Base::Real,
            Self::Date(_) => Base::Date,
            Self::Time(_) => Base::Time,
            Self::Bytes(_) => Base::Bytes,
        })
    }
}

impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_cell().fmt(out)
    }
}

pub(crate) fn too_long() -> Error {
    Error::fault(format!("a String or a row is longer than the limit of {MOST_STRING_BYTES} bytes"))
}
