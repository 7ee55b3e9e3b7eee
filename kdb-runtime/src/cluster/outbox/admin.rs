//! Shows an operator the `eval`s that are on their way, and drops those whose target will not return.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::relay::Relays;
use crate::engine::Core;
use crate::engine::remote::Outboxes;
use crate::error::{ErrorKind, Result};
use crate::store::outbox;
use crate::value::Loc;

impl Relays {
    pub async fn list_outboxes(&self) -> Result<Outboxes> {
        let (core, mut here) = (self.node.core()?, Vec::new());
        for from in self.senders(|_| true).into_iter().filter(|from| core.folder.doubt(from).is_none()) {
            match core.with_store(&from, |store| outbox::summaries(store)).await {
                // It is out of service, which must not hide the others.
                Err(error) if error.kind() == ErrorKind::Storage => {}
                found => here.extend(found?.into_iter().flatten().map(|outbox| (from.clone(), outbox))),
            }
        }
        let at_server: BTreeSet<_> =
            self.node.streams.mail.list().await?.iter().map(|key| target_of(key)).collect();
        Ok(Outboxes { here, at_server: at_server.into_iter().collect() })
    }

    pub async fn drop_evals(&self, target: &Loc) -> Result<Option<u64>> {
        let core = self.node.core()?;
        core.confirm_lease()?;
        let has_mail = self.node.streams.mail.list().await?.iter().any(|key| target_of(key) == *target);
        let dropped = self.drop_everywhere(&core, target).await.map_err(|error| {
            error.within("the `eval`s may or may not have been dropped").with_unknown_outcome()
        })?;
        Ok((has_mail || dropped > 0).then_some(dropped))
    }

    async fn drop_everywhere(&self, core: &Arc<Core>, target: &Loc) -> Result<u64> {
        /// Long enough for a relay to give up on a silent host.
        const TIMEOUT: Duration = Duration::from_secs(5);
        let mut dropped = 0;
        for from in self.senders(|other| other == target) {
            dropped += core.with_store(&from, |store| outbox::remove_all(store, target)).await?.unwrap_or(0);
        }
        // A relay that is still at work could leave another copy at the server.
        let deadline = Instant::now() + TIMEOUT;
        while self.recall(target) && Instant::now() < deadline {
            self.node.link.sleep(Duration::from_millis(10)).await;
        }
        // Other nodes lose nothing by this: their outboxes have the originals.
        for key in self.node.streams.mail.list().await?.iter().filter(|key| target_of(key) == *target) {
            self.node.streams.mail.remove(key, None).await?;
        }
        Ok(dropped)
    }

    /// The localities whose outboxes may have messages for such a target.
    fn senders(&self, is_wanted: impl Fn(&Loc) -> bool) -> BTreeSet<Loc> {
        let mut senders = self.with_other_versions.lock().clone();
        senders
            .extend(self.routes.lock().keys().filter(|(_, to)| is_wanted(to)).map(|(from, _)| from.clone()));
        senders
    }
}

/// Of a key in the mail, which is `VERSION.LOCALITY`.
fn target_of(key: &str) -> Loc {
    Loc::new(key.rsplit('.').next().unwrap_or(key))
}
