//! How work enters a net: opening and closing it, its own processes, calls from outside, and stored calls.

pub(crate) mod call;
mod compiled;
mod dispatcher;
pub(crate) mod keyed_call;
pub(crate) mod lifecycle;

pub(crate) use call::{Call, Emitted};
pub use compiled::{CompiledSpec, Procedure, Start};
pub(crate) use lifecycle::Engine;
