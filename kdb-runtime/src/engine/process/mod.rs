//! What is known of each process, and whether any can still move. It knows no database.

pub(super) mod activity;
pub(super) mod dependencies;
pub(crate) mod registry;
pub(crate) mod state;

pub(crate) use dependencies::{Batch, Dependencies};
pub(crate) use registry::Registry;
pub(crate) use state::{KeyStage, Need, Owner, ProcessState, Run, Waiting};
