//! A value that carries its type.

use std::fmt;

use super::{Base, Cell, Date, Encode, Id, Loc, Real, Time, Type, json};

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
    fn of(cell: Cell<'_>) -> Self {
        match cell {
            Cell::None => Self::None,
            Cell::Int(number) => Self::Int(number),
            Cell::Text(Base::Id, name) => Self::Id(Id::new(name)),
            Cell::Text(Base::Loc, name) => Self::Loc(Loc::new(name)),
            Cell::Text(_, text) => Self::String(text.to_owned()),
            Cell::Bool(truth) => Self::Bool(truth),
            Cell::Decimal(number) => Self::Decimal(number),
            Cell::Real(number) => Self::Real(number),
            Cell::Date(date) => Self::Date(date.0),
            Cell::Time(time) => Self::Time(time.0),
            Cell::Bytes(bytes) => Self::Bytes(bytes.to_vec()),
            Cell::Mset(elements) => Self::Mset(values_of(elements)),
            Cell::Rows(rows) => Self::Mset(rows.rows().map(|row| Self::Mset(values_of(row))).collect()),
        }
    }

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

    pub(crate) fn to_json(&self) -> String {
        json::text_of(self.as_cell())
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

impl Encode for Value {
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        out(self.as_cell());
    }
}

pub(crate) fn values_of(fields: &dyn Encode) -> Vec<Value> {
    let mut values = Vec::new();
    fields.encode(&mut |cell| values.push(Value::of(cell)));
    values
}
