//! Which node hosts which locality: claims, leases, joining and leaving.

pub(super) mod admission;
pub(super) mod claim;
pub(super) mod joining;
pub(super) mod members;
mod recovery;
mod renewal;
pub(super) mod versions;
