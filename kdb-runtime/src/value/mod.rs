//! Values: their types, their operations, and their forms in SQL, JSON and text.

mod cell;
mod codec;
mod collections;
mod dynamic;
pub(crate) mod json;
mod listing;
pub(crate) mod loose;
mod messages;
pub mod ops;
mod parse;
mod public;
pub(crate) mod scalar;
mod sql;
#[cfg(test)]
mod tests;
mod types;
mod wire;

pub use cell::{Cell, Encode, RowSet, Stored};
pub(crate) use cell::{json_array, json_each, json_object, stored_of};
pub(crate) use codec::check_names;
pub use codec::{Decode, Reader, Scalar};
pub use collections::{Mset, Rows};
pub use dynamic::Value;
pub(crate) use dynamic::values_of;
pub use listing::Format;
pub(crate) use listing::{Listing, without_formula_guard};
pub(crate) use messages::{quoted, too_long, unreadable};
pub use public::{Lend, Public};
pub use scalar::calendar::{Date, Time};
pub use scalar::name::{Id, Loc};
pub(crate) use scalar::{bytes, decimal};
pub use scalar::{bytes::Bytes, decimal::Dec, real::Real};
pub(crate) use sql::{Datum, Entry};
pub use types::{Base, Type};
pub(crate) use types::{Class, MAX_PLACES};
pub(crate) use wire::Cells;
