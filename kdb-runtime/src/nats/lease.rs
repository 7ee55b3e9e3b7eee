//! A node's right to use its localities.
//!
//! Invariant: a node trusts its lease for less time than the server keeps it,
//! counted from before it asked. So it has stopped by the time that another can start.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use futures_lite::future;
use futures_util::stream::{self, TryStreamExt as _};
use parking_lot::RwLock;
use tokio::sync::Notify;

use super::Node;
use super::claim::{Claim, Deed};
use super::streams::Revision;
use crate::error::{Error, ErrorKind, Result};
use crate::value::Loc;

/// How long the server keeps a lease.
pub(super) const LEASE: Duration = Duration::from_secs(10);
const TRUST: Duration = Duration::from_secs(8);
const RENEWAL: Duration = Duration::from_secs(2);
pub(super) const RETRY: Duration = Duration::from_millis(200);
/// How many claims are read or written at once.
pub(super) const CONCURRENCY: usize = 64;

#[derive(Default)]
pub(super) struct Lease {
    asked_at: RwLock<Option<Moment>>,
    loss: OnceLock<Error>,
    changed: Notify,
}

/// By both clocks: the steady one stands still while the machine sleeps, and the other can be set back.
#[derive(Clone, Copy)]
pub(super) struct Moment(Instant, SystemTime);

impl Moment {
    pub fn now() -> Self {
        Self(Instant::now(), SystemTime::now())
    }
}

impl Lease {
    pub fn is_valid(&self) -> bool {
        let is_recent =
            |Moment(steady, wall)| steady.elapsed() < TRUST && wall.elapsed().unwrap_or_default() < TRUST;
        self.asked_at.read().is_some_and(is_recent)
    }

    pub fn extend(&self, asked_at: Moment) {
        *self.asked_at.write() = Some(asked_at);
        self.changed.notify_waiters();
    }

    pub fn end(&self) {
        *self.asked_at.write() = None;
    }

    pub async fn until_valid(&self) {
        self.until(|| self.is_valid().then_some(())).await;
    }

    pub async fn until_lost(&self) -> Error {
        self.until(|| self.loss.get().cloned()).await
    }

    async fn until<T>(&self, event: impl Fn() -> Option<T>) -> T {
        loop {
            let changed = self.changed.notified();
            if let Some(value) = event() {
                return value;
            }
            changed.await;
        }
    }
}

impl Node {
    /// Renews the lease, which is at `revision`, until the node closes or another has taken its place.
    pub(super) async fn keep_lease(self: Arc<Self>, revision: Revision) {
        let (mut revision, mut was_valid) = (Some(revision), true);
        loop {
            let pause = if revision.is_some() { RENEWAL } else { RETRY };
            future::or(self.link.reconnected.notified(), self.link.sleep(pause)).await;
            if was_valid && !self.lease.is_valid() {
                tracing::warn!("the lease has run out, so the node's localities wait");
                was_valid = false;
            }
            let asked_at = Moment::now();
            let renewed = match revision {
                Some(_) => self.streams.leases.put(&self.holder.lease(), Bytes::new(), revision).await,
                None => self.regain_lease().await,
            };
            revision = match renewed {
                Ok(revision) => revision,
                Err(error) if error.kind() == ErrorKind::Unreachable => None,
                Err(error) => return self.step_down(error),
            };
            if revision.is_some() {
                self.lease.extend(asked_at);
                if !std::mem::replace(&mut was_valid, true) {
                    tracing::info!("the node has its lease again");
                    self.announce_all().await;
                }
            }
        }
    }

    /// For when the lease may have run out at the server.
    ///
    /// Every claim is written again after the new lease. So a rival that saw no
    /// lease fails its compare-and-set, unless it was first, and then this node fails.
    async fn regain_lease(&self) -> Result<Option<Revision>> {
        self.streams.ensure().await?;
        let hosted = self.hosted.lock().await;
        // Before the lease too, so that a node which has been replaced is never in a newcomer's way.
        self.check_sole_version().await?;
        let revision = self.streams.leases.put(&self.holder.lease(), Bytes::new(), None).await?;
        self.check_sole_version().await?;
        let claims = stream::iter(hosted.iter().map(Ok::<_, Error>));
        claims.try_for_each_concurrent(CONCURRENCY, |(name, deed)| self.reassert(name, deed)).await?;
        Ok(revision)
    }

    async fn check_sole_version(&self) -> Result<()> {
        if self.holder.rivals(&self.streams).await?.is_empty() {
            return Ok(());
        }
        Err(Error::refused("nodes that were built from another specification have taken the net over"))
    }

    async fn reassert(&self, name: &Loc, deed: &Deed) -> Result<()> {
        let own = Claim { deed: deed.clone(), holder: self.holder.clone() };
        loop {
            let (revision, claim) = Claim::read(&self.streams.claims, name).await?;
            if claim.is_some_and(|claim| {
                claim.holder.place != self.holder.place && claim.deed.moves >= deed.moves
            }) {
                return Err(Error::new(
                    ErrorKind::Locked,
                    format!("another node now hosts the locality `{name}`"),
                ));
            }
            if own.write(&self.streams.claims, name, revision).await? {
                return Ok(());
            }
        }
    }

    fn step_down(&self, cause: Error) {
        let loss = cause.within("this node lost its lease, and has stopped");
        self.lease.end();
        if let Some(core) = self.core() {
            core.stop();
            core.report(&loss);
        }
        _ = self.lease.loss.set(loss);
        self.lease.changed.notify_waiters();
    }

    /// Leaves the net, so that another node need not wait for the lease to run out.
    pub(super) async fn resign(&self) {
        if self.link.unless_closed(async {}).await.is_some() {
            self.link.close();
            self.lease.end();
            self.link.timeout(RENEWAL, self.streams.leases.remove(&self.holder.lease(), None)).await;
        }
    }
}
