//! What the tests of the whole product share.

pub mod generate;
pub mod nats_server;

/// Runs the examples in the guide for Rust users.
#[cfg(doctest)]
#[doc = include_str!("../../docs/rust.md")]
struct RustGuide;
