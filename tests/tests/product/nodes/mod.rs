//! Nets that span several programs, on a real NATS server.

mod access;
mod claims;
mod cluster;
mod costs;
mod failures;
mod faults;
mod meaning;
mod messages;
mod nats;
mod outcomes;
