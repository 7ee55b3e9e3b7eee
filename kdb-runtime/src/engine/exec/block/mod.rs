//! `atomic` blocks: the search for rows that let one through, at one locality or at any.

pub(super) mod anywhere;
mod commit;
mod participants;
pub(super) mod placed;
pub(super) mod search;
mod transaction;

pub use placed::Atomic;
pub(crate) use search::Spawns;
pub use search::Undo;
pub use transaction::Transaction;
