//! Reals.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

/// A value of type `Real`: a finite `f64` that is not `-0`. So it has a total order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Real(f64);

impl Real {
    /// `None` for an infinity or NaN.
    #[inline]
    pub fn new(number: f64) -> Option<Self> {
        number.is_finite().then(|| Self::written(number))
    }

    #[doc(hidden)]
    pub const fn written(finite: f64) -> Self {
        // Adding zero turns `-0` into `0`, and changes nothing else.
        Self(finite + 0.0)
    }

    pub fn get(self) -> f64 {
        self.0
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        Self::new(text.parse().ok()?)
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
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.to_bits().hash(state);
    }
}

/// The shortest text that reads back, with a point or an exponent.
impl fmt::Display for Real {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0, out)
    }
}
