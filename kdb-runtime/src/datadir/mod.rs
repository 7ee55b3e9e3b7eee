//! The data folder, with a file for each locality: its lock and manifest, `adopt`, `migrate` and `verify`.
//!
//! It works on files that no process is using, or reads them beside one.

pub(crate) mod adopt;
pub(crate) mod diff;
pub(crate) mod folder;
pub(crate) mod introspect;
mod journal;
pub(crate) mod migrate;
pub(crate) mod parallel;
pub(crate) mod scheduled;
mod snapshot;
pub(crate) mod startup;
pub(crate) mod verify;

pub(crate) use folder::{Folder, Template};
pub(crate) use snapshot::Snapshot;
