//! The relational plan of a statement, the rewrites of it, and the indexes that it could use.

pub mod keys;
pub mod lookup;
pub mod partial;
pub mod pushdown;
mod ranges;
pub mod relation;
