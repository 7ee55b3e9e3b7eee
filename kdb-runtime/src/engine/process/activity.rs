//! Counts the processes that can still move.
//!
//! Invariant: a waker counts its sleeper as active before it stops being active
//! itself. So the count is zero only when nothing in the net can ever wake.

use crate::error::Error;
use crate::error::Result;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use tokio::sync::Notify;

#[derive(Default)]
pub(crate) struct Activity {
    /// Processes that do not wait, and calls from outside, whose caller may yet do anything.
    active: AtomicUsize,
    /// Processes that do not wait, be they calls or not.
    pub(super) moving: AtomicUsize,
    /// Notified when `active` reaches zero, and when the last process of a run or of the net ends.
    pub(super) quiet: Notify,
    /// Set once the net closes.
    stopping: Arc<AtomicBool>,
}

impl Activity {
    pub fn new(stopping: Arc<AtomicBool>) -> Self {
        Self { stopping, ..Self::default() }
    }

    #[inline]
    pub fn check_open(&self) -> Result<()> {
        if self.stopping.load(SeqCst) { Err(Error::closed()) } else { Ok(()) }
    }

    pub fn resume(&self) {
        self.active.fetch_add(1, SeqCst);
    }

    pub(super) fn pause(&self) {
        if self.active.fetch_sub(1, SeqCst) == 1 {
            self.quiet.notify_waiters();
        }
    }

    pub(super) fn is_stuck(&self) -> bool {
        self.active.load(SeqCst) == 0
    }

    /// Whether any process is doing something other than waiting. A look at each
    /// in turn could miss two that wake each other, so this reads one count.
    pub fn can_move(&self) -> bool {
        self.moving.load(SeqCst) > 0
    }

    pub fn in_flight(&self) -> InFlight<'_> {
        self.resume();
        InFlight(self)
    }
}

/// While this lives, processes that wait are not in deadlock: their rows may be on the way.
pub(crate) struct InFlight<'a>(&'a Activity);

impl Drop for InFlight<'_> {
    fn drop(&mut self) {
        self.0.pause();
    }
}
