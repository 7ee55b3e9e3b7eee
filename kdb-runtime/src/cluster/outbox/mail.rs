//! The copies of `eval`s that JetStream keeps while their host is down, in pieces that fit a message.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::cluster::node::Node;
use crate::cluster::transport::Revision;
use crate::cluster::transport::wire::{Delivery, frame, from_json, to_json, unframe};
use crate::error::{ErrorKind, Result};
use crate::spec::Spec;
use crate::value::Loc;

/// After this the pieces of a delivery that was never finished are removed. Its sender still has it.
const UNFINISHED_FOR: Duration = Duration::from_secs(60);

/// The head of a message in JetStream, whose body is one piece of a [`Delivery`].
#[derive(Serialize, Deserialize)]
struct Piece {
    delivery: u64,
    is_last: bool,
}

#[derive(Default)]
struct Unfinished {
    body: Vec<u8>,
    revisions: Vec<Revision>,
    is_recent: bool,
}

/// Leaves a delivery in JetStream.
pub(super) async fn send(node: &Node, target: &Loc, delivery: &Delivery) -> Result<()> {
    let (key, body, id) = (key(node, target), to_json(delivery), fastrand::u64(..));
    let mut pieces = body.as_bytes().chunks(node.link.capacity()).peekable();
    while let Some(piece) = pieces.next() {
        let head = Piece { delivery: id, is_last: pieces.peek().is_none() };
        node.streams.mail.put(&key, frame(&head, piece), None).await?;
    }
    Ok(())
}

/// Gives `accept` each whole delivery for a locality, and then removes it.
pub(super) async fn collect<F: Future<Output = Result<()>>>(
    node: &Node,
    target: &Loc,
    accept: impl Fn(Delivery) -> F,
) -> Result<()> {
    let (key, mail) = (key(node, target), &node.streams.mail);
    let (mut unfinished, mut from) = (BTreeMap::<u64, Unfinished>::new(), 1);
    while let Some(message) = mail.next(&key, from).await? {
        from = message.sequence + 1;
        let Some((Piece { delivery, is_last }, piece)) = unframe(&message.payload) else {
            node.refused.add();
            mail.remove_one(message.sequence).await?;
            continue;
        };
        let so_far = unfinished.entry(delivery).or_default();
        so_far.body.extend_from_slice(&piece);
        so_far.revisions.push(message.sequence);
        so_far.is_recent = SystemTime::from(message.time).elapsed().unwrap_or_default() < UNFINISHED_FOR;
        let Some(whole) = is_last.then(|| unfinished.remove(&delivery)).flatten() else { continue };
        let accepted = async { accept(from_json(&whole.body)?).await };
        match accepted.await {
            Err(error) if error.kind() == ErrorKind::Fault => _ = node.refused.add(),
            other => other?,
        }
        // The commit counts only if the locality was still this node's.
        node.until_leased().await?;
        for revision in whole.revisions {
            mail.remove_one(revision).await?;
        }
    }
    for revision in
        unfinished.into_values().filter(|pieces| !pieces.is_recent).flat_map(|pieces| pieces.revisions)
    {
        mail.remove_one(revision).await?;
    }
    Ok(())
}

fn key(node: &Node, target: &Loc) -> String {
    format!("{}{target}", key_prefix(&node.compiled.spec))
}

/// The start of each key whose `eval`s a program can run.
pub(crate) fn key_prefix(spec: &Spec) -> String {
    /// Not the protocol's number, so that stored mail outlives a change in how nodes talk.
    const FORMAT: u32 = 1;
    format!("{FORMAT}-{}.", spec.fingerprint)
}
