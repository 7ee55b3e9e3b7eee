//! Runs a process's procedures without the machine stack.
//!
//! Each call is a [`Frame`] on the heap, and the driver polls only the newest.
//! A call in tail position replaces its caller's frame.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_lite::future;

use super::process::Process;
use crate::error::{Error, ErrorKind, Result};
use crate::spec::Site;
use crate::store::interrupt::on_behalf_of;

/// How deep calls that are not in tail position may nest.
const MOST_CALL_DEPTH: usize = 1_000_000;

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
    pub async fn breathe(&self) -> Result<()> {
        if self.slice_is_over() {
            self.give_way().await;
            self.check()?;
        }
        Ok(())
    }

    /// Runs the process on the net's threads, with nobody awaiting its task.
    pub(super) fn start(&self, first: Frame) {
        self.core().executor.spawn(self.clone().drive(first)).detach();
    }

    /// Runs the process to its end, and waits for the commit of all that it did.
    pub(super) async fn drive(self, first: Frame) -> Result<()> {
        let mut stack = Stack { top: first, callers: Vec::new() };
        let result = future::poll_fn(|context| {
            // A panic must end this process as a fault, or its caller would wait for ever.
            on_behalf_of(self.0.clone(), || catch_unwind(AssertUnwindSafe(|| stack.poll(&self, context))))
                .unwrap_or_else(|_| Poll::Ready(Err(Error::fault("the process panicked"))))
        })
        .await
        .map_err(|error| self.explain(error));
        drop(stack);
        result.as_ref().err().inspect(|error| self.fail(error));
        // An `eval` from another node that was cut off before it had any effect runs again at the next start.
        if result
            .as_ref()
            .is_err_and(|error| error.kind() == ErrorKind::Storage || self.core().check_open().is_err())
        {
            self.let_go_of_letter();
        }
        let settled = self.settle(None).await;
        let result = result.and(settled);
        self.end(&result);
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
                    if self.callers.len() == MOST_CALL_DEPTH {
                        let message = format!("calls nest deeper than the limit of {MOST_CALL_DEPTH}");
                        return Poll::Ready(Err(Error::fault(message).at(site)));
                    }
                    self.callers.push(std::mem::replace(&mut self.top, callee));
                }
            }
            if process.slice_is_over() {
                process.check()?;
                if process.core().executor.has_backlog() {
                    context.waker().wake_by_ref();
                    return Poll::Pending;
                }
            }
        }
    }
}
