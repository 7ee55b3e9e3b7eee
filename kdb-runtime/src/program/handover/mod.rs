//! Lets a command run beside `serve`, by handing its command line to that program through a socket in the data folder.
//!
//! The service runs the very code that the command would, with the socket for its streams.

mod client;
mod protocol;
#[cfg(feature = "http")]
mod server;

pub(super) use client::try_handing_over;
#[cfg(feature = "http")]
pub(super) use server::Listener;
