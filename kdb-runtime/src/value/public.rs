//! Between the types of generated code and those that an application sees.

use jiff::{Timestamp, civil};
use rust_decimal::Decimal;

use super::{Bytes, Date, Dec, Id, Loc, Mset, Real, Time, decimal};
use crate::error::{Error, Result};

/// A type of generated code that has a counterpart in the Rust API.
pub trait Public: Sized {
    type Rust;

    fn into_rust(self) -> Result<Self::Rust>;

    /// Refuses what the language's type cannot hold.
    fn from_rust(value: Self::Rust) -> Result<Self>;

    /// Every conversion keeps the order.
    fn multiset_into_rust(multiset: Mset<Self>) -> Result<Mset<Self::Rust>>
    where
        Self: Clone,
    {
        multiset.into_vec().into_iter().map(Self::into_rust).collect::<Result<_>>().map(Mset::__unsorted)
    }
}

macro_rules! unchanged {
    ($($ty:ty),*) => {$(
        impl Public for $ty {
            type Rust = Self;

            #[inline]
            fn into_rust(self) -> Result<Self> {
                Ok(self)
            }

            #[inline]
            fn from_rust(value: Self) -> Result<Self> {
                Ok(value)
            }

            fn multiset_into_rust(multiset: Mset<Self>) -> Result<Mset<Self>> {
                Ok(multiset)
            }
        }
    )*};
}

unchanged!((), i64, bool, String, Id, Loc);

impl<const S: u8> Public for Dec<S> {
    type Rust = Decimal;

    #[inline]
    fn into_rust(self) -> Result<Decimal> {
        Ok(decimal::from_count(self.0, S))
    }

    fn from_rust(number: Decimal) -> Result<Self> {
        decimal::to_count(number, S)
            .map(Self)
            .map_err(|problem| Error::refused(format!("{number} {problem}")))
    }
}

impl Public for Real {
    type Rust = f64;

    #[inline]
    fn into_rust(self) -> Result<f64> {
        Ok(self.get())
    }

    fn from_rust(number: f64) -> Result<Self> {
        Self::new(number).ok_or_else(|| Error::refused(format!("{number} is not a Real, which is finite")))
    }
}

impl Public for Date {
    type Rust = civil::Date;

    #[inline]
    fn into_rust(self) -> Result<civil::Date> {
        Ok(self.0)
    }

    fn from_rust(date: civil::Date) -> Result<Self> {
        Self::new(date).ok_or_else(|| Error::refused(format!("{date} is before the year 1")))
    }
}

impl Public for Time {
    type Rust = Timestamp;

    #[inline]
    fn into_rust(self) -> Result<Timestamp> {
        jiff::tz::Offset::UTC.to_timestamp(self.0).map_err(|_| {
            let last = Timestamp::MAX;
            Error::fault(format!("the Time {self} is after {last}, the last that a `Timestamp` holds"))
        })
    }

    fn from_rust(instant: Timestamp) -> Result<Self> {
        Self::from_timestamp(instant).ok_or_else(|| Error::refused(format!("{instant} is before the year 1")))
    }
}

impl Public for Bytes {
    type Rust = Vec<u8>;

    #[inline]
    fn into_rust(self) -> Result<Vec<u8>> {
        Ok(self.0)
    }

    fn from_rust(bytes: Vec<u8>) -> Result<Self> {
        Ok(Self(bytes))
    }
}

impl<T: Public> Public for Option<T> {
    type Rust = Option<T::Rust>;

    #[inline]
    fn into_rust(self) -> Result<Self::Rust> {
        self.map(T::into_rust).transpose()
    }

    fn from_rust(value: Self::Rust) -> Result<Self> {
        value.map(T::from_rust).transpose()
    }
}

impl<T: Public<Rust: Clone> + Ord + Clone> Public for Mset<T> {
    type Rust = Mset<T::Rust>;

    fn into_rust(self) -> Result<Self::Rust> {
        T::multiset_into_rust(self)
    }

    fn from_rust(multiset: Self::Rust) -> Result<Self> {
        multiset.into_vec().into_iter().map(T::from_rust).collect()
    }
}

macro_rules! tuples {
    () => {};
    ($first:ident $($rest:ident)*) => {
        #[allow(non_snake_case, reason = "the type parameters double as field names")]
        impl<$first: Public, $($rest: Public),*> Public for ($first, $($rest,)*) {
            type Rust = ($first::Rust, $($rest::Rust,)*);

            #[inline]
            fn into_rust(self) -> Result<Self::Rust> {
                let ($first, $($rest,)*) = self;
                Ok(($first.into_rust()?, $($rest.into_rust()?,)*))
            }

            fn from_rust(($first, $($rest,)*): Self::Rust) -> Result<Self> {
                Ok(($first::from_rust($first)?, $($rest::from_rust($rest)?,)*))
            }
        }

        tuples!($($rest)*);
    };
}

tuples!(A B C D E F G H I J K L);

/// Gives an `extern fn` an argument in the form that it asks for, owned or borrowed.
#[diagnostic::on_unimplemented(
    message = "an `extern fn` takes `{T}` where the specification gives it `{Self}`",
    label = "the Rust function's parameter has another type"
)]
pub trait Lend<'a, T> {
    fn lend(&'a self) -> T;
}

impl<'a, T: Clone> Lend<'a, T> for T {
    fn lend(&'a self) -> T {
        self.clone()
    }
}

impl<'a> Lend<'a, &'a str> for String {
    fn lend(&'a self) -> &'a str {
        self
    }
}

impl<'a> Lend<'a, &'a [u8]> for Vec<u8> {
    fn lend(&'a self) -> &'a [u8] {
        self
    }
}

impl<'a> Lend<'a, Option<&'a str>> for Option<String> {
    fn lend(&'a self) -> Option<&'a str> {
        self.as_deref()
    }
}

impl<'a> Lend<'a, Option<&'a [u8]>> for Option<Vec<u8>> {
    fn lend(&'a self) -> Option<&'a [u8]> {
        self.as_deref()
    }
}

impl<'a, T> Lend<'a, &'a [T]> for Mset<T> {
    fn lend(&'a self) -> &'a [T] {
        self
    }
}
