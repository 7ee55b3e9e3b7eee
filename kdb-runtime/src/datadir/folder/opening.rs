//! Opens a locality's file, puts the locality out of service if that fails, and brings it back.

use std::fs;
use std::hash::BuildHasher as _;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::files::Folder;
use super::stale_log;
use crate::datadir::diff::Differences;
use crate::error::{Error, FileFault, Result};
use crate::store::catalogue::format;
use crate::store::file::{FileMonitor, FileState, OpenFile, Outage, beside};
use crate::store::{Durability, Store, intent};
use crate::value::Loc;

/// A damaged file is read whole before it serves again. Unless it has changed, that is tried only this often.
const RECHECK_INTERVAL: Duration = Duration::from_secs(30);

impl Folder {
    /// Fails while the locality is out of service, unless the trouble is only that it cannot be written.
    pub fn open(&self, name: &Loc) -> Result<Store> {
        match self.outages.of(name) {
            None => self.open_file(name),
            Some(outage) if outage.fault == FileFault::Unwritable => {
                self.share_permissions(name);
                self.open_file(name)
            }
            Some(_) => {
                // Two threads must not bring one file up to date at once.
                let stripe = rustc_hash::FxBuildHasher.hash_one(name) as usize % self.recoveries.len();
                let _alone = self.recoveries[stripe].lock();
                let outage = self.outages.of(name);
                outage.map_or_else(|| self.open_file(name), |outage| self.recover(name, &outage))
            }
        }
    }

    /// For a file that was not here at the start, and so has not been compared with the specification.
    #[cfg(feature = "nats")]
    pub fn open_returned(&self, name: &Loc) -> Result<Store> {
        if !self.outages.has(name) {
            self.keep_out(name, Error::storage(&self.file(name), "it is back, and has yet to be checked"));
        }
        self.open(name)
    }

    /// As [`format::open_briefly`].
    pub fn open_briefly(&self, name: &Loc) -> Result<Store> {
        let open = || self.open_with(name, |path| format::open_briefly(path, &self.settings, self.is_writer));
        let store = open()?;
        if intent::pending(&store)?.is_none() {
            return Ok(store);
        }
        drop(store);
        self.open_file(name).map(drop).and_then(|()| open())
    }

    fn open_file(&self, name: &Loc) -> Result<Store> {
        let mut store = self.open_with(name, |path| format::open(path, &self.settings))?;
        if self.settings.durability == Some(Durability::Full) {
            store.monitor.iter().for_each(FileMonitor::sync_folder_at_first_commit);
        }
        self.resolve_intent(name, &mut store).map(|()| store)
    }

    pub(super) fn open_with(
        &self,
        name: &Loc,
        connect: impl FnOnce(&Path) -> Result<Store>,
    ) -> Result<Store> {
        let path = self.file(name);
        let open = || {
            self.check_lock()?;
            let state = FileState::of(&path).ok_or_else(|| self.open_error(name))?;
            let log = stale_log::older_log(&path, state);
            let check_log = |log| {
                let recorded = self.manifest().entry(name).ok().flatten();
                let recorded = recorded.filter(|entry| self.place().is_ok_and(|own| own == entry.folder));
                stale_log::check(&path, state, log, recorded)
            };
            let file = OpenFile::new(state.id, || log.map_or(Ok(()), check_log))?;
            let mut store = connect(&path)?;
            let outages = self.is_writer.then(|| Arc::clone(&self.outages));
            store.monitor = Some(FileMonitor::new(name, &path, file, state, outages));
            Ok(store)
        };
        self.opened.lock().extend(self.is_writer.then(|| name.clone()));
        open().map_err(|error: Error| match error.file_fault() {
            // Its schemas have not been seen, so it must not serve before a recovery has.
            Some(fault) if self.is_writer => {
                self.outages.begin(name, &path, fault.max(FileFault::Unusable), error)
            }
            _ => error,
        })
    }

    /// Once the lock's file is gone, another program may write here, or have made every locality anew.
    pub(super) fn check_lock(&self) -> Result<()> {
        if self.locked_place.is_none() || self.locked_place == self.place().ok() {
            return Ok(());
        }
        let problem = "the data folder or its lock was deleted or replaced, so its files are missing or not this program's; \
               stop the program, restore the folder, and start it again";
        Err(Error::of_file(FileFault::Unusable, &self.path, problem))
    }

    fn open_error(&self, name: &Loc) -> Error {
        let (path, is_declared) = (self.file(name), self.declared(name.as_str()).is_some());
        let afresh = if self.share.is_some() {
            format!("start the node with `--take-over {name}`")
        } else if is_declared {
            format!("run `add-locality {name} --afresh`")
        } else {
            format!(
                "run `add-locality {name} --afresh --like LOC`, or give it up with `remove-locality {name} --yes`"
            )
        };
        let problem = match path.metadata() {
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => error.to_string(),
            _ => format!(
                "the file is missing; put it back, or restore it from a backup. To start without its rows, {afresh}"
            ),
        };
        Error::of_file(FileFault::Unusable, &path, problem)
    }

    /// Does what a start would do for the file, and proves that its trouble is over.
    fn recover(&self, name: &Loc, outage: &Outage) -> Result<Store> {
        let path = self.file(name);
        let is_damaged = outage.fault == FileFault::Damaged;
        let is_recent = outage.failed_at.elapsed() < RECHECK_INTERVAL;
        if is_damaged && is_recent && FileState::of(&path) == outage.file {
            return Err(outage.error.clone());
        }
        self.share_permissions(name);
        let mut store = self.open_file(name)?;
        let mut bring_back = || {
            if is_damaged {
                store.check_fit_to_change()?;
            }
            let mut differences = Differences::new(self.settings.spec);
            differences.note_all(name, &store)?;
            differences.into_result(&self.path)?;
            // This commit also replaces what a failed one has left in the log, which a crash could else bring back.
            self.update(name, &mut store)
        };
        bring_back().map_err(|error| self.keep_out(name, error))?;
        self.outages.end(name);
        self.record([name]);
        Ok(store)
    }

    /// For a file that must not serve until it has been brought up to date.
    pub fn keep_out(&self, name: &Loc, error: Error) -> Error {
        let fault = error.file_fault().unwrap_or(FileFault::Unusable).max(FileFault::Unusable);
        self.outages.begin(name, &self.file(name), fault, error.without_outcome())
    }

    /// SQLite gives the log of a read-only database the same permissions, which would outlast its mending.
    fn share_permissions(&self, name: &Loc) {
        let path = self.file(name);
        let own = path.metadata().map(|facts| facts.permissions());
        let Some(own) = own.ok().filter(|own| !own.readonly()) else { return };
        for log in ["-wal", "-shm"].map(|suffix| beside(&path, suffix)) {
            if log.metadata().is_ok_and(|facts| facts.permissions().readonly()) {
                _ = fs::set_permissions(log, own.clone());
            }
        }
    }
}
