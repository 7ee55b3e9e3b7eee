//! PostgreSQL, for the peers that need it.

mod programs;
mod server;

pub use server::Server;
