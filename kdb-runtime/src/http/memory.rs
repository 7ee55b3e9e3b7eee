//! Bounds the memory of all request bodies and results together.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use axum::body::Bytes;
use axum::http::header;
use axum::response::{IntoResponse, Response};

use super::limits::Size;
use super::problem::{Code, Problem, Reply};
use crate::value::{Value, json};

/// What a buffer may hold without asking, so that small requests get through while large ones fill the budget.
const FREE_BYTES: usize = 16 << 10;

/// Bytes that count against the budget until they are dropped.
pub(crate) struct Buffer {
    bytes: Vec<u8>,
    charge: Charge,
    limit: Size,
    /// What passing `limit` is called.
    too_large: Code,
}

impl Buffer {
    pub fn new(budget: &Arc<Budget>, limit: Size, too_large: Code) -> Self {
        Self { bytes: Vec::new(), charge: Charge::new(budget), limit, too_large }
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Refuses a length that the buffer could never have.
    pub fn check_length(&self, length: usize) -> Reply<()> {
        if length <= self.limit.0 {
            return Ok(());
        }
        let what = if self.too_large == Code::BodyTooLarge { "body" } else { "result" };
        Err(Problem::new(self.too_large, format!("the {what} is larger than the limit of {}", self.limit)))
    }

    pub fn push(&mut self, more: impl AsRef<[u8]>) -> Reply<()> {
        let length = self.bytes.len() + more.as_ref().len();
        self.check_length(length)?;
        if !self.charge.cover(length) {
            return Err(self.charge.budget.refusal());
        }
        self.bytes.extend_from_slice(more.as_ref());
        Ok(())
    }

    /// Adds a row as a JSON object, in column order.
    pub fn push_row<'n>(&mut self, names: impl Iterator<Item = &'n str>, values: &[Value]) -> Reply<()> {
        for (index, (name, value)) in names.zip(values).enumerate() {
            self.push(if index == 0 { "{" } else { "," })?;
            self.push_json(name)?;
            self.push(":")?;
            self.push_json(&value.as_cell())?;
        }
        self.push("}")
    }

    pub fn push_json(&mut self, value: &(impl serde::Serialize + ?Sized)) -> Reply<()> {
        let mut writer = Writer { buffer: self, refusal: None };
        // Only a refusal can make it fail.
        _ = json::write(&mut writer, value);
        writer.refusal.map_or(Ok(()), Err)
    }

    /// Cuts the buffer back to `length`, and finishes it.
    pub fn finish_at(mut self, length: usize, ending: &str) -> Response {
        self.bytes.truncate(length);
        self.finish(ending)
    }

    /// Ends the buffer with a few bytes that are not counted.
    pub fn finish(mut self, ending: &str) -> Response {
        self.bytes.extend_from_slice(ending.as_bytes());
        // The charge lasts until the last byte has gone to the socket.
        ([(header::CONTENT_TYPE, "application/json")], Bytes::from_owner(self)).into_response()
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// A share of the budget, until it is dropped.
pub(crate) struct Charge {
    budget: Arc<Budget>,
    bytes: usize,
}

impl Charge {
    pub fn new(budget: &Arc<Budget>) -> Self {
        Self { budget: Arc::clone(budget), bytes: 0 }
    }

    /// Grows it for a buffer of this length. False if the budget has no room.
    pub fn cover(&mut self, length: usize) -> bool {
        // In steps, so that a result's many small writes seldom touch what all threads share.
        let bytes = length.saturating_sub(1) / FREE_BYTES * FREE_BYTES;
        let is_covered = bytes <= self.bytes || self.budget.take(bytes - self.bytes);
        if is_covered {
            self.bytes = self.bytes.max(bytes);
        }
        is_covered
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.budget.used.fetch_sub(self.bytes, Relaxed);
    }
}

pub(crate) struct Budget {
    limit: Size,
    used: AtomicUsize,
}

impl Budget {
    pub fn new(limit: Size) -> Arc<Self> {
        Arc::new(Self { limit, used: AtomicUsize::new(0) })
    }

    pub fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    pub fn refusal(&self) -> Problem {
        Problem::new(
            Code::BuffersFull,
            format!("bodies and results in flight fill the limit of {}", self.limit),
        )
    }

    fn take(&self, bytes: usize) -> bool {
        let within = |used: usize| Some(used + bytes).filter(|used| *used <= self.limit.0);
        self.used.fetch_update(Relaxed, Relaxed, within).is_ok()
    }
}

struct Writer<'b> {
    buffer: &'b mut Buffer,
    refusal: Option<Problem>,
}

impl io::Write for Writer<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.buffer.push(bytes).map(|()| bytes.len()).map_err(|refusal| {
            self.refusal = Some(refusal);
            io::ErrorKind::OutOfMemory.into()
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
