//! The Rust API: the net that a `klaim_db!` module opens.

mod data;
pub(crate) mod net;
#[cfg(feature = "nats")]
mod node;
pub(crate) mod operator;
mod stream;
#[cfg(feature = "transfer")]
mod transfer;

pub use net::{Net, Specification};
pub use stream::RowStream;
