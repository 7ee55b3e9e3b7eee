//! One locality as one SQLite database.
//!
//! This layer knows nothing of processes. Its caller gives a [`Store`] one user at a time, and decides when to commit.
//! `connection/` is that type. The rest are functions that borrow it.

pub(crate) mod catalogue;
pub(crate) mod connection;
pub(crate) mod dedup;
pub(crate) mod file;
pub(crate) mod functions;
pub(crate) mod idempotency;
pub(crate) mod inbox;
pub(crate) mod intent;
pub(crate) mod join;
#[cfg(feature = "transfer")]
pub(crate) mod load;
pub(crate) mod outbox;
pub(crate) mod rules;
#[cfg(test)]
mod sqlite_assumptions;
pub(crate) mod stored_calls;
#[cfg(test)]
pub(crate) mod testing;
pub(crate) mod write;

pub use connection::{Durability, NewRow};
pub(crate) use connection::{QueryOwner, Settings, Sink, Store, describe, on_behalf_of};
