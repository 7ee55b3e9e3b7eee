//! The connection to NATS, the messages on it, and the streams that a net keeps in JetStream.

pub(super) mod chunks;
pub(super) mod connect;
pub(crate) mod link;
pub(super) mod provision;
pub(super) mod streams;
pub(super) mod wire;

pub(crate) use link::{Link, PING_TIMEOUT, RETRY, ROUNDS};
pub(crate) use streams::{CONCURRENCY, Keys, LEASE, Revision, Streams};
