//! An open net that Ctrl-C, or a closed standard output, stops cleanly.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use super::context::{Failure, Program};
use crate::engine::entry::lifecycle;
use crate::engine::{Core, Engine, Options};
use crate::error::{ErrorKind, Result};

pub(super) struct Session {
    pub core: Arc<Core>,
    /// `None` for a job that was handed over, whose net goes on after it.
    pub engine: Option<Engine>,
    stop_handle: Arc<StopHandle>,
}

impl Session {
    pub fn open(program: &Program, options: Options, stop_handle: Arc<StopHandle>) -> Result<Self> {
        if program.host.is_some() {
            return Self::without_signals(program, options, stop_handle);
        }
        let signalled = Arc::clone(&stop_handle);
        // Without a handler the signal kills the program, which loses nothing that was seen.
        _ = ctrlc::set_handler(move || {
            if signalled.was_signalled.swap(true, Ordering::SeqCst) {
                std::process::exit(130);
            }
            signalled.stop();
        });
        Self::without_signals(program, options, stop_handle)
    }

    /// For a command that starts no process. Each of its changes is whole or absent, so Ctrl-C just kills it.
    pub fn of_data(program: &Program, command: &str) -> Result<Self, Failure> {
        program.required_data(command)?;
        Ok(Self::without_signals(program, program.options(), Arc::default())?)
    }

    fn without_signals(program: &Program, options: Options, stop_handle: Arc<StopHandle>) -> Result<Self> {
        if let Some(host) = &program.host {
            return Ok(Self { core: Arc::clone(&host.core), engine: None, stop_handle });
        }
        let engine = Engine::open(program.compiled, program.storage.data.as_deref(), options)?;
        _ = stop_handle.core.set(Arc::downgrade(&engine.core));
        if stop_handle.was_signalled.load(Ordering::SeqCst) {
            stop_handle.stop();
        }
        Ok(Self { core: Arc::clone(&engine.core), engine: Some(engine), stop_handle })
    }

    pub fn close_net(&self) -> Result<()> {
        self.engine.as_ref().map_or(Ok(()), |engine| lifecycle::close(&engine.core, Duration::ZERO).map(drop))
    }

    /// Commits and closes, and says how the command ends given how its processes did.
    pub fn close(&self, outcome: Result<()>) -> Result<(), Failure> {
        let closed = self.close_net();
        let is_interrupted = self.stop_handle.was_signalled.load(Ordering::SeqCst);
        match closed.and(outcome) {
            Err(error) if error.kind() == ErrorKind::Stopped && is_interrupted => Err(Failure::Interrupted),
            other => other.map_err(Failure::Run),
        }
    }
}

/// Stops a net from another thread, even one that is not open yet.
#[derive(Default)]
pub(super) struct StopHandle {
    core: OnceLock<Weak<Core>>,
    was_signalled: AtomicBool,
}

impl StopHandle {
    pub fn stop(&self) {
        self.core.get().and_then(Weak::upgrade).inspect(|core| core.stop());
    }
}
