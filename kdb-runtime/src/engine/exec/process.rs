//! Runs a process's procedures without the machine stack.
//!
//! Each call is a [`Frame`] on the heap, and the driver polls only the newest.
//! A call in tail position replaces its caller's frame.

use std::borrow::Cow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

use futures_lite::future;
use parking_lot::Mutex;

use crate::engine::action::At;
use crate::engine::locality::{Core, Locality, commit};
use crate::engine::process::{Owner, ProcessState};
use crate::error::{Error, ErrorKind, Result, Site};
use crate::store::on_behalf_of;

/// How many steps and calls a process makes before it offers its thread to others.
const TIME_SLICE: u32 = 128;
/// How deep calls that are not in tail position may nest.
const MAX_CALL_DEPTH: usize = 1_000_000;

/// The handle through which generated code acts.
#[derive(Clone)]
pub struct Process(Arc<Inner>);

struct Inner {
    state: Arc<ProcessState>,
    core: Arc<Core>,
    here: Arc<Locality>,
    steps: AtomicU32,
    /// The frame that it has asked its driver to push.
    callee: Mutex<Option<(Frame, &'static Site)>>,
}

/// A procedure with its arguments, ready to run.
pub struct Frame(Pin<Box<dyn Future<Output = Result<Next>> + Send>>);

/// How a procedure ends.
pub enum Next {
    Return,
    /// A call in tail position.
    Jump(Frame),
}

impl Frame {
    pub fn new(body: impl Future<Output = Result<Next>> + Send + 'static) -> Self {
        Self(Box::pin(body))
    }
}

impl Process {
    /// It counts as live from now on, so it must be given to [`Self::drive`] or [`Self::start`].
    pub(crate) fn new(core: &Arc<Core>, here: Arc<Locality>, owner: Owner) -> Self {
        let state = core.processes.add(&here.name, owner);
        Self(Arc::new(Inner {
            state,
            core: Arc::clone(core),
            here,
            steps: 0.into(),
            callee: Mutex::new(None),
        }))
    }

    pub(crate) fn state(&self) -> &Arc<ProcessState> {
        &self.0.state
    }

    pub(crate) fn core(&self) -> &Arc<Core> {
        &self.0.core
    }

    pub(super) fn locality(&self, at: At<'_>) -> Cow<'_, Arc<Locality>> {
        match at {
            At::Fixed(index) => Cow::Borrowed(self.core().directory.declared(index)),
            At::Held(name) if *name != self.0.here.name => Cow::Owned(self.core().directory.get(name)),
            At::Here | At::Held(_) | At::Memory(_) => Cow::Borrowed(&self.0.here),
        }
    }

    /// Runs `callee` to its end. If it faults, so does the process, and this never returns.
    pub fn call(&self, site: &'static Site, callee: Frame) -> impl Future<Output = ()> {
        let mut callee = Some(callee);
        future::poll_fn(move |_| match callee.take() {
            // The driver takes the frame, and polls this one again only once that has returned.
            Some(callee) => {
                *self.0.callee.lock() = Some((callee, site));
                Poll::Pending
            }
            None => Poll::Ready(()),
        })
    }

    /// For a loop whose body might take no step: lets others run, and lets the process be stopped.
    pub async fn yield_if_due(&self) -> Result<()> {
        if self.slice_is_over() {
            self.yield_to_others().await;
            self.state().check()?;
        }
        Ok(())
    }

    /// Counts a step, and says whether the process should now call [`Self::yield_to_others`].
    #[inline]
    pub(super) fn slice_is_over(&self) -> bool {
        let steps = self.0.steps.load(Relaxed).wrapping_add(1);
        self.0.steps.store(steps, Relaxed);
        steps.is_multiple_of(TIME_SLICE) || self.core().shuffle.is_some()
    }

    pub(super) async fn yield_to_others(&self) {
        if self.core().jitter() || self.core().executor.has_backlog() {
            future::yield_now().await;
        }
    }

    /// Nothing leaves the net until all that led to it is committed.
    pub(crate) async fn await_commits(&self) -> Result<()> {
        if self.state().key.get().is_some() {
            // A repeat may print or emit again, so only a write marks the key.
            return commit::await_batches(self.core(), self.state(), None).await;
        }
        commit::await_commits(self.core(), self.state(), None).await
    }

    /// Ends the rest of its run at once. Done under the lock of the step that
    /// failed, so that no later step changes what made it fail.
    pub(super) fn fail(&self, error: Error) -> Error {
        self.core().processes.fail(self.state().run(), &error);
        error
    }

    /// Runs the process on the net's threads, with nobody awaiting its task.
    pub(crate) fn start(&self, code: impl FnOnce(Self) -> Frame) {
        self.core().executor.spawn(self.clone().drive(code(self.clone()))).detach();
    }

    /// Runs the process to its end, awaits the commit of all that it did, and tells its owner.
    pub(crate) async fn drive(self, first: Frame) -> Result<()> {
        let result = self.run(first).await;
        self.end(result).await
    }

    /// The first half of [`Self::drive`], which runs its frames.
    pub(crate) async fn run(&self, first: Frame) -> Result<()> {
        let (state, mut stack) = (self.state(), Stack { top: first, callers: Vec::new() });
        let result = future::poll_fn(|context| {
            // A panic must end this process as a fault, or its caller would wait for ever.
            on_behalf_of(Arc::clone(state) as _, || {
                catch_unwind(AssertUnwindSafe(|| stack.poll(self, context)))
            })
            .unwrap_or_else(|_| Poll::Ready(Err(Error::panicked())))
        });
        let result = result.await;
        drop(stack);
        result.map_err(|error| self.fail(state.explain(error)))
    }

    /// The second half.
    pub(crate) async fn end(self, result: Result<()>) -> Result<()> {
        let (core, state) = (self.core(), self.state());
        // An `eval` from another node that was cut off before it had any effect runs again at the next start.
        if result
            .as_ref()
            .is_err_and(|error| error.kind() == ErrorKind::Storage || core.check_open().is_err())
        {
            state.set_inbox_entry(None);
        }
        let committed = self.await_commits().await;
        let result = result.and(committed).map_err(|error| self.fail(error));
        if let Err(error) = &result
            && error.kind() != ErrorKind::Stopped
            && !matches!(state.owner, Owner::OtherNode)
        {
            core.counters.faults.add();
            core.processes.record_fault(state, error.clone());
            state.is_unattended().then(|| core.report(error));
        }
        core.processes.remove(state);
        result
    }
}

struct Stack {
    top: Frame,
    callers: Vec<Frame>,
}

impl Stack {
    fn poll(&mut self, process: &Process, context: &mut Context<'_>) -> Poll<Result<()>> {
        loop {
            match self.top.0.as_mut().poll(context)? {
                Poll::Ready(Next::Jump(callee)) => self.top = callee,
                Poll::Ready(Next::Return) => match self.callers.pop() {
                    Some(caller) => self.top = caller,
                    None => return Poll::Ready(Ok(())),
                },
                Poll::Pending => {
                    let Some((callee, site)) = process.0.callee.lock().take() else { return Poll::Pending };
                    if self.callers.len() == MAX_CALL_DEPTH {
                        let message = format!("calls nest deeper than the limit of {MAX_CALL_DEPTH}");
                        return Poll::Ready(Err(Error::fault(message).at(site)));
                    }
                    self.callers.push(std::mem::replace(&mut self.top, callee));
                }
            }
            if process.slice_is_over() {
                process.state().check()?;
                if process.core().executor.has_backlog() {
                    context.waker().wake_by_ref();
                    return Poll::Pending;
                }
            }
        }
    }
}
