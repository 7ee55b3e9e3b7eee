//! Nets that span several programs, on a real NATS server.

mod access;
mod claims;
pub mod cluster;
mod costs;
mod failures;
mod faults;
mod meaning;
mod messages;
pub mod nats;
mod outcomes;
