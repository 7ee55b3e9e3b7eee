//! Calls of `pub` procedures from outside the net.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::sync::mpsc;

use super::argument::Argument;
use super::engine::Running;
use super::executor::Detached;
use super::frame::Frame;
use super::locality::Locality;
use super::outlet::{BUFFERED_ROWS, Outlet};
use super::process::{Owner, Process};
use super::{Core, Engine};
use crate::error::Result;
use crate::spec::Procedure;
use crate::value::{Base, Cell, Encode, Id, Loc, Reader, Value, stored_of};

/// A call in flight on the net's threads. It resolves when its own process has
/// ended and all that it did is committed. Dropping it is a caller that leaves.
pub(crate) struct Call {
    pub process: Process,
    task: Detached<Result<()>>,
}

impl Future for Call {
    type Output = Result<()>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        Pin::new(&mut self.task).poll(context)
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.process.abandon();
    }
}

/// The rows of a call whose types are known only when the program runs.
pub(crate) type Emitted = mpsc::Receiver<Vec<Value>>;

impl Core {
    /// Refuses a value from outside that no specification could have made.
    pub fn admit(&self, value: &dyn Encode) -> Result<()> {
        value.try_each(|cell| match cell {
            Cell::Text(Base::Loc, name) => self.public(&Loc::new(name)).map(drop),
            Cell::Text(Base::Id, name) => Id::new(name).check(),
            Cell::Mset(elements) => self.admit(elements),
            Cell::Rows(rows) => (1..).zip(rows.rows()).try_for_each(|(number, row)| {
                self.admit(row).map_err(|error| error.within(format_args!("row {number}")))
            }),
            // Their Rust types hold nothing else.
            Cell::None
            | Cell::Int(_)
            | Cell::Text(..)
            | Cell::Bool(_)
            | Cell::Decimal(_)
            | Cell::Real(_)
            | Cell::Date(_)
            | Cell::Time(_)
            | Cell::Bytes(_) => Ok(()),
        })
    }

    /// Where a call runs: at `at`, or else at the net's first public locality.
    fn caller_locality(&self, at: Option<&Loc>) -> Result<Arc<Locality>> {
        self.check_open()?;
        if let Some(name) = at {
            return self.public(name);
        }
        let mut declared = (0..self.spec().localities.len()).map(|index| self.directory.declared(index));
        match declared.find(|locality| !locality.name.is_private()) {
            Some(first) => Ok(Arc::clone(first)),
            // A procedure that names no table runs even in a net without a locality.
            None => Ok(self.directory.get(&Loc::written("~"))),
        }
    }

    /// Starts a call on the net's threads.
    pub fn call(self: &Arc<Self>, at: Option<&Loc>, code: impl FnOnce(Process) -> Frame) -> Result<Call> {
        let process = Process::new(self, self.caller_locality(at)?, Owner::Caller, Vec::new());
        let task = self.executor.spawn(process.clone().drive(code(process.clone())));
        Ok(Call { process, task: Detached::new(task) })
    }

    /// Runs a call on this thread.
    pub fn call_here(self: &Arc<Self>, at: Option<&Loc>, code: impl FnOnce(Process) -> Frame) -> Result<()> {
        let process = Process::new(self, self.caller_locality(at)?, Owner::Caller, Vec::new());
        let first = code(process.clone());
        super::block_on(process.drive(first))
    }

    /// Checks the arguments of a procedure, which have its parameters' types, and gives its code and its rows.
    pub fn prepare_call(
        &self,
        procedure: &'static Procedure,
        arguments: &[Argument],
    ) -> Result<(impl FnOnce(Process) -> Frame + use<>, Emitted)> {
        for (parameter, argument) in procedure.parameters.iter().zip(arguments) {
            self.admit(argument).map_err(|error| error.for_parameter(parameter.name))?;
        }
        let arguments = stored_of(&arguments);
        let (sender, emitted) = mpsc::channel(BUFFERED_ROWS);
        let code = move |process: Process| {
            _ = process.0.procedure.set(procedure.name);
            (procedure.start)(process, Outlet(sender), &mut Reader::held(&arguments))
                .unwrap_or_else(|error| Frame::new(std::future::ready(Err(error))))
        };
        Ok((code, emitted))
    }
}

impl Engine {
    /// Starts a call as a run of its own, which lasts until all that it spawns has ended too.
    pub fn start_call(&self, at: Option<&Loc>, code: impl FnOnce(Process) -> Frame) -> Result<Running> {
        let mut running = self.core.new_run();
        let process = Process::new(&self.core, self.core.caller_locality(at)?, running.owner(), Vec::new());
        process.start(code(process.clone()));
        running.call = Some(process);
        Ok(running)
    }
}
