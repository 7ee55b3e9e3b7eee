//! The data folder: its lock, and the life of each locality's file.
//!
//! Invariant: a file named `NAME.sqlite` is a whole locality. It is built under
//! another name and then renamed, so a crash leaves it complete or absent.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use tempfile::{NamedTempFile, TempPath};

use super::catalogue::Schema;
use super::difference::Differences;
use super::migrate::Progress;
use super::{Settings, Store};
use crate::error::{Error, ErrorKind, Result};
use crate::spec;
use crate::value::Loc;

const EXTENSION: &str = ".sqlite";
const UNFINISHED: &str = ".kdb-unfinished";
/// The folder that the files of removed localities move to.
const REMOVED: &str = "removed";
const LOCK: &str = "kdb.lock";
/// Marks the folder of a node, in which the localities of other nodes must not be created.
const NODE: &str = "kdb.node";

pub(crate) struct Folder {
    path: PathBuf,
    pub settings: Settings,
    /// A file of its own, because closing any handle on a database would drop SQLite's locks on it.
    lock: Mutex<Option<File>>,
    /// In a node's folder, the only localities of the specification that may be created.
    share: Option<Vec<Loc>>,
}

/// What an added locality copies from the one that it is like.
#[derive(Default)]
pub(crate) struct Likeness {
    /// The locality of the specification whose later tables it gets too.
    pub model: Option<String>,
    pub tables: Vec<Schema>,
}

impl Likeness {
    pub fn of(name: &Loc, store: &Store) -> Result<Self> {
        Ok(Self { model: Some(store.model()?.unwrap_or_else(|| name.to_string())), tables: store.schemas()? })
    }
}

impl Folder {
    /// Takes a folder for writing, and makes it if need be.
    pub fn lock(path: &Path, settings: Settings) -> Result<Self> {
        let in_folder = |error| Error::storage(path, error);
        fs::create_dir_all(path).map_err(in_folder)?;
        // The application may change its working directory while databases open on demand.
        let path = std::path::absolute(path).map_err(in_folder)?;
        let lock_path = path.join(LOCK);
        let lock = File::options().write(true).create(true).truncate(false).open(&lock_path);
        let lock = lock.map_err(|error| Error::storage(&lock_path, error))?;
        match lock.try_lock() {
            Ok(()) => {
                let share = path.join(NODE).exists().then(Vec::new);
                Ok(Self { path, settings, lock: Mutex::new(Some(lock)), share })
            }
            Err(TryLockError::Error(error)) => Err(Error::storage(&lock_path, error)),
            Err(TryLockError::WouldBlock) => {
                let message = format!(
                    "the data folder `{}` is in use: another program is writing to it\n\
                     One program writes at a time; `show` and `export` work beside it.",
                    path.display()
                );
                Err(Error::new(ErrorKind::Locked, message))
            }
        }
    }

    /// A folder to read, perhaps beside a program that writes to it.
    pub fn existing(path: &Path, settings: Settings) -> Result<Self> {
        let share = path.join(NODE).exists().then(Vec::new);
        let folder = Self { path: path.to_owned(), settings, lock: Mutex::new(None), share };
        if !path.is_dir() || folder.localities()?.is_empty() && !path.join(LOCK).exists() {
            return Err(Error::storage(path, "there is no data folder here; `run --data` makes one"));
        }
        Ok(folder)
    }

    /// The same folder without the lock, and with queries that closing the net does not stop.
    pub fn for_reading(&self) -> Self {
        let settings = Settings { stopping: Default::default(), ..self.settings.clone() };
        Self { path: self.path.clone(), settings, lock: Mutex::new(None), share: None }
    }

    /// Makes this a node's folder, in which only `localities` are created.
    pub fn restrict_to(&mut self, localities: Vec<Loc>) -> Result<()> {
        const NOTE: &str =
            "This folder belongs to a node, so the localities that it lacks are not created here.\n";
        self.share = Some(localities);
        let marker = self.path.join(NODE);
        fs::write(&marker, NOTE).map_err(|error| Error::storage(&marker, error))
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
        // Explicitly, because a child that the application has just forked shares the handle.
        self.lock.lock().take().inspect(|lock| _ = lock.unlock());
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn file(&self, locality: &Loc) -> PathBuf {
        self.path.join(format!("{locality}{EXTENSION}"))
    }

    pub fn open(&self, locality: &Loc) -> Result<Store> {
        Store::open(&self.file(locality), &self.settings)
    }

    pub(super) fn open_briefly(&self, locality: &Loc) -> Result<Store> {
        let is_writer = self.lock.lock().is_some();
        Store::open_briefly(&self.file(locality), &self.settings, is_writer)
    }

    /// The stored localities: the specification's in its order, then the others by name.
    pub fn localities(&self) -> Result<Vec<Loc>> {
        let names = self.file_names()?.into_iter().filter_map(|file| {
            // macOS leaves `._NAME` beside a file that it copies.
            file.strip_suffix(EXTENSION)
                .filter(|stem| !stem.is_empty() && !stem.starts_with('.'))
                .map(Loc::new)
        });
        let declared = self.settings.spec.localities.iter().enumerate();
        let order: rustc_hash::FxHashMap<_, _> =
            declared.map(|(index, locality)| (locality.name, index)).collect();
        let mut names: Vec<_> = names.collect();
        names.sort_by_cached_key(|name| {
            (order.get(name.as_str()).copied().unwrap_or(usize::MAX), name.clone())
        });
        Ok(names)
    }

    /// Brings the folder in step with the specification, and lists its localities.
    /// Nothing changes unless every file is ours and has the specification's schemas.
    pub fn prepare(&self) -> Result<Vec<Loc>> {
        let stored = self.localities()?;
        self.missing(&stored)?;
        let mut outdated = Vec::new();
        let migration = self.verify(&stored, |name, store| {
            outdated.extend(self.is_outdated(name, store)?.then(|| name.clone()));
            Ok(())
        })?;
        migration.map_or(Ok(()), |migration| migration.close(self))?;
        outdated.iter().try_for_each(|name| self.update(name))?;
        self.create_missing(stored)
    }

    /// Whether a locality whose schemas agree lacks a table, an index or its log.
    pub(super) fn is_outdated(&self, name: &Loc, store: &Store) -> Result<bool> {
        Ok(!self.tables_due(name, store)?.is_empty()
            || !store.index_changes()?.is_empty()
            || !store.has_log()?)
    }

    /// Creates the specification's localities that are not among `stored`, and lists all.
    pub(super) fn create_missing(&self, stored: Vec<Loc>) -> Result<Vec<Loc>> {
        let missing = self.missing(&stored)?;
        self.sweep()?;
        for declared in &missing {
            self.create(&Loc::written(declared.name), |store| store.give(declared.tables))?;
        }
        if missing.is_empty() {
            return Ok(stored);
        }
        // A new folder's own name must survive a power cut too. A parent that may not be read cannot be synced.
        self.path.ancestors().skip(1).filter(|_| stored.is_empty()).for_each(|parent| _ = self.sync(parent));
        self.sync_names().and_then(|()| self.localities())
    }

    /// The specification's localities that are not among `stored`.
    pub(super) fn missing(&self, stored: &[Loc]) -> Result<Vec<&'static spec::Locality>> {
        let spellings: rustc_hash::FxHashMap<_, _> =
            stored.iter().map(|name| (name.as_str().to_ascii_lowercase(), name)).collect();
        let mut missing = Vec::new();
        for declared in self.settings.spec.localities {
            match spellings.get(&declared.name.to_ascii_lowercase()) {
                None if self
                    .share
                    .as_ref()
                    .is_some_and(|share| !share.iter().any(|name| *name == declared.name)) => {}
                None => missing.push(declared),
                Some(name) if name.as_str() == declared.name => {}
                Some(name) => {
                    let problem = format!(
                        "the specification calls this locality `{}`; rename one of the two",
                        declared.name
                    );
                    return Err(Error::storage(&self.file(name), problem));
                }
            }
        }
        Ok(missing)
    }

    /// Refuses the folder if a stored schema differs from the specification's, or a migration is unfinished.
    /// `inspect` sees each locality whose schemas agree. Gives what is left of a migration that is no obstacle.
    pub fn verify(
        &self,
        localities: &[Loc],
        mut inspect: impl FnMut(&Loc, &Store) -> Result<()>,
    ) -> Result<Option<Progress>> {
        let (spec, migration) = (self.settings.spec, Progress::of(self)?);
        // One that has changed no file yet does not stop the old program.
        if let Some(migration) = migration.as_ref().filter(|migration| !migration.is_finished())
            && (migration.is_halfway() || migration.journal.is_of(spec))
        {
            return Err(migration.refusal(self, ""));
        }
        let mut differences = Differences::new(spec);
        for name in localities {
            let store = self.open(name)?;
            if !differences.note_all(name, &store)? {
                inspect(name, &store)?;
            }
        }
        differences.into_result(&self.path).map(|()| migration)
    }

    /// The tables that the specification gives a locality, each with its rows.
    pub(super) fn initial_tables(&self, name: &Loc, store: &Store) -> Result<Vec<(usize, &'static str)>> {
        if let Some(declared) = self.declared(name.as_str()) {
            return Ok(declared.tables.to_vec());
        }
        let inherited =
            store.model()?.and_then(|model| self.declared(&model)).map_or(&[][..], |model| model.tables);
        Ok(inherited.iter().map(|(table, _)| (*table, "[]")).collect())
    }

    /// Those of them that it has never been given.
    fn tables_due(&self, name: &Loc, store: &Store) -> Result<Vec<(usize, &'static str)>> {
        let (mut tables, given) = (self.initial_tables(name, store)?, store.given()?);
        tables.retain(|(table, _)| {
            !given.iter().any(|name| name.eq_ignore_ascii_case(store.spec.tables[*table].name))
        });
        Ok(tables)
    }

    fn update(&self, name: &Loc) -> Result<()> {
        let mut store = self.open(name)?;
        store.start_log()?;
        store.transaction(|store| self.complete(name, store))
    }

    /// Gives a locality whose schemas agree the specification's indexes and new tables. A transaction must be open.
    pub(super) fn complete(&self, name: &Loc, store: &mut Store) -> Result<()> {
        store.update_indexes()?;
        store.give(&self.tables_due(name, store)?)
    }

    pub fn declared(&self, name: &str) -> Option<&'static spec::Locality> {
        self.settings.spec.localities.iter().find(|locality| locality.name == name)
    }

    /// Makes the file of a new locality. Call [`Self::sync_names`] after the last one.
    pub fn add(&self, name: &Loc, like: &Likeness) -> Result<()> {
        self.create(name, |store| {
            for schema in &like.tables {
                match self.settings.spec.table_named(&schema.name) {
                    Some(table) => store.create_table(table)?,
                    None => store.define(schema)?,
                }
            }
            let Some(model) = &like.model else { return Ok(()) };
            store.set_model(model)?;
            // A table that the model has dropped is not one that a later specification adds.
            let initial = self.declared(model).map_or(&[][..], |model| model.tables);
            initial.iter().try_for_each(|(table, _)| store.mark_given(*table))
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
    pub(super) fn replace(&self, name: &Loc, finished: TempPath) -> Result<()> {
        self.remove_logs(&format!("{name}{EXTENSION}"))?;
        finished.persist(self.file(name)).map_err(|failure| Error::storage(&self.file(name), failure.error))
    }

    /// Deletes the file of a locality that was just added, and never used.
    pub fn discard(&self, name: &Loc) -> Result<()> {
        remove_if_present(&self.file(name))?;
        self.remove_logs(&format!("{name}{EXTENSION}"))
    }

    /// Moves the file of a locality, which is closed, to `removed/`, where it replaces nothing.
    /// Call [`Self::sync_removal`] after it.
    pub fn remove(&self, name: &Loc) -> Result<PathBuf> {
        let file = self.file(name);
        // One rename moves one file, so every row must be in that file first.
        if !self.open(name)?.empty_log()? {
            return Err(Error::storage(
                &file,
                "it is being read, as by an `export`; try again when that has ended",
            ));
        }
        let removed = self.path.join(REMOVED);
        fs::create_dir_all(&removed).map_err(|error| Error::storage(&removed, error))?;
        self.sync_names()?;
        let mut kept = removed.join(format!("{name}{EXTENSION}"));
        let mut copies = 1;
        while kept.try_exists().map_err(|error| Error::storage(&kept, error))? {
            copies += 1;
            kept.set_file_name(format!("{name}.{copies}{EXTENSION}"));
        }
        fs::rename(&file, &kept).map_err(|error| Error::storage(&file, error))?;
        Ok(kept)
    }

    /// Makes a removal survive a power cut, and clears away the empty log that a reader may have left.
    pub fn sync_removal(&self, name: &Loc) -> Result<()> {
        self.sync(&self.path.join(REMOVED))?;
        self.remove_logs(&format!("{name}{EXTENSION}"))?;
        self.sync_names()
    }

    /// Deletes the files of localities whose creation was cut short.
    fn sweep(&self) -> Result<()> {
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

    fn remove_logs(&self, file: &str) -> Result<()> {
        ["-wal", "-shm", "-journal"]
            .iter()
            .try_for_each(|log| remove_if_present(&self.path.join(format!("{file}{log}"))))
    }

    /// Makes new and moved files survive a power cut.
    pub fn sync_names(&self) -> Result<()> {
        self.sync(&self.path)
    }

    fn create(&self, name: &Loc, fill: impl FnOnce(&mut Store) -> Result<()>) -> Result<()> {
        let file = self.file(name);
        let unfinished = self.path.join(format!("{name}{UNFINISHED}"));
        // A log left by an earlier file of this name would be replayed into the new one.
        [UNFINISHED, EXTENSION].iter().try_for_each(|suffix| self.remove_logs(&format!("{name}{suffix}")))?;
        remove_if_present(&unfinished)?;
        let made = Store::create(&unfinished, &self.settings, fill)
            .and_then(|()| self.sync(&unfinished))
            .and_then(|()| fs::rename(&unfinished, &file).map_err(|error| Error::storage(&file, error)));
        made.map_err(|error| {
            _ = fs::remove_file(&unfinished);
            error.within(format_args!("cannot create `{}`", file.display()))
        })
    }

    pub(super) fn sync(&self, path: &Path) -> Result<()> {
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

fn remove_if_present(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(Error::storage(path, error)),
        _ => Ok(()),
    }
}
