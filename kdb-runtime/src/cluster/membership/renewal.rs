//! Takes a lease, renews it, and regains it after it may have run out.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_lite::future;
use futures_util::future::try_join_all;
use parking_lot::Mutex;

use super::claim::{Claim, FileIdentity, Holder};
use super::members::Membership;
use super::versions::Versions;
use crate::cluster::lease::Moment;
use crate::cluster::transport::{CONCURRENCY, LEASE, Link, PING_TIMEOUT, RETRY, Revision, Streams};
use crate::error::{Error, ErrorKind, Result};
use crate::value::Loc;

const RENEWAL: Duration = Duration::from_secs(2);

/// A lease as the server last stored it.
#[derive(Clone, Copy)]
pub(crate) struct Grant {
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
                Err(_) => _ = link.timeout(PING_TIMEOUT, streams.leases.create_if_missing()).await,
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

impl Membership {
    /// Renews the lease until the node closes or another has taken its place.
    pub async fn keep_lease(self: Arc<Self>, mut grant: Grant) {
        loop {
            let next = async {
                if let Some(renewed) =
                    self.holder.renew_in_time(&self.node.link, &self.node.streams, grant).await
                {
                    return Ok(renewed);
                }
                loop {
                    match self.regain_lease().await {
                        Ok(Some(regained)) => return Ok(regained),
                        Err(error) if error.kind() != ErrorKind::Unreachable => return Err(error),
                        _ => self.node.link.sleep(RETRY).await,
                    }
                }
            };
            let warning = async {
                self.node.link.sleep(grant.asked_at.time_left()).await;
                tracing::warn!("the lease has run out, so the node's localities wait");
                future::pending().await
            };
            grant = match future::or(next, warning).await {
                Ok(grant) => grant,
                Err(error) => return self.step_down(error),
            };
            let was_valid = self.node.lease.is_valid();
            self.node.lease.extend(grant.asked_at);
            if !was_valid {
                tracing::info!("the node has its lease again");
                self.announce_all().await;
            }
        }
    }

    /// For when the lease may have run out at the server.
    ///
    /// Every claim is written again after the new lease. So another node that saw no
    /// lease fails its compare-and-set, unless it was first, and then this node fails.
    async fn regain_lease(&self) -> Result<Option<Grant>> {
        self.node.streams.ensure(None).await?;
        let hosted = self.hosted.lock().await;
        // Before the lease too, so that a node which has been replaced is never in a newcomer's way.
        self.check_sole_version().await?;
        let claim_all = async {
            self.check_sole_version().await?;
            for some in hosted.iter().collect::<Vec<_>>().chunks(CONCURRENCY) {
                // A lost message must not send a node with many localities back to the first.
                while let Err(error) =
                    try_join_all(some.iter().map(|(name, identity)| self.reassert(name, identity))).await
                {
                    if error.kind() != ErrorKind::Unreachable {
                        return Err(error);
                    }
                    self.node.link.sleep(RETRY).await;
                    _ = self.node.streams.claims.create_if_missing().await;
                }
            }
            Ok(())
        };
        let regained =
            self.holder.with_new_lease((&self.node.link, &self.node.streams), Box::pin(claim_all)).await?;
        Ok(regained.map(|((), grant)| grant))
    }

    async fn check_sole_version(&self) -> Result<()> {
        if self.holder.other_versions(&self.node.streams).await?.is_empty() {
            return Ok(());
        }
        Err(Error::refused("nodes that were built from another specification have taken the net over"))
    }

    pub async fn reassert(&self, name: &Loc, identity: &FileIdentity) -> Result<()> {
        let own = Claim { identity: identity.clone(), holder: self.holder.clone() };
        loop {
            let (revision, claim) = Claim::read(&self.node.streams.claims, name).await?;
            if claim.is_some_and(|claim| {
                claim.holder.place != self.holder.place && claim.identity.moves >= identity.moves
            }) {
                return Err(Error::new(
                    ErrorKind::Locked,
                    format!("another node now hosts the locality `{name}`"),
                ));
            }
            if own.write(&self.node.streams.claims, name, revision).await? {
                return Ok(());
            }
        }
    }

    fn step_down(&self, cause: Error) {
        let loss = cause.within("this node lost its lease, and has stopped");
        self.node.lease.end();
        if let Ok(core) = self.node.core() {
            core.stop();
            core.report(&loss);
        }
        self.node.lease.lose(loss);
    }

    /// Leaves the net, so that another node need not wait for the lease to run out.
    pub async fn leave(&self, versions: &Versions) {
        if self.node.link.unless_closed(async {}).await.is_some() {
            self.node.link.close();
            self.node.lease.end();
            self.node.link.timeout(LEASE / 2, versions.report_last_versions(&self.node)).await;
            self.node
                .link
                .timeout(RENEWAL, self.node.streams.leases.remove(&self.holder.lease(), None))
                .await;
        }
    }
}
