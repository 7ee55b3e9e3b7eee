//! Tells, without the locality's lock, whether a database is still as a reader saw it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// It advances before every write, and when the file is closed.
#[derive(Default)]
pub(crate) struct WriteCounter(Arc<AtomicU64>);

impl WriteCounter {
    pub fn version(&self) -> WriteVersion {
        WriteVersion { latest: Arc::clone(&self.0), seen: self.0.load(Ordering::Relaxed) }
    }

    #[inline]
    pub fn advance(&mut self) {
        self.0.store(self.0.load(Ordering::Relaxed) + 1, Ordering::Release);
    }
}

impl Drop for WriteCounter {
    fn drop(&mut self) {
        self.advance();
    }
}

pub(crate) struct WriteVersion {
    latest: Arc<AtomicU64>,
    seen: u64,
}

impl WriteVersion {
    pub fn is_current(&self) -> bool {
        self.latest.load(Ordering::Acquire) == self.seen
    }
}
