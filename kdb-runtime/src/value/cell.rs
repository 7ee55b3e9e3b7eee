//! A borrowed view of one value, from which each of its forms is written, and the traits that give such views.

use std::fmt;

use rusqlite::types::{ToSqlOutput, ValueRef};
use rust_decimal::Decimal;
use serde::ser::{Serialize, SerializeSeq as _, Serializer};

use super::bytes::to_base64;
use super::decimal::count;
use super::{Base, Date, Real, Time, json};

/// A value as SQLite holds it, without its type. It is in computed form, unless it comes from `to_column`.
pub type Stored = rusqlite::types::Value;

/// Zero or more values, in order.
pub trait Encode: Sync {
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>));
}

impl dyn Encode + '_ {
    /// Visits the values, up to the first that `visit` fails on.
    pub(crate) fn try_each<E>(&self, mut visit: impl FnMut(Cell<'_>) -> Result<(), E>) -> Result<(), E> {
        let mut result = Ok(());
        self.encode(&mut |cell| {
            if result.is_ok() {
                result = visit(cell);
            }
        });
        result
    }
}

/// The rows of a table of any type.
pub trait RowSet: Sync {
    fn row(&self, index: usize) -> Option<&dyn Encode>;
}

impl dyn RowSet + '_ {
    pub(crate) fn rows(&self) -> impl Iterator<Item = &dyn Encode> {
        (0..).map_while(|index| self.row(index))
    }
}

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
            Self::Rows(rows) => Cell::Mset(&Vec::from_iter(rows.rows().map(Cell::Mset))).fmt(out),
        }
    }
}

impl Serialize for Cell<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::None => out.serialize_none(),
            Self::Int(number) => out.serialize_i64(number),
            Self::Text(_, text) => out.serialize_str(text),
            Self::Bool(truth) => out.serialize_bool(truth),
            Self::Real(number) => out.serialize_f64(number.get()),
            Self::Decimal(_) | Self::Date(_) | Self::Time(_) | Self::Bytes(_) => out.collect_str(self),
            Self::Mset(elements) => {
                let mut array = out.serialize_seq(None)?;
                elements.try_each(|element| array.serialize_element(&element))?;
                array.end()
            }
            Self::Rows(rows) => out.collect_seq(rows.rows().map(Cell::Mset)),
        }
    }
}

/// The values in computed form. A table is the number of its rows, and then their values.
pub(crate) fn stored_of(fields: &dyn Encode) -> Vec<Stored> {
    fn flatten(fields: &dyn Encode, cells: &mut Vec<Stored>) {
        fields.encode(&mut |cell| match cell {
            Cell::Rows(rows) => {
                cells.push(Stored::Integer(rows.rows().count() as i64));
                rows.rows().for_each(|row| flatten(row, cells));
            }
            _ => cells.push(cell.to_stored()),
        });
    }
    let mut cells = Vec::new();
    flatten(fields, &mut cells);
    cells
}

/// The values as a JSON array. Equal values have equal text, so it also serves as a key.
pub(crate) fn json_array(fields: &dyn Encode) -> String {
    json::text_of(Cell::Mset(fields))
}

/// Each value alone as JSON.
pub(crate) fn json_each(fields: &dyn Encode) -> Vec<String> {
    let mut each = Vec::new();
    fields.encode(&mut |cell| each.push(json::text_of(cell)));
    each
}

/// An object with these members in this order. Each value is JSON already.
pub(crate) fn json_object<'n>(members: impl IntoIterator<Item = (&'n str, String)>) -> String {
    let members: Vec<_> =
        members.into_iter().map(|(name, json)| format!("{}:{json}", json::text_of(name))).collect();
    format!("{{{}}}", members.join(","))
}

impl<T: Encode> Encode for [T] {
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        self.iter().for_each(|field| field.encode(out));
    }
}

impl<T: Encode> Encode for Vec<T> {
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        self.as_slice().encode(out);
    }
}
