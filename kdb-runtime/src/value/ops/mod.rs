//! The language's operations. Generated Rust calls them by these names, and generated SQL as `kdb_NAME`.
//!
//! A Decimal is passed as the count of its last place.

mod calendar;
mod exact;
mod multiset;
mod real;
#[cfg(test)]
mod tests;
mod text;

pub use calendar::*;
pub use exact::*;
pub use multiset::*;
pub use real::*;
pub use text::*;
