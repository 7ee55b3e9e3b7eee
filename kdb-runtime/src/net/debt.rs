//! What a process owes to batches that are not yet committed.
//!
//! Whoever has written to a batch or read from it is in debt to it, and waits for
//! its commit before anything that could outlive a crash that the batch does not.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use tokio::sync::Notify;

use super::Core;
use super::locality::{Locality, Room};
use super::process::Process;
use crate::error::{Error, Result};

#[derive(Default)]
pub(super) struct Fate {
    /// Set once the batch is committed or lost.
    outcome: OnceLock<Result<()>>,
    /// A debtor is on its way to commit. Should it be dropped, the clock still comes.
    is_claimed: AtomicBool,
    sealed: Notify,
}

impl Fate {
    /// Adds the batch to `debts`, unless it is there.
    pub fn charge(self: &Arc<Self>, locality: &Arc<Locality>, debts: &mut Vec<Debt>) {
        if !debts.iter().any(|debt| Arc::ptr_eq(&debt.fate, self)) {
            debts.push(Debt { locality: Arc::clone(locality), fate: Arc::clone(self) });
        }
    }

    pub fn seal(&self, outcome: Result<()>) {
        _ = self.outcome.set(outcome);
        self.sealed.notify_waiters();
    }
}

#[derive(Clone)]
pub(super) struct Debt {
    pub locality: Arc<Locality>,
    fate: Arc<Fate>,
}

impl Debt {
    /// `None` while the batch is open.
    pub fn fate(&self) -> Option<&Result<()>> {
        self.fate.outcome.get()
    }

    /// Waits for the batch's commit, and does it if nobody else has.
    pub async fn settle(&self, core: &Arc<Core>) -> Result<()> {
        if self.fate().is_none() && core.executor.has_backlog() {
            // Tasks that are ready may have steps to add to this commit.
            futures_lite::future::yield_now().await;
        }
        let sealed = self.fate.sealed.notified();
        if self.fate().is_none() {
            // If all debtors queued for the lock, each would have to wake before the next could.
            if self.fate.is_claimed.swap(true, Ordering::Relaxed) {
                sealed.await;
            } else {
                let mut room = self.locality.gate.lock().await;
                if self.fate().is_none() {
                    return self.locality.commit(&mut room, core);
                }
            }
        }
        self.fate.outcome.wait().clone()
    }
}

impl Process {
    /// Forgets the batches that were committed, and fails if one was lost.
    /// Says whether the process still owes one at another locality than `except`.
    #[inline]
    pub(super) fn review_debts(&self, except: Option<&Locality>) -> Result<bool> {
        let mut debts = self.0.debts.lock();
        debts.retain(|debt| !matches!(debt.fate(), Some(Ok(()))));
        debts.iter().try_for_each(|debt| debt.fate().cloned().unwrap_or(Ok(())))?;
        Ok(debts.iter().any(|debt| is_elsewhere(&debt.locality, except)) || self.must_redeem_letter(except))
    }

    #[inline]
    fn must_redeem_letter(&self, except: Option<&Locality>) -> bool {
        self.letter().is_some() && is_elsewhere(&self.0.here, except)
    }

    /// Waits for the commit of all that it has written or read, apart from that at `except`.
    pub(crate) async fn settle(&self, except: Option<&Locality>) -> Result<()> {
        while self.review_debts(except)? {
            if self.must_redeem_letter(except) {
                Box::pin(self.redeem_letter()).await?;
            }
            let debt = self.0.debts.lock().iter().find(|debt| is_elsewhere(&debt.locality, except)).cloned();
            if let Some(debt) = debt {
                Box::pin(debt.settle(self.core())).await?;
            }
        }
        // A commit counts only if no other node had taken the locality by then.
        self.until_leased(None).await
    }

    /// `error` is that of the step.
    pub(super) fn note_first_write(&self, room: &Room, error: Option<&Error>) {
        let lost = error
            .filter(|error| error.file_fault().is_some())
            .map(|error| Arc::new(Fate { outcome: Err(error.clone()).into(), ..Fate::default() }));
        _ = self.0.first_write.set(lost.or_else(|| Locality::fate(room)));
    }

    /// Whether it has written, and that is not lost. No write outlives the first.
    pub(crate) fn has_had_effect(&self) -> bool {
        let first = self.0.first_write.get().and_then(|fate| fate.as_ref()?.outcome.get());
        self.has_written() && !first.is_some_and(Result::is_err)
    }

    pub(super) fn owe(&self, locality: &Arc<Locality>, room: &Room) {
        locality.charge(room, &mut self.0.debts.lock());
    }

    /// Takes on the debts of a read that was made for it. Fails if it must not take a step.
    pub(super) fn inherit(&self, debts: &[Debt]) -> Result<()> {
        debts.iter().for_each(|debt| debt.fate.charge(&debt.locality, &mut self.0.debts.lock()));
        self.check().and_then(|()| self.review_debts(None)).map(drop)
    }

    /// Wakes the process to fault, if a batch that it owes is lost.
    pub(super) fn stop_if_bankrupt(&self) {
        if let Err(loss) = self.review_debts(None) {
            self.stop(loss);
        }
    }
}

fn is_elsewhere(locality: &Locality, except: Option<&Locality>) -> bool {
    except.is_none_or(|except| !std::ptr::eq(locality, except))
}
