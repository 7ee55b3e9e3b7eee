//! The SQL functions on scalars.

use rusqlite::functions::Context;

use super::call::{Function, argument};
use crate::error::{Error, Result};
use crate::value::ops::{self, *};
use crate::value::scalar::decimal;
use crate::value::{Bytes, Date, Real, Scalar, Stored, Time, Type, Value};

/// What a function can give.
trait Outcome {
    fn into_sql(self) -> Result<Stored>;
}

impl Outcome for String {
    fn into_sql(self) -> Result<Stored> {
        Ok(Stored::Text(self))
    }
}

impl<T: Outcome> Outcome for Option<T> {
    fn into_sql(self) -> Result<Stored> {
        self.map_or(Ok(Stored::Null), T::into_sql)
    }
}

impl<T: Outcome> Outcome for Result<T> {
    fn into_sql(self) -> Result<Stored> {
        self?.into_sql()
    }
}

macro_rules! outcomes {
    ($($ty:ty),*) => {$(
        impl Outcome for $ty {
            #[inline]
            fn into_sql(self) -> Result<Stored> {
                Ok(self.cell().to_stored())
            }
        }
    )*};
}

outcomes!(i64, bool, Real, Date, Time);

/// `kdb_NAME` for the Rust function NAME, with the position and the type of each argument.
macro_rules! function {
    ($name:ident($($index:literal: $ty:ty),+)) => {
        (concat!("kdb_", stringify!($name)), [$($index),+].len() as i32, |call| {
            $name($(argument::<$ty>(call, $index)?),+).into_sql()
        })
    };
}

/// What plain sums and inserts need.
pub(super) static COMMON: &[Function] = &[
    function!(store_decimal(0: i64, 1: i64)),
    // An overflow within a sum has turned its total into a float.
    ("kdb_exact", 1, |call| {
        let overflow = |_| Error::fault("integer overflow: a term of a sum does not fit in 64 bits");
        argument::<i64>(call, 0).map_err(overflow).into_sql()
    }),
];

pub(super) static FUNCTIONS: &[Function] = &[
    function!(abs(0: i64)),
    function!(decimal_abs(0: i64)),
    function!(round_count(0: i64, 1: i64)),
    function!(floor_count(0: i64, 1: i64)),
    function!(ceil_count(0: i64, 1: i64)),
    function!(limit(0: i64, 1: i64)),
    function!(real_plus(0: Real, 1: Real)),
    function!(real_minus(0: Real, 1: Real)),
    function!(real_times(0: Real, 1: Real)),
    function!(real_divide(0: Real, 1: Real)),
    function!(real_abs(0: Real)),
    function!(sqrt(0: Real)),
    function!(int_to_real(0: i64)),
    function!(decimal_to_real(0: i64, 1: i64)),
    function!(round_real(0: Real, 1: i64)),
    function!(floor_real(0: Real)),
    function!(ceil_real(0: Real)),
    function!(concatenate(0: &str, 1: &str)),
    function!(replace(0: &str, 1: &str, 2: &str)),
    function!(lower(0: &str)),
    function!(upper(0: &str)),
    function!(trim(0: &str)),
    function!(slice(0: &str, 1: i64, 2: i64)),
    function!(length(0: &str)),
    function!(find(0: &str, 1: &str)),
    function!(contains(0: &str, 1: &str)),
    function!(starts_with(0: &str, 1: &str)),
    function!(ends_with(0: &str, 1: &str)),
    function!(parse_int(0: &str)),
    function!(parse_real(0: &str)),
    function!(parse_date(0: &str)),
    function!(parse_time(0: &str)),
    // A Date reads as the Time of its midnight, so one function serves both.
    function!(year(0: Time)),
    function!(month(0: Time)),
    function!(day(0: Time)),
    function!(weekday(0: Time)),
    function!(hour(0: Time)),
    function!(minute(0: Time)),
    function!(date_of(0: Time)),
    function!(time_of(0: Date)),
    function!(add_seconds(0: Time, 1: i64)),
    function!(days_between(0: Time, 1: Time)),
    function!(seconds_between(0: Time, 1: Time)),
    ("kdb_add_days", 2, |call| shift(call, add_days, add_days)),
    ("kdb_add_months", 2, |call| shift(call, add_months, add_months)),
    ("kdb_bytes_length", 1, |call| bytes_length(&argument::<Bytes>(call, 0)?).into_sql()),
    ("kdb_string", 2, |call| {
        string(&Value::from_sql(call.get_raw(0), Type::One(argument(call, 1)?))?).into_sql()
    }),
    ("kdb_finite", 1, |call| {
        argument::<Real>(call, 0).map_err(|_| Error::fault("a result is not a finite Real")).into_sql()
    }),
];

fn store_decimal(count: i64, places: i64) -> Result<Real> {
    decimal::to_column(count, ops::places(places)).map(Real::written)
}

/// Gives a Date for a Date, and a Time for a Time.
fn shift(
    call: &Context<'_>,
    of_date: fn(Date, i64) -> Result<Date>,
    of_time: fn(Time, i64) -> Result<Time>,
) -> Result<Stored> {
    let amount = argument(call, 1)?;
    match Date::from_sql(call.get_raw(0)) {
        Some(date) => of_date(date, amount).into_sql(),
        None => of_time(argument(call, 0)?, amount).into_sql(),
    }
}
