//! What a database knows about itself: its format, its tables and indexes, and its origin.
//!
//! SQL's types cannot tell an Id from a String, so `_kdb_tables` keeps the language's. `docs/data.md` describes the format.

pub(crate) mod adopted;
pub(super) mod auto;
pub(crate) mod facts;
pub(crate) mod format;
pub(crate) mod indexes;
pub(crate) mod tables;
