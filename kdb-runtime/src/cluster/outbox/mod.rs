//! Carries each `eval` from its sender's outbox to its target's inbox, once.

mod admin;
pub(super) mod inbox;
pub(super) mod mail;
pub(super) mod relay;
