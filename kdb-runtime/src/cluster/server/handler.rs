//! Serves one call: its requests, its waits and its replies.
//!
//! Invariant: a step is tried only in answer to a `Do`. A call that waits keeps
//! its ticket, and when its turn comes it asks the caller to ask again. So a caller
//! that has died takes no row.

use std::sync::Arc;
use std::time::Duration;

use super::calls::{CallId, IncomingRequest, ServedCall, Server, Stage, cancelled};
use super::record::{Answer, Record};
use crate::cluster::node::Node;
use crate::cluster::transport::wire::{self, Failure, Reply, Request, frame, from_json};
use crate::cluster::transport::{PING_TIMEOUT, chunks};
use crate::engine::{Core, Frame, Locality, Need, Next, Owner, Process, ProcessState};
use crate::error::{ErrorKind, Result};
use crate::store::dedup::RequestId;

/// The task that serves a call.
pub(crate) struct RequestHandler {
    pub node: Arc<Node>,
    pub server: Arc<Server>,
    pub core: Arc<Core>,
    pub locality: Arc<Locality>,
    id: CallId,
    call: Arc<ServedCall>,
    /// The one being served.
    incoming: IncomingRequest,
    /// The failure that it ends with is in the locality's records.
    is_recorded: bool,
}

impl RequestHandler {
    /// Lists a new call, with `incoming` as its first request, and serves it on the net's threads.
    pub fn spawn(server: Arc<Server>, locality: Arc<Locality>, id: CallId, incoming: IncomingRequest) {
        let (Ok(core), node) = (server.node.core(), Arc::clone(&server.node)) else { return };
        let call = Arc::new(ServedCall::new(incoming.round));
        server.calls.lock().insert(id.clone(), Arc::clone(&call));
        let handler =
            Self { server, node, core: Arc::clone(&core), locality, id, call, incoming, is_recorded: false };
        core.spawn(handler.run());
    }

    /// Serves the call on this task, with a process that stands for the caller's.
    async fn run(mut self) {
        let opened = self.request(chunks::PIECE_TIMEOUT).await.and_then(|request| match &request {
            Request::Block { here, .. } => Ok((self.core.directory.get(&wire::locality(here)?), request)),
            _ => Ok((Arc::clone(&self.locality), request)),
        });
        let (here, request) = match opened {
            Ok(opened) => opened,
            Err(error) => return self.conclude(Err(error)).await,
        };
        let process = Process::new(&self.core, here, Owner::OtherNode);
        let driver = process.clone();
        let frame = Frame::new(async move {
            let answer = async {
                self.register(process.state())?;
                self.serve(&process, request).await
            };
            let answer = answer.await;
            // Even a fault tells the caller something of what was read.
            let committed = process.await_commits().await;
            self.is_recorded &= committed.is_ok();
            self.conclude(committed.and(answer)).await;
            Ok(Next::Return)
        });
        _ = driver.drive(frame).await;
    }

    fn register(&self, process: &Arc<ProcessState>) -> Result<()> {
        let mut state = self.call.state.lock();
        state.process = Some(Arc::clone(process));
        if state.is_cancelled { Err(cancelled()) } else { Ok(()) }
    }

    /// Reads the body of the latest request.
    pub async fn request(&mut self, timeout: Duration) -> Result<Request> {
        let (chunked, body) = (self.incoming.chunked.take(), std::mem::take(&mut self.incoming.body));
        from_json(&chunks::unpack(&self.node.link, chunked, body, timeout).await.ok_or_else(cancelled)?)
    }

    pub fn request_id(&self) -> RequestId<'_> {
        RequestId { sender: &self.id.session, number: self.incoming.number, floor: self.incoming.floor }
    }

    /// The answer that a record stands for.
    pub fn give(&mut self, record: Record) -> Result<Answer> {
        match record {
            Record::Done(answer) => Ok(answer),
            Record::Failed(error) => {
                self.is_recorded = true;
                Err(error)
            }
            // The caller may not have heard. Once it has, it asks under a new number.
            Record::Waited => {
                self.is_recorded = true;
                Err(cancelled())
            }
        }
    }

    /// What the parked process waits for, or `None` if it is woken before the caller need be told.
    pub async fn lasting_need(&self, process: &ProcessState) -> Result<Option<Need>> {
        /// A caller that has only just asked need not show again that it is alive.
        const MOMENT: Duration = Duration::from_millis(100);
        // If it has been woken already, it has only just asked.
        let need = process.waiting().map_or(Need::Turn, |waiting| waiting.need);
        let is_recent = self.call.state.lock().heard_at.elapsed() < MOMENT;
        if matches!(need, Need::Turn)
            && is_recent
            && let Some(woken) = self.node.link.timeout(MOMENT, process.sleep()).await
        {
            return woken.map(|()| None);
        }
        Ok(Some(need))
    }

    /// Tells the caller what the parked process waits for, and returns once it is woken and asked again.
    pub async fn wait(&mut self, process: &ProcessState, need: Need) -> Result<()> {
        self.enter(Stage::Waiting(need));
        self.reply(&Reply::Waiting(need), b"").await;
        let woken = async { process.sleep().await.map(|()| None) };
        let asked = async { Ok(Some(self.next_request().await)) };
        if let Some(incoming) = futures_lite::future::or(asked, woken).await? {
            self.incoming = incoming;
            process.unpark();
            return Ok(());
        }
        self.enter(Stage::Listening);
        self.reply(&Reply::Again, b"").await;
        self.call.renew();
        self.listen(process, PING_TIMEOUT).await.inspect_err(|_| {
            // Each of a dead node's waiters would otherwise hold up the others in turn.
            if process.check().is_ok() {
                self.server.cancel_calls(|id, call| id.session == self.id.session && call.is_waiting());
            }
        })
    }

    /// Answers, and waits for the caller's next request for as long as it renews within `lease`.
    pub async fn answer_and_listen(
        &mut self,
        process: &ProcessState,
        answer: Answer,
        lease: Duration,
    ) -> Result<()> {
        self.enter(Stage::Listening);
        // The lease runs from the caller's last word, or a dead one's queued holds would each get their own.
        self.answer(answer).await;
        self.listen(process, lease).await
    }

    async fn listen(&mut self, process: &ProcessState, timeout: Duration) -> Result<()> {
        loop {
            let left =
                timeout.checked_sub(self.call.state.lock().heard_at.elapsed()).ok_or_else(cancelled)?;
            if let Some(incoming) =
                process.unless_stopped(self.node.link.timeout(left, self.next_request())).await?
            {
                self.incoming = incoming;
                return Ok(());
            }
        }
    }

    async fn next_request(&self) -> IncomingRequest {
        loop {
            if let Some(incoming) = self.call.state.lock().incoming.take() {
                return incoming;
            }
            self.call.request_came.notified().await;
        }
    }

    /// Unless a later `Do` has come, which is then the one that a reminder asks about.
    fn enter(&self, stage: Stage) {
        let mut state = self.call.state.lock();
        if state.round == self.incoming.round {
            state.stage = stage;
        }
    }

    async fn conclude(self, answer: Result<Answer>) {
        /// Keeps a caller from asking in a tight loop while a locality is being added or removed.
        const PAUSE: Duration = Duration::from_millis(20);
        let sendable = |answer: Answer| match chunks::check_size(answer.json.as_bytes()) {
            Err(error) if answer.wrote => Err(error.with_unknown_outcome()),
            checked => checked.map(|()| answer),
        };
        let reply = match answer.and_then(sendable) {
            Ok(answer) => return self.answer(answer).await,
            Err(error) if error.kind() == ErrorKind::Stopped => {
                if self.is_recorded {
                    self.reply(&Reply::Waiting(Need::Turn), b"").await;
                }
                self.node.link.sleep(PAUSE).await;
                Reply::Again
            }
            Err(error) => Reply::Failed(Failure {
                is_recorded: self.is_recorded,
                ..Failure::of(&error, self.node.compiled)
            }),
        };
        // First, so that the next `Do` begins a new call.
        self.leave();
        self.reply(&reply, b"").await;
    }

    async fn answer(&self, Answer { wrote, json }: Answer) {
        let (chunked, body) = self.node.bodies.pack(&self.node.link, &json.into());
        self.reply(&Reply::Done { wrote, chunked }, &body).await;
    }

    async fn reply(&self, reply: &Reply, body: &[u8]) {
        self.node.link.send(self.incoming.reply_to.clone(), None, frame(reply, body)).await;
    }

    pub fn leave(&self) {
        let mut calls = self.server.calls.lock();
        if calls.get(&self.id).is_some_and(|call| Arc::ptr_eq(call, &self.call)) {
            calls.remove(&self.id);
        }
    }
}

impl Drop for RequestHandler {
    fn drop(&mut self) {
        self.leave();
    }
}
