//! Ints, Decimals and Reals: widening, rounding and sums.
//!
//! Exact arithmetic is done in 128 bits, where it cannot overflow, and then has to fit in 64.

use crate::semantics::data::numeric::{MAX_PLACES, Real, decimal_text, places_of, wider};
use crate::semantics::data::value::Value;
use crate::semantics::state::halt::Undefined;
use crate::types::Base;

pub fn real(number: f64) -> Result<Value, Undefined> {
    Real::new(number).map(Value::Real).ok_or(Undefined::NotFinite)
}

/// An Int if there are no places, and otherwise a Decimal.
pub fn exact(count: i128, places: u8) -> Result<Value, Undefined> {
    if places > MAX_PLACES {
        return Err(Undefined::Sorts);
    }
    let count = i64::try_from(count).map_err(|_| Undefined::Overflow)?;
    Ok(if places == 0 { Value::Int(count) } else { Value::Decimal(count, places) })
}

/// The count and the places of an Int or a Decimal.
pub fn parts(value: &Value) -> Option<(i128, u8)> {
    match *value {
        Value::Int(count) => Some((count.into(), 0)),
        Value::Decimal(count, places) => Some((count.into(), places)),
        _ => None,
    }
}

/// The float that is nearest to a number.
pub fn float(value: &Value) -> Result<f64, Undefined> {
    match *value {
        Value::Int(number) => Ok(number as f64),
        Value::Decimal(count, places) => Ok(decimal_text(count, places).parse().expect("it is a number")),
        Value::Real(number) => Ok(number.get()),
        _ => Err(Undefined::Sorts),
    }
}

/// Widens a number, or each element of a multiset. What does not widen to `sort` is left for a monitor.
pub fn widen(value: &Value, sort: Base) -> Result<Value, Undefined> {
    let widens = |one: &Value| one.base().is_some_and(|own| own != sort && wider(own, sort) == Some(sort));
    match value {
        Value::Multiset(elements) if elements.first().is_some_and(widens) => {
            Ok(Value::Multiset(elements.iter().map(|one| widen(one, sort)).collect::<Result<_, _>>()?))
        }
        _ if !widens(value) => Ok(value.clone()),
        _ => match places_of(sort) {
            Some(places) => round(value, places, Rounding::Nearest),
            None => real(float(value)?),
        },
    }
}

#[derive(Clone, Copy)]
pub enum Rounding {
    /// Halves go away from zero.
    Nearest,
    Down,
    Up,
}

/// A number with that many places. A Real stands for its shortest spelling.
pub fn round(value: &Value, places: u8, rounding: Rounding) -> Result<Value, Undefined> {
    let (digits, exponent) = match (value, parts(value)) {
        (_, Some((count, own))) => (count, -i32::from(own)),
        (Value::Real(number), _) => shortest_spelling(number.get()),
        _ => return Err(Undefined::Sorts),
    };
    let shift = exponent + i32::from(places);
    // There are at most 19 digits, so a longer shift has the effect of one by 20: overflow, or less than a half.
    let unit = 10_i128.pow(shift.unsigned_abs().min(20));
    let count = match rounding {
        _ if shift >= 0 => digits.checked_mul(unit).ok_or(Undefined::Overflow)?,
        Rounding::Nearest => (digits + digits.signum() * unit / 2) / unit,
        Rounding::Down => digits.div_euclid(unit),
        Rounding::Up => -(-digits).div_euclid(unit),
    };
    exact(count, places)
}

/// The digits, and the power of ten of the last.
fn shortest_spelling(number: f64) -> (i128, i32) {
    let text = format!("{number:e}");
    let (mantissa, exponent) = text.split_once('e').expect("that form has an exponent");
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = format!("{whole}{fraction}").parse().expect("they are digits");
    (digits, exponent.parse::<i32>().expect("it is a number") - fraction.len() as i32)
}

/// A float as a whole number times 2 to the power of `shift - 1074`.
pub fn binary_parts(number: f64) -> (i64, usize) {
    let (exponent, fraction) = ((number.to_bits() >> 52) & 0x7ff, number.to_bits() & ((1 << 52) - 1));
    let whole = if exponent == 0 { fraction } else { fraction | 1 << 52 } as i64;
    (if number < 0.0 { -whole } else { whole }, exponent.saturating_sub(1) as usize)
}

/// Adds floats, each with its number of copies, exactly, and rounds once. The result may be infinite.
pub fn float_sum(numbers: &[(f64, usize)]) -> f64 {
    // A fixed-point number in base 2^32, whose unit is the least float. Carries wait until the end.
    let mut digits = [0_i128; 70];
    for &(number, copies) in numbers {
        let (whole, shift) = binary_parts(number);
        digits[shift / 32] += (i128::from(whole) << (shift % 32)) * copies as i128;
    }
    let is_negative = digits.iter().fold(0, |carry, digit| (carry + digit) >> 32) < 0;
    let mut carry = 0;
    for digit in &mut digits {
        carry += if is_negative { -*digit } else { *digit };
        (*digit, carry) = (carry & 0xffff_ffff, carry >> 32);
    }
    // Three digits are more than a float holds. Of those below, it only matters whether any is there.
    let low = digits.iter().rposition(|digit| *digit != 0).unwrap_or(0).saturating_sub(2);
    let leading = digits[low..low + 3].iter().rev().fold(0, |high, digit| high << 32 | digit);
    let rounded = (leading << 1 | i128::from(digits[..low].iter().any(|digit| *digit != 0))) as f64;
    // The scale itself may be out of a float's range, so it is applied in halves.
    let exponent = 32 * low as i32 - 1075;
    let power = |exponent: i32| f64::from_bits(((exponent + 1023) as u64) << 52);
    let magnitude = rounded * power(exponent / 2) * power(exponent - exponent / 2);
    if is_negative { -magnitude } else { magnitude }
}
