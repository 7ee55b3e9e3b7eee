//! Carries the rows that a procedure emits to its caller.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::mpsc;

use super::process::Process;
use crate::error::{Result, Site};
use crate::value::{Encode, Value, values_of};

/// How many rows a procedure can be ahead of a caller that streams them.
pub(crate) const BUFFERED_ROWS: usize = 1024;

/// Where rows of type `R` go.
pub enum Out<R> {
    /// For a block that emits nothing.
    Nowhere,
    /// To a caller that gets them all at the end.
    Gathered(Arc<Mutex<Vec<R>>>),
    Streamed(mpsc::Sender<R>),
    Untyped(RowSender),
}

/// Streams rows to a caller that learns their types when the program runs.
#[derive(Clone)]
pub struct RowSender(pub(crate) mpsc::Sender<Vec<Value>>);

impl<R> Clone for Out<R> {
    fn clone(&self) -> Self {
        match self {
            Self::Nowhere => Self::Nowhere,
            Self::Gathered(rows) => Self::Gathered(Arc::clone(rows)),
            Self::Streamed(sender) => Self::Streamed(sender.clone()),
            Self::Untyped(outlet) => Self::Untyped(outlet.clone()),
        }
    }
}

/// Whether the caller sees no row before the process has ended and awaited its commits.
#[inline]
pub(super) fn is_seen_at_end<R>(process: &Process, out: &Out<R>) -> bool {
    matches!(out, Out::Gathered(_)) || process.state().key.get().is_some()
}

/// Nothing leaves the net until all that led to it is committed.
pub(super) async fn prepare(process: &Process, site: &'static Site) -> Result<()> {
    process.yield_if_due().await?;
    process.await_commits().await.and_then(|()| process.state().check()).map_err(|error| error.at(site))
}

/// The rows of a block that has happened.
pub(super) async fn deliver_all<R: Encode + Send>(
    process: &Process,
    site: &'static Site,
    out: &Out<R>,
    rows: Vec<R>,
) -> Result<()> {
    if !rows.is_empty() && !is_seen_at_end(process, out) {
        process.await_commits().await.map_err(|error| error.at(site))?;
    }
    for row in rows {
        deliver(process, out, row).await?;
    }
    Ok(())
}

/// Waits for room in the buffer, holding no locality's lock. Rows for a caller that has left are dropped.
pub(super) async fn deliver<R: Encode + Send>(process: &Process, out: &Out<R>, row: R) -> Result<()> {
    match out {
        Out::Nowhere => {}
        Out::Gathered(rows) => rows.lock().push(row),
        Out::Streamed(sender) => send(process, sender, row).await?,
        Out::Untyped(RowSender(sender)) => send(process, sender, values_of(&row)).await?,
    }
    Ok(())
}

async fn send<T: Send>(process: &Process, sender: &mpsc::Sender<T>, row: T) -> Result<()> {
    if let Err(mpsc::error::TrySendError::Full(row)) = sender.try_send(row) {
        _ = Box::pin(process.state().unless_stopped(sender.send(row))).await?;
    }
    Ok(())
}
