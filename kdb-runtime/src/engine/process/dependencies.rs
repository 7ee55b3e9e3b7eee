//! Commit dependencies: the open batches that a process has written to or read from.
//!
//! A process awaits their commits before anything that could outlive a crash which they do not.

use crate::executor::until;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::error::Result;
use crate::value::Loc;

/// A transaction that the steps at one locality share, as its dependents see it.
pub(crate) struct Batch {
    pub locality: Loc,
    /// Set once it is committed or lost.
    result: OnceLock<Result<()>>,
    has_committer: AtomicBool,
    ended: Notify,
}

impl Batch {
    pub fn new(locality: &Loc) -> Arc<Self> {
        Arc::new(Self {
            locality: locality.clone(),
            result: OnceLock::new(),
            has_committer: false.into(),
            ended: Notify::new(),
        })
    }

    /// `None` while it is open.
    pub fn result(&self) -> Option<&Result<()>> {
        self.result.get()
    }

    pub fn end(&self, result: Result<()>) {
        _ = self.result.set(result);
        self.ended.notify_waiters();
    }

    /// True for the first dependent to ask, which is then to commit. Should that one be dropped, the clock still comes.
    pub fn elect_committer(&self) -> bool {
        !self.has_committer.swap(true, Ordering::Relaxed)
    }

    pub async fn until_ended(&self) -> Result<()> {
        until(&self.ended, || self.result().cloned()).await
    }
}

#[derive(Default)]
pub(crate) struct Dependencies(Mutex<Vec<Arc<Batch>>>);

impl Dependencies {
    pub fn add(&self, batch: &Arc<Batch>) {
        let mut batches = self.0.lock();
        if !batches.iter().any(|known| Arc::ptr_eq(known, batch)) {
            batches.push(Arc::clone(batch));
        }
    }

    pub fn inherit(&self, other: &Self) {
        other.0.lock().iter().for_each(|batch| self.add(batch));
    }

    /// Forgets the batches that are committed, and fails if one is lost.
    #[inline]
    pub fn check(&self) -> Result<()> {
        let mut batches = self.0.lock();
        batches.retain(|batch| !matches!(batch.result(), Some(Ok(()))));
        batches.iter().try_for_each(|batch| batch.result().cloned().unwrap_or(Ok(())))
    }

    /// A batch at another locality than `except` that is still to be awaited.
    #[inline]
    pub fn next_open(&self, except: Option<&Loc>) -> Result<Option<Arc<Batch>>> {
        self.next_open_unless(|locality| except == Some(locality))
    }

    #[inline]
    pub fn next_open_unless(&self, is_excepted: impl Fn(&Loc) -> bool) -> Result<Option<Arc<Batch>>> {
        self.check()?;
        Ok(self.0.lock().iter().find(|batch| !is_excepted(&batch.locality)).cloned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Error;

    #[test]
    fn a_commit_ends_a_dependency_and_a_loss_fails_every_heir() {
        let [a, b] = ["a", "b"].map(|name| Batch::new(&Loc::new(name)));
        let (parent, child) = (Dependencies::default(), Dependencies::default());
        [&a, &b].into_iter().for_each(|batch| parent.add(batch));
        child.inherit(&parent);
        a.end(Ok(()));
        assert!(child.next_open(Some(&b.locality)).unwrap().is_none());
        assert_eq!(child.next_open(None).unwrap().unwrap().locality, "b");
        b.end(Err(Error::fault("lost")));
        assert!(parent.check().is_err() && child.next_open(Some(&b.locality)).is_err());
    }
}
