//! Ints and Decimals.

use crate::error::{Error, Result};
use crate::value::MAX_PLACES;
use crate::value::decimal::unit;

#[inline]
pub fn plus(left: i64, right: i64) -> Result<i64> {
    left.checked_add(right).ok_or_else(|| overflow(left, '+', right))
}

#[inline]
pub fn minus(left: i64, right: i64) -> Result<i64> {
    left.checked_sub(right).ok_or_else(|| overflow(left, '-', right))
}

#[inline]
pub fn times(left: i64, right: i64) -> Result<i64> {
    left.checked_mul(right).ok_or_else(|| overflow(left, '*', right))
}

/// Truncates toward zero, and gives 0 for a divisor of 0.
#[inline]
pub fn divide(left: i64, right: i64) -> Result<i64> {
    if right == 0 { Ok(0) } else { left.checked_div(right).ok_or_else(|| overflow(left, '/', right)) }
}

/// Gives 0 for a divisor of 0. `i64::MIN % -1`, which Rust also refuses, is 0 too.
#[inline]
pub fn remainder(left: i64, right: i64) -> i64 {
    left.checked_rem(right).unwrap_or(0)
}

pub fn abs(number: i64) -> Result<i64> {
    number
        .checked_abs()
        .ok_or_else(|| Error::fault(format!("integer overflow: abs({number}) does not fit in 64 bits")))
}

#[cold]
fn overflow(left: i64, sign: char, right: i64) -> Error {
    Error::fault(format!("integer overflow: {left} {sign} {right} does not fit in 64 bits"))
}

#[inline]
pub fn decimal_plus(left: i64, right: i64) -> Result<i64> {
    left.checked_add(right).ok_or_else(|| decimal_overflow("a sum"))
}

#[inline]
pub fn decimal_minus(left: i64, right: i64) -> Result<i64> {
    left.checked_sub(right).ok_or_else(|| decimal_overflow("a difference"))
}

/// It also widens a number to more places.
#[inline]
pub fn decimal_times(left: i64, right: i64) -> Result<i64> {
    left.checked_mul(right).ok_or_else(|| decimal_overflow("a product, or a number with more places,"))
}

pub fn decimal_abs(count: i64) -> Result<i64> {
    count.checked_abs().ok_or_else(|| decimal_overflow("an absolute value"))
}

#[cold]
fn decimal_overflow(result: &str) -> Error {
    Error::fault(format!("Decimal overflow: {result} does not fit in 64 bits"))
}

/// Halves go away from zero.
pub fn round_count(count: i64, dropped: i64) -> i64 {
    let unit = unit(places(dropped));
    count / unit + if (count % unit).abs() * 2 >= unit { count.signum() } else { 0 }
}

pub fn floor_count(count: i64, dropped: i64) -> i64 {
    count.div_euclid(unit(places(dropped)))
}

pub fn ceil_count(count: i64, dropped: i64) -> i64 {
    let unit = unit(places(dropped));
    count / unit + i64::from(count % unit > 0)
}

/// The compiler gives only numbers in this range.
#[inline]
pub(crate) fn places(number: i64) -> u8 {
    number.clamp(0, MAX_PLACES.into()) as u8
}

/// Gives `rows`, if a `limit` can have these numbers.
pub fn limit(rows: i64, offset: i64) -> Result<i64> {
    match [("limit", rows), ("offset", offset)].into_iter().find(|(_, number)| *number < 0) {
        Some((word, number)) => Err(Error::fault(format!("the `{word}` is {number}, and cannot be below 0"))),
        None => Ok(rows),
    }
}

/// What a `limit` keeps of rows that are in memory.
pub fn page<T>(mut rows: Vec<T>, count: i64, offset: i64) -> Result<Vec<T>> {
    let [count, offset] =
        [limit(count, offset)?, offset].map(|number| usize::try_from(number).unwrap_or(usize::MAX));
    rows.truncate(offset.saturating_add(count));
    rows.drain(..offset.min(rows.len()));
    Ok(rows)
}
