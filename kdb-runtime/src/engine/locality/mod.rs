//! The localities of a running net: their locks, group commit, waiters and open files.
//!
//! [`Core`] is what all processes share. [`LocalityGuard`] is the only way to the connection that serves a locality.

pub(crate) mod commit;
pub(crate) mod core;
mod directory;
mod guard;
pub(crate) mod inbox;
mod pool;
pub(super) mod state;
mod waiters;

pub(crate) use core::Core;
pub(crate) use guard::LocalityGuard;
pub(crate) use pool::spare_descriptors;
pub(crate) use state::Locality;
