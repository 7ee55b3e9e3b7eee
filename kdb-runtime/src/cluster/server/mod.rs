//! Takes steps at this node's localities for the processes of other nodes.

pub(super) mod calls;
mod doubt;
mod handler;
mod join;
pub(super) mod listener;
mod part;
mod record;
mod requests;
