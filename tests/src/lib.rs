//! What the tests of the whole product share.

pub mod faults;
pub mod generate;
pub mod nats_proxy;
pub mod nats_server;

/// As many seeds as the environment's `variable` says, or else `usual`, from `KDB_TEST_SEED` or 0.
fn seeds(variable: &str, usual: u64) -> std::ops::Range<u64> {
    let setting = |name: &str| {
        let text = std::env::var(name).ok()?;
        Some(text.parse().unwrap_or_else(|_| panic!("{name} must be a number, not `{text}`")))
    };
    let first: u64 = setting("KDB_TEST_SEED").unwrap_or(0);
    first..first.saturating_add(setting(variable).unwrap_or(usual))
}

/// Runs the examples in the guide for Rust users.
#[cfg(doctest)]
#[doc = include_str!("../../docs/rust.md")]
struct RustGuide;
