//! What the file system says of a database, and which localities are out of service because of it.

mod monitor;
mod outages;
pub(crate) mod state;

pub(crate) use monitor::{FileMonitor, OpenFile};
pub(crate) use outages::{OnWarning, Outage, Outages};
pub(crate) use state::{FileId, FileState, beside};
