//! Brings a folder in step with the specification when a program starts.

use std::sync::atomic::Ordering;

use super::files::Folder;
use crate::error::{Error, Result};
use crate::spec;
use crate::store::Store;
use crate::store::catalogue::{facts, format, indexes, tables};
use crate::value::Loc;

impl Folder {
    /// Whether a locality whose schemas agree lacks a table, an index, its log or the marks in its header.
    pub fn is_outdated(&self, name: &Loc, store: &Store) -> Result<bool> {
        Ok(!self.tables_due(name, store)?.is_empty()
            || !indexes::changes(store)?.is_empty()
            || !store.has_log()?
            || !format::has_marks(store)?)
    }

    /// Creates the specification's localities that are not among `stored`, and lists all.
    pub fn create_missing(&self, stored: Vec<Loc>) -> Result<Vec<Loc>> {
        let missing = self.missing(&stored)?;
        self.remove_unfinished()?;
        self.is_accepted.store(true, Ordering::Relaxed);
        self.record(&stored);
        self.opened.lock().clear();
        for declared in &missing {
            self.create(&Loc::written(declared.name), |store| tables::give(store, declared.tables))?;
        }
        if missing.is_empty() {
            return Ok(stored);
        }
        // A new folder's own name must survive a power cut too. A parent that may not be read cannot be synced.
        self.path.ancestors().skip(1).filter(|_| stored.is_empty()).for_each(|parent| _ = self.sync(parent));
        self.sync_names()?;
        let created = missing.iter().map(|new| Loc::written(new.name));
        Ok(self.in_order(stored.into_iter().chain(created).collect()))
    }

    /// The specification's localities that are not among `stored`.
    pub fn missing(&self, stored: &[Loc]) -> Result<Vec<&'static spec::Locality>> {
        let spellings: rustc_hash::FxHashMap<_, _> =
            stored.iter().map(|name| (name.as_str().to_ascii_lowercase(), name)).collect();
        let is_elsewhere = |share: &[Loc], name: &str| !share.iter().any(|own| *own == name);
        let mut missing = Vec::new();
        for declared in self.settings.spec.localities {
            match spellings.get(&declared.name.to_ascii_lowercase()) {
                None if self.share.as_ref().is_some_and(|share| is_elsewhere(share, declared.name)) => {}
                None => missing.push(declared),
                Some(name) if name.as_str() == declared.name => {}
                Some(name) => {
                    let own = declared.name;
                    let problem =
                        format!("the specification calls this locality `{own}`; rename one of the two");
                    return Err(Error::storage(&self.file(name), problem));
                }
            }
        }
        Ok(missing)
    }

    /// The tables that the specification gives a locality, each with its rows.
    pub fn initial_tables(&self, name: &Loc, store: &Store) -> Result<Vec<(usize, &'static str)>> {
        if let Some(declared) = self.declared(name.as_str()) {
            return Ok(declared.tables.to_vec());
        }
        let model = facts::model(store)?.and_then(|model| self.declared(&model));
        let inherited = model.map_or(&[][..], |model| model.tables);
        Ok(inherited.iter().map(|(table, _)| (*table, "[]")).collect())
    }

    /// Those of them that it has never been given.
    fn tables_due(&self, name: &Loc, store: &Store) -> Result<Vec<(usize, &'static str)>> {
        let (mut tables, given) = (self.initial_tables(name, store)?, tables::given(store)?);
        tables.retain(|(table, _)| {
            !given.iter().any(|name| name.eq_ignore_ascii_case(store.spec.tables[*table].name))
        });
        Ok(tables)
    }

    pub fn update(&self, name: &Loc, store: &mut Store) -> Result<()> {
        store.start_log()?;
        store.transaction(|store| format::write_marks(store).and_then(|()| self.complete(name, store)))
    }

    /// Gives a locality whose schemas agree the specification's indexes and new tables. A transaction must be open.
    pub fn complete(&self, name: &Loc, store: &mut Store) -> Result<()> {
        indexes::update(store)?;
        tables::give(store, &self.tables_due(name, store)?)
    }
}
