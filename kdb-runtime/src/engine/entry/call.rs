//! Calls of `pub` procedures from outside the net.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::sync::mpsc;

use super::compiled::Procedure;
use crate::engine::exec::output::RowSender;
use crate::engine::exec::{BUFFERED_ROWS, Frame, Process};
use crate::engine::locality::{Core, Locality};
use crate::engine::process::{Owner, ProcessState};
use crate::error::Result;
use crate::executor::{Detached, block_on};
use crate::spec::Argument;
use crate::value::{Cells, Loc, Reader, Value};

/// A call in flight on the net's threads. It resolves when its own process has
/// ended and all that it did is committed. Dropping it is a caller that leaves.
pub(crate) struct Call<T = ()> {
    pub process: Arc<ProcessState>,
    task: Detached<Result<T>>,
}

impl<T> Future for Call<T> {
    type Output = Result<T>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<T>> {
        Pin::new(&mut self.task).poll(context)
    }
}

impl<T> Drop for Call<T> {
    fn drop(&mut self) {
        self.process.abandon();
    }
}

/// The rows of a call whose types are known only when the program runs.
pub(crate) type Emitted = mpsc::Receiver<Vec<Value>>;

pub(super) fn new_process(core: &Arc<Core>, at: Option<&Loc>, owner: Owner) -> Result<Process> {
    core.check_open()?;
    Ok(Process::new(core, locality(core, at)?, owner))
}

/// Where a call runs: at `at`, or else at the net's first public locality.
pub(crate) fn locality(core: &Core, at: Option<&Loc>) -> Result<Arc<Locality>> {
    let mut declared = (0..core.spec().localities.len()).map(|index| core.directory.declared(index));
    Ok(match (at, declared.find(|locality| !locality.name.is_private())) {
        (Some(name), _) => core.public(name)?,
        (None, Some(first)) => Arc::clone(first),
        // A procedure that names no table runs even in a net without a locality.
        (None, None) => core.directory.get(&Loc::written("~")),
    })
}

impl<T: Send + 'static> Call<T> {
    /// `work` drives `process`.
    pub(super) fn spawn(
        core: &Core,
        process: Arc<ProcessState>,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Self {
        Self { process, task: Detached::new(core.executor.spawn(work)) }
    }
}

impl Call {
    /// Starts a call on the net's threads.
    pub fn start(core: &Arc<Core>, at: Option<&Loc>, code: impl FnOnce(Process) -> Frame) -> Result<Self> {
        let process = new_process(core, at, Owner::Caller)?;
        let (state, first) = (Arc::clone(process.state()), code(process.clone()));
        Ok(Self::spawn(core, state, process.drive(first)))
    }

    /// Runs a call on this thread.
    pub fn run_here(core: &Arc<Core>, at: Option<&Loc>, code: impl FnOnce(Process) -> Frame) -> Result<()> {
        let process = new_process(core, at, Owner::Caller)?;
        let first = code(process.clone());
        block_on(process.drive(first))
    }

    /// Checks the arguments of a procedure, which have its parameters' types, and gives its code and its rows.
    pub fn prepare(
        core: &Core,
        procedure: &'static Procedure,
        arguments: &[Argument],
    ) -> Result<(impl FnOnce(Process) -> Frame + use<>, Emitted)> {
        for (parameter, argument) in procedure.parameters.iter().zip(arguments) {
            core.admit(argument).map_err(|error| error.for_parameter(parameter.name))?;
        }
        Ok(Self::bind(procedure, Cells::of(&arguments), false))
    }

    /// The same for arguments that are admitted already. Those that are `foreign` come from another node.
    pub fn bind(
        procedure: &'static Procedure,
        Cells(arguments): Cells,
        is_foreign: bool,
    ) -> (impl FnOnce(Process) -> Frame + use<>, Emitted) {
        let (sender, emitted) = mpsc::channel(BUFFERED_ROWS);
        let code = move |process: Process| {
            _ = process.state().procedure.set(procedure.name);
            let start = |arguments: &mut Reader<'_>| (procedure.start)(process, RowSender(sender), arguments);
            let started = if is_foreign {
                Reader::foreign(&arguments, start)
            } else {
                start(&mut Reader::held(&arguments))
            };
            started.unwrap_or_else(|error| Frame::new(std::future::ready(Err(error))))
        };
        (code, emitted)
    }
}
