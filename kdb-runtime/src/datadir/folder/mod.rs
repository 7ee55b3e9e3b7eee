//! [`Folder`]: the lock on a data folder, and the life of each locality's file.

mod doubts;
mod files;
mod intents;
mod manifest;
mod opening;
mod removal;
mod stale_log;
mod upgrade;

pub(crate) use files::{Folder, LOCK, Template};
