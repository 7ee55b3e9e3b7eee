//! The Rust type of each scalar in generated code, and how it is read from its computed form.

use rusqlite::types::ValueRef;

use super::codec::unreadable;
use super::{Base, Bytes, Cell, Date, Dec, Decode, Encode, Id, Loc, Reader, Real, Time, Type, decimal};
use crate::error::Result;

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
                if matches!(Self::BASE, Base::Id | Base::Loc) { row.vet(value) } else { Ok(value) }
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
