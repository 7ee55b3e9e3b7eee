//! Bodies that are larger than a NATS message.
//!
//! The receiver fetches one piece at a time. Pushed all at once, they could fill
//! the server's buffer for the receiver, which the server would then disconnect.

use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::link::{Echo, Link};
use super::wire::{Parcel, is_identity};
use crate::error::{Error, Result};

const MOST_BYTES: usize = (2 << 30) - 1;
/// How long a parcel is kept after anyone last asked for it.
const KEPT_FOR: Duration = Duration::from_secs(30);
pub(super) const PIECE_PATIENCE: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Parcels(Mutex<Shelf>);

#[derive(Default)]
struct Shelf {
    last_id: u64,
    kept: FxHashMap<u64, (Bytes, Instant)>,
}

pub(super) fn check_size(body: &[u8]) -> Result<()> {
    if body.len() > MOST_BYTES {
        return Err(Error::fault("more than the limit of 2 GiB would travel between two nodes in one step"));
    }
    Ok(())
}

impl Parcels {
    /// What a message carries: `body` itself, or a parcel.
    pub fn pack(&self, link: &Link, body: &Bytes) -> (Option<Parcel>, Bytes) {
        if body.len() <= link.capacity() {
            return (None, body.clone());
        }
        let mut shelf = self.0.lock();
        shelf.last_id += 1;
        let id = shelf.last_id;
        shelf.kept.insert(id, (body.clone(), Instant::now()));
        (Some(Parcel { session: link.session.clone(), id, bytes: body.len() }), Bytes::new())
    }

    /// The piece that starts at `offset`, or nothing. The last one takes the parcel off the shelf.
    pub fn piece(&self, link: &Link, id: u64, offset: usize) -> Bytes {
        let mut shelf = self.0.lock();
        let Some((body, used)) = shelf.kept.get_mut(&id).filter(|(body, _)| offset < body.len()) else {
            return Bytes::new();
        };
        *used = Instant::now();
        let piece = body.slice(offset..body.len().min(offset + link.capacity()));
        if offset + piece.len() == body.len() {
            shelf.kept.remove(&id);
        }
        piece
    }

    pub fn discard_old(&self) {
        self.0.lock().kept.retain(|_, (_, used)| used.elapsed() < KEPT_FOR);
    }
}

/// The whole body of a message. `None` if a piece is lost, and the request must be made again.
pub(super) async fn unpack(
    link: &Link,
    parcel: Option<Parcel>,
    body: Bytes,
    patience: Duration,
) -> Option<Bytes> {
    let Some(Parcel { session, id, bytes }) = parcel else { return Some(body) };
    if bytes > MOST_BYTES || !is_identity(&session) {
        return None;
    }
    // It grows by what arrives, not by what was announced.
    let mut whole = Vec::new();
    while whole.len() < bytes {
        let subject = link.subjects.node(&session, format_args!("parcel.{id}.{}", whole.len()));
        match link.request(subject, Bytes::new(), patience).await {
            Echo::Reply(piece) if !piece.is_empty() => whole.extend_from_slice(&piece),
            _ => return None,
        }
    }
    Some(whole.into())
}
