//! Bounds how many of the localities' files are open, with the clock algorithm.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::state::Locality;
use crate::datadir::parallel::descriptor_limit;

const FIRST_LIMIT: usize = 256;
/// An open database holds three descriptors, and a fourth while it sorts.
const DESCRIPTORS_A_FILE: usize = 4;

pub(crate) struct Pool {
    /// The localities whose files are open, the next to be considered for closing first.
    open: Mutex<VecDeque<Arc<Locality>>>,
    /// It grows when files have to be opened again, so one pass over many localities stays small.
    limit: AtomicUsize,
    ceiling: usize,
}

impl Pool {
    pub(super) fn new() -> Self {
        Self { open: Mutex::default(), limit: ceiling().min(FIRST_LIMIT).into(), ceiling: ceiling() }
    }

    pub fn open(&self) -> Vec<Arc<Locality>> {
        self.open.lock().iter().cloned().collect()
    }

    pub fn limit(&self) -> usize {
        self.limit.load(Relaxed)
    }

    pub(super) fn grow(&self) {
        self.limit.store(self.ceiling.min(self.limit() + 1), Relaxed);
    }

    pub(super) fn add(&self, locality: &Arc<Locality>) {
        self.open.lock().push_back(Arc::clone(locality));
    }

    pub(super) fn remove(&self, locality: &Arc<Locality>) {
        let mut open = self.open.lock();
        // One that is evicted is at the back.
        if let Some(position) = open.iter().rposition(|other| Arc::ptr_eq(other, locality)) {
            open.remove(position);
        }
    }

    /// Goes round the open files, twice at most, for as long as the pool is full.
    pub(super) fn eviction_candidates(&self) -> impl Iterator<Item = Arc<Locality>> {
        let rounds = 2 * self.open.lock().len();
        (0..rounds).map_while(|_| {
            let mut open = self.open.lock();
            (open.len() >= self.limit()).then(|| open.rotate_left(1))?;
            open.back().cloned()
        })
    }
}

/// Half of the process's limit is left to sockets and to the application.
fn ceiling() -> usize {
    (descriptor_limit() / 2 / DESCRIPTORS_A_FILE).clamp(4, 1024)
}

/// How many descriptors the localities' files leave for everything else.
pub(crate) fn spare_descriptors() -> usize {
    descriptor_limit().saturating_sub(ceiling() * DESCRIPTORS_A_FILE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_pool_offers_each_file_twice_and_stops_once_one_is_closed() {
        let pool = Pool { open: Mutex::default(), limit: 2.into(), ceiling: 2 };
        ["a", "b"].iter().for_each(|name| pool.add(&Locality::new((*name).into(), true, false)));
        pool.grow();
        let offered: Vec<_> = pool.eviction_candidates().map(|locality| locality.name.clone()).collect();
        assert_eq!(offered, ["a", "b", "a", "b"]);
        assert_eq!(pool.eviction_candidates().inspect(|locality| pool.remove(locality)).count(), 1);
    }
}
