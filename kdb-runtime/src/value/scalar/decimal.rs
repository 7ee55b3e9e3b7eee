//! Decimals, as 64-bit counts of their last place.

use rust_decimal::Decimal;

use crate::error::{Error, Result};
use crate::value::MAX_PLACES;

/// This many digits survive in a REAL.
pub(crate) const MAX_STORED_DIGITS: u32 = 15;

/// A value of type `Decimal(S)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Dec<const S: u8>(pub i64);

/// The number with exactly `places` places.
#[inline]
pub(crate) fn from_count(count: i64, places: u8) -> Decimal {
    Decimal::new(count, places.into())
}

/// The inverse of [`from_count`], which made every Decimal in a net.
#[inline]
pub(crate) fn count(number: Decimal) -> i64 {
    number.mantissa() as i64
}

/// How many of the last place make 1. It is exact as an `f64` too.
#[inline]
pub(crate) fn unit(places: u8) -> i64 {
    const UNITS: [i64; MAX_PLACES as usize + 1] = {
        let (mut units, mut places) = ([1; MAX_PLACES as usize + 1], 1);
        while places < units.len() {
            units[places] = units[places - 1] * 10;
            places += 1;
        }
        units
    };
    UNITS[usize::from(places)]
}

/// The stored form, or a fault if there are too many digits for it.
#[inline]
pub(crate) fn to_column(count: i64, places: u8) -> Result<f64> {
    if count.unsigned_abs() >= 10_u64.pow(MAX_STORED_DIGITS) {
        return Err(Error::fault(format!(
            "{} has more than the limit of {MAX_STORED_DIGITS} digits for a stored Decimal",
            from_count(count, places)
        )));
    }
    Ok(count as f64 / unit(places) as f64)
}

/// The count that is nearest to a stored REAL, as generated SQL reads it. `None` if it does not fit in 64 bits.
#[inline]
pub(crate) fn from_column(stored: f64, places: u8) -> Option<i64> {
    let count = (stored * unit(places) as f64).round();
    (count.abs() < i64::MAX as f64).then_some(count as i64)
}

/// A number that is cut after some place.
pub(crate) struct Truncated {
    pub is_negative: bool,
    /// Of the digits that are kept. It stops growing at a number that no count reaches.
    magnitude: u128,
    /// Whether at least a half of the last place was cut.
    pub has_half: bool,
    /// Whether only zeros were cut.
    pub is_exact: bool,
}

impl Truncated {
    /// Reads digits with a sign, a point and an exponent, each of which may be absent. It never passes
    /// through floating point. `rust_decimal` cannot serve: it takes `1_0`, and only 28 digits.
    pub fn parse(text: &str, places: u8) -> Option<Self> {
        let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
        let (number, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        if !is_digits(whole) || !is_digits(fraction) || whole.len() + fraction.len() == 0 {
            return None;
        }
        let kept = whole.len() as i64 + i64::from(places) + i64::from(exponent.parse::<i32>().ok()?);
        let is_negative = text.starts_with('-');
        let mut cut = Self { is_negative, magnitude: 0, has_half: false, is_exact: true };
        let digits = whole.bytes().chain(fraction.bytes()).map(|digit| digit - b'0');
        // More zeros than these change nothing: by then the magnitude is 0, or too large.
        let zeros = (kept - (whole.len() + fraction.len()) as i64).clamp(0, 20) as usize;
        for (position, digit) in (0..).zip(digits.chain(std::iter::repeat_n(0, zeros))) {
            if position < kept {
                cut.magnitude = (cut.magnitude * 10 + u128::from(digit)).min(1 << 64);
            } else {
                cut.has_half |= position == kept && digit >= 5;
                cut.is_exact &= digit == 0;
            }
        }
        Some(cut)
    }

    /// The count of the last place, or the next one away from zero, if it fits.
    pub fn count(&self, goes_away_from_zero: bool) -> Option<i64> {
        let magnitude = self.magnitude as i128 + i128::from(goes_away_from_zero);
        i64::try_from(if self.is_negative { -magnitude } else { magnitude }).ok()
    }
}

/// Reads a Decimal by its digits, or says what is wrong with the text. Zeros past its places are allowed.
pub(crate) fn parse(text: &str, places: u8) -> Result<i64, String> {
    let Some(cut) = Truncated::parse(text, places) else {
        return Err(format!("is not a Decimal({places}), which is written like -1.5"));
    };
    if cut.is_exact { cut.count(false).ok_or_else(|| too_large(places)) } else { Err(too_fine(places)) }
}

/// The count of a number of any scale, or what is wrong with the number.
pub(crate) fn to_count(number: Decimal, places: u8) -> Result<i64, String> {
    let number = number.normalize();
    let missing = places.checked_sub(number.scale() as u8).ok_or_else(|| too_fine(places))?;
    let count = i64::try_from(number.mantissa()).ok().and_then(|count| count.checked_mul(unit(missing)));
    count.ok_or_else(|| too_large(places))
}

fn too_fine(places: u8) -> String {
    format!("has more places than a Decimal({places}); round it first")
}

fn too_large(places: u8) -> String {
    format!("does not fit in a Decimal({places}), which has 64 bits")
}
