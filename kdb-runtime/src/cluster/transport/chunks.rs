//! Bodies that are larger than a NATS message.
//!
//! The receiver fetches one piece at a time. Pushed all at once, they could fill
//! the server's buffer for the receiver, which the server would then disconnect.

use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::link::{Link, Response};
use super::wire::{ChunkedBody, is_identity};
use crate::error::{Error, Result};

const MAX_BYTES: usize = (2 << 30) - 1;
/// How long a body is kept after anyone last asked for it.
const KEPT_FOR: Duration = Duration::from_secs(30);
pub(crate) const PIECE_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(crate) struct ChunkedBodies(Mutex<Bodies>);

#[derive(Default)]
struct Bodies {
    last_id: u64,
    kept: FxHashMap<u64, (Bytes, Instant)>,
}

pub(crate) fn check_size(body: &[u8]) -> Result<()> {
    if body.len() > MAX_BYTES {
        return Err(Error::fault("more than the limit of 2 GiB would travel between two nodes in one step"));
    }
    Ok(())
}

impl ChunkedBodies {
    /// What a message carries: `body` itself, or where to fetch it.
    pub fn pack(&self, link: &Link, body: &Bytes) -> (Option<ChunkedBody>, Bytes) {
        if body.len() <= link.capacity() {
            return (None, body.clone());
        }
        let mut bodies = self.0.lock();
        bodies.last_id += 1;
        let id = bodies.last_id;
        bodies.kept.insert(id, (body.clone(), Instant::now()));
        (Some(ChunkedBody { session: link.session.clone(), id, bytes: body.len() }), Bytes::new())
    }

    /// The piece that starts at `offset`, or nothing. The last one removes the body.
    pub fn piece(&self, link: &Link, id: u64, offset: usize) -> Bytes {
        let mut bodies = self.0.lock();
        let Some((body, used)) = bodies.kept.get_mut(&id).filter(|(body, _)| offset < body.len()) else {
            return Bytes::new();
        };
        *used = Instant::now();
        let piece = body.slice(offset..body.len().min(offset + link.capacity()));
        if offset + piece.len() == body.len() {
            bodies.kept.remove(&id);
        }
        piece
    }

    pub fn discard_old(&self) {
        self.0.lock().kept.retain(|_, (_, used)| used.elapsed() < KEPT_FOR);
    }
}

/// The whole body of a message. `None` if a piece is lost, and the request must be made again.
pub(crate) async fn unpack(
    link: &Link,
    chunked: Option<ChunkedBody>,
    body: Bytes,
    timeout: Duration,
) -> Option<Bytes> {
    let Some(ChunkedBody { session, id, bytes }) = chunked else { return Some(body) };
    if bytes > MAX_BYTES || !is_identity(&session) {
        return None;
    }
    // It grows by what arrives, not by what was announced.
    let mut whole = Vec::new();
    while whole.len() < bytes {
        let subject = link.subjects.node(&session, format_args!("parcel.{id}.{}", whole.len()));
        match link.request(subject, Bytes::new(), timeout).await {
            Response::Reply(piece) if !piece.is_empty() => whole.extend_from_slice(&piece),
            _ => return None,
        }
    }
    Some(whole.into())
}
