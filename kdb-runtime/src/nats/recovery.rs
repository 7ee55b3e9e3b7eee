//! Takes up the localities whose files could not be used when the node started, once they can.

use std::sync::Arc;
use std::time::Duration;

use super::Node;
use super::claim::{Claim, Deed};
use crate::error::{Error, Result};
use crate::net::Core;
use crate::store::Store;
use crate::value::Loc;

const RETRY: Duration = Duration::from_millis(500);

impl Node {
    /// `missing` are the added localities that the folder has lost. The node does not
    /// claim them, since their files may be on their way to another node.
    pub(super) async fn recover_localities(self: Arc<Self>, core: Arc<Core>, mut missing: Vec<Loc>) {
        loop {
            let unresumed: Vec<_> = self.unresumed.lock().iter().cloned().collect();
            if unresumed.is_empty() && missing.is_empty() {
                return;
            }
            self.link.sleep(RETRY).await;
            self.lease.until_valid().await;
            for name in unresumed {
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
    pub(super) async fn missing_localities(&self, core: &Core) -> Result<Vec<Loc>> {
        let mut missing = Vec::new();
        for name in core.folder.listed()?.unwrap_or_default() {
            if !self.declared.contains(name.as_str())
                && Loc::is_well_formed(name.as_str())
                && !core.folder.file(&name).exists()
                && core.directory.get(&name).is_remote()
                && Claim::read(&self.streams.claims, &name).await.map_or(true, |(_, claim)| {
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
        let moves = claimed.as_ref().map_or(0, |deed| deed.moves);
        let enlist = |store: &mut Store| Deed::after_enlisting(store, moves);
        let deed = core.between_batches(&locality, enlist).await?;
        if let Some(deed) = deed.filter(|deed| claimed.is_some_and(|claimed| claimed != *deed))
            && let Some(own) = self.hosted.lock().await.get_mut(name)
        {
            self.reassert(name, &deed).await?;
            *own = deed;
        }
        self.resume_letters(core, &locality).await
    }

    /// Hosts an added locality whose file is back, unless it has gone to another node meanwhile.
    async fn reclaim(self: &Arc<Self>, core: &Arc<Core>, name: &Loc) -> Result<()> {
        let mut hosted = self.hosted.lock().await;
        let (revision, claim) = Claim::read(&self.streams.claims, name).await?;
        let is_own = |claim: &Claim| claim.holder.place == self.holder.place && !hosted.contains_key(name);
        let Some(Claim { deed, .. }) = claim.filter(is_own) else { return Ok(()) };
        let deed = Deed::after_enlisting(&mut core.folder.open_returned(name)?, deed.moves)?;
        let claim = Claim { deed, holder: self.holder.clone() };
        if !claim.write(&self.streams.claims, name, revision).await? {
            return Err(Error::moved());
        }
        hosted.insert(name.clone(), claim.deed);
        drop(hosted);
        self.unresumed.lock().insert(name.clone());
        self.listen_as_host(core.start_hosting(name).await).await?;
        self.announce_all().await;
        Ok(())
    }
}
