//! How typed values cross into and out of SQL.
//!
//! A row is a tuple, and tuples nest, so rows of any width need only the
//! implementations for up to twelve fields.

use rusqlite::types::{ToSqlOutput, ValueRef};

use super::{Base, Element, Id, Loc, Mset, RowSet, Value, json};
use crate::error::{Error, ErrorKind, Result};

/// A value as SQLite holds it: an integer or text. A multiset is JSON text.
pub type Stored = rusqlite::types::Value;

/// A borrowed view of one value.
#[derive(Clone, Copy)]
pub enum Cell<'v> {
    Int(i64),
    Text(Base, &'v str),
    /// Encodes as its elements, in ascending order.
    Mset(&'v dyn Encode),
    /// Captured by a block or a process; never a column.
    Rows(&'v dyn RowSet),
}

impl<'v> Cell<'v> {
    pub(crate) fn to_sql(self) -> ToSqlOutput<'v> {
        match self {
            Self::Int(number) => ToSqlOutput::Borrowed(ValueRef::Integer(number)),
            Self::Text(_, text) => ToSqlOutput::Borrowed(ValueRef::Text(text.as_bytes())),
            Self::Mset(_) | Self::Rows(_) => ToSqlOutput::Owned(self.to_stored()),
        }
    }

    pub(crate) fn to_stored(self) -> Stored {
        match self {
            Self::Int(number) => Stored::Integer(number),
            Self::Text(_, text) => Stored::Text(text.to_owned()),
            Self::Mset(_) | Self::Rows(_) => Stored::Text(json::text_of(self)),
        }
    }

    fn to_value(self) -> Value {
        match self {
            Self::Int(number) => Value::Int(number),
            Self::Text(Base::Id, name) => Value::Id(Id::new(name)),
            Self::Text(Base::Loc, name) => Value::Loc(Loc::new(name)),
            Self::Text(_, text) => Value::String(text.to_owned()),
            Self::Mset(elements) => Value::Mset(values_of(elements)),
            Self::Rows(rows) => Value::Mset(rows.rows().map(|row| Value::Mset(values_of(row))).collect()),
        }
    }
}

/// Zero or more values, in order.
pub trait Encode: Sync {
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>));
}

pub(crate) fn values_of(fields: &dyn Encode) -> Vec<Value> {
    let mut values = Vec::new();
    fields.encode(&mut |cell| values.push(cell.to_value()));
    values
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

/// Reads the columns of one row from left to right.
pub struct Reader<'r> {
    row: Row<'r>,
    next: usize,
}

enum Row<'r> {
    Live(&'r rusqlite::Row<'r>),
    Held(&'r [Stored]),
}

impl<'r> Reader<'r> {
    pub(crate) fn live(row: &'r rusqlite::Row<'r>) -> Self {
        Self { row: Row::Live(row), next: 0 }
    }

    pub(crate) fn held(values: &'r [Stored]) -> Self {
        Self { row: Row::Held(values), next: 0 }
    }

    pub fn read<T: Decode>(&mut self) -> Result<T> {
        T::decode(self)
    }

    /// The next column, or `Null` past the last.
    #[inline]
    pub(crate) fn raw(&mut self) -> ValueRef<'r> {
        self.next += 1;
        let value = match self.row {
            Row::Live(row) => row.get_ref(self.next - 1).ok(),
            Row::Held(values) => values.get(self.next - 1).map(ValueRef::from),
        };
        value.unwrap_or(ValueRef::Null)
    }

    #[inline]
    fn text(&mut self) -> Result<&'r str> {
        self.raw().as_str().map_err(|_| unreadable("text"))
    }
}

/// Only another program can have stored such a value.
#[cold]
pub(super) fn unreadable(expected: &str) -> Error {
    Error::new(ErrorKind::Storage, format!("a stored value is not {expected}"))
}

pub trait Decode: Sized + Send {
    fn decode(row: &mut Reader<'_>) -> Result<Self>;
}

impl Encode for i64 {
    #[inline]
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        out(Cell::Int(*self));
    }
}

impl Decode for i64 {
    #[inline]
    fn decode(row: &mut Reader<'_>) -> Result<Self> {
        row.raw().as_i64().map_err(|_| unreadable("an Int"))
    }
}

impl Encode for str {
    #[inline]
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        out(Cell::Text(Base::String, self));
    }
}

macro_rules! text_codecs {
    ($($text:ident),*) => {$(
        impl Encode for $text {
            #[inline]
            fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
                out(Cell::Text(Base::$text, self.as_str()));
            }
        }

        impl Decode for $text {
            #[inline]
            fn decode(row: &mut Reader<'_>) -> Result<Self> {
                row.text().map(Self::from)
            }
        }
    )*};
}

text_codecs!(String, Id, Loc);

impl<T: Element> Encode for Mset<T> {
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        out(Cell::Mset(self.elements()));
    }
}

impl<T: Element> Decode for Mset<T> {
    fn decode(row: &mut Reader<'_>) -> Result<Self> {
        T::parse_all(row.text()?).ok_or_else(|| unreadable("a multiset of its column's type"))
    }
}

impl Encode for Value {
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        out(self.as_cell());
    }
}

impl Value {
    pub(crate) fn as_cell(&self) -> Cell<'_> {
        match self {
            Self::Int(number) => Cell::Int(*number),
            Self::String(text) => Cell::Text(Base::String, text),
            Self::Id(id) => Cell::Text(Base::Id, id.as_str()),
            Self::Loc(locality) => Cell::Text(Base::Loc, locality.as_str()),
            Self::Mset(elements) => Cell::Mset(elements),
        }
    }
}

/// Rows that go from one database to another need no types.
impl Encode for Stored {
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        match self {
            Stored::Text(text) => text.encode(out),
            Stored::Integer(number) => number.encode(out),
            // STRICT tables with NOT NULL columns hold nothing else.
            _ => 0.encode(out),
        }
    }
}

impl Decode for Stored {
    fn decode(row: &mut Reader<'_>) -> Result<Self> {
        match row.raw() {
            ValueRef::Integer(number) => Ok(Stored::Integer(number)),
            other => other.as_str().map(|text| Stored::Text(text.to_owned())).map_err(|_| unreadable("text")),
        }
    }
}

impl<T: Encode + ?Sized> Encode for &T {
    #[inline]
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        (**self).encode(out);
    }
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

impl Encode for () {
    fn encode(&self, _: &mut dyn FnMut(Cell<'_>)) {}
}

impl Decode for () {
    fn decode(_: &mut Reader<'_>) -> Result<Self> {
        Ok(())
    }
}

macro_rules! tuple_codecs {
    () => {};
    ($first:ident $($rest:ident)*) => {
        impl<$first: Encode, $($rest: Encode),*> Encode for ($first, $($rest,)*) {
            #[inline]
            #[allow(non_snake_case, reason = "the type parameters double as field names")]
            fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
                let ($first, $($rest,)*) = self;
                $first.encode(out);
                $($rest.encode(out);)*
            }
        }

        impl<$first: Decode, $($rest: Decode),*> Decode for ($first, $($rest,)*) {
            #[inline]
            fn decode(row: &mut Reader<'_>) -> Result<Self> {
                Ok(($first::decode(row)?, $($rest::decode(row)?,)*))
            }
        }

        tuple_codecs!($($rest)*);
    };
}

tuple_codecs!(A B C D E F G H I J K L);
