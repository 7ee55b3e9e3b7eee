//! Finishes a prepared part whose caller has fallen silent, or that a restart has found, by asking its coordinator.
//!
//! The locality stays locked meanwhile. Waits cannot form a cycle: a coordinator is itself in doubt only of a later block.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures_lite::future;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::cluster::client::call;
use crate::cluster::client::router::Client;
use crate::cluster::transport::wire::{self, Request};
use crate::engine::action::Change;
use crate::engine::{Core, Locality, LocalityGuard, Need, Owner, ProcessState};
use crate::error::{Error, Result};
use crate::store::catalogue::{facts, format};
use crate::store::intent::{self, Intent};
use crate::value::Loc;

const RETRY: Duration = Duration::from_millis(200);
/// After so long an operator should know.
const USUAL_TIME: Duration = Duration::from_secs(5);

pub(crate) struct Resolvers {
    client: Arc<Client>,
    /// The localities for which a task has been started.
    started: Mutex<BTreeSet<Loc>>,
}

impl Resolvers {
    pub fn new(client: &Arc<Client>) -> Self {
        Self { client: Arc::clone(client), started: Mutex::default() }
    }

    /// Gives a channel that closes once the task has the lock.
    pub fn start(self: &Arc<Self>, name: &Loc) -> oneshot::Receiver<()> {
        let (is_locked, notice) = oneshot::channel();
        let Some(core) = self.client.node.core().ok().filter(|_| self.started.lock().insert(name.clone()))
        else {
            return notice;
        };
        let (resolvers, name) = (Arc::clone(self), name.clone());
        self.client.node.spawn(async move {
            let locality = core.directory.get(&name);
            let mut guard = LocalityGuard::lock(&core, &locality).await;
            drop(is_locked);
            if let Some(doubt) = core.folder.doubt(&name) {
                // If the file fails, the folder reports that, and its next use leads here again.
                _ = resolvers.resolve(&core, &mut guard, &doubt.intent).await;
            }
            resolvers.started.lock().remove(&name);
        });
        notice
    }

    /// It is listed as a process of the locality while it waits.
    pub async fn resolve(&self, core: &Core, guard: &mut LocalityGuard<'_>, intent: &Intent) -> Result<()> {
        let (name, coordinator) = (guard.locality().name.clone(), wire::locality(&intent.coordinator)?);
        core.folder.begin_doubt(&name, intent.clone());
        let process = Listed(core, core.processes.add(&name, Owner::Nobody));
        process.1.park(None, &coordinator, Need::Decision);
        let asked = future::or(Box::pin(self.ask(&coordinator, intent)), self.verdict(core, &name));
        let is_decided = process.1.unless_stopped(asked).await?;
        core.await_lease(&process.1, None).await?;
        guard.finish_intent(intent, is_decided)?;
        guard.wake_waiters(&[Change::Unknown]);
        Ok(())
    }

    async fn ask(&self, coordinator: &Loc, intent: &Intent) -> bool {
        loop {
            if let Ok(Some(is_decided)) =
                call::ask(&self.client, coordinator, &Request::Decision(intent.clone())).await
            {
                return is_decided;
            }
            self.client.node.link.sleep(RETRY).await;
        }
    }

    /// An operator's, if one comes.
    async fn verdict(&self, core: &Core, name: &Loc) -> bool {
        let mut waited = Duration::ZERO;
        loop {
            if let Some(commits) = core.folder.doubt(name).and_then(|doubt| doubt.verdict) {
                tracing::warn!(
                    locality = name.as_str(),
                    commits,
                    "an operator has decided a block that was in doubt"
                );
                return commits;
            }
            if let (USUAL_TIME, Err(cause)) = (waited, core.folder.check_not_in_doubt(name)) {
                tracing::warn!(locality = name.as_str(), cause = cause.message(), "a locality is in doubt");
            }
            self.client.node.link.sleep(RETRY).await;
            waited += RETRY;
        }
    }
}

struct Listed<'l>(&'l Core, Arc<ProcessState>);

impl Drop for Listed<'_> {
    fn drop(&mut self) {
        self.1.unpark();
        self.0.processes.remove(&self.1);
    }
}

/// The coordinator's side. No later crash changes the answer, which is `None` if its file is another one.
pub(super) async fn decision(
    core: &Core,
    coordinator: &Arc<Locality>,
    asker: &ProcessState,
    intent: &Intent,
) -> Result<Option<bool>> {
    // With the lock, the block is no longer under way.
    let mut guard = asker.unless_stopped(LocalityGuard::lock(core, coordinator)).await?;
    core.has_lease().then_some(()).ok_or_else(Error::moved)?;
    let decision = guard.between_batches(|store| {
        if Some(facts::identity(store)?) != intent.coordinator_file {
            return Ok(None);
        }
        // A commit syncs a decision that is in the log, and overwrites one that failed there.
        format::try_writing(store)?;
        intent::is_decided(store, intent).map(Some)
    });
    decision?.ok_or_else(Error::moved)
}
