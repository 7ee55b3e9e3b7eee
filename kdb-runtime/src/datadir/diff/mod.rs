//! How a stored table differs from the specification's, and which flags of `migrate` bridge that.

pub(super) mod cast;
pub(crate) mod differences;
pub(super) mod flag;
pub(super) mod mapping;

pub(crate) use cast::Cast;
pub(crate) use differences::{Differences, advice, some_of};
pub(crate) use flag::{Flag, Treatment};
pub(crate) use mapping::{Kept, Origin, Pair};
