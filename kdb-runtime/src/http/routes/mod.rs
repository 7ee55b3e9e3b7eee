//! One file for each group of routes.

pub(super) mod call;
pub(super) mod catalogue;
pub(super) mod common;
pub(super) mod health;
pub(super) mod idempotency;
pub(super) mod import;
pub(super) mod localities;
pub(super) mod metrics;
pub(super) mod outbox;
pub(super) mod processes;
pub(super) mod rows;
pub(super) mod scheduled;
