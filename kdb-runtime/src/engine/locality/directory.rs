//! Finds localities by name.

use std::collections::BTreeSet;
use std::sync::Arc;

use parking_lot::RwLock;
use rustc_hash::FxHashMap;

use super::state::Locality;
use crate::error::Result;
use crate::spec::Spec;
use crate::value::Loc;

pub(crate) struct Directory {
    /// The specification's localities, in its order.
    declared: Vec<Arc<Locality>>,
    /// With whether each exists, here or at another node. One that does not is listed because something may wait at it.
    by_name: RwLock<FxHashMap<Loc, (Arc<Locality>, bool)>>,
    on_node: bool,
}

impl Directory {
    pub fn new(spec: &Spec, stored: &[Loc], on_node: bool) -> Self {
        let entry = |name: Loc, is_stored| (name.clone(), (Locality::new(name, is_stored, on_node), true));
        let declared = spec.localities.iter().map(|declared| entry(Loc::written(declared.name), false));
        let by_name: FxHashMap<_, _> =
            declared.chain(stored.iter().map(|name| entry(name.clone(), true))).collect();
        let declared = spec.localities.iter().map(|declared| Arc::clone(&by_name[declared.name].0)).collect();
        Self { declared, by_name: RwLock::new(by_name), on_node }
    }

    pub fn declared(&self, index: usize) -> &Arc<Locality> {
        &self.declared[index]
    }

    /// The locality of this name, whether or not it exists. At one that does not, actions wait.
    pub fn get(&self, name: &Loc) -> Arc<Locality> {
        if let Some((locality, _)) = self.by_name.read().get(name) {
            return Arc::clone(locality);
        }
        let mut by_name = self.by_name.write();
        let absent = || (Locality::new(name.clone(), false, self.on_node), false);
        Arc::clone(&by_name.entry(name.clone()).or_insert_with(absent).0)
    }

    pub fn public(&self, name: &Loc) -> Result<Arc<Locality>> {
        match self.by_name.read().get(name) {
            Some((locality, true)) if !name.is_private() => Ok(Arc::clone(locality)),
            _ => Err(name.unknown()),
        }
    }

    /// Here or at another node.
    pub fn exists(&self, name: &Loc) -> bool {
        self.by_name.read().get(name).is_some_and(|(_, exists)| *exists)
    }

    /// The localities that exist: the specification's in its order, then the others by name.
    pub fn names(&self) -> Vec<Loc> {
        let by_name = self.by_name.read();
        let mut others: BTreeSet<_> =
            by_name.iter().filter(|(_, (_, exists))| *exists).map(|(name, _)| name).collect();
        let declared = self.declared.iter().map(|locality| &locality.name).filter(|name| others.remove(name));
        let mut names: Vec<_> = declared.cloned().collect();
        names.extend(others.into_iter().cloned());
        names
    }

    /// How many localities exist.
    pub fn count(&self) -> usize {
        self.by_name.read().values().filter(|(_, exists)| *exists).count()
    }

    pub fn set_exists(&self, name: &Loc, exists: bool) {
        self.get(name);
        self.by_name.write().entry(name.clone()).and_modify(|entry| entry.1 = exists);
    }
}
