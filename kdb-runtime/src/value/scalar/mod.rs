//! The scalar types that Rust has no type for, each with its invariant and its form in text.

pub(crate) mod bytes;
pub(super) mod calendar;
pub(crate) mod decimal;
pub(super) mod name;
pub(super) mod real;
