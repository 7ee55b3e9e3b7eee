//! How work enters a net: opening and closing it, its own processes, and calls from outside.

mod argument;
mod call;
mod compiled;
pub(crate) mod lifecycle;

pub(crate) use argument::Argument;
pub(crate) use call::{Call, Emitted};
pub use compiled::{CompiledSpec, Parameter, ParameterType, Procedure, Start};
pub(crate) use lifecycle::Engine;
