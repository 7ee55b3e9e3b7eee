//! Removing localities and migrating a folder, in the Rust API.

use std::path::PathBuf;
use std::sync::Arc;

use futures_lite::future::block_on;

use super::Net;
use crate::error::Error;
use crate::value::Loc;

impl<S> Net<S> {
    /// Removes an added locality, and gives the path in `removed/` to which its file has moved.
    /// Actions on it wait as for a missing table.
    ///
    /// # Errors
    ///
    /// [`Refused`](crate::ErrorKind::Refused) if it does not exist, or the specification names it.
    pub fn remove_locality<L: Into<Loc>>(
        &self,
        name: L,
    ) -> impl Future<Output = Result<PathBuf, Error>> + Send + use<'_, S, L> {
        let core = &self.engine.core;
        core.offload(Arc::clone(core).remove_locality(name.into()))
    }

    /// [`Net::remove_locality`] for code that is not async.
    pub fn remove_locality_blocking(&self, name: impl Into<Loc>) -> Result<PathBuf, Error> {
        block_on(self.remove_locality(name))
    }
}
