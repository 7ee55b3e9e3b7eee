//! What all the parts of a node share.

use std::sync::{Arc, Weak};

use async_nats::{Message, Subject};
use bytes::Bytes;
use futures_lite::StreamExt as _;
use tokio::task::AbortHandle;

use super::lease::Lease;
use super::transport::chunks::ChunkedBodies;
use super::transport::{Link, Streams};
use crate::engine::locality::core::Counter;
use crate::engine::{CompiledSpec, Core};
use crate::error::{Error, ErrorKind, Result};
use crate::value::Loc;

/// Has the outbox of a node that hosts none of the specification's localities, and coordinates its blocks.
/// `new` counts from 1, so it is no other's name.
pub(crate) static SPARE_OUTBOX: Loc = Loc::written("post~0");

/// Many nodes have a spare outbox, so others reach one by the identity of its file.
pub(crate) fn spare_outbox_address(file: &str) -> String {
    format!("{SPARE_OUTBOX}-{file}")
}

pub(crate) struct Node {
    /// The core owns the node.
    core: Weak<Core>,
    pub compiled: &'static CompiledSpec,
    pub link: Arc<Link>,
    pub streams: Streams,
    pub lease: Lease,
    pub bodies: ChunkedBodies,
    /// Counts the messages that no node of this program would send.
    pub refused: Counter,
}

impl Node {
    pub fn new(core: &Arc<Core>, compiled: &'static CompiledSpec, link: Arc<Link>, streams: Streams) -> Self {
        let (lease, bodies, refused) = Default::default();
        Self { core: Arc::downgrade(core), compiled, link, streams, lease, bodies, refused }
    }

    pub fn core(&self) -> Result<Arc<Core>> {
        self.core.upgrade().ok_or_else(Error::closed)
    }

    /// A commit counts only if no other node had taken the locality by then.
    pub async fn until_leased(&self) -> Result<()> {
        self.link.unless_closed(self.lease.until_valid()).await.ok_or_else(Error::closed)
    }

    pub fn count_unknown_write(&self) {
        _ = self.core().inspect(|core| _ = core.counters.unknown_writes.add());
    }

    /// Runs `work`, which may block, on the net's threads until the link closes.
    pub fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        let work = self.link.unless_closed(Box::pin(work));
        _ = self.core().map(|core| core.spawn(async { _ = work.await }));
    }

    /// Handles each message to `subject` on the link's thread, so `handle` must never block. It gives `None` for a malformed one.
    pub async fn listen<F: Future<Output = Option<()>> + Send>(
        self: &Arc<Self>,
        subject: Subject,
        handle: impl Fn(Message) -> F + Send + 'static,
    ) -> Result<AbortHandle> {
        let messages = self.link.within(self.link.client.subscribe(subject)).await;
        let mut messages = messages
            .map_err(|error| Error::new(ErrorKind::Unreachable, format!("cannot listen on NATS: {error}")))?;
        let node = Arc::clone(self);
        Ok(self.link.spawn(async move {
            while let Some(message) = messages.next().await {
                if handle(message).await.is_none() {
                    node.refused.add();
                }
            }
        }))
    }

    /// Replies only inside the net, so that no sender can have this node publish where it chooses.
    pub async fn reply(&self, to: Option<Subject>, payload: Bytes) -> Option<()> {
        let to = to.filter(|to| self.link.subjects.after("inbox", to).is_some())?;
        self.link.send(to, None, payload).await;
        Some(())
    }
}
