//! Asks the hosts of other localities for steps.

pub(super) mod call;
pub(super) mod host;
pub(super) mod join;
pub(super) mod part;
pub(super) mod router;
