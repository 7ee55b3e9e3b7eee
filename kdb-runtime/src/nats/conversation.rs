//! Asks a locality's host for one step, through lost messages, waits and restarts.
//!
//! Invariant: a write keeps its number for as long as it may have happened. So
//! however often it is sent, the host finds its record or performs it once.

use std::sync::Arc;
use std::time::Duration;

use async_nats::Subject;
use bytes::Bytes;
use serde::de::DeserializeOwned;
use tokio::sync::mpsc;

use super::host::Host;
use super::link::PING_PATIENCE;
use super::wire::{Ask, Reply, Request, frame, from_json, malformed, to_json};
use super::{Node, parcel};
use crate::error::{Error, ErrorKind, Result};
use crate::net::Process;
use crate::net::process::{Need, Waiting};
use crate::spec::Site;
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
        })
    }

    /// Gives the result of `request`. If it `writes`, it takes effect once.
    pub async fn ask<T: DeserializeOwned>(&mut self, request: &Request, writes: bool) -> Result<T> {
        let body = Bytes::from(to_json(request));
        parcel::check_size(&body)?;
        self.is_farewell = matches!(request, Request::Remove);
        let result = loop {
            match self.attempt(&body, writes).await {
                Ok(Attempt::Again) => {}
                Ok(Attempt::Done(result)) => break from_json(&result),
                Err(error) => break Err(error),
            }
        };
        self.unpark();
        result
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
            Asker::Service => {
                let doubt =
                    if self.doubt.is_some() { "; the change may or may not have been made" } else { "" };
                let problem = format!("the host of `{}` does not answer{doubt}", self.host.locality);
                Err(Error::new(ErrorKind::Unreachable, problem))
            }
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
                    let Some(result) = self.patiently(parcel::unpack(&self.node.link, parcel, body)).await?
                    else {
                        return Ok(Attempt::Again);
                    };
                    self.is_remembered = false;
                    self.resolve(wrote);
                    return Ok(Attempt::Done(result));
                }
                Some(Heard::Reply(_, Reply::Failed(failure), _)) => {
                    self.is_remembered = false;
                    return Err(failure.into_error(self.node.spec, &self.host.locality));
                }
                Some(Heard::Reply(_, Reply::Again, _)) => return Ok(Attempt::Again),
                Some(Heard::Reply(_, Reply::Working, _)) => (patience, is_reminded) = (PING_PATIENCE, false),
                Some(Heard::Reply(_, Reply::Waiting(need), _)) => {
                    self.wait_for(need)?;
                    (patience, is_reminded) = (WAITING_REMINDER, false);
                }
                Some(Heard::Nobody(round)) if round > asked && self.is_farewell => {
                    patience = FAREWELL_PATIENCE
                }
                Some(Heard::Nobody(round)) => {
                    if round == asked && !was_in_doubt {
                        self.resolve(false);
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

    fn wait_for(&mut self, need: Need) -> Result<()> {
        if matches!(need, Need::Row(table) | Need::Table(table) if table >= self.node.spec.tables.len()) {
            return Err(malformed());
        }
        let was_first = self.doubt.as_ref().is_some_and(|doubt| doubt.is_first);
        self.resolve(false);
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
