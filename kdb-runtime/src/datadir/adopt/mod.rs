//! Makes a locality's file from an existing SQLite database.
//!
//! Invariant: in the finished copy the text is UTF-8, and every declared table has row ids. Each declared column
//! holds only stored forms of its type, and has an affinity that keeps them. No constraint or trigger of the file
//! undoes more than its own statement, keeps half of one, or drops a row of a declared table unseen.

mod copy;
mod plan;
pub(crate) mod respell;
mod rewrite;
pub(crate) mod staged;
#[cfg(test)]
pub(crate) mod tests;
pub(super) mod tidy;

pub use plan::Adopted;
pub(crate) use staged::Staged;
