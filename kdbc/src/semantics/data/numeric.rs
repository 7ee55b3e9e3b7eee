//! How Decimals and Reals are held and written, and which of two numeric sorts is the wider.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use crate::types::Base;

/// The most places of a Decimal.
pub const MAX_PLACES: u8 = 18;

/// A finite float that is not `-0`, so that equal ones have equal bits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Real(f64);

impl Real {
    pub fn new(number: f64) -> Option<Self> {
        // Adding 0 changes only `-0`.
        number.is_finite().then_some(Self(number + 0.0))
    }

    pub fn get(self) -> f64 {
        self.0
    }
}

impl Eq for Real {}

impl Ord for Real {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.total_cmp(&other.0)
    }
}

impl PartialOrd for Real {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Real {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.0.to_bits());
    }
}

/// The places of an Int or a Decimal.
pub fn places_of(sort: Base) -> Option<u8> {
    if let Base::Decimal(places) = sort { Some(places) } else { (sort == Base::Int).then_some(0) }
}

/// The sort that both widen to.
pub fn wider(one: Base, other: Base) -> Option<Base> {
    let rank = |sort| if sort == Base::Real { Some(u8::MAX) } else { places_of(sort) };
    if one == other { Some(one) } else { Some(if rank(one)? < rank(other)? { other } else { one }) }
}

pub fn decimal_text(count: i64, places: u8) -> String {
    let digits = format!("{:0width$}", count.unsigned_abs(), width = usize::from(places) + 1);
    let (whole, fraction) = digits.split_at(digits.len() - usize::from(places));
    format!("{}{whole}.{fraction}", if count < 0 { "-" } else { "" })
}
