//! Brings a folder in step with the specification when a program starts.

use std::sync::atomic::Ordering;

use rustc_hash::FxHashMap;

use super::Folder;
use crate::error::{Error, FileFault, Result};
use crate::spec;
use crate::store::Store;
use crate::store::difference::Differences;
use crate::store::migrate::Progress;
use crate::value::Loc;

impl Folder {
    /// Lists the folder's localities, those that are out of service included.
    /// Nothing changes unless every file is ours and has the specification's schemas.
    pub fn prepare(&self) -> Result<Vec<Loc>> {
        let stored = self.all_localities()?;
        self.missing(&stored)?;
        let (mut outdated, mut copies) = (Vec::new(), Copies::default());
        let migration = self.verify(&stored, |name, store| {
            outdated.extend(self.is_outdated(name, store)?.then(|| name.clone()));
            copies.note(name, store.identity()?).inspect(|warning| self.outages.warn(warning));
            if store.is_read_only() { Err(store.report(store.read_only_error())) } else { Ok(()) }
        })?;
        migration.map_or(Ok(()), |migration| migration.close(self))?;
        for name in &outdated {
            match self.open(name).and_then(|mut store| self.update(name, &mut store)) {
                Err(error) if error.file_fault().is_some() => _ = self.keep_out(name, error),
                updated => updated?,
            }
        }
        self.create_missing(stored)
    }

    /// Whether a locality whose schemas agree lacks a table, an index, its log or the marks in its header.
    pub(in crate::store) fn is_outdated(&self, name: &Loc, store: &Store) -> Result<bool> {
        Ok(!self.tables_due(name, store)?.is_empty()
            || !store.index_changes()?.is_empty()
            || !store.has_log()?
            || !store.has_marks()?)
    }

    /// Creates the specification's localities that are not among `stored`, and lists all.
    pub(in crate::store) fn create_missing(&self, stored: Vec<Loc>) -> Result<Vec<Loc>> {
        let missing = self.missing(&stored)?;
        self.sweep()?;
        self.is_accepted.store(true, Ordering::Relaxed);
        self.record(&stored);
        self.opened.lock().clear();
        for declared in &missing {
            self.create(&Loc::written(declared.name), |store| store.give(declared.tables))?;
        }
        if missing.is_empty() {
            return Ok(stored);
        }
        // A new folder's own name must survive a power cut too. A parent that may not be read cannot be synced.
        self.path.ancestors().skip(1).filter(|_| stored.is_empty()).for_each(|parent| _ = self.sync(parent));
        self.sync_names()?;
        Ok(self
            .in_order(stored.into_iter().chain(missing.iter().map(|new| Loc::written(new.name))).collect()))
    }

    /// The specification's localities that are not among `stored`.
    pub(in crate::store) fn missing(&self, stored: &[Loc]) -> Result<Vec<&'static spec::Locality>> {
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
    /// `inspect` sees each locality that opens and whose schemas agree.
    /// Gives what is left of a migration that is no obstacle.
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
            let inspected = self.open(name).and_then(|store| {
                if differences.note_all(name, &store)? { Ok(()) } else { inspect(name, &store) }
            });
            inspected.or_else(|error| self.pass_over(name, error))?;
        }
        differences.into_result(&self.path).map(|()| migration)
    }

    /// A locality's trouble is its own. But a file that has never been one is a mistake, and refuses the folder.
    fn pass_over(&self, name: &Loc, error: Error) -> Result<()> {
        let Some(fault) = error.file_fault() else { return Err(error) };
        if fault >= FileFault::Foreign && self.declared(name.as_str()).is_none() {
            let is_stray =
                self.listed()?.map_or(fault == FileFault::Foreign, |listed| !listed.contains(name));
            if is_stray {
                return Err(error);
            }
        }
        Ok(())
    }

    /// The tables that the specification gives a locality, each with its rows.
    pub(in crate::store) fn initial_tables(
        &self,
        name: &Loc,
        store: &Store,
    ) -> Result<Vec<(usize, &'static str)>> {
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

    pub(super) fn update(&self, name: &Loc, store: &mut Store) -> Result<()> {
        store.start_log()?;
        store.transaction(|store| store.write_marks().and_then(|()| self.complete(name, store)))
    }

    /// Gives a locality whose schemas agree the specification's indexes and new tables. A transaction must be open.
    pub(in crate::store) fn complete(&self, name: &Loc, store: &mut Store) -> Result<()> {
        store.update_indexes()?;
        store.give(&self.tables_due(name, store)?)
    }
}

/// Finds localities that are copies of one file.
#[derive(Default)]
pub(in crate::store) struct Copies(FxHashMap<String, Loc>);

impl Copies {
    /// A warning, if an earlier locality has the same identity.
    pub fn note(&mut self, name: &Loc, identity: String) -> Option<String> {
        let first = self.0.entry(identity).or_insert_with(|| name.clone());
        (first != name).then(|| {
            format!(
                "`{first}.sqlite` and `{name}.sqlite` are copies of one file, so reports count their rows twice. \
                 If a backup has gone to the wrong name, restore the right one. Otherwise take the copy out with \
                 `remove-locality NAME --yes`, which keeps its file; for a real clone, then `adopt` that file"
            )
        })
    }
}
