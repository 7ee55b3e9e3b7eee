//! Nets that span several programs, on a real NATS server.

mod access;
mod claims;
pub mod cluster;
mod costs;
mod failures;
mod faults;
mod folders;
mod history;
mod lost_messages;
mod meaning;
mod messages;
mod model;
pub mod nats;
mod outbox;
mod outcomes;
mod replicas;
