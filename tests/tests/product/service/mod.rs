//! A built program's `serve` command, through real sockets.

mod access;
mod beside;
mod calls;
mod faults;
pub mod harness;
mod life;
mod limits;
mod load;
mod monitoring;
mod outages;
mod tables;
mod types;
