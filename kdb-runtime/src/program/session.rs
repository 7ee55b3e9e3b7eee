//! An open net that Ctrl-C, or a closed standard output, stops cleanly.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use super::{Failure, Program};
use crate::error::{ErrorKind, Result};
use crate::net::{Core, Engine, Options};

/// Stops a net from another thread, even one that is not open yet.
#[derive(Default)]
pub(super) struct Brake {
    core: OnceLock<Weak<Core>>,
    was_signalled: AtomicBool,
}

impl Brake {
    pub fn pull(&self) {
        self.core.get().and_then(Weak::upgrade).inspect(|core| core.stop());
    }
}

pub(super) struct Session {
    pub core: Arc<Core>,
    /// `None` for a job that was handed over, whose net goes on after it.
    pub engine: Option<Engine>,
    brake: Arc<Brake>,
}

impl Session {
    pub fn open(program: &Program, options: Options, brake: Arc<Brake>) -> Result<Self> {
        if program.host.is_some() {
            return Self::without_signals(program, options, brake);
        }
        let signalled = Arc::clone(&brake);
        // Without a handler the signal kills the program, which loses nothing that was seen.
        _ = ctrlc::set_handler(move || {
            if signalled.was_signalled.swap(true, Ordering::SeqCst) {
                std::process::exit(130);
            }
            signalled.pull();
        });
        Self::without_signals(program, options, brake)
    }

    pub fn without_signals(program: &Program, options: Options, brake: Arc<Brake>) -> Result<Self> {
        if let Some(host) = &program.host {
            return Ok(Self { core: Arc::clone(&host.core), engine: None, brake });
        }
        let engine = Engine::open(program.spec, program.storage.data.as_deref(), options)?;
        _ = brake.core.set(Arc::downgrade(&engine.core));
        if brake.was_signalled.load(Ordering::SeqCst) {
            brake.pull();
        }
        Ok(Self { core: Arc::clone(&engine.core), engine: Some(engine), brake })
    }

    pub fn close_net(&self) -> Result<()> {
        self.engine.as_ref().map_or(Ok(()), |engine| engine.core.close(Duration::ZERO).map(drop))
    }

    /// Commits and closes, and says how the command ends given how its processes did.
    pub fn close(&self, outcome: Result<()>) -> Result<(), Failure> {
        let closed = self.close_net();
        let is_interrupted = self.brake.was_signalled.load(Ordering::SeqCst);
        match closed.and(outcome) {
            Err(error) if error.kind() == ErrorKind::Stopped && is_interrupted => Err(Failure::Interrupted),
            other => other.map_err(Failure::Run),
        }
    }
}
