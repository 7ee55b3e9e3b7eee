//! `atomic` blocks: the search for rows that let one through, at one locality or at any.

pub(crate) mod anywhere;
mod commit;
pub(crate) mod participant;
mod participants;
pub(super) mod placed;
mod receipt;
mod records;
pub(crate) mod relocation;
pub(super) mod search;
mod transaction;

pub use placed::{Atomic, BlockCode};
pub(crate) use receipt::Receipt;
pub(crate) use search::Spawns;
pub use search::Undo;
pub use transaction::Transaction;
