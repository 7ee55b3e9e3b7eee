//! The log, on standard error.
//!
//! A thread of its own writes it. If its reader stalls, lines are dropped and
//! counted, because otherwise the service would stall too.

use std::io;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use clap::ValueEnum;
use parking_lot::Mutex;
use tracing::Level;
use tracing_appender::non_blocking::{ErrorCounter, NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt as _;
use tracing_subscriber::util::SubscriberInitExt as _;

use crate::error::Error;

const QUEUED_LINES: usize = 4096;

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    /// One object a line
    Json,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum LogLevel {
    /// Faults
    Error,
    /// And limits that were lowered, and work that was abandoned
    Warn,
    /// And the start, the end, and what an operator changes
    Info,
    /// And every request
    Debug,
}

#[derive(Clone)]
pub(crate) struct Log {
    dropped: ErrorCounter,
    writer_thread: Arc<Mutex<Option<WorkerGuard>>>,
}

impl Log {
    /// Makes this the log of the whole program.
    pub fn start(format: LogFormat, level: LogLevel) -> io::Result<Self> {
        let queue = NonBlockingBuilder::default().buffered_lines_limit(QUEUED_LINES).lossy(true);
        let (writer, guard) = queue.thread_name("kdb-log").finish(io::stderr());
        let log = Self { dropped: writer.error_counter(), writer_thread: Arc::new(Some(guard).into()) };
        let level = match level {
            LogLevel::Error => Level::ERROR,
            LogLevel::Warn => Level::WARN,
            LogLevel::Info => Level::INFO,
            LogLevel::Debug => Level::DEBUG,
        };

        let lines = tracing_subscriber::fmt::layer().with_target(false).with_writer(writer);
        // Libraries log in terms of their own, and may name a server with its password.
        let own =
            tracing_subscriber::registry().with(Targets::new().with_target(env!("CARGO_CRATE_NAME"), level));
        match format {
            LogFormat::Text => own.with(lines).try_init(),
            LogFormat::Json => own.with(lines.json().flatten_event(true)).try_init(),
        }
        .map_err(io::Error::other)?;
        Ok(log)
    }

    pub(super) fn dropped_lines(&self) -> u64 {
        self.dropped.dropped_lines() as u64
    }

    /// Gives the queued lines a moment to be written, before the program ends.
    pub fn finish(&self) {
        // On a thread, since a guard whose queue is full complains on standard output, which may be stalled too.
        let ((alive, ended), guard) = (mpsc::channel::<()>(), self.writer_thread.lock().take());
        _ = std::thread::Builder::new().spawn(move || drop((guard, alive)));
        _ = ended.recv_timeout(Duration::from_secs(2));
    }
}

/// Fields that are strings are quoted and escaped, so no text can forge a line.
pub(super) fn fault(error: &Error, procedure: Option<&str>) {
    let site = error.site();
    tracing::error!(
        cause = error.summary(),
        procedure,
        file = site.map(|site| site.file),
        line = site.map(|site| site.line),
        source = site.map(|site| site.text),
        "fault"
    );
}
