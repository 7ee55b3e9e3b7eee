//! The settings of a connection, and how durable its commits are.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::spec::Spec;

/// What a commit promises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Durability {
    /// Nothing that was printed, emitted or replied is lost, even if the power fails.
    #[default]
    Full,
    /// The same if the program dies. If the power fails, the latest commits may be lost.
    Normal,
}

/// What every connection to one data folder has in common.
#[derive(Clone)]
pub(crate) struct Settings {
    pub spec: &'static Spec,
    /// `None` for a temporary folder, which nothing outlives.
    pub durability: Option<Durability>,
    /// Once set, long queries give up.
    pub stopping: Arc<AtomicBool>,
}

impl Settings {
    pub fn new(spec: &'static Spec, durability: Option<Durability>) -> Self {
        // Files that each lose their last commits could keep half a block.
        let durability =
            durability.map(|asked| if spec.has_blocks_anywhere { Durability::Full } else { asked });
        Self { spec, durability, stopping: Arc::default() }
    }
}
