//! A built program's `serve` command, through real sockets.

mod access;
mod calls;
mod harness;
mod life;
mod limits;
mod load;
mod monitoring;
mod tables;
