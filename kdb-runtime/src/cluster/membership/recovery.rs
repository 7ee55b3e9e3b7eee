//! Takes up the localities whose files could not be used when the node started, once they can.

use std::sync::Arc;
use std::time::Duration;

use super::claim::{Claim, FileIdentity};
use super::members::Membership;
use crate::engine::{Core, LocalityGuard};
use crate::error::{Error, Result};
use crate::store::Store;
use crate::value::Loc;

const RETRY: Duration = Duration::from_millis(500);

impl Membership {
    /// `missing` are the added localities that the folder has lost. The node does not
    /// claim them, since their files may be on their way to another node.
    pub async fn recover_localities(self: Arc<Self>, core: Arc<Core>, mut missing: Vec<Loc>) {
        loop {
            let unresumed: Vec<_> = self.inboxes.unresumed.lock().iter().cloned().collect();
            if unresumed.is_empty() && missing.is_empty() {
                return;
            }
            self.node.link.sleep(RETRY).await;
            self.node.lease.until_valid().await;
            for name in unresumed.into_iter().filter(|name| core.folder.doubt(name).is_none()) {
                // The folder reports why it is still out of service.
                _ = self.resume(&core, &name).await;
            }
            for name in missing.clone().into_iter().filter(|name| core.folder.file(name).exists()) {
                if self.reclaim(&core, &name).await.is_ok() {
                    missing.retain(|other| *other != name);
                }
            }
        }
    }

    /// Those of the added localities in the folder's manifest that have no file here, and no later host.
    pub async fn missing_localities(&self, core: &Core) -> Result<Vec<Loc>> {
        let mut missing = Vec::new();
        for name in core.folder.listed()?.unwrap_or_default() {
            if !self.declared.contains(name.as_str())
                && Loc::is_well_formed(name.as_str())
                && !core.folder.file(&name).exists()
                && core.directory.get(&name).is_remote()
                && Claim::read(&self.node.streams.claims, &name).await.map_or(true, |(_, claim)| {
                    claim.is_some_and(|claim| claim.holder.place == self.holder.place)
                })
            {
                tracing::warn!(
                    locality = name.as_str(),
                    "its file is missing, so it has no host until the file is back, here or at another node"
                );
                missing.push(name);
            }
        }
        Ok(missing)
    }

    /// Does for a hosted locality what the start could not.
    async fn resume(&self, core: &Arc<Core>, name: &Loc) -> Result<()> {
        let (locality, claimed) = (core.directory.get(name), self.hosted.lock().await.get(name).cloned());
        let moves = claimed.as_ref().map_or(0, |identity| identity.moves);
        let prepare = |store: &mut Store| FileIdentity::after_preparing(store, moves);
        let identity = LocalityGuard::lock(core, &locality).await.between_batches(prepare)?;
        if let Some(identity) =
            identity.filter(|identity| claimed.is_some_and(|claimed| claimed != *identity))
            && let Some(own) = self.hosted.lock().await.get_mut(name)
        {
            self.reassert(name, &identity).await?;
            *own = identity;
        }
        self.inboxes.resume(core, &locality).await
    }

    /// Hosts an added locality whose file is back, unless it has gone to another node meanwhile.
    async fn reclaim(self: &Arc<Self>, core: &Arc<Core>, name: &Loc) -> Result<()> {
        let mut hosted = self.hosted.lock().await;
        let (revision, claim) = Claim::read(&self.node.streams.claims, name).await?;
        let is_own = |claim: &Claim| claim.holder.place == self.holder.place && !hosted.contains_key(name);
        let Some(Claim { identity, .. }) = claim.filter(is_own) else { return Ok(()) };
        let identity = FileIdentity::after_preparing(&mut core.folder.open_returned(name)?, identity.moves)?;
        let claim = Claim { identity, holder: self.holder.clone() };
        if !claim.write(&self.node.streams.claims, name, revision).await? {
            return Err(Error::moved());
        }
        hosted.insert(name.clone(), claim.identity);
        drop(hosted);
        self.inboxes.unresumed.lock().insert(name.clone());
        let locality = core.directory.get(name);
        LocalityGuard::lock(core, &locality).await.set_exists(true);
        LocalityGuard::lock(core, &locality).await.reread_stored_calls();
        self.server.listen(locality).await?;
        self.announce_all().await;
        Ok(())
    }
}
