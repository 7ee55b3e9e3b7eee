//! Checked arithmetic, shared by generated Rust and by the SQL functions.

use crate::error::{Error, Result};

pub(crate) fn plus(left: i64, right: i64) -> Result<i64> {
    left.checked_add(right).ok_or_else(|| overflow(left, '+', right))
}

pub(crate) fn minus(left: i64, right: i64) -> Result<i64> {
    left.checked_sub(right).ok_or_else(|| overflow(left, '-', right))
}

pub(crate) fn times(left: i64, right: i64) -> Result<i64> {
    left.checked_mul(right).ok_or_else(|| overflow(left, '*', right))
}

/// Truncates toward zero, and gives 0 for a divisor of 0.
pub(crate) fn divide(left: i64, right: i64) -> Result<i64> {
    if right == 0 { Ok(0) } else { left.checked_div(right).ok_or_else(|| overflow(left, '/', right)) }
}

/// Gives 0 for a divisor of 0. `i64::MIN % -1`, which Rust also refuses, is 0 too.
pub fn remainder(left: i64, right: i64) -> i64 {
    left.checked_rem(right).unwrap_or(0)
}

#[cold]
fn overflow(left: i64, sign: char, right: i64) -> Error {
    Error::fault(format!("integer overflow: {left} {sign} {right} does not fit in 64 bits"))
}
