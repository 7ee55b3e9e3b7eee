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
use tokio::task::AbortHandle;

use super::host::Host;
use super::router::{Client, Event};
use crate::cluster::transport::wire::{
    Ask, HOLD_LEASE, HOLD_PIECE_TIMEOUT, Reply, Request, WAITING_REMINDER, frame, from_json, malformed,
    to_json,
};
use crate::cluster::transport::{PING_TIMEOUT, chunks};
use crate::engine::locality::commit;
use crate::engine::locality::first_effect::{self, Reversal};
use crate::engine::{Need, ProcessState};
use crate::error::{Error, ErrorKind, Result, Site};
use crate::value::Loc;

/// How long a host may take to put away the file of a locality that it has given up.
const REMOVAL_TIMEOUT: Duration = Duration::from_secs(10);

/// Who asks.
#[derive(Clone, Copy)]
pub(crate) enum Caller<'a> {
    /// It waits while the host is down.
    Process(&'a ProcessState, &'static Site),
    /// It fails instead.
    Service,
}

pub(crate) struct RemoteCall<'c> {
    client: &'c Client,
    pub host: Arc<Host>,
    caller: Caller<'c>,
    id: u64,
    events: mpsc::UnboundedReceiver<Event>,
    /// Counts the messages sent, so that a late reply is known for what it answers.
    round: u32,
    /// The write whose outcome is unknown.
    unanswered: Option<UnansweredWrite>,
    /// Whether the host may be keeping a ticket or a hold for it.
    pub is_remembered: bool,
    /// The request makes the host stop listening, which it does before it replies.
    is_removal: bool,
    piece_timeout: Duration,
    /// Set while this write counts as the first effect of a process that would otherwise be started again.
    reversal: Option<Reversal>,
}

pub(crate) struct Renewals(AbortHandle);

impl Drop for Renewals {
    fn drop(&mut self) {
        self.0.abort();
    }
}

struct UnansweredWrite {
    number: i64,
    /// The process had written nothing before, so it can be cancelled again if this has no effect.
    is_first: bool,
}

/// How one `Do` ends.
enum Attempt {
    Done(Bytes),
    Again,
}

impl<'c> RemoteCall<'c> {
    pub fn new(client: &'c Client, at: &Loc, caller: Caller<'c>) -> Result<Self> {
        let host = client.host(at)?;
        let (sender, events) = mpsc::unbounded_channel();
        let id = client.last_call.add();
        client.calls.lock().insert(id, (Arc::clone(&host), sender));
        Ok(Self {
            client,
            host,
            caller,
            id,
            events,
            round: 0,
            unanswered: None,
            is_remembered: false,
            is_removal: false,
            piece_timeout: chunks::PIECE_TIMEOUT,
            reversal: None,
        })
    }

    /// Gives the result of `request`. If it `writes`, it takes effect once.
    pub async fn ask<T: DeserializeOwned>(&mut self, request: &Request, writes: bool) -> Result<T> {
        let body = Bytes::from(to_json(request));
        chunks::check_size(&body)?;
        self.is_removal = matches!(request, Request::Remove);
        if matches!(request, Request::Read { .. } | Request::Part { .. }) {
            self.piece_timeout = HOLD_PIECE_TIMEOUT;
        }
        let result = loop {
            match self.attempt(&body, writes).await {
                Ok(Attempt::Again) => {}
                Ok(Attempt::Done(result)) => break from_json(&result),
                Err(error) if error.kind() == ErrorKind::Stopped && self.unanswered.is_none() => {
                    break self.reverse_first_effect().await.and(Err(error));
                }
                Err(error) => break Err(self.give_up(error)),
            }
        };
        self.unpark();
        result
    }

    /// The error to end with, which says so if a write is unanswered.
    fn give_up(&self, cause: Error) -> Error {
        if self.unanswered.is_none() {
            return cause;
        }
        self.client.node.count_unknown_write();
        let outcome = format!("the change at `{}` may or may not have been made", self.host.locality);
        cause.within(outcome).with_unknown_outcome()
    }

    /// Waits while the host is known to be down.
    async fn reach_host(&self) -> Result<()> {
        let link = &self.client.node.link;
        if !link.is_connected() {
            self.host.mark_down();
        }
        match self.caller {
            _ if !self.host.is_down() => Ok(()),
            Caller::Process(process, _) => {
                self.park(Need::Host);
                let reached = process.unless_stopped(self.host.until_up(link)).await;
                self.unpark();
                reached
            }
            Caller::Service if self.host.answers(link).await => Ok(()),
            Caller::Service => Err(self.host.unreachable()),
        }
    }

    /// Keeps alive the hold that its last request has taken, until the result is dropped.
    pub fn renew_hold(&mut self) -> Renewals {
        self.is_remembered = true;
        let (link, (subject, reply)) = (Arc::clone(&self.client.node.link), self.subjects());
        Renewals(self.client.node.link.spawn(async move {
            loop {
                link.sleep(HOLD_LEASE / 4).await;
                link.send(subject.clone(), Some(reply.clone()), frame(&Ask::Renew, b"")).await;
            }
        }))
    }

    /// From now on it fails while the host is down, and parks no process.
    pub fn stop_waiting_for_host(&mut self) {
        self.caller = Caller::Service;
    }

    /// Where to send a message of this round, and where its reply is to go.
    fn subjects(&self) -> (Subject, Subject) {
        let link = &self.client.node.link;
        (
            self.host.subject.clone(),
            link.subjects.node(&link.session, format_args!("{}.{}", self.id, self.round)),
        )
    }

    async fn attempt(&mut self, body: &Bytes, writes: bool) -> Result<Attempt> {
        self.reach_host().await?;
        let was_unanswered = self.unanswered.is_some();
        if let Caller::Process(process, _) = self.caller {
            if writes {
                let core = self.client.node.core()?;
                if process.is_restartable() {
                    self.reversal = Box::pin(first_effect::reversal(&core, process)).await?;
                }
                commit::await_commits(&core, process, None).await?;
            }
            process.check()?;
            process.unpark();
        }
        let number = if writes { self.number()? } else { 0 };
        let (chunked, body) = self.client.node.bodies.pack(&self.client.node.link, body);
        self.is_remembered = true;
        let asked = self.send(&Ask::Do { number, floor: self.host.floor(), chunked }, &body).await;

        let (mut timeout, mut is_reminded) = (PING_TIMEOUT, false);
        loop {
            match self.hear(timeout).await? {
                Some(Event::Reply(round, ..) | Event::Nobody(round)) if round < asked => {}
                Some(Event::Reply(_, Reply::Done { wrote, chunked }, body)) => {
                    let result = chunks::unpack(&self.client.node.link, chunked, body, self.piece_timeout);
                    let Some(result) = unless_stopped(self.caller, result).await? else {
                        self.host.mark_down();
                        return Ok(Attempt::Again);
                    };
                    self.is_remembered = false;
                    self.resolve(wrote);
                    return Ok(Attempt::Done(result));
                }
                // It was told to wait, so this may answer a late copy of the request.
                Some(Event::Reply(_, Reply::Failed(_), _)) if writes && self.unanswered.is_none() => {
                    return Ok(Attempt::Again);
                }
                Some(Event::Reply(_, Reply::Failed(failure), _)) => {
                    self.is_remembered = false;
                    let is_certain = !failure.is_outcome_unknown && (failure.is_recorded || !was_unanswered);
                    let error = failure.into_error(self.client.node.compiled, &self.host.locality);
                    if is_certain {
                        // A copy loop that breaks a rule keeps its earlier rounds.
                        self.resolve(error.failure().is_some());
                    }
                    return Err(error);
                }
                Some(Event::Reply(_, Reply::Again, _)) => return Ok(Attempt::Again),
                Some(Event::Reply(_, Reply::Working, _)) => (timeout, is_reminded) = (PING_TIMEOUT, false),
                Some(Event::Reply(_, Reply::Waiting(need), _)) => {
                    self.wait_for(need).await?;
                    (timeout, is_reminded) = (WAITING_REMINDER, false);
                }
                Some(Event::Nobody(round)) if round > asked && self.is_removal => timeout = REMOVAL_TIMEOUT,
                Some(Event::Nobody(round)) => {
                    if round == asked && !was_unanswered {
                        self.resolve(false);
                        self.reverse_first_effect().await?;
                    }
                    self.host.mark_down();
                    return Ok(Attempt::Again);
                }
                silence @ (None | Some(Event::News)) => {
                    if silence.is_none() && is_reminded {
                        self.host.mark_down();
                    }
                    // A host that was only slow may have answered by the time that it is reached.
                    self.reach_host().await?;
                    self.send(&Ask::Remind { round: asked }, b"").await;
                    (timeout, is_reminded) = (PING_TIMEOUT, true);
                }
            }
        }
    }

    /// The write's number. From here on it may happen, so a caller that leaves cannot cancel it.
    fn number(&mut self) -> Result<i64> {
        if let Some(unanswered) = &self.unanswered {
            return Ok(unanswered.number);
        }
        let mut is_first = false;
        if let Caller::Process(process, _) = self.caller {
            is_first = !process.has_written();
            process.begin_writing()?;
        }
        Ok(self.unanswered.insert(UnansweredWrite { number: self.host.open_number(), is_first }).number)
    }

    fn resolve(&mut self, wrote: bool) {
        let Some(UnansweredWrite { number, is_first }) = self.unanswered.take() else { return };
        self.host.close_number(number);
        if let (Caller::Process(process, _), true) = (self.caller, is_first && !wrote) {
            process.wrote_nothing();
        }
    }

    /// The process has still had no effect, so it starts again after a crash.
    async fn reverse_first_effect(&mut self) -> Result<()> {
        match (self.caller, self.reversal.take()) {
            (Caller::Process(process, _), Some(reversal)) => {
                Box::pin(first_effect::reverse(&*self.client.node.core()?, process, reversal)).await
            }
            _ => Ok(()),
        }
    }

    async fn wait_for(&mut self, need: Need) -> Result<()> {
        let tables = self.client.node.compiled.spec.tables;
        if matches!(need, Need::Row(table) | Need::Table(table) if table >= tables.len()) {
            return Err(malformed());
        }
        let was_first = self.unanswered.as_ref().is_some_and(|unanswered| unanswered.is_first);
        self.resolve(false);
        self.reverse_first_effect().await?;
        if let (Caller::Process(process, _), Need::Row(_), true) = (self.caller, need, was_first) {
            process.cancel_if_left();
        }
        self.park(need);
        Ok(())
    }

    fn park(&self, need: Need) {
        if let Caller::Process(process, site) = self.caller {
            process.park(Some(site), &self.host.locality, need);
        }
    }

    fn unpark(&self) {
        if let Caller::Process(process, _) = self.caller {
            process.unpark();
        }
    }

    /// Gives the message's round.
    async fn send(&mut self, ask: &Ask, body: &[u8]) -> u32 {
        self.round += 1;
        let (subject, reply) = self.subjects();
        self.client.node.link.send(subject, Some(reply), frame(ask, body)).await;
        self.round
    }

    async fn hear(&mut self, timeout: Duration) -> Result<Option<Event>> {
        let heard = self.client.node.link.timeout(timeout, self.events.recv());
        unless_stopped(self.caller, heard).await.map(Option::flatten)
    }
}

async fn unless_stopped<T>(caller: Caller<'_>, event: impl Future<Output = T>) -> Result<T> {
    match caller {
        Caller::Process(process, _) => process.unless_stopped(event).await,
        Caller::Service => Ok(event.await),
    }
}

impl Drop for RemoteCall<'_> {
    fn drop(&mut self) {
        self.client.calls.lock().remove(&self.id);
        self.unanswered.take().inspect(|unanswered| self.host.close_number(unanswered.number));
        self.unpark();
        if self.is_remembered {
            let (link, (subject, reply)) = (Arc::clone(&self.client.node.link), self.subjects());
            let leave = async move { link.send(subject, Some(reply), frame(&Ask::Leave, b"")).await };
            self.client.node.link.spawn(leave);
        }
    }
}

/// Asks for something that no process waits for, so it fails while the host is down.
pub(crate) async fn ask<T: DeserializeOwned>(client: &Client, at: &Loc, request: &Request) -> Result<T> {
    let writes = matches!(request, Request::Import { .. } | Request::Remove | Request::Call { .. });
    let mut call = RemoteCall::new(client, at, Caller::Service)?;
    let answer = client.node.link.unless_closed(call.ask(request, writes)).await;
    answer.unwrap_or_else(|| Err(call.give_up(Error::closed())))
}
