//! The runtime of [Klaim-DB] programs: one SQLite database for each locality,
//! and the processes that work across them.
//!
//! An application depends on this crate and on `kdb-macros`, whose `klaim_db!`
//! turns a specification into a module of typed functions. That module's `Net`
//! is a [`Net`], its rows hold [`Decimal`]s, [`Date`]s, [`Timestamp`]s, [`Id`]s,
//! [`Loc`]s and [`Mset`]s beside Rust's own types, and its functions fail with an [`Error`].
//!
//! | Feature | Adds |
//! |---|---|
//! | `engine` (default) | All that `klaim_db!` needs. |
//! | `transfer` | `Net::import` and `Net::export`. |
//! | `serde` | `Serialize` and `Deserialize` for rows and their values. |
//! | `nats` | `Net::join`, for a net that spans several machines. |
//! | `program` | The command line of a program that `kdbc` builds. |
//! | `http` | That program's `serve` command. |
//!
//! [Klaim-DB]: https://doi.org/10.23638/LMCS-13(1:10)2017

#![forbid(unsafe_code)]
// A debug build copies a future many times on its way to a task, and a thread has 2 MiB of stack.
#![warn(clippy::large_futures)]
// Parts of the engine serve only the optional features; a build with all of them finds what is dead.
#![cfg_attr(not(all(feature = "http", feature = "nats")), allow(dead_code, unused_imports))]

#[cfg(feature = "source")]
#[doc(hidden)]
pub mod source;

#[cfg(feature = "engine")]
mod api;
#[cfg(feature = "nats")]
mod cluster;
#[cfg(feature = "engine")]
mod datadir;
#[cfg(feature = "engine")]
mod engine;
#[cfg(feature = "engine")]
mod error;
#[cfg(feature = "engine")]
mod executor;
#[cfg(feature = "formats")]
mod formats;
#[cfg(feature = "http")]
mod http;
#[cfg(feature = "infer")]
#[doc(hidden)]
pub mod infer;
#[cfg(feature = "program")]
#[doc(hidden)]
pub mod program;
#[cfg(feature = "engine")]
mod row;
#[cfg(feature = "engine")]
mod spec;
#[cfg(feature = "engine")]
mod store;
#[cfg(feature = "transfer")]
mod transfer;
#[cfg(feature = "engine")]
mod value;

#[cfg(feature = "engine")]
pub use {
    api::{Net, RowStream, Specification},
    datadir::adopt::Adopted,
    datadir::migrate::{Migration, MigrationPlan},
    datadir::scheduled::ScheduledCall,
    datadir::verify::Finding,
    engine::Options,
    error::{Error, ErrorKind},
    jiff::{self, Timestamp, civil::Date},
    rust_decimal::{self, Decimal},
    store::Durability,
    value::{Id, Loc, Mset, Real, Value},
};

#[cfg(feature = "transfer")]
pub use {
    transfer::{ExportOptions, ImportOptions, Imported},
    value::Format,
};

#[cfg(feature = "nats")]
pub use cluster::NodeOptions;

/// What generated code uses. It changes with the compiler, and is no part of the API.
#[cfg(feature = "engine")]
#[doc(hidden)]
pub mod generated {
    pub use std::cmp::Reverse;

    pub use serde;

    pub use crate::engine::{
        At, Atomic, CompiledSpec, Eval, Frame, Next, Out, Procedure, Process, Start, Transaction, Undo,
    };
    pub use crate::error::Site;
    #[cfg(feature = "serde")]
    pub use crate::row::values::InJsonForm;
    pub use crate::spec::{
        Action, Column, ColumnDefault, CopyLoop, Extern, Find, Locality, Parameter, ParameterType, Rule,
        Signature, Source, Spec, Table, Work, aggregate, scalar,
    };
    pub use crate::value::{
        Base, Bytes, Date, Dec, Id, Lend, Loc, Mset, Public, Real, Rows, Time, Type, ops,
    };
}
