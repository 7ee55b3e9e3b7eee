//! How typed values cross into and out of SQL.
//!
//! A row is a tuple, and tuples nest, so rows of any width need only the
//! implementations for up to twelve fields.

use rusqlite::types::ValueRef;

use super::messages::{not_stored_as, unreadable};
use super::{Base, Bytes, Cell, Date, Dec, Encode, Id, Loc, Real, Stored, Time, Type, decimal};
use crate::error::{Error, Result};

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
    pub(super) fn validate<T: Encode>(&self, value: T) -> Result<T> {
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

pub trait Decode: Sized + Send {
    fn decode(row: &mut Reader<'_>) -> Result<Self>;
}

/// The Rust type of a scalar in generated code, and how it is read from its computed form.
pub trait Scalar: Sized + Send + Sync {
    const BASE: Base;

    fn cell(&self) -> Cell<'_>;

    /// `None` if `raw` is no value of this type.
    fn from_sql(raw: ValueRef<'_>) -> Option<Self>;
}

macro_rules! scalars {
    ($($([$($generics:tt)*])? impl $ty:ty = $base:expr, |$own:ident| $cell:expr, |$raw:ident| $read:expr;)*) => {$(
        impl$(<$($generics)*>)? Scalar for $ty {
            const BASE: Base = $base;

            #[inline]
            fn cell(&self) -> Cell<'_> {
                let $own = self;
                $cell
            }

            #[inline]
            fn from_sql($raw: ValueRef<'_>) -> Option<Self> {
                $read
            }
        }

        impl$(<$($generics)*>)? Encode for $ty {
            #[inline]
            fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
                out(self.cell());
            }
        }

        impl$(<$($generics)*>)? Decode for $ty {
            #[inline]
            fn decode(row: &mut Reader<'_>) -> Result<Self> {
                let value = Self::from_sql(row.raw()).ok_or_else(|| unreadable(Type::One(Self::BASE)))?;
                if matches!(Self::BASE, Base::Id | Base::Loc) { row.validate(value) } else { Ok(value) }
            }
        }
    )*};
}

scalars! {
    impl i64 = Base::Int, |number| Cell::Int(*number), |raw| raw.as_i64().ok();
    impl String = Base::String, |text| Cell::Text(Base::String, text), |raw| raw.as_str().ok().map(Self::from);
    impl Id = Base::Id, |id| Cell::Text(Base::Id, id.as_str()), |raw| raw.as_str().ok().map(Self::new);
    impl Loc = Base::Loc, |name| Cell::Text(Base::Loc, name.as_str()), |raw| raw.as_str().ok().map(Self::new);
    impl bool = Base::Bool, |truth| Cell::Bool(*truth), |raw| match raw {
        ValueRef::Integer(bit @ (0 | 1)) => Some(bit == 1),
        _ => None,
    };
    [const S: u8] impl Dec<S> = Base::Decimal(S),
        |number| Cell::Decimal(decimal::from_count(number.0, S)),
        |raw| raw.as_i64().ok().map(Self);
    impl Real = Base::Real, |number| Cell::Real(*number), |raw| match raw {
        ValueRef::Real(number) => Self::new(number),
        ValueRef::Integer(whole) => Self::new(whole as f64),
        _ => None,
    };
    impl Date = Base::Date, |date| Cell::Date(*date), |raw| Self::parse(text(raw)?);
    impl Time = Base::Time, |time| Cell::Time(*time), |raw| Self::parse(text(raw)?);
    impl Bytes = Base::Bytes, |bytes| Cell::Bytes(&bytes.0), |raw| raw.as_blob().ok().map(|bytes| Self(bytes.to_vec()));
}

#[inline]
fn text(raw: ValueRef<'_>) -> Option<&[u8]> {
    if let ValueRef::Text(text) = raw { Some(text) } else { None }
}

impl<T: Scalar> Encode for Option<T> {
    #[inline]
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        out(self.as_ref().map_or(Cell::None, T::cell));
    }
}

impl<T: Scalar + Decode> Decode for Option<T> {
    #[inline]
    fn decode(row: &mut Reader<'_>) -> Result<Self> {
        if row.skip_null() { Ok(None) } else { T::decode(row).map(Some) }
    }
}

impl Encode for str {
    #[inline]
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        out(Cell::Text(Base::String, self));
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
