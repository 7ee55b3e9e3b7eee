//! The data folder: its lock, and the life of each locality's file.
//!
//! Invariant: a file named `NAME.sqlite` is a whole locality. It is built under
//! another name and then renamed, so a crash leaves it complete or absent.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};
use tempfile::{NamedTempFile, TempPath};

use super::manifest::{self, Entry, Manifest};
use crate::error::{Error, ErrorKind, FileFault, Result};
use crate::spec::{self, Schema};
use crate::store::catalogue::{facts, format, tables};
use crate::store::file::{FileState, Outages, beside};
use crate::store::intent::Intent;
use crate::store::stored_calls::Summary;
use crate::store::{Settings, Store, describe};
use crate::value::Loc;

pub(super) const EXTENSION: &str = ".sqlite";
const UNFINISHED: &str = ".kdb-unfinished";
pub(crate) const LOCK: &str = "kdb.lock";
/// Marks the folder of a node, in which the localities of other nodes must not be created.
const NODE: &str = "kdb.node";

pub(crate) struct Folder {
    pub path: PathBuf,
    pub settings: Settings,
    /// A file of its own, because closing any handle on a database would drop SQLite's locks on it.
    lock: Mutex<Option<File>>,
    /// In a node's folder, the only localities of the specification that may be created.
    pub(super) share: Option<Vec<Loc>>,
    /// Whether this program holds the lock, and so keeps the outages and the manifest.
    pub(super) is_writer: bool,
    /// Its [`Self::place`] when it was locked.
    pub(super) locked_place: Option<String>,
    pub outages: Arc<Outages>,
    pub(super) recoveries: Arc<[Mutex<()>; 16]>,
    /// The blocks that this program is committing at several localities. `None` unless it has the lock.
    pub(super) commits_under_way: Arc<Mutex<Option<FxHashSet<String>>>>,
    /// Whether it is open on a node, which can ask another for the decision on an intent.
    pub admits_doubts: bool,
    pub(super) doubts: Arc<Mutex<BTreeMap<Loc, Doubt>>>,
    /// The stored calls that the start has seen.
    stored_calls: Mutex<BTreeMap<Loc, Summary>>,
    /// The localities whose entries in the manifest may be out of date, and those that have none yet.
    pub(super) opened: Mutex<BTreeSet<Loc>>,
    created: Mutex<Vec<Loc>>,
    /// A folder that is refused stays as it was, its manifest included.
    pub(super) is_accepted: AtomicBool,
}

/// What a locality that is in doubt waits for.
#[derive(Clone)]
pub(crate) struct Doubt {
    pub intent: Intent,
    /// Whether the block is to commit, if an operator has said.
    pub verdict: Option<bool>,
}

impl Folder {
    /// Takes a folder for writing, and makes it if need be.
    pub fn lock(path: &Path, settings: Settings) -> Result<Self> {
        let in_folder = |error| Error::storage(path, error);
        fs::create_dir_all(path).map_err(in_folder)?;
        // The application may change its working directory while databases open on demand.
        let path = std::path::absolute(path).map_err(in_folder)?;
        let lock_path = path.join(LOCK);
        let lock = open_lock(&lock_path)?;
        match lock.try_lock() {
            Ok(()) => {
                let mut folder = Self::at(path, settings, Some(lock));
                folder.locked_place = folder.place().ok();
                Ok(folder)
            }
            Err(TryLockError::Error(error)) => Err(Error::storage(&lock_path, error)),
            Err(TryLockError::WouldBlock) => {
                let message = format!(
                    "the data folder `{}` is in use: another program is writing to it\n\
                     One program writes at a time; `show`, `export` and `verify` work beside it.",
                    path.display()
                );
                Err(Error::new(ErrorKind::Locked, message))
            }
        }
    }

    fn at(path: PathBuf, settings: Settings, lock: Option<File>) -> Self {
        Self {
            share: path.join(NODE).exists().then(Vec::new),
            is_writer: lock.is_some(),
            commits_under_way: Arc::new(Mutex::new(lock.is_some().then(FxHashSet::default))),
            admits_doubts: false,
            doubts: Arc::default(),
            stored_calls: Mutex::default(),
            locked_place: None,
            lock: Mutex::new(lock),
            outages: Arc::default(),
            recoveries: Arc::default(),
            opened: Mutex::default(),
            created: Mutex::default(),
            is_accepted: AtomicBool::new(false),
            path,
            settings,
        }
    }

    /// A folder to read, perhaps beside a program that writes to it.
    pub fn existing(path: &Path, settings: Settings) -> Result<Self> {
        let folder = Self::at(path.to_owned(), settings, None);
        if !path.is_dir() || folder.localities()?.is_empty() && !path.join(LOCK).exists() {
            return Err(Error::storage(path, "there is no data folder here; `run --data` makes one"));
        }
        Ok(folder)
    }

    /// The same folder without the lock, and with queries that closing the net does not stop.
    pub fn for_reading(&self) -> Self {
        let settings = Settings { stopping: Default::default(), ..self.settings.clone() };
        let mut folder = Self::at(self.path.clone(), settings, None);
        folder.share.clone_from(&self.share);
        folder.commits_under_way = Arc::clone(&self.commits_under_way);
        folder.doubts = Arc::clone(&self.doubts);
        folder
    }

    pub fn note_stored_calls(&self, name: &Loc, summary: Summary) {
        self.stored_calls.lock().insert(name.clone(), summary);
    }

    /// A locality that is out of service may have due calls too.
    pub fn stored_calls_at_start(&self) -> Vec<(Loc, Summary)> {
        let unread =
            self.outages.list().into_iter().filter(|_| !self.settings.spec.stored_procedures.is_empty());
        let unread = unread.map(|(name, _)| (name, Summary { earliest_due: Some(i64::MIN), failed: 0 }));
        std::mem::take(&mut *self.stored_calls.lock()).into_iter().chain(unread).collect()
    }

    /// Makes this a node's folder, in which only `localities` are created.
    pub fn restrict_to(&mut self, localities: Vec<Loc>) -> Result<()> {
        const NOTE: &str =
            "This folder belongs to a node, so the localities that it lacks are not created here.\n";
        self.share = Some(localities);
        let marker = self.path.join(NODE);
        fs::write(&marker, NOTE).map_err(|error| Error::storage(&marker, error))
    }

    pub fn is_of_node(&self) -> bool {
        self.share.is_some()
    }

    /// Tells this folder from its copies, here or on another machine.
    pub fn place(&self) -> Result<String> {
        let path = self.path.join(LOCK);
        let lock = path.metadata().map_err(|error| Error::storage(&path, error))?;
        #[cfg(unix)]
        let inode = std::os::unix::fs::MetadataExt::ino(&lock);
        #[cfg(not(unix))]
        let inode = 0;
        // Nothing is ever written to the file, so where its birth is not kept, its last change is as good.
        let born = lock.created().or_else(|_| lock.modified()).ok();
        let born = born.and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok()).unwrap_or_default();
        Ok(format!("{inode:x}-{:x}", born.as_nanos()))
    }

    pub fn unlock(&self) {
        let Some(lock) = self.lock.lock().take() else { return };
        let opened = std::mem::take(&mut *self.opened.lock());
        self.record(&opened);
        self.is_accepted.store(false, Ordering::Relaxed);
        *self.commits_under_way.lock() = None;
        // Explicitly, because a child that the application has just forked shares the handle.
        _ = lock.unlock();
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn file(&self, locality: &Loc) -> PathBuf {
        self.path.join(format!("{locality}{EXTENSION}"))
    }

    /// The localities whose files are here: the specification's in its order, then the others by name.
    pub fn localities(&self) -> Result<Vec<Loc>> {
        let files = self.file_names()?;
        let stems = files.iter().filter_map(|file| file.strip_suffix(EXTENSION));
        // macOS leaves `._NAME` beside a file that it copies.
        let names = stems.filter(|stem| !stem.is_empty() && !stem.starts_with('.')).map(Loc::new);
        Ok(self.in_order(names.collect()))
    }

    /// The same with those whose files are missing.
    pub fn all_localities(&self) -> Result<Vec<Loc>> {
        let files = self.localities()?;
        // A node's locality moves with its file, and a private one is nothing without its specification.
        let is_expected = |name: &Loc| {
            self.share.as_ref().is_none_or(|share| share.contains(name))
                && (!name.is_private() || self.declared(name.as_str()).is_some())
        };
        let spellings: FxHashSet<_> = files.iter().map(|name| name.as_str().to_ascii_lowercase()).collect();
        let listed = self.listed()?.into_iter().flatten();
        let missing = listed
            .filter(|name| !spellings.contains(&name.as_str().to_ascii_lowercase()) && is_expected(name));
        Ok(self.in_order(missing.chain(files).collect()))
    }

    pub(super) fn in_order(&self, mut names: Vec<Loc>) -> Vec<Loc> {
        let declared = self.settings.spec.localities.iter().enumerate();
        let order: FxHashMap<_, _> = declared.map(|(index, locality)| (locality.name, index)).collect();
        names.sort_by_cached_key(|name| {
            (order.get(name.as_str()).copied().unwrap_or(usize::MAX), name.clone())
        });
        names
    }

    pub(super) fn manifest(&self) -> Manifest {
        Manifest::in_folder(&self.path)
    }

    /// The localities in the manifest, if there is one. A damaged one is deleted, to be made again.
    pub fn listed(&self) -> Result<Option<Vec<Loc>>> {
        let manifest = self.manifest();
        match manifest.names().map_err(|error| describe(error, manifest.path())) {
            Err(error) if error.file_fault() == Some(FileFault::Damaged) => {
                let name = manifest::NAME;
                self.outages.warn(&format!(
                    "`{name}` is damaged, so a locality whose file is missing now goes unnoticed"
                ));
                if self.is_writer { remove_if_present(manifest.path()).map(|()| None) } else { Ok(None) }
            }
            listed => listed,
        }
    }

    /// Brings entries of the manifest up to date. No row depends on it, so a failure is only a warning.
    pub(super) fn record<'n>(&self, names: impl IntoIterator<Item = &'n Loc>) {
        let is_kept = self.settings.durability.is_some() && self.is_accepted.load(Ordering::Relaxed);
        if !is_kept || self.check_lock().is_err() {
            return;
        }
        let (manifest, place) = (self.manifest(), self.place().unwrap_or_default());
        let entry = |name| {
            Some((name, Entry::new(&place, FileState::of(&self.file(name))?), !self.outages.has(name)))
        };
        let entries: Vec<_> = names.into_iter().filter_map(entry).collect();
        if let Some(Err(error)) = (!entries.is_empty()).then(|| manifest.record(&entries)) {
            self.outages.warn(&format!("cannot update {}", describe(error, manifest.path())));
        }
    }

    pub fn declared(&self, name: &str) -> Option<&'static spec::Locality> {
        self.settings.spec.localities.iter().find(|locality| locality.name == name)
    }

    /// Makes the file of a new locality, or of one of the specification. Call [`Self::sync_names`] after the last one.
    pub fn add(&self, name: &Loc, like: &Template) -> Result<()> {
        if let Some(declared) = self.declared(name.as_str()) {
            return self.create(name, |store| tables::give(store, declared.tables));
        }
        self.create(name, |store| {
            for schema in &like.tables {
                match self.settings.spec.table_named(&schema.name) {
                    Some(table) => tables::create(store, table)?,
                    None => tables::define(store, schema)?,
                }
            }
            let Some(model) = &like.model else { return Ok(()) };
            facts::set_model(store, model)?;
            // A table that the model has dropped is not one that a later specification adds.
            let initial = self.declared(model).map_or(&[][..], |model| model.tables);
            initial.iter().try_for_each(|(table, _)| tables::mark_given(store, *table))
        })
    }

    /// An empty file that is deleted when it is dropped, or else by the next program that writes here.
    pub fn unfinished_file(&self) -> Result<NamedTempFile> {
        let mut builder = tempfile::Builder::new();
        // Those that SQLite gives a file.
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o644));
        let file = builder.prefix("adopt.").suffix(UNFINISHED).tempfile_in(&self.path);
        file.map_err(|error| Error::storage(&self.path, error))
    }

    /// Makes `finished` the file of a locality that has none, or whose file is closed and has an empty log.
    pub fn replace(&self, name: &Loc, finished: TempPath) -> Result<()> {
        self.clear_logs(name)?;
        let file = self.file(name);
        finished.persist(&file).map_err(|failure| Error::storage(&file, failure.error))?;
        self.note_created(name);
        Ok(())
    }

    /// A log left by an earlier file of this name would be replayed into a new one, also if a power cut brought it back.
    fn clear_logs(&self, name: &Loc) -> Result<()> {
        let had_file = self.file(name).exists() || beside(&self.file(name), "-wal").exists();
        self.remove_logs(&format!("{name}{EXTENSION}"))?;
        if had_file { self.sync(&self.path) } else { Ok(()) }
    }

    fn note_created(&self, name: &Loc) {
        self.outages.forget(name);
        self.created.lock().push(name.clone());
    }

    /// Deletes the files of localities whose creation was cut short.
    pub(super) fn remove_unfinished(&self) -> Result<()> {
        let files = self.file_names()?;
        let mut unfinished = files.iter().filter(|file| file.ends_with(UNFINISHED));
        unfinished.try_for_each(|file| {
            self.remove_logs(file).and_then(|()| remove_if_present(&self.path.join(file)))
        })
    }

    fn file_names(&self) -> Result<Vec<String>> {
        let entries = fs::read_dir(&self.path).and_then(Iterator::collect::<io::Result<Vec<_>>>);
        let entries = entries.map_err(|error| Error::storage(&self.path, error))?;
        Ok(entries.into_iter().filter_map(|entry| entry.file_name().into_string().ok()).collect())
    }

    pub(super) fn remove_logs(&self, file: &str) -> Result<()> {
        let remove = |log| remove_if_present(&self.path.join(format!("{file}{log}")));
        ["-wal", "-shm", "-journal"].into_iter().try_for_each(remove)
    }

    /// Makes new and moved files survive a power cut, and then lists the new ones in the manifest.
    pub fn sync_names(&self) -> Result<()> {
        let created = std::mem::take(&mut *self.created.lock());
        self.sync(&self.path).map(|()| self.record(&created))
    }

    pub(super) fn create(&self, name: &Loc, fill: impl FnOnce(&mut Store) -> Result<()>) -> Result<()> {
        let file = self.file(name);
        let unfinished = self.path.join(format!("{name}{UNFINISHED}"));
        self.clear_logs(name)?;
        self.remove_logs(&format!("{name}{UNFINISHED}"))?;
        remove_if_present(&unfinished)?;
        let made = format::create(&unfinished, &self.settings, fill)
            .and_then(|()| self.sync(&unfinished))
            .and_then(|()| fs::rename(&unfinished, &file).map_err(|error| Error::storage(&file, error)));
        made.map(|()| self.note_created(name)).map_err(|error| {
            _ = fs::remove_file(&unfinished);
            error.within(format_args!("cannot create `{}`", file.display()))
        })
    }

    pub fn sync(&self, path: &Path) -> Result<()> {
        // Only Unix can open a folder to sync it.
        if self.settings.durability.is_none() || path.is_dir() && !cfg!(unix) {
            return Ok(());
        }
        let file = File::options().read(true).write(!path.is_dir()).open(path);
        file.and_then(|file| file.sync_all()).map_err(|error| Error::storage(path, error))
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        self.unlock();
    }
}

/// What an added locality copies from the one that it is like.
#[derive(Default)]
pub(crate) struct Template {
    /// The locality of the specification whose later tables it gets too.
    pub model: Option<String>,
    pub tables: Vec<Schema>,
}

impl Template {
    pub fn of(name: &Loc, store: &Store) -> Result<Self> {
        let model = facts::model(store)?.unwrap_or_else(|| name.to_string());
        Ok(Self { model: Some(model), tables: store.schemas()? })
    }
}

pub(super) fn open_lock(path: &Path) -> Result<File> {
    File::options()
        .write(true)
        .create(true)
        .truncate(false)
        .open(path)
        .map_err(|error| Error::storage(path, error))
}

pub(super) fn remove_if_present(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(Error::storage(path, error)),
        _ => Ok(()),
    }
}
