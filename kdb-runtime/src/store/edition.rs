//! Tells, without the locality's lock, whether a database is still as a reader saw it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::Store;

/// It advances before every write, and when the file is closed.
#[derive(Default)]
pub(super) struct Editions(Arc<AtomicU64>);

impl Editions {
    #[inline]
    pub fn advance(&mut self) {
        self.0.store(self.0.load(Ordering::Relaxed) + 1, Ordering::Release);
    }
}

impl Drop for Editions {
    fn drop(&mut self) {
        self.advance();
    }
}

pub(crate) struct Edition {
    latest: Arc<AtomicU64>,
    seen: u64,
}

impl Edition {
    pub fn is_current(&self) -> bool {
        self.latest.load(Ordering::Acquire) == self.seen
    }
}

impl Store {
    pub fn edition(&self) -> Edition {
        Edition { latest: Arc::clone(&self.editions.0), seen: self.editions.0.load(Ordering::Relaxed) }
    }
}
