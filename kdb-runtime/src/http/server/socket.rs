//! A client's socket, which gives up on a client that stops reading, and notices one that has left.

use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt as _, AsyncWrite, AsyncWriteExt as _, Interest, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Sleep, sleep, timeout};

pub(super) struct Socket {
    stream: TcpStream,
    timeout: Duration,
    /// Runs while a write cannot go on.
    stall: Option<Pin<Box<Sleep>>>,
    /// Whether hyper waits for bytes, and so will see their end itself.
    is_read: bool,
    /// Runs while bytes lie unread, behind which the end wakes nobody.
    recheck: Option<Pin<Box<Sleep>>>,
    pub has_left: bool,
}

impl Socket {
    pub fn new(stream: TcpStream, timeout: Duration) -> Self {
        // Without it replies are only later.
        _ = stream.set_nodelay(true);
        Self { stream, timeout, stall: None, is_read: false, recheck: None, has_left: false }
    }

    /// Discards what the client still sends, for a while. Closing a socket with unread
    /// bytes resets it, and the client would lose the reply that refused its body.
    pub async fn linger(mut self) {
        const PAUSE: Duration = Duration::from_secs(2);
        _ = self.stream.shutdown().await;
        let mut discarded = vec![0; 16 << 10];
        let drain =
            async { while let Ok(Ok(1..)) = timeout(PAUSE, self.stream.read(&mut discarded)).await {} };
        _ = timeout(self.timeout, drain).await;
    }

    /// hyper stops reading once a client has sent more than its request, and would not see it hang up.
    fn look_for_end(&mut self, context: &mut Context<'_>) -> bool {
        const PAUSE: Duration = Duration::from_millis(10);
        match self.stream.poll_peek(context, &mut ReadBuf::new(&mut [0])) {
            Poll::Pending => false,
            Poll::Ready(Ok(0) | Err(_)) => true,
            Poll::Ready(Ok(_)) => {
                _ = self.recheck.insert(Box::pin(sleep(PAUSE))).as_mut().poll(context);
                let readiness = pin!(self.stream.ready(Interest::READABLE)).poll(context);
                matches!(readiness, Poll::Ready(Ok(ready)) if ready.is_read_closed())
            }
        }
    }

    fn watch<T>(&mut self, context: &mut Context<'_>, write: Poll<io::Result<T>>) -> Poll<io::Result<T>> {
        if write.is_ready() {
            self.stall = None;
            return write;
        }
        let stall = self.stall.get_or_insert_with(|| Box::pin(sleep(self.timeout)));
        stall.as_mut().poll(context).map(|()| Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let read = Pin::new(&mut self.stream).poll_read(context, buffer);
        self.is_read = read.is_pending();
        read
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let write = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.watch(context, write)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let write = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        self.watch(context, write)
    }

    /// Otherwise hyper copies each reply into a buffer of its own, which no budget counts.
    fn is_write_vectored(&self) -> bool {
        true
    }

    /// hyper calls this whenever it is polled and has nothing left to write.
    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.has_left = !self.is_read && self.look_for_end(context);
        if self.has_left {
            return Poll::Ready(Err(io::ErrorKind::UnexpectedEof.into()));
        }
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
