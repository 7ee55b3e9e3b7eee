//! A running net: its processes, and the steps that they take at its localities.
//!
//! Each part uses only those before it: `process/`, `action/`, `remote.rs`, `locality/`, `exec/`, `entry/` and `admin/`.

pub(crate) mod action;
pub(crate) mod admin;
pub(crate) mod entry;
pub(crate) mod exec;
pub(crate) mod locality;
pub(crate) mod options;
pub(crate) mod process;
pub(crate) mod remote;

pub use action::At;
pub(crate) use entry::{Call, Emitted, Engine};
pub use entry::{CompiledSpec, Procedure, Start};
pub(crate) use exec::BUFFERED_ROWS;
pub use exec::{Atomic, Eval, Frame, Next, Out, Process, Transaction, Undo};
pub(crate) use locality::{Core, Locality, LocalityGuard};
pub use options::Options;
pub(crate) use process::{Need, Owner, ProcessState, Waiting};
