//! A net as an HTTP service.
//!
//! Tokio's threads serve the sockets and never call SQLite. A call runs on the
//! net's own threads, and a read of committed data on a thread that may block.

mod access;
mod body;
mod limits;
mod log;
mod memory;
mod metrics;
mod openapi;
mod page;
mod problem;
mod query;
mod routes;
mod server;
mod service;

pub(crate) use access::Token;
pub(crate) use limits::{Limits, seconds};
pub(crate) use log::{Log, LogFormat, LogLevel};
pub(crate) use server::{Config, serve};
