//! How typed values cross into and out of SQL.
//!
//! A row is a tuple, and tuples nest, so rows of any width need only the
//! implementations for up to twelve fields.

use rusqlite::types::ValueRef;

use super::{Base, Cell, Element, Id, Loc, Mset, Real, Scalar, Type, Value, json};
use crate::error::{Error, ErrorKind, Result};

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

pub(crate) fn values_of(fields: &dyn Encode) -> Vec<Value> {
    let mut values = Vec::new();
    fields.encode(&mut |cell| values.push(cell.to_value()));
    values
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

/// Reads the columns of one row from left to right.
pub struct Reader<'r> {
    row: Row<'r>,
    next: usize,
}

enum Row<'r> {
    Live(&'r rusqlite::Row<'r>),
    Held(&'r [Stored]),
    /// From another node, so its names are checked too.
    Foreign(&'r [Stored]),
}

impl<'r> Reader<'r> {
    pub(crate) fn live(row: &'r rusqlite::Row<'r>) -> Self {
        Self { row: Row::Live(row), next: 0 }
    }

    pub(crate) fn held(values: &'r [Stored]) -> Self {
        Self { row: Row::Held(values), next: 0 }
    }

    /// Lets `read` take values from another node. Fails unless they are well typed, and it takes them all.
    pub(crate) fn foreign<T>(values: &'r [Stored], read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let mut reader = Self { row: Row::Foreign(values), next: 0 };
        let result = read(&mut reader).ok().filter(|_| reader.next == values.len());
        result.ok_or_else(|| {
            Error::fault("another node sent values that do not have the specification's types")
        })
    }

    /// The columns that have not been read.
    pub(crate) fn rest(&mut self) -> Result<Vec<Stored>> {
        (0..self.remaining()).map(|_| self.read()).collect()
    }

    pub(super) fn remaining(&self) -> usize {
        let width = match self.row {
            Row::Live(row) => row.as_ref().column_count(),
            Row::Held(values) | Row::Foreign(values) => values.len(),
        };
        width.saturating_sub(self.next)
    }

    /// Refuses an ill-formed name from another node.
    #[inline]
    pub(super) fn vet<T: Encode>(&self, value: T) -> Result<T> {
        if matches!(self.row, Row::Foreign(_)) && check_names(&value).is_err() {
            return Err(not_stored_as("a name"));
        }
        Ok(value)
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
            Row::Held(values) | Row::Foreign(values) => values.get(self.next - 1).map(ValueRef::from),
        };
        value.unwrap_or(ValueRef::Null)
    }

    /// Passes over the next column if it is NULL, and says so.
    #[inline]
    pub(super) fn skip_null(&mut self) -> bool {
        // rustc 1.95 drops arithmetic on a bool that is then branched on: rust-lang/rust#158206.
        if let ValueRef::Null = self.raw() {
            return true;
        }
        self.next -= 1;
        false
    }
}

/// Refuses an Id or a Loc that no specification could hold.
pub(crate) fn check_names(fields: &dyn Encode) -> Result<()> {
    fields.try_each(|cell| match cell {
        Cell::Text(Base::Id, name) => Id::new(name).check(),
        Cell::Text(Base::Loc, name) if !Loc::is_well_formed(name) => Err(Loc::new(name).unknown()),
        Cell::Mset(elements) => check_names(elements),
        _ => Ok(()),
    })
}

/// Only another program can have stored such a value.
#[cold]
pub(crate) fn unreadable(expected: Type) -> Error {
    not_stored_as(&expected.with_article())
}

#[cold]
pub(super) fn not_stored_as(expected: &str) -> Error {
    Error::new(ErrorKind::Storage, format!("a stored value is not {expected}"))
}

pub trait Decode: Sized + Send {
    fn decode(row: &mut Reader<'_>) -> Result<Self>;
}

impl Encode for str {
    #[inline]
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        out(Cell::Text(Base::String, self));
    }
}

impl<T: Element> Encode for Mset<T> {
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        out(Cell::Mset(self.elements()));
    }
}

impl<T: Element> Decode for Mset<T> {
    fn decode(row: &mut Reader<'_>) -> Result<Self> {
        let multiset = row.raw().as_str().ok().and_then(T::parse_all);
        let multiset = multiset.ok_or_else(|| not_stored_as("a multiset of its column's type"))?;
        row.vet(multiset)
    }
}

impl Encode for Value {
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        out(self.as_cell());
    }
}

/// Rows that go from one database to another need no types.
impl Encode for Stored {
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        out(match self {
            Stored::Null => Cell::None,
            Stored::Integer(number) => Cell::Int(*number),
            Stored::Real(number) => Cell::Real(Real::written(*number)),
            Stored::Text(text) => Cell::Text(Base::String, text),
            Stored::Blob(bytes) => Cell::Bytes(bytes),
        });
    }
}

impl Decode for Stored {
    fn decode(row: &mut Reader<'_>) -> Result<Self> {
        Ok(match row.raw() {
            ValueRef::Null => Stored::Null,
            ValueRef::Integer(number) => Stored::Integer(number),
            raw @ ValueRef::Real(_) => {
                Stored::Real(Real::from_sql(raw).ok_or_else(|| not_stored_as("a finite number"))?.get())
            }
            raw @ ValueRef::Text(_) => {
                Stored::Text(String::from_sql(raw).ok_or_else(|| not_stored_as("text"))?)
            }
            ValueRef::Blob(bytes) => Stored::Blob(bytes.to_vec()),
        })
    }
}

impl<T: Encode + ?Sized> Encode for &T {
    #[inline]
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        (**self).encode(out);
    }
}

impl Encode for std::sync::Arc<Stored> {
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
