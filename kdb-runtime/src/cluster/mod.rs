//! Localities on other machines, over NATS. The engine knows all this only as the trait `Remote`.
//!
//! Each part uses only those before it: `transport/`, `node.rs`, `client/`, `outbox/`, `server/`, `membership/`, `remote.rs`.

mod client;
mod lease;
mod membership;
mod node;
pub(crate) mod options;
mod outbox;
mod remote;
mod server;
mod start;
pub(crate) mod transport;

pub use options::NodeOptions;
pub(crate) use start::join;
