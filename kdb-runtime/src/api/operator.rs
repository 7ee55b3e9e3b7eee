//! What an operator decides of stored calls and of blocks in doubt, in the Rust API.

use std::sync::Arc;

use super::net::Net;
use crate::datadir::scheduled::ScheduledCall;
use crate::engine::Core;
use crate::engine::admin::{doubts, stored_calls};
use crate::error::Error;
use crate::executor::block_on;
use crate::value::Loc;

impl<S> Net<S> {
    /// The first stored calls that have not run: those that have failed, and then the others. On a node, its own.
    ///
    /// # Errors
    ///
    /// [`Storage`](crate::ErrorKind::Storage) if a locality that may keep some is out of service.
    pub async fn scheduled(&self, limit: usize) -> Result<Vec<ScheduledCall>, Error> {
        let core = Arc::clone(&self.engine.core);
        self.engine.core.offload(async move { list(&core, limit) }).await
    }

    /// [`Net::scheduled`] for code that is not async.
    pub fn scheduled_blocking(&self, limit: usize) -> Result<Vec<ScheduledCall>, Error> {
        list(&self.engine.core, limit)
    }

    /// Makes a stored call that has failed due again.
    ///
    /// # Errors
    ///
    /// [`Refused`](crate::ErrorKind::Refused) if there is no such call, or it has not failed.
    pub async fn retry_scheduled(&self, id: &str) -> Result<(), Error> {
        let (core, id) = (Arc::clone(&self.engine.core), id.to_owned());
        self.engine.core.offload(async move { known(&id, stored_calls::retry(&core, &id).await?) }).await
    }

    /// [`Net::retry_scheduled`] for code that is not async.
    pub fn retry_scheduled_blocking(&self, id: &str) -> Result<(), Error> {
        block_on(self.retry_scheduled(id))
    }

    /// Deletes a stored call, which then never runs.
    ///
    /// # Errors
    ///
    /// [`Refused`](crate::ErrorKind::Refused) if there is no such call. It may just have run.
    pub async fn delete_scheduled(&self, id: &str) -> Result<(), Error> {
        let (core, id) = (Arc::clone(&self.engine.core), id.to_owned());
        self.engine.core.offload(async move { known(&id, stored_calls::delete(&core, &id).await?) }).await
    }

    /// [`Net::delete_scheduled`] for code that is not async.
    pub fn delete_scheduled_blocking(&self, id: &str) -> Result<(), Error> {
        block_on(self.delete_scheduled(id))
    }

    /// Keeps or undoes the part that `locality` has in a block whose coordinator, at another node, is lost for good.
    ///
    /// # Errors
    ///
    /// [`Refused`](crate::ErrorKind::Refused) unless it waits for a coordinator.
    pub async fn resolve(&self, locality: &str, commits: bool) -> Result<(), Error> {
        let core = &self.engine.core;
        core.offload(doubts::resolve(Arc::clone(core), Loc::new(locality), commits)).await
    }

    /// [`Net::resolve`] for code that is not async.
    pub fn resolve_blocking(&self, locality: &str, commits: bool) -> Result<(), Error> {
        block_on(self.resolve(locality, commits))
    }
}

fn list(core: &Core, limit: usize) -> Result<Vec<ScheduledCall>, Error> {
    stored_calls::page(core, None, limit, |_, cause| Err(cause)).map(|(calls, _)| calls)
}

fn known(id: &str, exists: bool) -> Result<(), Error> {
    if exists { Ok(()) } else { Err(stored_calls::unknown(id)) }
}
