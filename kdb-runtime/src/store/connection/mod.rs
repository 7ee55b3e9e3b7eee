//! [`Store`]: one connection to one database, with its statements and transactions.

pub(crate) mod errors;
pub(super) mod insert_buffer;
mod inserts;
mod interrupt;
pub(super) mod maintenance;
pub(super) mod schema_cache;
mod settings;
pub(super) mod statistics;
mod store;
mod tables;
pub(crate) mod transaction;
pub(crate) mod write_version;

pub(crate) use errors::describe;
pub use insert_buffer::NewRow;
pub(crate) use interrupt::{QueryOwner, on_behalf_of};
pub use settings::Durability;
pub(crate) use settings::Settings;
pub(crate) use store::{Sink, Store};
