//! Joining a net that spans several machines, in the Rust API.

use std::path::Path;

use tokio::sync::oneshot;

use super::net::{Net, Specification};
use crate::cluster::{self, NodeOptions};
use crate::engine::Options;
use crate::error::Error;

impl<S: Specification> Net<S> {
    /// Opens a data folder as one node of a net. Calls reach every locality, wherever it is hosted.
    ///
    /// [`Net::run`] starts the processes of this node's localities, and reports no deadlock.
    /// If another node takes this one's place, the net closes, and the fault handler is told why.
    ///
    /// # Errors
    ///
    /// [`Unreachable`](crate::ErrorKind::Unreachable) if the NATS server does not answer for ten seconds,
    /// [`Locked`](crate::ErrorKind::Locked) if a running node hosts one of the localities,
    /// [`Refused`](crate::ErrorKind::Refused) if the specification or a file is not the net's,
    /// and those of [`Net::open`].
    pub fn join<P: AsRef<Path>>(
        folder: P,
        node: NodeOptions,
        options: Options,
    ) -> impl Future<Output = Result<Self, Error>> + Send + use<S, P> {
        let folder = folder.as_ref().to_owned();
        async move {
            let (sender, joined) = oneshot::channel();
            let join = move || _ = sender.send(Self::join_blocking(folder, node, options));
            let thread = std::thread::Builder::new().name("kdb-join".to_owned()).spawn(join);
            thread.map_err(|error| Error::fault(format!("cannot start a thread: {error}")))?;
            joined.await.unwrap_or_else(|_| Err(Error::fault("joining the net panicked")))
        }
    }

    /// [`Net::join`] for code that is not async.
    pub fn join_blocking(
        folder: impl AsRef<Path>,
        node: NodeOptions,
        options: Options,
    ) -> Result<Self, Error> {
        cluster::join(S::spec(), folder.as_ref(), &node, options).map(Self::of)
    }
}
