//! Values, rows and tables, and the containers that let the states of a search share them.

pub mod bag;
pub(super) mod numeric;
pub(super) mod stack;
pub mod table;
pub(super) mod time;
pub(super) mod uuid;
pub mod value;
