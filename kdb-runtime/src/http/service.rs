//! What the requests of one service share.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

use super::access::Token;
use super::limits::{Limits, READERS};
use super::log::Log;
use super::memory::{Budget, Buffer};
use super::metrics::Metrics;
use super::problem::{Code, Problem, Reply};
use crate::engine::{Core, Engine, Procedure};
use crate::value::Loc;

/// How many threads may do work that opens no file, yet is too long for a thread that serves sockets.
const WORKERS: usize = 2;
/// How many imports and changes of localities may run at once.
const CHANGES: usize = 4;
/// How many databases to adopt may lie in the data folder at once.
const UPLOADS: usize = 4;

pub(crate) struct Service {
    /// The program's name.
    pub name: &'static str,
    pub core: Arc<Core>,
    pub procedures: &'static [Procedure],
    pub token: Option<Token>,
    pub limits: Limits,
    pub log: Log,
    pub metrics: Metrics,
    pub budget: Arc<Budget>,
    pub calls: Permits,
    pub connections: Permits,
    pub readers: Permits,
    pub workers: Permits,
    pub changes: Permits,
    /// Changes that wait for another node, whose silence must not hold up this one's.
    remote_changes: Permits,
    pub uploads: Permits,
    is_draining: watch::Sender<bool>,
}

impl Service {
    pub fn new(name: &'static str, engine: &Engine, token: Option<Token>, limits: Limits, log: Log) -> Self {
        Self {
            name,
            token,
            log,
            metrics: Metrics::new(engine.compiled.procedures),
            budget: Budget::new(limits.max_buffered),
            calls: Permits::new(limits.max_calls),
            connections: Permits::new(limits.max_connections),
            readers: Permits::new(READERS),
            workers: Permits::new(WORKERS),
            changes: Permits::new(CHANGES),
            remote_changes: Permits::new(CHANGES),
            uploads: Permits::new(UPLOADS),
            is_draining: watch::Sender::new(false),
            core: Arc::clone(&engine.core),
            procedures: engine.compiled.procedures,
            limits,
        }
    }

    /// From now on no new work is taken.
    pub fn drain(&self) {
        self.is_draining.send_replace(true);
    }

    pub async fn until_draining(&self) {
        _ = self.is_draining.subscribe().wait_for(|is_draining| *is_draining).await;
    }

    pub fn check_open(&self) -> Reply<()> {
        if *self.is_draining.borrow() { Err(Problem::shutting_down()) } else { Ok(()) }
    }

    pub fn result_buffer(&self) -> Buffer {
        Buffer::new(&self.budget, self.limits.max_result, Code::ResultTooLarge)
    }

    /// The permits for a change that needs this locality, which exists.
    pub fn changes_at(&self, locality: &Loc) -> &Permits {
        if self.core.remote_for_name(locality).is_some() { &self.remote_changes } else { &self.changes }
    }

    pub async fn until_no_changes(&self) {
        self.changes.until_empty().await;
        self.remote_changes.until_empty().await;
    }

    pub fn public_locality(&self, name: &str) -> Reply<Loc> {
        let name = Loc::new(name);
        match self.core.public(&name) {
            Ok(_) => Ok(name),
            Err(error) => Err(Problem::from(error).coded(Code::NotFound)),
        }
    }
}

/// A bound on how many of something there are at once.
pub(crate) struct Permits {
    free: Arc<Semaphore>,
    total: usize,
}

impl Permits {
    fn new(total: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(total)), total }
    }

    pub fn try_enter(&self) -> Option<OwnedSemaphorePermit> {
        Arc::clone(&self.free).try_acquire_owned().ok()
    }

    pub async fn enter(&self) -> Reply<OwnedSemaphorePermit> {
        Arc::clone(&self.free).acquire_owned().await.map_err(|_| Problem::shutting_down())
    }

    pub fn taken(&self) -> usize {
        self.total - self.free.available_permits()
    }

    pub async fn until_empty(&self) {
        _ = self.free.acquire_many(u32::try_from(self.total).unwrap_or(u32::MAX)).await;
    }

    /// Waits for a permit, and runs `work` in it on a thread that may block.
    /// Once started, it goes on even if the future is dropped.
    pub async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> Reply<T> + Send + 'static) -> Reply<T> {
        let permit = self.enter().await?;
        let task = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            work().inspect_err(|problem| {
                if problem.code == Code::Storage {
                    tracing::error!(cause = problem.detail, "a file cannot be used");
                }
            })
        });
        task.await
            .map_err(|_| Problem::new(Code::Fault, "the request's work panicked; the log has the cause"))?
    }
}
