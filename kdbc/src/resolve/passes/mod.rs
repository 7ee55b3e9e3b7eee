//! Checks that follow calls from one procedure to another, and so need the whole resolved tree.

pub(super) mod blocks;
pub mod warnings;
