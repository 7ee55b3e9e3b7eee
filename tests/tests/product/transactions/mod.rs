//! Blocks across nodes, stored calls and idempotency keys, in built programs.

mod across_nodes;
mod faults;
mod idempotency;
mod model;
mod stored_calls;
mod tpcc;

use std::path::PathBuf;
use std::sync::LazyLock;

use serde_json::Value as Json;

use crate::nodes::cluster::Cluster;
use crate::nodes::nats::{self, JETSTREAM};
use crate::service::harness::{JSON, Reply, Server};
use crate::support::Program;

fn program() -> Program {
    static EXECUTABLE: LazyLock<PathBuf> = LazyLock::new(|| Program::of(include_str!("bank.kdb")).executable);
    Program::at(EXECUTABLE.clone())
}

fn cluster_of(program: Program) -> Cluster {
    Cluster { nats: nats::server(|_| JETSTREAM.to_owned()), program, prefix: Vec::new() }
}

fn call_with_key(server: &Server, target: &str, key: &str, arguments: &Json) -> Reply {
    server.send("POST", &format!("/call/{target}"), &[JSON, ("Idempotency-Key", key)], arguments.to_string())
}

/// The ids in a locality's `Log`, in order.
fn logged(server: &Server, at: &str) -> Vec<i64> {
    let rows = server.rows(&format!("{at}/Log"));
    let mut ids: Vec<_> = rows.as_array().unwrap().iter().map(|row| row["id"].as_i64().unwrap()).collect();
    ids.sort();
    ids
}
