//! Carries the rows that a procedure emits to its caller.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::mpsc;

use super::process::Process;
use crate::error::Result;
use crate::spec::Site;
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
    Untyped(Outlet),
}

/// Streams rows to a caller that learns their types when the program runs.
#[derive(Clone)]
pub struct Outlet(pub(crate) mpsc::Sender<Vec<Value>>);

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

impl Process {
    pub async fn emit<R: Encode + Send>(&self, site: &'static Site, out: &Out<R>, row: R) -> Result<()> {
        match out {
            // The caller sees none of these before the process has ended and paid its debts.
            Out::Gathered(_) => self.breathe().await?,
            _ => self.before_output(site).await?,
        }
        self.deliver(out, row).await
    }

    /// A whole loop that only emits its rows.
    pub async fn emit_all<R: Encode + Send>(
        &self,
        site: &'static Site,
        out: &Out<R>,
        rows: Vec<R>,
    ) -> Result<()> {
        if let Out::Gathered(gathered) = out {
            let mut gathered = gathered.lock();
            if gathered.is_empty() {
                *gathered = rows;
            } else {
                gathered.extend(rows);
            }
        } else {
            for row in rows {
                self.emit(site, out, row).await?;
            }
        }
        Ok(())
    }

    /// Waits for room in the buffer, holding no locality's lock. Rows for a caller that has left are dropped.
    pub(super) async fn deliver<R: Encode + Send>(&self, out: &Out<R>, row: R) -> Result<()> {
        match out {
            Out::Nowhere => {}
            Out::Gathered(rows) => rows.lock().push(row),
            Out::Streamed(sender) => self.send(sender, row).await?,
            Out::Untyped(Outlet(sender)) => self.send(sender, values_of(&row)).await?,
        }
        Ok(())
    }

    async fn send<T: Send>(&self, sender: &mpsc::Sender<T>, row: T) -> Result<()> {
        if let Err(mpsc::error::TrySendError::Full(row)) = sender.try_send(row) {
            _ = Box::pin(self.unless_stopped(sender.send(row))).await?;
        }
        Ok(())
    }
}
