//! A node's right to use its localities.
//!
//! Invariant: a node trusts its lease for less time than the server keeps it,
//! counted from before it asked. So it has stopped by the time that another can start.

use crate::executor::until;
use std::sync::OnceLock;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::RwLock;
use tokio::sync::Notify;

use crate::error::Error;

const TRUST: Duration = Duration::from_secs(8);

#[derive(Default)]
pub(crate) struct Lease {
    asked_at: RwLock<Option<Moment>>,
    loss: OnceLock<Error>,
    changed: Notify,
}

/// By both clocks: the steady one stands still while the machine sleeps, and the other can be set back.
#[derive(Clone, Copy)]
pub(crate) struct Moment(Instant, SystemTime);

impl Moment {
    pub fn now() -> Self {
        Self(Instant::now(), SystemTime::now())
    }

    pub fn time_left(self) -> Duration {
        TRUST.saturating_sub(self.0.elapsed())
    }

    pub fn is_trusted(self) -> bool {
        self.0.elapsed() < TRUST && self.1.elapsed().unwrap_or_default() < TRUST
    }
}

impl Lease {
    pub fn is_valid(&self) -> bool {
        self.asked_at.read().is_some_and(Moment::is_trusted)
    }

    pub fn extend(&self, asked_at: Moment) {
        *self.asked_at.write() = Some(asked_at);
        self.changed.notify_waiters();
    }

    pub fn end(&self) {
        *self.asked_at.write() = None;
    }

    /// For good: another node has taken its place.
    pub fn lose(&self, cause: Error) {
        _ = self.loss.set(cause);
        self.changed.notify_waiters();
    }

    pub async fn until_valid(&self) {
        until(&self.changed, || self.is_valid().then_some(())).await;
    }

    pub async fn until_lost(&self) -> Error {
        until(&self.changed, || self.loss.get().cloned()).await
    }
}
