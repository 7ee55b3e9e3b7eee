//! A node's right to use its localities.
//!
//! Invariant: a node trusts its lease for less time than the server keeps it,
//! counted from before it asked. So it has stopped by the time that another can start.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use futures_lite::future;
use futures_util::future::try_join_all;
use parking_lot::{Mutex, RwLock};
use tokio::sync::Notify;

use super::Node;
use super::claim::{Claim, Deed, Holder};
use super::link::{Link, PING_PATIENCE};
use super::streams::{Revision, Streams};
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

    fn is_trusted(self) -> bool {
        self.0.elapsed() < TRUST && self.1.elapsed().unwrap_or_default() < TRUST
    }
}

/// A lease as the server last stored it.
#[derive(Clone, Copy)]
pub(super) struct Grant {
    revision: Revision,
    pub asked_at: Moment,
}

impl Holder {
    /// Takes a new lease, and renews it for as long as `work` takes. `None` if it lapses meanwhile.
    pub async fn with_new_lease<T>(
        &self,
        (link, streams): (&Link, &Streams),
        work: impl Future<Output = Result<T>>,
    ) -> Result<Option<(T, Grant)>> {
        let asked_at = Moment::now();
        let revision = streams.leases.put(&self.lease(), Bytes::new(), None).await?.unwrap_or_default();
        let latest = Mutex::new(Grant { revision, asked_at });
        let renewals = async {
            loop {
                let grant = *latest.lock();
                match self.renew_in_time(link, streams, grant).await {
                    Some(grant) => *latest.lock() = grant,
                    None => return Ok(None),
                }
            }
        };
        future::or(async { work.await.map(|value| Some((value, *latest.lock()))) }, renewals).await
    }

    /// Renews a lease when that is due, and tries until the server answers. `None` if it may have lapsed there.
    async fn renew_in_time(&self, link: &Link, streams: &Streams, grant: Grant) -> Option<Grant> {
        let mut pause = RENEWAL;
        loop {
            future::or(link.reconnected.notified(), link.sleep(pause)).await;
            match self.renew(streams, grant).await {
                Ok(renewed) => return renewed,
                // The server may have lost its store.
                Err(_) => _ = link.timeout(PING_PATIENCE, streams.leases.create_if_missing()).await,
            }
            pause = RETRY;
        }
    }

    async fn renew(&self, streams: &Streams, grant: Grant) -> Result<Option<Grant>> {
        let (key, asked_at) = (self.lease(), Moment::now());
        let mut revision = streams.leases.put(&key, Bytes::new(), Some(grant.revision)).await?;
        // It is too early for it to have run out, so only the reply to an earlier renewal was lost.
        if revision.is_none()
            && let Some(stored) = streams.leases.get(&key).await?
            && grant.asked_at.is_trusted()
        {
            revision = streams.leases.put(&key, Bytes::new(), Some(stored.sequence)).await?;
        }
        Ok(revision.map(|revision| Grant { revision, asked_at }))
    }
}

impl Lease {
    pub fn is_valid(&self) -> bool {
        self.asked_at.read().is_some_and(Moment::is_trusted)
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
    /// Renews the lease until the node closes or another has taken its place.
    pub(super) async fn keep_lease(self: Arc<Self>, mut grant: Grant) {
        loop {
            let next = async {
                if let Some(renewed) = self.holder.renew_in_time(&self.link, &self.streams, grant).await {
                    return Ok(renewed);
                }
                loop {
                    match self.regain_lease().await {
                        Ok(Some(regained)) => return Ok(regained),
                        Err(error) if error.kind() != ErrorKind::Unreachable => return Err(error),
                        _ => self.link.sleep(RETRY).await,
                    }
                }
            };
            let warning = async {
                self.link.sleep(TRUST.saturating_sub(grant.asked_at.0.elapsed())).await;
                tracing::warn!("the lease has run out, so the node's localities wait");
                future::pending().await
            };
            grant = match future::or(next, warning).await {
                Ok(grant) => grant,
                Err(error) => return self.step_down(error),
            };
            let was_valid = self.lease.is_valid();
            self.lease.extend(grant.asked_at);
            if !was_valid {
                tracing::info!("the node has its lease again");
                self.announce_all().await;
            }
        }
    }

    /// For when the lease may have run out at the server.
    ///
    /// Every claim is written again after the new lease. So a rival that saw no
    /// lease fails its compare-and-set, unless it was first, and then this node fails.
    async fn regain_lease(&self) -> Result<Option<Grant>> {
        self.streams.ensure(None).await?;
        let hosted = self.hosted.lock().await;
        // Before the lease too, so that a node which has been replaced is never in a newcomer's way.
        self.check_sole_version().await?;
        let claim_all = async {
            self.check_sole_version().await?;
            for some in hosted.iter().collect::<Vec<_>>().chunks(CONCURRENCY) {
                // A lost message must not send a node with many localities back to the first.
                while let Err(error) =
                    try_join_all(some.iter().map(|(name, deed)| self.reassert(name, deed))).await
                {
                    if error.kind() != ErrorKind::Unreachable {
                        return Err(error);
                    }
                    self.link.sleep(RETRY).await;
                    _ = self.streams.claims.create_if_missing().await;
                }
            }
            Ok(())
        };
        let regained = self.holder.with_new_lease((&self.link, &self.streams), Box::pin(claim_all)).await?;
        Ok(regained.map(|((), grant)| grant))
    }

    async fn check_sole_version(&self) -> Result<()> {
        if self.holder.rivals(&self.streams).await?.is_empty() {
            return Ok(());
        }
        Err(Error::refused("nodes that were built from another specification have taken the net over"))
    }

    pub(super) async fn reassert(&self, name: &Loc, deed: &Deed) -> Result<()> {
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
            self.link.timeout(LEASE / 2, self.report_last_versions()).await;
            self.link.timeout(RENEWAL, self.streams.leases.remove(&self.holder.lease(), None)).await;
        }
    }
}
