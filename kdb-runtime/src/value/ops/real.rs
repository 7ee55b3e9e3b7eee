//! Reals, and the ways between them and exact numbers.

use super::exact;
use crate::error::{Error, Result};
use crate::value::Real;
use crate::value::decimal::{Truncated, unit};

#[inline]
pub fn real_plus(left: Real, right: Real) -> Result<Real> {
    Real::new(left.get() + right.get()).ok_or_else(|| not_finite(left, '+', right))
}

#[inline]
pub fn real_minus(left: Real, right: Real) -> Result<Real> {
    Real::new(left.get() - right.get()).ok_or_else(|| not_finite(left, '-', right))
}

#[inline]
pub fn real_times(left: Real, right: Real) -> Result<Real> {
    Real::new(left.get() * right.get()).ok_or_else(|| not_finite(left, '*', right))
}

#[inline]
pub fn real_divide(left: Real, right: Real) -> Result<Real> {
    Real::new(left.get() / right.get()).ok_or_else(|| not_finite(left, '/', right))
}

#[cold]
fn not_finite(left: Real, sign: char, right: Real) -> Error {
    Error::fault(format!("{left} {sign} {right} is not a finite Real"))
}

pub fn real_abs(number: Real) -> Real {
    Real::written(number.get().abs())
}

pub fn sqrt(number: Real) -> Result<Real> {
    Real::new(number.get().sqrt()).ok_or_else(|| Error::fault(format!("{number} has no square root")))
}

#[inline]
pub fn int_to_real(number: i64) -> Real {
    Real::written(number as f64)
}

/// The nearest Real.
#[inline]
pub fn decimal_to_real(count: i64, places: i64) -> Real {
    let places = exact::places(places);
    if count.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS {
        return Real::written(count as f64 / unit(places) as f64);
    }
    // The count would be rounded before the division, and the quotient again.
    Real::parse(&format!("{count}e-{places}")).expect("this is a finite number")
}

/// Halves go away from zero.
pub fn round_real(number: Real, places: i64) -> Result<i64> {
    if places == 0 && is_small(number) {
        return Ok(number.get().round() as i64);
    }
    to_count(number, exact::places(places), |cut| cut.has_half)
}

pub fn floor_real(number: Real) -> Result<i64> {
    if is_small(number) {
        return Ok(number.get().floor() as i64);
    }
    to_count(number, 0, |cut| !cut.is_exact && cut.is_negative)
}

pub fn ceil_real(number: Real) -> Result<i64> {
    if is_small(number) {
        return Ok(number.get().ceil() as i64);
    }
    to_count(number, 0, |cut| !cut.is_exact && !cut.is_negative)
}

/// Each whole and each half of this size is an `f64` that is spelled exactly, so none lies between a
/// number and its shortest spelling.
fn is_small(number: Real) -> bool {
    number.get().abs() < 1e14
}

/// Goes by the shortest spelling, so 2.675 is a half although the nearest `f64` is below it.
fn to_count(number: Real, places: u8, goes_away_from_zero: fn(&Truncated) -> bool) -> Result<i64> {
    let cut = Truncated::parse(&number.to_string(), places);
    cut.and_then(|cut| cut.count(goes_away_from_zero(&cut))).ok_or_else(|| {
        let ty = if places == 0 { "an Int".to_owned() } else { format!("a Decimal({places})") };
        Error::fault(format!("overflow: {number} does not fit in {ty}, which has 64 bits"))
    })
}
