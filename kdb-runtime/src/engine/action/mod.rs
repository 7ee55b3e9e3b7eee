//! What each action does with a database, and what it waits for if it cannot.
//!
//! It is the same code for a process of this node and for one of another. Locks and commits are the caller's.

pub(crate) mod choices;
pub(crate) mod join;
pub(crate) mod join_inputs;
pub(crate) mod turn;
pub(crate) mod wait;
pub(crate) mod watches;

pub use join::At;
pub(crate) use join::Join;
pub(crate) use turn::{Step, Turn};
pub(crate) use wait::{Change, Halt, Wait, WaitKey, Watch};
