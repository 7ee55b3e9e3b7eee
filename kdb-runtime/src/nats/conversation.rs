//! Asks a locality's host for one step, through lost messages, waits and restarts.
//!
//! Invariant: a write keeps its number for as long as it may have happened. So
//! however often it is sent, the host finds its record or performs it once.
//! A failure that ends it before then says that the outcome is unknown.

use std::sync::Arc;
use std::time::Duration;

use async_nats::Subject;
use bytes::Bytes;
use serde::de::DeserializeOwned;
use tokio::sync::mpsc;

use super::host::Host;
use super::link::PING_PATIENCE;
use super::select::HOLD_PIECE_PATIENCE;
use super::wire::{Ask, Reply, Request, frame, from_json, malformed, to_json};
use super::{Node, parcel};
use crate::error::{Error, ErrorKind, Result};
use crate::net::Process;
use crate::net::process::{Need, Waiting};
use crate::spec::Site;
use crate::store::post::Letter;
use crate::value::Loc;

/// How often a process that waits for a row makes sure that the host still knows.
pub(super) const WAITING_REMINDER: Duration = Duration::from_secs(3);

/// How long a host may take to put away the file of a locality that it has given up.
const FAREWELL_PATIENCE: Duration = Duration::from_secs(10);

/// What reaches a conversation.
pub(super) enum Heard {
    Reply(u32, Reply, Bytes),
    /// The message of this round found no subscriber.
    Nobody(u32),
    /// The host, or the server, has just started.
    News,
}

/// Who asks.
#[derive(Clone, Copy)]
pub(super) enum Asker<'a> {
    /// It waits while the host is down.
    Process(&'a Process, &'static Site),
    /// It fails instead.
    Service,
}

pub(super) struct Conversation<'c> {
    node: &'c Node,
    pub host: Arc<Host>,
    asker: Asker<'c>,
    id: u64,
    mailbox: mpsc::UnboundedReceiver<Heard>,
    /// Counts the messages sent, so that a late reply is known for what it answers.
    round: u32,
    /// The write whose fate is unknown.
    doubt: Option<Doubt>,
    /// Whether the host may be keeping a seat or a hold for it.
    pub is_remembered: bool,
    /// The request makes the host stop listening, which it does before it replies.
    is_farewell: bool,
    piece_patience: Duration,
    /// The `eval` that started the process, while this write keeps it out of the inbox.
    letter: Option<Letter>,
}

struct Doubt {
    number: i64,
    /// The process had written nothing before, so it can be cancelled again if this has no effect.
    is_first: bool,
}

/// How one `Do` ends.
enum Attempt {
    Done(Bytes),
    Again,
}

impl<'c> Conversation<'c> {
    pub fn new(node: &'c Node, at: &Loc, asker: Asker<'c>) -> Result<Self> {
        let host = node.host(at)?;
        let (sender, mailbox) = mpsc::unbounded_channel();
        let id = node.next_conversation.add();
        node.conversations.lock().insert(id, (Arc::clone(&host), sender));
        Ok(Self {
            node,
            host,
            asker,
            id,
            mailbox,
            round: 0,
            doubt: None,
            is_remembered: false,
            is_farewell: false,
            piece_patience: parcel::PIECE_PATIENCE,
            letter: None,
        })
    }

    /// Gives the result of `request`. If it `writes`, it takes effect once.
    pub async fn ask<T: DeserializeOwned>(&mut self, request: &Request, writes: bool) -> Result<T> {
        let body = Bytes::from(to_json(request));
        parcel::check_size(&body)?;
        self.is_farewell = matches!(request, Request::Remove);
        if matches!(request, Request::Read { .. }) {
            self.piece_patience = HOLD_PIECE_PATIENCE;
        }
        let result = loop {
            match self.attempt(&body, writes).await {
                Ok(Attempt::Again) => {}
                Ok(Attempt::Done(result)) => break from_json(&result),
                Err(error) if error.kind() == ErrorKind::Stopped && self.doubt.is_none() => {
                    break self.restore_letter().await.and(Err(error));
                }
                Err(error) => break Err(self.give_up(error)),
            }
        };
        self.unpark();
        result
    }

    /// The error to end with, which says so if a write is unanswered.
    pub fn give_up(&self, cause: Error) -> Error {
        if self.doubt.is_none() {
            return cause;
        }
        self.node.count_unknown_write();
        let doubt = format!("the change at `{}` may or may not have been made", self.host.locality);
        cause.within(doubt).with_unknown_outcome()
    }

    /// Waits while the host is known to be down.
    pub async fn reach_host(&self) -> Result<()> {
        let link = &self.node.link;
        if !link.is_connected() {
            self.host.mark_down();
        }
        match self.asker {
            _ if !self.host.is_down() => Ok(()),
            Asker::Process(process, _) => {
                self.park(Need::Host);
                let reached = process.unless_stopped(self.host.until_up(link)).await;
                self.unpark();
                reached
            }
            Asker::Service if self.host.answers(link).await => Ok(()),
            Asker::Service => Err(self.host.unreachable()),
        }
    }

    /// A message that keeps the host's hold alive, and where to send it.
    pub fn renewal(&self) -> (Subject, Subject) {
        (self.host.subject.clone(), self.reply_subject())
    }

    async fn attempt(&mut self, body: &Bytes, writes: bool) -> Result<Attempt> {
        self.reach_host().await?;
        let was_in_doubt = self.doubt.is_some();
        if let Asker::Process(process, _) = self.asker {
            if writes {
                if process.letter().is_some() {
                    self.letter = Box::pin(process.copy_of_letter()).await?;
                }
                process.settle(None).await?;
            }
            process.check()?;
            process.unpark();
        }
        let number = if writes { self.doubt()? } else { 0 };
        let (parcel, body) = self.node.parcels.pack(&self.node.link, body);
        self.is_remembered = true;
        let asked = self.send(&Ask::Do { number, floor: self.host.floor(), parcel }, &body).await;

        let (mut patience, mut is_reminded) = (PING_PATIENCE, false);
        loop {
            match self.hear(patience).await? {
                Some(Heard::Reply(round, ..) | Heard::Nobody(round)) if round < asked => {}
                Some(Heard::Reply(_, Reply::Done { wrote, parcel }, body)) => {
                    let result = parcel::unpack(&self.node.link, parcel, body, self.piece_patience);
                    let Some(result) = self.patiently(result).await? else {
                        self.host.mark_down();
                        return Ok(Attempt::Again);
                    };
                    self.is_remembered = false;
                    self.resolve(wrote);
                    return Ok(Attempt::Done(result));
                }
                // It was told to wait, so this may answer a late copy of the request.
                Some(Heard::Reply(_, Reply::Failed(_), _)) if writes && self.doubt.is_none() => {
                    return Ok(Attempt::Again);
                }
                Some(Heard::Reply(_, Reply::Failed(failure), _)) => {
                    self.is_remembered = false;
                    let is_certain = !failure.is_outcome_unknown && (failure.is_recorded || !was_in_doubt);
                    let error = failure.into_error(self.node.spec, &self.host.locality);
                    if is_certain {
                        // A copy loop that breaks a rule keeps its earlier rounds.
                        self.resolve(error.failure().is_some());
                    }
                    return Err(error);
                }
                Some(Heard::Reply(_, Reply::Again, _)) => return Ok(Attempt::Again),
                Some(Heard::Reply(_, Reply::Working, _)) => (patience, is_reminded) = (PING_PATIENCE, false),
                Some(Heard::Reply(_, Reply::Waiting(need), _)) => {
                    self.wait_for(need).await?;
                    (patience, is_reminded) = (WAITING_REMINDER, false);
                }
                Some(Heard::Nobody(round)) if round > asked && self.is_farewell => {
                    patience = FAREWELL_PATIENCE
                }
                Some(Heard::Nobody(round)) => {
                    if round == asked && !was_in_doubt {
                        self.resolve(false);
                        self.restore_letter().await?;
                    }
                    self.host.mark_down();
                    return Ok(Attempt::Again);
                }
                silence @ (None | Some(Heard::News)) => {
                    if silence.is_none() && is_reminded {
                        self.host.mark_down();
                    }
                    // A host that was only slow may have answered by the time that it is reached.
                    self.reach_host().await?;
                    self.send(&Ask::Remind { round: asked }, b"").await;
                    (patience, is_reminded) = (PING_PATIENCE, true);
                }
            }
        }
    }

    /// The write's number. From here on it may happen, so a caller that leaves cannot cancel it.
    fn doubt(&mut self) -> Result<i64> {
        if let Some(doubt) = &self.doubt {
            return Ok(doubt.number);
        }
        let mut is_first = false;
        if let Asker::Process(process, _) = self.asker {
            is_first = !process.has_written();
            process.commit_to_writing()?;
        }
        Ok(self.doubt.insert(Doubt { number: self.host.open_number(), is_first }).number)
    }

    fn resolve(&mut self, wrote: bool) {
        let Some(Doubt { number, is_first }) = self.doubt.take() else { return };
        self.host.close_number(number);
        if let (Asker::Process(process, _), true) = (self.asker, is_first && !wrote) {
            process.wrote_nothing();
        }
    }

    /// The process has still had no effect, so it starts again after a crash.
    async fn restore_letter(&mut self) -> Result<()> {
        match (self.asker, self.letter.take()) {
            (Asker::Process(process, _), Some(letter)) => Box::pin(process.restore_letter(letter)).await,
            _ => Ok(()),
        }
    }

    async fn wait_for(&mut self, need: Need) -> Result<()> {
        if matches!(need, Need::Row(table) | Need::Table(table) if table >= self.node.spec.tables.len()) {
            return Err(malformed());
        }
        let was_first = self.doubt.as_ref().is_some_and(|doubt| doubt.is_first);
        self.resolve(false);
        self.restore_letter().await?;
        if let (Asker::Process(process, _), Need::Row(_), true) = (self.asker, need, was_first) {
            process.cancel_if_left();
        }
        self.park(need);
        Ok(())
    }

    fn park(&self, need: Need) {
        if let Asker::Process(process, site) = self.asker {
            process.park(Waiting { site: Some(site), locality: self.host.locality.clone(), need });
        }
    }

    fn unpark(&self) {
        if let Asker::Process(process, _) = self.asker {
            process.unpark();
        }
    }

    /// Gives the message's round.
    async fn send(&mut self, ask: &Ask, body: &[u8]) -> u32 {
        self.round += 1;
        self.node.link.send(self.host.subject.clone(), Some(self.reply_subject()), frame(ask, body)).await;
        self.round
    }

    fn reply_subject(&self) -> Subject {
        let link = &self.node.link;
        link.subjects.node(&link.session, format_args!("{}.{}", self.id, self.round))
    }

    async fn hear(&mut self, patience: Duration) -> Result<Option<Heard>> {
        let heard = self.node.link.timeout(patience, self.mailbox.recv());
        patiently(self.asker, heard).await.map(Option::flatten)
    }

    async fn patiently<T>(&self, event: impl Future<Output = T>) -> Result<T> {
        patiently(self.asker, event).await
    }
}

async fn patiently<T>(asker: Asker<'_>, event: impl Future<Output = T>) -> Result<T> {
    match asker {
        Asker::Process(process, _) => process.unless_stopped(event).await,
        Asker::Service => Ok(event.await),
    }
}

impl Drop for Conversation<'_> {
    fn drop(&mut self) {
        self.node.conversations.lock().remove(&self.id);
        self.doubt.take().inspect(|doubt| self.host.close_number(doubt.number));
        self.unpark();
        if self.is_remembered {
            let (link, (subject, reply)) = (Arc::clone(&self.node.link), self.renewal());
            self.node
                .link
                .spawn(async move { link.send(subject, Some(reply), frame(&Ask::Leave, b"")).await });
        }
    }
}
