//! A process's own state: where it is, what it owes, and whether it may go on.

use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU8, AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};
use std::task::{Poll, Waker};
use std::time::Instant;

use futures_lite::future;
use parking_lot::Mutex;

use super::Core;
use super::activity::Run;
use super::debt::{Debt, Fate};
use super::frame::Frame;
use super::locality::Locality;
use crate::error::{Error, ErrorKind, Result};
use crate::spec::{Site, Spec};
use crate::store::interrupt::Asker;
use crate::value::Loc;

/// How many steps and calls a process makes before it offers its thread to others.
const TIME_SLICE: u32 = 128;

const UNWRITTEN: u8 = 0;
const WRITTEN: u8 = 1;
const CANCELLED: u8 = 2;

/// The handle through which generated code acts.
#[derive(Clone)]
pub struct Process(pub(super) Arc<State>);

pub(super) struct State {
    pub core: Arc<Core>,
    pub here: Arc<Locality>,
    id: u64,
    owner: Owner,
    started: Instant,
    /// For a call by name, the procedure.
    pub procedure: OnceLock<&'static str>,
    pub debts: Mutex<Vec<Debt>>,
    /// The batch of its first write, unless that was committed at once.
    pub first_write: OnceLock<Option<Arc<Fate>>>,
    /// For an `eval` from another node that has had no effect yet, its number in the inbox. Otherwise 0.
    pub letter: AtomicI64,
    sleep: Mutex<Sleep>,
    /// Why it must end before its next step.
    stop: OnceLock<Error>,
    /// Settles the race between its first write and a caller that leaves.
    progress: AtomicU8,
    caller_has_left: AtomicBool,
    steps: AtomicU32,
    /// The frame that it has asked its driver to push.
    pub callee: Mutex<Option<(Frame, &'static Site)>>,
}

impl Asker for State {
    fn has_given_up(&self) -> bool {
        self.stop.get().is_some()
    }
}

/// Who learns how a process ends.
#[derive(Clone)]
pub(super) enum Owner {
    Run(Arc<Run>),
    /// A call from outside.
    Caller,
    /// Its fault is logged and listed.
    Nobody,
    /// It takes one step for a process at another node.
    Guest,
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
}

impl Waiting {
    pub fn describe(&self, spec: &Spec) -> String {
        match self.need {
            Need::Table(table) => format!("the table {}@{} to exist", spec.tables[table].name, self.locality),
            Need::Row(table) => format!("a row of {}@{}", spec.tables[table].name, self.locality),
            Need::Turn => format!("its turn at {}", self.locality),
            Need::Host => format!("the host of {}, which does not answer", self.locality),
            Need::Lease => "this node's lease, which needs the NATS server".to_owned(),
        }
    }
}

impl Process {
    pub(super) fn new(core: &Arc<Core>, here: Arc<Locality>, owner: Owner, debts: Vec<Debt>) -> Self {
        let process = Self(Arc::new(State {
            core: Arc::clone(core),
            here,
            id: core.counters.processes.add(),
            owner,
            started: Instant::now(),
            procedure: OnceLock::new(),
            debts: Mutex::new(debts),
            first_write: OnceLock::new(),
            letter: AtomicI64::new(0),
            sleep: Mutex::default(),
            stop: OnceLock::new(),
            progress: AtomicU8::new(UNWRITTEN),
            caller_has_left: AtomicBool::new(false),
            steps: AtomicU32::new(0),
            callee: Mutex::new(None),
        }));
        core.activity.enter(&process);
        process
    }

    /// `self` in the language.
    pub fn here(&self) -> &Loc {
        &self.0.here.name
    }

    pub(crate) fn id(&self) -> u64 {
        self.0.id
    }

    pub(crate) fn started(&self) -> Instant {
        self.0.started
    }

    pub(crate) fn procedure(&self) -> Option<&'static str> {
        self.0.procedure.get().copied()
    }

    pub(crate) fn has_written(&self) -> bool {
        self.0.progress.load(Ordering::Acquire) == WRITTEN
    }

    pub(crate) fn core(&self) -> &Arc<Core> {
        &self.0.core
    }

    pub(super) fn spec(&self) -> &'static Spec {
        self.0.core.spec()
    }

    pub(super) fn run(&self) -> Option<&Arc<Run>> {
        match &self.0.owner {
            Owner::Run(run) => Some(run),
            Owner::Caller | Owner::Nobody | Owner::Guest => None,
        }
    }

    pub(super) fn belongs_to(&self, run: &Arc<Run>) -> bool {
        self.run().is_some_and(|own| Arc::ptr_eq(own, run))
    }

    pub(crate) fn is_call(&self) -> bool {
        matches!(self.0.owner, Owner::Caller)
    }

    pub(super) fn is_guest(&self) -> bool {
        matches!(self.0.owner, Owner::Guest)
    }

    /// Starts a process that inherits this one's debts.
    pub(super) fn spawn(&self, at: Arc<Locality>, code: impl FnOnce(Process) -> Frame) {
        let owner = self.run().cloned().map_or(Owner::Nobody, Owner::Run);
        let child = Self::new(self.core(), at, owner, self.0.debts.lock().clone());
        child.start(code(child.clone()));
    }

    /// Fails if the process must not take another step.
    #[inline]
    pub(crate) fn check(&self) -> Result<()> {
        match self.0.stop.get() {
            Some(reason) => Err(reason.clone()),
            None if self.run().is_some_and(|run| run.has_failed()) => {
                Err(Error::stopped("the run has ended"))
            }
            None => self.0.core.check_open(),
        }
    }

    /// An interrupted query does not know why its process was stopped.
    pub(super) fn explain(&self, error: Error) -> Error {
        let reason =
            self.0.stop.get().filter(|_| error.kind() == ErrorKind::Stopped && !error.is_outcome_unknown());
        reason.cloned().unwrap_or(error)
    }

    /// Ends the process before its next step, and interrupts a query that it is in.
    pub(crate) fn stop(&self, reason: Error) {
        _ = self.0.stop.set(reason);
        self.unpark();
    }

    /// Ends the rest of its run at once. Done under the lock of the step that
    /// failed, so that no later step changes what made it fail.
    pub(super) fn fail(&self, error: &Error) {
        if let Some(run) = self.run() {
            self.0.core.activity.fail(run, error.clone());
        }
    }

    /// For a caller that leaves: cancels the process unless it has written, and says whether it did.
    pub(crate) fn abandon(&self) -> bool {
        self.0.caller_has_left.store(true, Ordering::SeqCst);
        let before =
            self.0.progress.compare_exchange(UNWRITTEN, CANCELLED, Ordering::SeqCst, Ordering::SeqCst);
        if before != Err(WRITTEN) {
            self.stop(cancelled());
        }
        before != Err(WRITTEN)
    }

    /// From here on the process runs to its end, even if its caller leaves.
    #[inline]
    pub(crate) fn commit_to_writing(&self) -> Result<()> {
        match self.0.progress.compare_exchange(UNWRITTEN, WRITTEN, Ordering::AcqRel, Ordering::Acquire) {
            Err(CANCELLED) => Err(cancelled()),
            _ => Ok(()),
        }
    }

    /// Takes back [`Self::commit_to_writing`] after a first write that changed nothing,
    /// unless a caller that left meanwhile may have been told that the process runs on.
    pub(crate) fn wrote_nothing(&self) {
        self.0.progress.store(UNWRITTEN, Ordering::SeqCst);
        if self.0.caller_has_left.load(Ordering::SeqCst) {
            _ = self.commit_to_writing();
        }
    }

    /// For a first write that found no row to take: cancels the process if its caller left meanwhile.
    pub(crate) fn cancel_if_left(&self) {
        if self.0.caller_has_left.load(Ordering::SeqCst) {
            self.stop(cancelled());
        }
    }

    /// Counts a step, and says whether the process should now call [`Self::give_way`].
    #[inline]
    pub(super) fn slice_is_over(&self) -> bool {
        let steps = self.0.steps.load(Ordering::Relaxed).wrapping_add(1);
        self.0.steps.store(steps, Ordering::Relaxed);
        steps.is_multiple_of(TIME_SLICE) || self.0.core.shuffle.is_some()
    }

    /// Lets other tasks have the thread, if any wants it.
    pub(crate) async fn give_way(&self) {
        if self.0.core.hesitate() || self.0.core.executor.has_backlog() {
            future::yield_now().await;
        }
    }

    /// Marks the process as waiting. Call it under the lock of the list that it has joined.
    pub(crate) fn park(&self, waiting: Waiting) {
        let was_parked = self.0.sleep.lock().waiting.replace(waiting).is_some();
        if !was_parked {
            self.0.core.activity.parked(self);
        }
    }

    pub(crate) fn unpark(&self) {
        let mut sleep = self.0.sleep.lock();
        if sleep.waiting.take().is_some() {
            self.0.core.activity.unparked(self);
        }
        let waker = sleep.waker.take();
        drop(sleep);
        waker.inspect(|waker| waker.wake_by_ref());
    }

    pub(crate) fn waiting(&self) -> Option<Waiting> {
        self.0.sleep.lock().waiting.clone()
    }

    /// Waits until the process is unparked or stopped.
    pub(crate) async fn sleep(&self) -> Result<()> {
        let woken = future::poll_fn(|_| {
            if self.0.sleep.lock().waiting.is_none() { Poll::Ready(()) } else { Poll::Pending }
        });
        self.unless_stopped(woken).await.inspect_err(|_| self.unpark())
    }

    /// Waits for `event`, but no longer than until the process is stopped.
    pub(crate) async fn unless_stopped<T>(&self, event: impl Future<Output = T>) -> Result<T> {
        let mut event = std::pin::pin!(event);
        future::poll_fn(|context| {
            // Before the checks, so that nothing can happen unheard in between.
            self.0.sleep.lock().waker = Some(context.waker().clone());
            match event.as_mut().poll(context) {
                Poll::Ready(value) => Poll::Ready(Ok(value)),
                Poll::Pending => {
                    self.check().map_or_else(|reason| Poll::Ready(Err(reason)), |()| Poll::Pending)
                }
            }
        })
        .await
    }

    /// On a node, waits until its localities are surely its own.
    pub(crate) async fn until_leased(&self, site: Option<&'static Site>) -> Result<()> {
        let Some(remote) = self.core().remote().filter(|remote| !remote.has_lease()) else { return Ok(()) };
        self.park(Waiting { site, locality: self.here().clone(), need: Need::Lease });
        let leased = Box::pin(self.unless_stopped(remote.until_leased())).await;
        self.unpark();
        leased?
    }

    /// Tells the process's owner how it ended, and takes it off the list.
    pub(super) fn end(&self, result: &Result<()>) {
        let core = self.core();
        if let Err(error) = result {
            self.fail(error);
            if error.kind() != ErrorKind::Stopped && !self.is_guest() {
                core.counters.faults.add();
                core.activity.record(self, error.clone());
                if matches!(self.0.owner, Owner::Nobody) || self.0.caller_has_left.load(Ordering::Acquire) {
                    core.report(error);
                }
            }
        }
        core.activity.exit(self);
    }
}

fn cancelled() -> Error {
    Error::stopped("the call was cancelled before it wrote anything")
}
