//! A built program's `serve` command, through real sockets.

mod access;
mod calls;
pub mod harness;
mod life;
mod limits;
mod load;
mod monitoring;
mod tables;
mod types;
