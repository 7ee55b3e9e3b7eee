//! The log, on standard error.
//!
//! A thread of its own writes it. If its reader stalls, lines are dropped and
//! counted, because otherwise the service would stall too.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, SyncSender};
use std::time::{Duration, Instant};

use clap::ValueEnum;
use tracing::Level;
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
    queue: SyncSender<Vec<u8>>,
    counts: Arc<Counts>,
}

#[derive(Default)]
struct Counts {
    queued: AtomicU64,
    written: AtomicU64,
    dropped: AtomicU64,
}

impl Log {
    /// Makes this the log of the whole program.
    pub fn start(format: LogFormat, level: LogLevel) -> io::Result<Self> {
        let (queue, lines) = mpsc::sync_channel::<Vec<u8>>(QUEUED_LINES);
        let log = Self { queue, counts: Arc::default() };
        let counts = Arc::clone(&log.counts);
        std::thread::Builder::new().name("kdb-log".to_owned()).spawn(move || {
            for line in lines {
                _ = io::stderr().write_all(&line);
                counts.written.fetch_add(1, Relaxed);
            }
        })?;

        let level = match level {
            LogLevel::Error => Level::ERROR,
            LogLevel::Warn => Level::WARN,
            LogLevel::Info => Level::INFO,
            LogLevel::Debug => Level::DEBUG,
        };
        let writer = log.clone();
        let lines = tracing_subscriber::fmt::layer().with_target(false).with_writer(move || writer.clone());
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
        self.counts.dropped.load(Relaxed)
    }

    /// Gives the queued lines a moment to be written, before the program ends.
    pub fn finish(&self) {
        let deadline = Instant::now() + Duration::from_secs(2);
        while self.counts.written.load(Relaxed) < self.counts.queued.load(Relaxed)
            && Instant::now() < deadline
        {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

/// The subscriber writes each event whole, in one call.
impl Write for Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let is_queued = self.queue.try_send(line.to_vec()).is_ok();
        if is_queued { &self.counts.queued } else { &self.counts.dropped }.fetch_add(1, Relaxed);
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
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
