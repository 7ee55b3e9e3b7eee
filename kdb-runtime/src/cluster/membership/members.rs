//! Which localities the net has, as they are added and removed at any node.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use async_nats::Message;
use futures_lite::future;
use rustc_hash::FxHashSet;
use tokio::sync::Notify;

use super::claim::{Claim, FileIdentity, Holder};
use crate::cluster::client::router::Client;
use crate::cluster::node::Node;
use crate::cluster::outbox::inbox::Inboxes;
use crate::cluster::server::calls::Server;
use crate::cluster::transport::wire::{from_json, to_json};
use crate::cluster::transport::{PING_TIMEOUT, RETRY, ROUNDS};
use crate::error::{Error, ErrorKind, Result};
use crate::value::{Loc, quoted};

pub(crate) struct Membership {
    pub node: Arc<Node>,
    pub client: Arc<Client>,
    pub inboxes: Arc<Inboxes>,
    pub server: Arc<Server>,
    pub holder: Holder,
    /// Held while a claim changes.
    pub hosted: tokio::sync::Mutex<BTreeMap<Loc, FileIdentity>>,
    pub declared: FxHashSet<&'static str>,
    pub members_changed: Notify,
}

impl Membership {
    /// Makes this node the host of localities whose files it has just made: of all or of none.
    pub async fn claim_all(&self, names: &[Loc]) -> Result<()> {
        let core = self.node.core()?;
        let mut identities = Vec::new();
        for name in names {
            identities.push(FileIdentity::after_preparing(&mut core.folder.open(name)?, 0)?);
        }
        for (done, (name, identity)) in names.iter().zip(identities).enumerate() {
            let claim = Claim { identity, holder: self.holder.clone() };
            if !self.retry(|| self.try_claim(name, &claim)).await? {
                for name in &names[..done] {
                    self.release(name).await?;
                }
                return Err(Error::refused(format!(
                    "cannot add the locality {}: it exists already",
                    quoted(name.as_str())
                )));
            }
        }
        for name in names {
            self.server.listen(core.directory.get(name)).await?;
        }
        self.announce(names).await;
        Ok(())
    }

    /// False if the name is another file's.
    async fn try_claim(&self, name: &Loc, own: &Claim) -> Result<bool> {
        let (claims, mut hosted) = (&self.node.streams.claims, self.hosted.lock().await);
        // It is there already if only the reply to an earlier try was lost.
        let is_own = own.write(claims, name, 0).await?
            || Claim::read(claims, name).await?.1.is_some_and(|claim| claim.identity == own.identity);
        if is_own {
            hosted.insert(name.clone(), own.identity.clone());
        }
        Ok(is_own)
    }

    pub async fn release(&self, name: &Loc) -> Result<()> {
        let give_up = || async {
            let mut hosted = self.hosted.lock().await;
            hosted.remove(name);
            match Claim::read(&self.node.streams.claims, name).await? {
                (revision, Some(claim)) if claim.holder.session == self.holder.session => {
                    self.node.streams.claims.remove(name.as_str(), Some(revision)).await
                }
                _ => Ok(()),
            }
        };
        self.retry(give_up).await?;
        self.server.listeners.lock().remove(name).inspect(|listener| listener.abort());
        self.announce(std::slice::from_ref(name)).await;
        Ok(())
    }

    /// Repeats a change to a claim until its outcome is known.
    async fn retry<T, F: Future<Output = Result<T>>>(&self, change: impl Fn() -> F) -> Result<T> {
        loop {
            match change().await {
                Err(error) if error.kind() == ErrorKind::Unreachable => {
                    self.node.core().and_then(|core| core.check_open()).map_err(|closed| {
                        self.node.count_unknown_write();
                        closed
                            .within("the change of localities may or may not have been made")
                            .with_unknown_outcome()
                    })?
                }
                result => return result,
            }
            self.node.link.sleep(RETRY).await;
        }
    }

    /// Asks the server about a name that this node does not know.
    pub async fn look_up(&self, name: &Loc) -> bool {
        if name.is_private() || !Loc::is_well_formed(name.as_str()) {
            return false;
        }
        let claim = self.node.link.timeout(PING_TIMEOUT, self.node.streams.claims.get(name.as_str())).await;
        let exists = matches!(claim, Some(Ok(Some(_))));
        // One of this node's own is listed once it is ready.
        let is_own = self.server.is_listening(name);
        exists && !is_own && self.node.core().map(|core| core.directory.set_exists(name, true)).is_ok()
    }

    /// Tells every node that these localities have a new host, or none.
    async fn announce(&self, names: &[Loc]) {
        const LONGEST_NAME: usize = 258;
        let link = &self.node.link;
        for names in names.chunks((link.capacity() / LONGEST_NAME).max(1)) {
            let names: Vec<_> = names.iter().map(Loc::as_str).collect();
            link.send(link.subjects.of("news").into(), None, to_json(&names).into()).await;
        }
    }

    pub async fn announce_all(&self) {
        let names: Vec<_> = self.server.listeners.lock().keys().cloned().collect();
        self.announce(&names).await;
    }

    /// Follows the news, and keeps the directory in step with the claims.
    pub async fn follow_members(self: &Arc<Self>) -> Result<()> {
        let this = Arc::clone(self);
        let hear = move |message: Message| {
            std::future::ready(from_json(&message.payload).ok().map(|names| this.hear_news(&names)))
        };
        self.node.listen(self.node.link.subjects.of("news").into(), hear).await?;
        let (this, mut seen) = (Arc::clone(self), None);
        // If this fails, the next round makes up for it.
        _ = self.list_members(&mut seen).await;
        self.node.link.spawn(async move {
            loop {
                future::or(this.members_changed.notified(), this.node.link.sleep(ROUNDS)).await;
                _ = this.list_members(&mut seen).await;
            }
        });
        Ok(())
    }

    fn hear_news(&self, names: &FxHashSet<String>) {
        self.client.retry_now(|locality| names.contains(locality.as_str()));
        // The specification's localities always exist, so a node that starts sets off no listing.
        if names.iter().any(|name| !self.declared.contains(name.as_str())) {
            self.members_changed.notify_one();
        }
    }

    /// `seen` is the state of the claims at the last listing.
    async fn list_members(&self, seen: &mut Option<(u64, u64)>) -> Result<()> {
        let state = Some(self.node.streams.claims.state().await?);
        if state == *seen {
            return Ok(());
        }
        let core = self.node.core()?;
        let known = core.directory.names();
        let claimed = self.node.streams.claims.list().await?;
        let claimed: BTreeSet<_> =
            claimed.iter().filter(|name| Loc::is_well_formed(name)).map(Loc::from).collect();
        let own = self.hosted.lock().await;
        for name in known.iter().chain(&claimed) {
            if !self.declared.contains(name.as_str())
                && !own.contains_key(name)
                && core.directory.get(name).is_remote()
            {
                core.directory.set_exists(name, claimed.contains(name));
            }
        }
        if seen.is_none() {
            let declared = core.spec().localities.iter().map(|locality| locality.name);
            let unhosted: Vec<_> = declared.filter(|name| !claimed.contains(*name)).take(20).collect();
            if !unhosted.is_empty() {
                tracing::info!(
                    localities = unhosted.join(","),
                    "no node has hosted these yet, so actions on them wait"
                );
            }
        }
        *seen = state;
        Ok(())
    }
}
