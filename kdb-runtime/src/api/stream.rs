//! The rows of a call, as it emits them.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_lite::future::poll_fn;

use crate::engine::{Call, Engine};
use crate::error::{Error, Result};
use crate::executor::block_on;

/// The rows of a call, as it emits them. If it faults, that is the last item.
///
/// The call waits while 1,024 rows are unread, and holds no lock meanwhile.
/// Dropping the stream is a caller that leaves: the call is cancelled unless it has written.
/// This is a `Stream`, and [`RowStream::blocking`] makes it an iterator.
pub struct RowStream<T> {
    /// `None` once its result has been given.
    pub(super) call: Option<Call>,
    pub(super) next_row: NextRow<T>,
    pub(super) _engine: Arc<Engine>,
}

type NextRow<T> = Box<dyn FnMut(&mut Context<'_>) -> Poll<Option<Result<T>>> + Send>;

impl<T> RowStream<T> {
    /// The next row, or `None` once the call has ended.
    pub async fn next(&mut self) -> Option<Result<T, Error>> {
        poll_fn(|context| futures_lite::Stream::poll_next(Pin::new(&mut *self), context)).await
    }

    /// The rows as an iterator that blocks its thread.
    pub fn blocking(mut self) -> impl Iterator<Item = Result<T, Error>> {
        std::iter::from_fn(move || block_on(self.next()))
    }
}

impl<T> futures_lite::Stream for RowStream<T> {
    type Item = Result<T, Error>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if let Some(row) = ready!((self.next_row)(context)) {
            return Poll::Ready(Some(row));
        }
        let Some(call) = &mut self.call else { return Poll::Ready(None) };
        let result = ready!(Pin::new(call).poll(context));
        self.call = None;
        Poll::Ready(result.err().map(Err))
    }
}

impl<T> fmt::Debug for RowStream<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("RowStream").field("has_ended", &self.call.is_none()).finish_non_exhaustive()
    }
}
