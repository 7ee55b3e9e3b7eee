//! A process's own state: where it is, what it waits for, and whether it may go on.

use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU8, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::task::{Poll, Waker};
use std::time::Instant;

use futures_lite::future;
use parking_lot::Mutex;

use super::activity::Activity;
use super::dependencies::{Batch, Dependencies};
use crate::error::{Error, ErrorKind, Result, Site};
use crate::spec::Spec;
use crate::store::QueryOwner;
use crate::store::idempotency::IdempotencyKey;
use crate::value::Loc;

const UNWRITTEN: u8 = 0;
const WRITTEN: u8 = 1;
const CANCELLED: u8 = 2;

pub(crate) struct ProcessState {
    pub id: u64,
    pub here: Loc,
    pub owner: Owner,
    pub started: Instant,
    /// For a call by name.
    pub procedure: OnceLock<&'static str>,
    pub dependencies: Dependencies,
    /// The batch of its first write, unless that was committed at once.
    pub first_write: OnceLock<Option<Arc<Batch>>>,
    pub key: OnceLock<IdempotencyKey>,
    key_stage: AtomicU8,
    activity: Arc<Activity>,
    inbox_entry: AtomicI64,
    sleep: Mutex<Sleep>,
    /// Why it must end before its next step.
    stop: OnceLock<Error>,
    /// Decides the race between its first write and a caller that leaves.
    progress: AtomicU8,
    caller_has_left: AtomicBool,
}

/// What a call still has to record under its idempotency key, apart from its reply.
#[derive(Clone, Copy)]
pub(crate) enum KeyStage {
    Nothing,
    /// The commit of the block that is its whole body.
    BeforeBlock,
    /// Its first effect.
    Unmarked,
}

/// Who learns how a process ends.
#[derive(Clone)]
pub(crate) enum Owner {
    Run(Arc<Run>),
    /// A call from outside.
    Caller,
    /// Its fault is logged and listed.
    Nobody,
    /// It takes one step for a process at another node, which lists and counts it.
    OtherNode,
}

/// Processes that stand or fall together: the first fault ends them all.
#[derive(Default)]
pub(crate) struct Run {
    pub(super) live: AtomicUsize,
    pub(super) failure: OnceLock<Error>,
}

#[derive(Default)]
struct Sleep {
    waiting: Option<Waiting>,
    waker: Option<Waker>,
}

/// What a parked process waits for.
#[derive(Clone)]
pub(crate) struct Waiting {
    /// `None` between two steps.
    pub site: Option<&'static Site>,
    pub locality: Loc,
    pub need: Need,
}

#[derive(Clone, Copy)]
#[cfg_attr(feature = "nats", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Need {
    Table(usize),
    Row(usize),
    /// Older waiters go first.
    Turn,
    /// The node that has the locality does not answer, or none has it.
    Host,
    /// This node cannot be sure that its localities are still its own.
    Lease,
    /// The locality is the coordinator of a block, and has not said whether that has happened.
    Decision,
}

impl Waiting {
    pub fn describe(&self, spec: &Spec) -> String {
        match self.need {
            Need::Table(table) => format!("the table {}@{} to exist", spec.tables[table].name, self.locality),
            Need::Row(table) => format!("a row of {}@{}", spec.tables[table].name, self.locality),
            Need::Turn => format!("its turn at {}", self.locality),
            Need::Host => format!("the host of {}, which does not answer", self.locality),
            Need::Decision => {
                format!("the decision of {}, the coordinator of a block that is in doubt here", self.locality)
            }
            Need::Lease => "this node's lease, which needs the NATS server".to_owned(),
        }
    }
}

impl QueryOwner for ProcessState {
    fn has_given_up(&self) -> bool {
        self.stop.get().is_some()
    }
}

impl ProcessState {
    pub(super) fn new(id: u64, here: Loc, owner: Owner, activity: Arc<Activity>) -> Self {
        Self {
            id,
            here,
            owner,
            activity,
            started: Instant::now(),
            procedure: OnceLock::new(),
            dependencies: Dependencies::default(),
            first_write: OnceLock::new(),
            key: OnceLock::new(),
            key_stage: AtomicU8::new(KeyStage::Nothing as u8),
            inbox_entry: AtomicI64::new(0),
            sleep: Mutex::default(),
            stop: OnceLock::new(),
            progress: AtomicU8::new(UNWRITTEN),
            caller_has_left: AtomicBool::new(false),
        }
    }

    pub fn run(&self) -> Option<&Arc<Run>> {
        if let Owner::Run(run) = &self.owner { Some(run) } else { None }
    }

    #[inline]
    pub fn has_run_failed(&self) -> bool {
        self.run().is_some_and(|run| run.failure.get().is_some())
    }

    /// Whether no caller and no run will hear of its fault.
    pub fn is_unattended(&self) -> bool {
        matches!(self.owner, Owner::Nobody) || self.caller_has_left.load(Ordering::Acquire)
    }

    /// For an `eval` from another node that has had no effect yet, the row in its locality's inbox.
    #[inline]
    pub fn inbox_entry(&self) -> Option<i64> {
        Some(self.inbox_entry.load(Ordering::Relaxed)).filter(|number| *number != 0)
    }

    pub fn set_inbox_entry(&self, entry: Option<i64>) {
        self.inbox_entry.store(entry.unwrap_or(0), Ordering::Relaxed);
    }

    /// Its idempotency key, if that is at `stage`.
    #[inline]
    pub fn key_at(&self, stage: KeyStage) -> Option<&IdempotencyKey> {
        (self.key_stage.load(Ordering::Relaxed) == stage as u8).then(|| self.key.get()).flatten()
    }

    pub fn set_key_stage(&self, stage: KeyStage) {
        self.key_stage.store(stage as u8, Ordering::Relaxed);
    }

    /// Whether its inbox or a repeated request would start it again after a crash, so its first effect must be recorded.
    #[inline]
    pub fn is_restartable(&self) -> bool {
        self.inbox_entry().is_some() || self.key_at(KeyStage::Unmarked).is_some()
    }

    pub fn end_restartable(&self) {
        self.set_inbox_entry(None);
        self.set_key_stage(KeyStage::Nothing);
    }

    /// Fails if the process must not take another step.
    #[inline]
    pub fn check(&self) -> Result<()> {
        match self.stop.get() {
            Some(reason) => Err(reason.clone()),
            None if self.has_run_failed() => Err(Error::stopped("the run has ended")),
            None => self.activity.check_open(),
        }
    }

    /// An interrupted query does not know why its process was stopped.
    pub fn explain(&self, error: Error) -> Error {
        let reason =
            self.stop.get().filter(|_| error.kind() == ErrorKind::Stopped && !error.is_outcome_unknown());
        reason.cloned().unwrap_or(error)
    }

    /// Ends the process before its next step, and interrupts a query that it is in.
    pub fn stop(&self, reason: Error) {
        _ = self.stop.set(reason);
        self.unpark();
    }

    pub fn has_written(&self) -> bool {
        self.progress.load(Ordering::Acquire) == WRITTEN
    }

    /// Whether it has written, and that is not lost. No write outlives the first.
    pub fn has_had_effect(&self) -> bool {
        let first = self.first_write.get().and_then(|batch| batch.as_ref()?.result());
        self.has_written() && !first.is_some_and(Result::is_err)
    }

    /// For a caller that leaves: cancels the process unless it has written, and says whether it did.
    pub fn abandon(&self) -> bool {
        self.caller_has_left.store(true, Ordering::SeqCst);
        let before = self.progress.compare_exchange(UNWRITTEN, CANCELLED, Ordering::SeqCst, Ordering::SeqCst);
        if before != Err(WRITTEN) {
            self.stop(cancelled());
        }
        before != Err(WRITTEN)
    }

    /// From here on the process runs to its end, even if its caller leaves.
    #[inline]
    pub fn begin_writing(&self) -> Result<()> {
        match self.progress.compare_exchange(UNWRITTEN, WRITTEN, Ordering::AcqRel, Ordering::Acquire) {
            Err(CANCELLED) => Err(cancelled()),
            _ => Ok(()),
        }
    }

    /// Takes back [`Self::begin_writing`] after a first write that changed nothing,
    /// unless a caller that left meanwhile may have been told that the process runs on.
    pub fn wrote_nothing(&self) {
        self.progress.store(UNWRITTEN, Ordering::SeqCst);
        if self.caller_has_left.load(Ordering::SeqCst) {
            _ = self.begin_writing();
        }
    }

    /// For a first write that found no row to take: cancels the process if its caller left meanwhile.
    pub fn cancel_if_left(&self) {
        if self.caller_has_left.load(Ordering::SeqCst) {
            self.stop(cancelled());
        }
    }

    /// Marks the process as waiting. Call it under the lock of the list that it has joined.
    pub fn park(&self, site: Option<&'static Site>, locality: &Loc, need: Need) {
        let waiting = Waiting { site, locality: locality.clone(), need };
        let was_parked = self.sleep.lock().waiting.replace(waiting).is_some();
        if !was_parked && !matches!(self.owner, Owner::OtherNode) {
            self.activity.moving.fetch_sub(1, Ordering::SeqCst);
            if !matches!(self.owner, Owner::Caller) {
                self.activity.pause();
            }
        }
    }

    pub fn unpark(&self) {
        let mut sleep = self.sleep.lock();
        if sleep.waiting.take().is_some() && !matches!(self.owner, Owner::OtherNode) {
            self.activity.moving.fetch_add(1, Ordering::SeqCst);
            if !matches!(self.owner, Owner::Caller) {
                self.activity.resume();
            }
        }
        let waker = sleep.waker.take();
        drop(sleep);
        waker.inspect(|waker| waker.wake_by_ref());
    }

    pub fn waiting(&self) -> Option<Waiting> {
        self.sleep.lock().waiting.clone()
    }

    /// Waits until the process is unparked or stopped.
    pub async fn sleep(&self) -> Result<()> {
        let woken = future::poll_fn(|_| {
            if self.sleep.lock().waiting.is_none() { Poll::Ready(()) } else { Poll::Pending }
        });
        self.unless_stopped(woken).await.inspect_err(|_| self.unpark())
    }

    /// Waits for `event`, but no longer than until the process is stopped.
    pub async fn unless_stopped<T>(&self, event: impl Future<Output = T>) -> Result<T> {
        let mut event = std::pin::pin!(event);
        future::poll_fn(|context| {
            // Before the checks, so that nothing can happen unheard in between.
            self.sleep.lock().waker = Some(context.waker().clone());
            match event.as_mut().poll(context) {
                Poll::Ready(value) => Poll::Ready(Ok(value)),
                Poll::Pending => {
                    self.check().map_or_else(|reason| Poll::Ready(Err(reason)), |()| Poll::Pending)
                }
            }
        })
        .await
    }
}

fn cancelled() -> Error {
    Error::stopped("the call was cancelled before it wrote anything")
}
