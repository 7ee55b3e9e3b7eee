//! Finds localities by name, and bounds how many of their files are open.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::{Mutex, RwLock};
use rustc_hash::FxHashMap;

use super::Core;
use super::locality::Locality;
use crate::error::Result;
use crate::spec::Spec;
use crate::store::Store;
use crate::store::parallel::descriptor_limit;
use crate::value::Loc;

const FIRST_MOST_OPEN: usize = 256;

pub(crate) struct Directory {
    /// The specification's localities, in its order.
    declared: Vec<Arc<Locality>>,
    /// With whether each exists, here or at another node. One that does not is listed because something may wait at it.
    by_name: RwLock<FxHashMap<Loc, (Arc<Locality>, bool)>>,
    /// The localities whose files are open, the next to be considered for closing first.
    open: Mutex<VecDeque<Arc<Locality>>>,
    /// It grows when files have to be opened again, so one pass over many localities stays small.
    most_open: AtomicUsize,
    open_ceiling: usize,
    on_node: bool,
}

impl Directory {
    pub(super) fn new(spec: &Spec, stored: &[Loc], on_node: bool) -> Self {
        let entry = |name: Loc, is_stored| (name.clone(), (Locality::new(name, is_stored, on_node), true));
        let declared = spec.localities.iter().map(|declared| entry(Loc::written(declared.name), false));
        let by_name: FxHashMap<_, _> =
            declared.chain(stored.iter().map(|name| entry(name.clone(), true))).collect();
        let declared = spec.localities.iter().map(|declared| Arc::clone(&by_name[declared.name].0)).collect();
        Self {
            declared,
            by_name: RwLock::new(by_name),
            open: Mutex::default(),
            most_open: AtomicUsize::new(open_ceiling().min(FIRST_MOST_OPEN)),
            open_ceiling: open_ceiling(),
            on_node,
        }
    }

    pub(super) fn declared(&self, index: usize) -> &Arc<Locality> {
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

    pub(super) fn public(&self, name: &Loc) -> Result<Arc<Locality>> {
        match self.by_name.read().get(name) {
            Some((locality, true)) if !name.is_private() => Ok(Arc::clone(locality)),
            _ => Err(name.unknown()),
        }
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

    pub(super) fn with_open_files(&self) -> Vec<Arc<Locality>> {
        self.open.lock().iter().cloned().collect()
    }

    pub(super) fn most_open(&self) -> usize {
        self.most_open.load(Relaxed)
    }

    /// Opens a locality's file for the holder of its lock.
    pub(super) fn open(&self, locality: &Arc<Locality>, is_back: bool, core: &Arc<Core>) -> Result<Store> {
        if is_back {
            self.most_open.store(self.open_ceiling.min(self.most_open() + 1), Relaxed);
        }
        self.make_room(core);
        let store = core.folder.open(&locality.name)?;
        self.open.lock().push_back(Arc::clone(locality));
        Ok(store)
    }

    pub(super) fn closed(&self, locality: &Locality) {
        let mut open = self.open.lock();
        // The one that `make_room` closes is at the back.
        if let Some(position) = open.iter().rposition(|other| std::ptr::eq(&**other, locality)) {
            open.remove(position);
        }
    }

    /// Closes files that have not been used lately. A file in use stays open, so
    /// a `select` over many localities can pass the bound while it runs.
    fn make_room(&self, core: &Arc<Core>) {
        let rounds = 2 * self.open.lock().len();
        for _ in 0..rounds {
            let candidate = {
                let mut open = self.open.lock();
                if open.len() < self.most_open() {
                    return;
                }
                open.rotate_left(1);
                open.back().cloned()
            };
            if let Some(candidate) = candidate
                && let Ok(mut room) = candidate.gate.try_lock()
                && !std::mem::take(&mut room.was_used)
            {
                room.was_crowded_out = true;
                // A failed commit reaches those in debt to it.
                _ = candidate.close(&mut room, core);
            }
        }
    }
}

/// An open database holds three descriptors, and a fourth while it sorts.
const DESCRIPTORS_A_FILE: usize = 4;

/// Half of the process's limit is left to sockets and to the application.
fn open_ceiling() -> usize {
    (descriptor_limit() / 2 / DESCRIPTORS_A_FILE).clamp(4, 1024)
}

/// How many descriptors the localities' files leave for everything else.
pub(crate) fn spare_descriptors() -> usize {
    descriptor_limit().saturating_sub(open_ceiling() * DESCRIPTORS_A_FILE)
}
