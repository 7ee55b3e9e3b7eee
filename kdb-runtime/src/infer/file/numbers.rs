//! The narrowest type that holds every digit of some numbers.

use crate::value::Base;
use crate::value::loose::number;
use crate::value::scalar::decimal::MAX_STORED_DIGITS;

#[derive(Clone, Copy, Default)]
pub(super) struct Digits {
    /// The most before the point, and after it.
    whole: usize,
    places: usize,
    has_fraction: bool,
    has_exponent: bool,
    exceeds_int: bool,
    exceeds_real: bool,
    pub sum: f64,
}

impl Digits {
    /// `plain` is digits with perhaps a minus, a point and an exponent.
    pub fn add(&mut self, plain: &str) {
        let unsigned = plain.trim_start_matches('-');
        let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, ""));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        self.whole = self.whole.max(whole.trim_start_matches('0').len());
        self.places = self.places.max(fraction.len());
        self.has_fraction |= fraction.bytes().any(|digit| digit != b'0');
        self.has_exponent |= !exponent.is_empty();
        self.exceeds_int |=
            whole.len() > 18 && plain.split('.').next().is_some_and(|whole| whole.parse::<i64>().is_err());
        let real: f64 = plain.parse().unwrap_or(f64::NAN);
        self.exceeds_real |= !number::survives_in(real, plain);
        self.sum += real;
    }

    pub fn has_point(self) -> bool {
        self.places > 0
    }

    pub fn merge(self, other: Self) -> Self {
        Self {
            whole: self.whole.max(other.whole),
            places: self.places.max(other.places),
            has_fraction: self.has_fraction || other.has_fraction,
            has_exponent: self.has_exponent || other.has_exponent,
            exceeds_int: self.exceeds_int || other.exceeds_int,
            exceeds_real: self.exceeds_real || other.exceeds_real,
            sum: self.sum + other.sum,
        }
    }

    /// `None` if only a String keeps all the digits.
    pub fn base(self) -> Option<Base> {
        // Many programs write a whole number as `12.0`, but `12.00` is a price.
        if self.places <= 1 && !self.has_fraction && !self.has_exponent {
            (!self.exceeds_int).then_some(Base::Int)
        } else if !self.has_exponent && self.whole + self.places <= MAX_STORED_DIGITS as usize {
            Some(Base::Decimal(self.places as u8))
        } else {
            (!self.exceeds_real).then_some(Base::Real)
        }
    }
}

/// Whether a number would lose what makes it a code: a zip code, a phone number, an IP address or an article such as `12E3`.
pub(super) fn is_code(text: &str) -> bool {
    let unsigned = text.trim_start_matches(['-', '+']);
    let is_all = |allowed: &str| unsigned.chars().all(|part| part.is_ascii_digit() || allowed.contains(part));
    matches!(unsigned.as_bytes(), [b'0', b'0'..=b'9', ..])
        || text.starts_with('+') && unsigned.len() > 6 && is_all(" ")
        || unsigned.contains('E') && is_all("E")
        || text.contains('_')
        || text.parse::<std::net::Ipv4Addr>().is_ok()
}
