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

use super::Node;
use super::claim::Deed;
use super::lease::CONCURRENCY;
use super::streams::Streams;
use super::wire::{from_json, to_json};
use crate::error::Result;
use crate::net::Core;
use crate::store::Store;
use crate::value::Loc;

const ROUND: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Versions {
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
    deed: Deed,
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
        store.advance_version()?;
        self.unreported.lock().insert(locality.clone(), Progress::Advanced);
        self.advanced.notify_one();
        Ok(())
    }

    /// Gives a version that covers every commit so far. No transaction may be open.
    fn prepare_report(&self, locality: &Loc, store: &mut Store) -> Result<Report> {
        let progress = self.unreported.lock().get(locality).copied();
        if progress == Some(Progress::Behind) {
            store.advance_version()?;
        }
        self.unreported.lock().insert(locality.clone(), Progress::Reporting);
        Ok(Report { deed: Deed::of(store)?, version: store.version()? })
    }

    fn names(&self) -> Vec<Loc> {
        self.unreported.lock().keys().cloned().collect()
    }
}

impl Streams {
    /// The highest version that the holder of `deed` is known to have committed.
    pub async fn version(&self, locality: &Loc, deed: &Deed) -> Result<i64> {
        let message = self.versions.get(&key(locality, deed)).await?;
        let report = message.and_then(|message| from_json::<Report>(&message.payload).ok());
        Ok(report.filter(|report| report.deed == *deed).map_or(0, |report| report.version))
    }

    async fn report(&self, locality: &Loc, report: &Report) -> Result<()> {
        self.versions.put(&key(locality, &report.deed), to_json(report).into(), None).await.map(drop)
    }
}

/// With the count of moves, so that a node which has been replaced cannot overwrite its successor's.
fn key(locality: &Loc, deed: &Deed) -> String {
    format!("{locality}.{}", deed.moves)
}

impl Node {
    pub(super) async fn report_versions(self: Arc<Self>, core: Arc<Core>) {
        loop {
            self.versions.advanced.notified().await;
            self.lease.until_valid().await;
            let reports = stream::iter(self.versions.names());
            reports.for_each_concurrent(CONCURRENCY, |name| self.report_version(&core, name)).await;
            self.link.sleep(ROUND).await;
        }
    }

    async fn report_version(&self, core: &Arc<Core>, name: Loc) {
        let locality = core.directory.get(&name);
        let is_reported =
            match core.between_batches(&locality, |store| self.versions.prepare_report(&name, store)).await {
                Ok(Some(report)) => self.streams.report(&name, &report).await.is_ok(),
                Ok(None) => {
                    // It has been removed.
                    self.versions.unreported.lock().remove(&name);
                    return;
                }
                Err(_) => false,
            };
        let mut unreported = self.versions.unreported.lock();
        if is_reported && unreported.get(&name) == Some(&Progress::Reporting) {
            unreported.remove(&name);
        } else {
            self.versions.advanced.notify_one();
        }
    }

    /// For when the net has closed its files.
    pub(super) async fn report_last_versions(&self) {
        let Some(core) = self.core() else { return };
        for name in self.versions.names() {
            let report =
                core.folder.open(&name).and_then(|mut store| self.versions.prepare_report(&name, &mut store));
            let Ok(report) = report else { continue };
            if self.streams.report(&name, &report).await.is_err() {
                return;
            }
        }
    }
}
