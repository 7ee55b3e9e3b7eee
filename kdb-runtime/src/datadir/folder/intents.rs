//! Finishes or forgets a block that was cut short while it committed, when the file of a participant opens.
//!
//! Invariant: no file is handed out with an intent, unless this program is still committing that block, or
//! its coordinator is at another node (`doubts.rs`).

use std::fs::TryLockError;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::files::{Folder, LOCK, open_lock};
use crate::error::{Error, FileFault, Result};
use crate::store::Store;
use crate::store::catalogue::{facts, format};
use crate::store::file::beside;
use crate::store::intent::{self, Intent};
use crate::value::Loc;

/// How long a reader waits for the program that writes here to finish a block.
const READER_TIMEOUT: Duration = Duration::from_secs(5);

/// While it lives, the intents of its block are left to the one who commits it.
pub(crate) struct CommitUnderWay<'c> {
    folder: &'c Folder,
    block: &'c str,
}

impl Drop for CommitUnderWay<'_> {
    fn drop(&mut self) {
        self.folder.commits_under_way.lock().iter_mut().for_each(|blocks| _ = blocks.remove(self.block));
    }
}

impl Folder {
    pub fn begin_commit<'c>(&'c self, block: &'c str) -> CommitUnderWay<'c> {
        self.commits_under_way.lock().iter_mut().for_each(|blocks| _ = blocks.insert(block.to_owned()));
        CommitUnderWay { folder: self, block }
    }

    /// Refuses to give up a file whose decision a locality that is out of service may still need.
    pub fn check_decisions_unneeded(&self, name: &Loc, store: &Store) -> Result<()> {
        for (participant, _) in self.outages.list() {
            if intent::has_decision_for(store, &participant)? {
                return Err(Error::refused(format!(
                    "`{participant}` is out of service, and may need the file of `{name}` to finish a block; \
                     mend or remove `{participant}` first"
                )));
            }
        }
        Ok(())
    }

    pub(super) fn resolve_intent(&self, name: &Loc, store: &mut Store) -> Result<()> {
        let Some(intent) = intent::pending(store)? else { return Ok(()) };
        if intent.is_across_nodes() && !self.has_coordinator_of(&intent) {
            return if self.admits_doubts { Ok(()) } else { self.resolve_without_node(name, store, intent) };
        }
        let is_under_way =
            self.commits_under_way.lock().as_ref().map(|blocks| blocks.contains(&intent.block));
        let resolved = match is_under_way {
            Some(true) => return Ok(()),
            Some(false) => self.resolve(store, &intent),
            None => self.resolve_without_lock(store, &intent),
        };
        // Another connection may have done the part, and created or dropped a table.
        resolved.and_then(|()| store.reload_catalogue()).map_err(|cause| {
            let problem = format!(
                "a block that it shares with `{}` was cut short, and cannot be finished yet: {}",
                intent.coordinator,
                cause.message()
            );
            let error = Error::of_file(FileFault::Unusable, &self.file(name), problem);
            if self.is_writer { self.keep_out(name, error) } else { error }
        })
    }

    /// Whether the files of several nodes have been gathered in this folder.
    fn has_coordinator_of(&self, intent: &Intent) -> bool {
        let name = &Loc::new(&intent.coordinator);
        let identity = || facts::identity(&self.open_with(name, |path| format::open(path, &self.settings))?);
        !self.is_of_node()
            && !self.admits_doubts
            && self.file(name).exists()
            && identity().ok() == intent.coordinator_file
    }

    /// Only an operator can decide here. A reader gives a node that serves the folder a moment.
    fn resolve_without_node(&self, name: &Loc, store: &mut Store, intent: Intent) -> Result<()> {
        if !self.is_writer {
            return self.await_decision(name, store, &intent);
        }
        self.begin_doubt(name, intent.clone());
        let Some(commits) = self.doubt(name).and_then(|doubt| doubt.verdict) else {
            return self.await_decision(name, store, &intent).map_err(|error| self.keep_out(name, error));
        };
        store.transaction(|store| intent::finish(store, &intent, commits)).map(|()| self.end_doubt(name))
    }

    fn resolve(&self, store: &mut Store, intent: &Intent) -> Result<()> {
        let is_decided = self.final_outcome(intent)?;
        store.transaction(|store| intent::finish(store, intent, is_decided))
    }

    /// Whether the block has happened. No later crash changes the answer.
    fn final_outcome(&self, intent: &Intent) -> Result<bool> {
        let name = &Loc::new(&intent.coordinator);
        let outage = self.outages.of(name);
        if let Some(outage) = outage.as_ref().filter(|outage| outage.fault == FileFault::Damaged) {
            return Err(outage.error.clone());
        }
        // An intent of its own does not hide its decisions.
        let mut coordinator = self.open_with(name, |path| format::open(path, &self.settings))?;
        if outage.is_some() || !self.is_accepted.load(Ordering::Relaxed) {
            // A commit syncs a decision that is in the log, and overwrites one that failed there.
            format::try_writing(&mut coordinator)?;
        } else if coordinator.has_log()? {
            // It is in service, so the very block that opens the participant may be writing there.
            self.sync(&beside(&self.file(name), "-wal"))?;
        }
        intent::is_decided(&coordinator, intent)
    }

    /// It does the writer's work if there is none, and else waits for it.
    fn resolve_without_lock(&self, store: &mut Store, intent: &Intent) -> Result<()> {
        let (path, started) = (self.path.join(LOCK), Instant::now());
        let lock = open_lock(&path)?;
        while intent::pending(store)?.as_ref() == Some(intent) {
            match lock.try_lock() {
                Ok(()) => return self.resolve(store, intent),
                Err(TryLockError::Error(error)) => return Err(Error::storage(&path, error)),
                Err(TryLockError::WouldBlock) if started.elapsed() > READER_TIMEOUT => {
                    return Err(Error::storage(
                        &self.path,
                        "the program that writes here has not finished it",
                    ));
                }
                Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(1)),
            }
        }
        Ok(())
    }
}
