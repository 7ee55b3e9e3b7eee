//! One file for each command, with its options.

pub(super) mod adopt;
pub(super) mod call;
pub(super) mod localities;
pub(super) mod migrate;
#[cfg(all(feature = "http", feature = "nats"))]
mod node;
pub(super) mod resolve;
pub(super) mod run;
pub(super) mod scheduled;
#[cfg(feature = "http")]
pub(super) mod serve;
pub(super) mod show;
#[cfg(feature = "transfer")]
pub(super) mod transfer;
pub(super) mod verify;
