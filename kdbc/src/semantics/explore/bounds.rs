//! How far a search goes, and why it stopped short.

use crate::semantics::state::halt::Halt;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// The first state is kept even if this is 0.
    pub max_states: usize,
    /// How many silent steps in a row are followed.
    pub max_steps: u64,
    /// Whether silent steps are folded into the step before them. The outcomes are the same either way.
    pub reduce: bool,
    /// Whether to work out [`Exploration::latitude`](super::Exploration::latitude).
    pub watch_latitude: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { max_states: 1_000_000, max_steps: 10_000_000, reduce: true, watch_latitude: false }
    }
}

/// Why there may be outcomes that were not found.
#[derive(Clone, Debug)]
pub enum Cut {
    /// [`Options::max_states`]
    States,
    /// The states are so long that they fill the room which [`Options::max_states`] gives them.
    Bytes,
    /// [`Options::max_steps`]
    Steps,
    /// A step that cannot be worked out.
    Unknown(Halt),
}
