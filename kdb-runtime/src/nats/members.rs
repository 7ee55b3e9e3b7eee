//! Which localities the net has, as they are added and removed at any node.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures_lite::{StreamExt as _, future};
use rustc_hash::FxHashSet;

use super::Node;
use super::claim::{Claim, Deed};
use super::conversation::Heard;
use super::lease::RETRY;
use super::link::PING_PATIENCE;
use super::wire::{from_json, to_json};
use crate::error::{Error, ErrorKind, Result};
use crate::net::Core;
use crate::value::{Loc, quoted};

/// How often a node looks for what it may have missed.
pub(super) const ROUNDS: Duration = Duration::from_secs(5);

impl Node {
    /// Makes this node the host of localities whose files it has just made: of all or of none.
    pub(super) async fn adopt(&self, names: &[Loc]) -> Result<()> {
        let (node, core) = (self.this()?, self.core().ok_or_else(closed)?);
        let mut deeds = Vec::new();
        for name in names {
            let mut store = core.folder.open(name)?;
            store.enlist()?;
            deeds.push(Deed::of(&store)?);
        }
        for (done, (name, deed)) in names.iter().zip(deeds).enumerate() {
            let claim = Claim { deed, holder: self.holder.clone() };
            if !self.persist(&core, || self.stake(name, &claim)).await? {
                for name in &names[..done] {
                    self.disown(name).await?;
                }
                return Err(Error::refused(format!(
                    "cannot add the locality {}: it exists already",
                    quoted(name.as_str())
                )));
            }
        }
        for name in names {
            node.listen_as_host(core.directory.get(name)).await?;
        }
        self.announce(names).await;
        Ok(())
    }

    /// False if the name is another file's.
    async fn stake(&self, name: &Loc, own: &Claim) -> Result<bool> {
        let (claims, mut hosted) = (&self.streams.claims, self.hosted.lock().await);
        // It is there already if only the reply to an earlier try was lost.
        let is_own = own.write(claims, name, 0).await?
            || Claim::read(claims, name).await?.1.is_some_and(|claim| claim.deed == own.deed);
        if is_own {
            hosted.insert(name.clone(), own.deed.clone());
        }
        Ok(is_own)
    }

    pub(super) async fn disown(&self, name: &Loc) -> Result<()> {
        let core = self.core().ok_or_else(closed)?;
        let give_up = || async {
            let mut hosted = self.hosted.lock().await;
            hosted.remove(name);
            match Claim::read(&self.streams.claims, name).await? {
                (revision, Some(claim)) if claim.holder.session == self.holder.session => {
                    self.streams.claims.remove(name.as_str(), Some(revision)).await
                }
                _ => Ok(()),
            }
        };
        self.persist(&core, give_up).await?;
        self.listeners.lock().remove(name).inspect(|listener| listener.abort());
        self.announce(std::slice::from_ref(name)).await;
        Ok(())
    }

    /// Repeats a change to a claim until its outcome is known.
    async fn persist<T, F: Future<Output = Result<T>>>(
        &self,
        core: &Core,
        change: impl Fn() -> F,
    ) -> Result<T> {
        loop {
            match change().await {
                Err(error) if error.kind() == ErrorKind::Unreachable => {
                    core.check_open().map_err(|closed| {
                        self.count_unknown_write();
                        closed
                            .within("the change of localities may or may not have been made")
                            .with_unknown_outcome()
                    })?
                }
                result => return result,
            }
            self.link.sleep(RETRY).await;
        }
    }

    /// Asks the server about a name that this node does not know.
    pub(super) async fn look_up(&self, name: &Loc) -> bool {
        if name.is_private() || !Loc::is_well_formed(name.as_str()) {
            return false;
        }
        let claim = self.link.timeout(PING_PATIENCE, self.streams.claims.get(name.as_str())).await;
        let exists = matches!(claim, Some(Ok(Some(_))));
        // One of this node's own is listed once it is ready.
        let is_own = self.listeners.lock().contains_key(name);
        self.core()
            .filter(|_| exists && !is_own)
            .inspect(|core| core.directory.set_exists(name, true))
            .is_some()
    }

    /// Tells every node that these localities have a new host, or none.
    async fn announce(&self, names: &[Loc]) {
        const LONGEST_NAME: usize = 258;
        for names in names.chunks((self.link.capacity() / LONGEST_NAME).max(1)) {
            let names: Vec<_> = names.iter().map(Loc::as_str).collect();
            self.link.send(self.link.subjects.of("news").into(), None, to_json(&names).into()).await;
        }
    }

    pub(super) async fn announce_all(&self) {
        let names: Vec<_> = self.listeners.lock().keys().cloned().collect();
        self.announce(&names).await;
    }

    /// Follows the news, and keeps the directory in step with the claims.
    pub(super) async fn follow_members(self: &Arc<Self>) -> Result<()> {
        let mut news = self.subscribe(self.link.subjects.of("news").into()).await?;
        let node = Arc::clone(self);
        self.link.spawn(async move {
            while let Some(message) = news.next().await {
                match from_json::<FxHashSet<String>>(&message.payload) {
                    Ok(names) => node.hear_news(&names),
                    Err(_) => _ = node.refused.add(),
                }
            }
        });
        let (node, mut seen) = (Arc::clone(self), None);
        // If this fails, the next round makes up for it.
        _ = self.list_members(&mut seen).await;
        self.link.spawn(async move {
            loop {
                future::or(node.members_changed.notified(), node.link.sleep(ROUNDS)).await;
                _ = node.list_members(&mut seen).await;
            }
        });
        Ok(())
    }

    fn hear_news(&self, names: &FxHashSet<String>) {
        self.nudge(|locality| names.contains(locality.as_str()));
        // The specification's localities always exist, so a node that starts sets off no listing.
        if names.iter().any(|name| !self.declared.contains(name.as_str())) {
            self.members_changed.notify_one();
        }
    }

    /// Makes those that wait for these localities ask again at once.
    pub(super) fn nudge(&self, is_concerned: impl Fn(&Loc) -> bool) {
        self.hosts.read().values().filter(|host| is_concerned(&host.locality)).for_each(|host| host.nudge());
        for (host, mailbox) in self.conversations.lock().values() {
            if is_concerned(&host.locality) {
                _ = mailbox.send(Heard::News);
            }
        }
    }

    /// `seen` is the state of the claims at the last listing.
    async fn list_members(&self, seen: &mut Option<(u64, u64)>) -> Result<()> {
        let state = Some(self.streams.claims.state().await?);
        if state == *seen {
            return Ok(());
        }
        let core = self.core().ok_or_else(closed)?;
        let known = core.directory.names();
        let claimed = self.streams.claims.list().await?;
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
            let unhosted = self
                .spec
                .localities
                .iter()
                .map(|locality| locality.name)
                .filter(|name| !claimed.contains(*name));
            let unhosted: Vec<_> = unhosted.take(20).collect();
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

pub(super) fn closed() -> Error {
    Error::stopped("the net is closed")
}
