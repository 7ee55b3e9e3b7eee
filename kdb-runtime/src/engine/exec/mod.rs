//! Runs a process: its frames, its steps at localities, its joins, blocks, `eval`s and stored calls, and its output.
//!
//! `interface.rs` has what generated code calls, and `step.rs` the one path from there to a locality.

pub(crate) mod block;
mod interface;
mod join;
pub(super) mod output;
mod prefetch;
mod prefetched;
mod process;
mod schedule;
pub(crate) mod spawn;
pub(crate) mod step;

pub use block::{Atomic, BlockCode, Transaction, Undo};
pub(crate) use output::BUFFERED_ROWS;
pub use output::Out;
pub use process::{Frame, Next, Process};
pub use spawn::Eval;
