//! Takes a locality's file out of the folder.

use std::fs;
use std::path::{Path, PathBuf};

use super::files::{EXTENSION, Folder, remove_if_present};
use crate::error::{Error, Result};
use crate::store::file::beside;
use crate::store::{Store, describe};
use crate::value::Loc;

/// The folder that the files of removed localities move to.
const REMOVED: &str = "removed";

impl Folder {
    /// Deletes the file of a locality that was just added, and never used.
    pub fn discard(&self, name: &Loc) -> Result<()> {
        self.forget(name)?;
        remove_if_present(&self.file(name))?;
        self.remove_logs(&format!("{name}{EXTENSION}"))
    }

    /// Takes a locality out of the manifest. If its file stays, the next start enters it again.
    pub fn forget(&self, name: &Loc) -> Result<()> {
        let manifest = self.manifest();
        manifest.forget(name).map_err(|error| describe(error, manifest.path()))
    }

    /// Takes a locality, whose file is closed, out of the folder. Call [`Self::sync_removal`] after it.
    pub fn remove(&self, name: &Loc) -> Result<PathBuf> {
        // A recovery would enter it in the manifest again.
        let store = self.open_to_move(name)?;
        self.forget(name)?;
        let moved = self.move_away(name, store);
        moved.inspect(|_| _ = self.outages.forget(name)).inspect_err(|_| self.record([name]))
    }

    /// The same, but the locality stays in the manifest.
    pub fn set_aside(&self, name: &Loc) -> Result<PathBuf> {
        self.move_away(name, self.open_to_move(name)?)
    }

    /// `None` if it is out of service.
    fn open_to_move(&self, name: &Loc) -> Result<Option<Store>> {
        match self.open(name) {
            Ok(store) if !store.is_read_only() => {
                self.check_decisions_unneeded(name, &store).map(|()| Some(store))
            }
            Err(error) if !self.outages.has(name) => Err(error),
            _ => Ok(None),
        }
    }

    /// Moves a file to `removed/`, where it replaces nothing, and says where. A missing file stays missing.
    fn move_away(&self, name: &Loc, store: Option<Store>) -> Result<PathBuf> {
        let (file, kept) = (self.file(name), self.free_name(name)?);
        let Some(store) = store else {
            // Whatever can be saved of it needs its log too.
            move_if_present(&file, &kept)?;
            return move_if_present(&beside(&file, "-wal"), &beside(&kept, "-wal")).map(|()| kept);
        };
        // One rename moves one file, so every row must be in that file first.
        if store.empty_log_at_once()? {
            drop(store);
            return move_if_present(&file, &kept).map(|()| kept);
        }
        // A reader such as Litestream may need the log for ever.
        let copy = self.unfinished_file()?.into_temp_path();
        store.copy_to(&copy)?;
        drop(store);
        self.sync(&copy)?;
        copy.persist(&kept).map_err(|failure| Error::storage(&kept, failure.error))?;
        self.sync(&self.path.join(REMOVED))?;
        remove_if_present(&file).map(|()| kept)
    }

    fn free_name(&self, name: &Loc) -> Result<PathBuf> {
        let removed = self.path.join(REMOVED);
        fs::create_dir_all(&removed).map_err(|error| Error::storage(&removed, error))?;
        self.sync(&self.path)?;
        let is_taken = |path: &Path| path.try_exists().map_err(|error| Error::storage(path, error));
        let (mut kept, mut copies) = (removed.join(format!("{name}{EXTENSION}")), 1);
        while is_taken(&kept)? || is_taken(&beside(&kept, "-wal"))? {
            copies += 1;
            kept.set_file_name(format!("{name}.{copies}{EXTENSION}"));
        }
        Ok(kept)
    }

    /// Makes a removal survive a power cut, and clears away the log that a reader may have left.
    pub fn sync_removal(&self, name: &Loc) -> Result<()> {
        self.sync(&self.path.join(REMOVED))?;
        // The file must be gone for good before its log is.
        self.sync(&self.path)?;
        self.remove_logs(&format!("{name}{EXTENSION}"))?;
        self.sync(&self.path)
    }
}

fn move_if_present(from: &Path, to: &Path) -> Result<()> {
    match fs::rename(from, to) {
        Err(error) if error.kind() != std::io::ErrorKind::NotFound => Err(Error::storage(from, error)),
        _ => Ok(()),
    }
}
