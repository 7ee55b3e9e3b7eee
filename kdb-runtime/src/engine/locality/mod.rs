//! The localities of a running net: their locks, group commit, waiters, open files and due calls.
//!
//! [`Core`] is what all processes share. [`LocalityGuard`] is the only way to the connection that serves a locality.

pub(crate) mod commit;
pub(crate) mod core;
mod directory;
pub(crate) mod first_effect;
mod guard;
mod pool;
pub(super) mod state;
pub(crate) mod timetable;
mod waiters;

pub(crate) use core::Core;
pub(crate) use guard::LocalityGuard;
pub(crate) use pool::spare_descriptors;
pub(crate) use state::Locality;
