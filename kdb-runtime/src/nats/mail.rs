//! Letters at their destination: from a courier, from JetStream, or left in the inbox by an earlier run.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures_lite::future;
use serde::{Deserialize, Serialize};

use super::Node;
use super::members::{ROUNDS, closed};
use super::streams::Revision;
use super::wire::{Cells, Delivery, frame, from_json, is_identity, malformed, to_json, unframe};
use crate::error::{Error, ErrorKind, Result};
use crate::net::{Core, Locality, ProcessCode};
use crate::spec::Spec;
use crate::store::Store;
use crate::store::ledger::{OUTBOX, Recalled, Stamp};
use crate::store::post::Letter;
use crate::value::{Loc, Reader};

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

impl Node {
    /// Commits the letters that are new to the inbox, and starts their processes.
    pub(super) async fn accept(
        &self,
        core: &Arc<Core>,
        at: &Arc<Locality>,
        delivery: Delivery,
    ) -> Result<()> {
        if !is_identity(&delivery.from) {
            return Err(malformed());
        }
        if !core.has_room_for(1) {
            return Err(Error::new(ErrorKind::Unreachable, "the node has as many processes as it may"));
        }
        if self.unresumed.lock().contains(&at.name) {
            return Err(Error::new(ErrorKind::Unreachable, "the locality is out of service"));
        }
        let letters =
            delivery.letters.into_iter().map(|(number, code, captured)| Letter { number, code, captured });
        let letters =
            letters.map(|letter| Ok((self.open_letter(&letter)?, letter))).collect::<Result<Vec<_>>>()?;
        let sender = format!("{OUTBOX}{} {}", delivery.from, self.spec.fingerprint);
        let receive = |store: &mut Store| {
            store.wholly(|store| {
                let mut received = Vec::new();
                for (code, letter) in letters {
                    let stamp = Stamp { sender: &sender, number: letter.number, floor: delivery.floor };
                    if matches!(store.recall(stamp)?, Recalled::New) {
                        received.push((store.receive(&letter)?, code));
                        store.remember(stamp, "")?;
                    }
                }
                Ok(received)
            })
        };
        let received = core.with_store(at, receive).await?.ok_or_else(Error::moved)?;
        received.into_iter().for_each(|(number, code)| core.start_letter(at, number, code));
        Ok(())
    }

    fn open_letter(&self, letter: &Letter) -> Result<ProcessCode> {
        let eval = usize::try_from(letter.code)
            .ok()
            .and_then(|code| self.spec.evals.get(code))
            .ok_or_else(malformed)?;
        Reader::foreign(&from_json::<Cells>(letter.captured.as_bytes())?.0, eval.bind)
    }

    /// Takes up what an earlier run left in a locality's inbox and outbox.
    pub(super) async fn resume_letters(&self, core: &Arc<Core>, at: &Arc<Locality>) -> Result<()> {
        let read =
            |store: &mut Store| Ok((store.inbox()?, store.outbox_targets()?, store.foreign_letters()?));
        let (letters, targets, foreign) = core.with_store(at, read).await?.unwrap_or_default();
        if foreign > 0 {
            self.with_foreign_letters.lock().insert(at.name.clone());
        }
        let damaged =
            |_| Error::storage(&core.folder.file(&at.name), "its inbox is damaged; restore it from a backup");
        // All or none, since this is tried again.
        let codes: Result<Vec<_>> = letters.iter().map(|letter| self.open_letter(letter)).collect();
        for (letter, code) in letters.iter().zip(codes.map_err(damaged)?) {
            core.start_letter(at, letter.number, code);
        }
        self.unresumed.lock().remove(&at.name);
        targets.iter().for_each(|target| self.call_courier(&at.name, target));
        Ok(())
    }

    /// Leaves a delivery in JetStream.
    pub(super) async fn mail(&self, target: &Loc, delivery: &Delivery) -> Result<()> {
        let (key, body, id) = (self.mailbox(target), to_json(delivery), fastrand::u64(..));
        let mut pieces = body.as_bytes().chunks(self.link.capacity()).peekable();
        while let Some(piece) = pieces.next() {
            let head = Piece { delivery: id, is_last: pieces.peek().is_none() };
            self.streams.mail.put(&key, frame(&head, piece), None).await?;
        }
        Ok(())
    }

    /// Collects the mail of this node's localities, now and from time to time.
    pub(super) async fn collect_mail(self: Arc<Self>, core: Arc<Core>) {
        loop {
            let reconnected = self.link.reconnected.notified();
            let keys = self.streams.mail.list().await.unwrap_or_default();
            let own = key_prefix(self.spec);
            for name in keys.iter().filter_map(|key| key.strip_prefix(&own)).map(Loc::new) {
                if self.listeners.lock().contains_key(&name)
                    && let Err(error) = self.empty_mailbox(&core, &core.directory.get(&name)).await
                {
                    tracing::debug!(
                        locality = name.as_str(),
                        cause = error.message(),
                        "the mail waits for the next round"
                    );
                }
            }
            future::or(reconnected, self.link.sleep(ROUNDS)).await;
        }
    }

    async fn empty_mailbox(&self, core: &Arc<Core>, at: &Arc<Locality>) -> Result<()> {
        let (key, mail) = (self.mailbox(&at.name), &self.streams.mail);
        let (mut unfinished, mut from) = (BTreeMap::<u64, Unfinished>::new(), 1);
        while let Some(message) = mail.next(&key, from).await? {
            from = message.sequence + 1;
            let Some((Piece { delivery, is_last }, piece)) = unframe(&message.payload) else {
                self.refused.add();
                mail.remove_one(message.sequence).await?;
                continue;
            };
            let so_far = unfinished.entry(delivery).or_default();
            so_far.body.extend_from_slice(&piece);
            so_far.revisions.push(message.sequence);
            so_far.is_recent = SystemTime::from(message.time).elapsed().unwrap_or_default() < UNFINISHED_FOR;
            let Some(whole) = is_last.then(|| unfinished.remove(&delivery)).flatten() else { continue };
            let accepted = async { self.accept(core, at, from_json(&whole.body)?).await };
            match accepted.await {
                Err(error) if error.kind() == ErrorKind::Fault => _ = self.refused.add(),
                other => other?,
            }
            // The commit counts only if the locality was still this node's.
            self.link.unless_closed(self.lease.until_valid()).await.ok_or_else(closed)?;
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

    fn mailbox(&self, locality: &Loc) -> String {
        format!("{}{locality}", key_prefix(self.spec))
    }
}

/// The start of each key whose `eval`s a program can run.
pub(super) fn key_prefix(spec: &Spec) -> String {
    /// Not the protocol's number, so that stored mail outlives a change in how nodes talk.
    const FORMAT: u32 = 1;
    format!("{FORMAT}-{}.", spec.fingerprint)
}
