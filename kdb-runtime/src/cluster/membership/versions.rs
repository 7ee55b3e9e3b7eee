//! Tells the server how far each file has got, so that a copy from before its latest writes is refused.
//!
//! Only the first commit after each report advances a file's version, so a busy locality pays once a round.

use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::{self, StreamExt as _};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use super::claim::FileIdentity;
use crate::cluster::node::Node;
use crate::cluster::transport::wire::{from_json, to_json};
use crate::cluster::transport::{CONCURRENCY, Streams};
use crate::engine::{Core, LocalityGuard};
use crate::error::Result;
use crate::store::Store;
use crate::store::catalogue::facts;
use crate::value::Loc;

const ROUND: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(crate) struct Versions {
    /// The localities whose versions the server may lack.
    unreported: Mutex<FxHashMap<Loc, Progress>>,
    advanced: Notify,
}

#[derive(Clone, Copy, PartialEq)]
enum Progress {
    /// The last commit advanced the version.
    Advanced,
    /// There have been commits since.
    Behind,
    /// The version is on its way to the server, so the next commit advances it.
    Reporting,
}

#[derive(Serialize, Deserialize)]
struct Report {
    #[serde(rename = "deed")]
    identity: FileIdentity,
    version: i64,
}

impl Versions {
    pub fn before_commit(&self, locality: &Loc, store: &mut Store) -> Result<()> {
        if let Some(progress @ (Progress::Advanced | Progress::Behind)) =
            self.unreported.lock().get_mut(locality)
        {
            *progress = Progress::Behind;
            return Ok(());
        }
        facts::advance_version(store)?;
        self.unreported.lock().insert(locality.clone(), Progress::Advanced);
        self.advanced.notify_one();
        Ok(())
    }

    /// Gives a version that covers every commit so far. No transaction may be open.
    fn prepare_report(&self, locality: &Loc, store: &mut Store) -> Result<Report> {
        let progress = self.unreported.lock().get(locality).copied();
        if progress == Some(Progress::Behind) {
            facts::advance_version(store)?;
        }
        self.unreported.lock().insert(locality.clone(), Progress::Reporting);
        Ok(Report { identity: FileIdentity::of(store)?, version: facts::version(store)? })
    }

    fn names(&self) -> Vec<Loc> {
        self.unreported.lock().keys().cloned().collect()
    }
}

/// The highest version that the holder of `identity` is known to have committed.
pub(crate) async fn latest(streams: &Streams, locality: &Loc, identity: &FileIdentity) -> Result<i64> {
    let message = streams.versions.get(&key(locality, identity)).await?;
    let report = message.and_then(|message| from_json::<Report>(&message.payload).ok());
    Ok(report.filter(|report| report.identity == *identity).map_or(0, |report| report.version))
}

async fn publish(streams: &Streams, locality: &Loc, report: &Report) -> Result<()> {
    streams.versions.put(&key(locality, &report.identity), to_json(report).into(), None).await.map(drop)
}

/// With the count of moves, so that a node which has been replaced cannot overwrite its successor's.
fn key(locality: &Loc, identity: &FileIdentity) -> String {
    format!("{locality}.{}", identity.moves)
}

impl Versions {
    pub async fn report_versions(self: Arc<Self>, node: Arc<Node>, core: Arc<Core>) {
        loop {
            self.advanced.notified().await;
            node.lease.until_valid().await;
            let reports = stream::iter(self.names());
            reports.for_each_concurrent(CONCURRENCY, |name| self.report_version(&node, &core, name)).await;
            node.link.sleep(ROUND).await;
        }
    }

    async fn report_version(&self, node: &Node, core: &Core, name: Loc) {
        let locality = core.directory.get(&name);
        // One that is in doubt may be locked for long, and must not hold up the reports of the others.
        let guard = node.link.timeout(ROUND, LocalityGuard::lock(core, &locality)).await;
        let guard = match guard {
            None if core.folder.doubt(&name).is_some() => return self.advanced.notify_one(),
            None => LocalityGuard::lock(core, &locality).await,
            Some(guard) => guard,
        };
        let prepared = { guard }.between_batches(|store| self.prepare_report(&name, store));
        let is_reported = match prepared {
            Ok(Some(report)) => publish(&node.streams, &name, &report).await.is_ok(),
            Ok(None) => {
                // It has been removed.
                self.unreported.lock().remove(&name);
                return;
            }
            Err(_) => false,
        };
        let mut unreported = self.unreported.lock();
        if is_reported && unreported.get(&name) == Some(&Progress::Reporting) {
            unreported.remove(&name);
        } else {
            self.advanced.notify_one();
        }
    }

    /// For when the net has closed its files.
    pub async fn report_last_versions(&self, node: &Node) {
        let Ok(core) = node.core() else { return };
        for name in self.names() {
            let report = core.folder.open(&name).and_then(|mut store| self.prepare_report(&name, &mut store));
            let Ok(report) = report else { continue };
            if publish(&node.streams, &name, &report).await.is_err() {
                return;
            }
        }
    }
}
