//! One locality at run time.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use super::waiters::{Ticket, Waiters};
use crate::engine::process::Batch;
use crate::store::Store;
use crate::value::Loc;

pub(crate) struct Locality {
    pub name: Loc,
    /// First come, first served. So everyone who queued during one commit gets
    /// to step before the first of them comes back to ask for the next.
    pub(super) lock: tokio::sync::Mutex<LocalityState>,
    pub(super) waiters: Mutex<Waiters>,
    /// On a node, true unless the file is here. It changes only under the lock.
    pub(super) is_remote: AtomicBool,
}

/// What the lock protects.
#[derive(Default)]
pub(super) struct LocalityState {
    /// False for a name that has no file: one that was removed, or not yet added.
    pub exists: bool,
    /// `None` while the file is closed, to stay within the limit of open files.
    pub store: Option<Store>,
    /// Whether it was used since the last search for a file to close.
    pub was_used: bool,
    /// Whether its file has been closed to make room for another.
    pub was_evicted: bool,
    /// The transaction that its steps share, with their number.
    pub batch: Option<(Arc<Batch>, usize)>,
    /// Whether the clock will come to commit.
    pub is_on_clock: bool,
}

impl Locality {
    pub(super) fn new(name: Loc, exists: bool, on_node: bool) -> Arc<Self> {
        let lock = LocalityState { exists, ..LocalityState::default() }.into();
        Arc::new(Self {
            name,
            lock,
            waiters: Mutex::default(),
            is_remote: AtomicBool::new(on_node && !exists),
        })
    }

    #[inline]
    pub fn is_remote(&self) -> bool {
        self.is_remote.load(Ordering::Relaxed)
    }
}

/// A place on a locality's list of waiters, given up when dropped.
pub(crate) struct WaitTicket {
    pub(super) locality: Arc<Locality>,
    pub(super) number: Ticket,
}

impl Drop for WaitTicket {
    fn drop(&mut self) {
        self.locality.waiters.lock().leave(self.number);
    }
}
