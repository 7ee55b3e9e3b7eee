//! A conversation as its host sees it.
//!
//! Invariant: a step is tried only in answer to a `Do`. A visit that waits keeps
//! its seat, and when its turn comes it asks the caller to ask again. So a caller
//! that has died takes no row.

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::Subject;
use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::conversation::WAITING_REMINDER;
use super::link::PING_PATIENCE;
use super::reception::Visitor;
use super::record::Record;
use super::wire::{Failure, Parcel, Reply, Request, frame, from_json};
use super::{Node, parcel};
use crate::error::{Error, ErrorKind, Result};
use crate::net::process::Need;
use crate::net::{Core, Locality, Process};
use crate::store::ledger::Stamp;

/// How long a visit is kept while its caller says nothing.
const SILENCE: Duration = WAITING_REMINDER.saturating_mul(5);

/// One `Do`.
pub(super) struct Errand {
    pub reply_to: Subject,
    pub round: u32,
    pub number: i64,
    pub floor: i64,
    pub parcel: Option<Parcel>,
    pub body: Bytes,
}

/// The part of a visit that the reception sees.
pub(super) struct Visit {
    state: Mutex<State>,
    errand_came: Notify,
}

struct State {
    /// That of the latest `Do`.
    round: u32,
    stage: Stage,
    /// A `Do` that the guest has not looked at.
    errand: Option<Errand>,
    heard_at: Instant,
    guest: Option<Process>,
    is_dismissed: bool,
}

#[derive(Clone, Copy)]
enum Stage {
    Working,
    Waiting(Need),
    /// It is the caller's turn to speak.
    Listening,
}

impl Visit {
    pub fn begin(node: &Arc<Node>, locality: &Arc<Locality>, visitor: Visitor, errand: Errand) {
        let Some(core) = node.core() else { return };
        let state = State {
            round: errand.round,
            stage: Stage::Working,
            errand: None,
            heard_at: Instant::now(),
            guest: None,
            is_dismissed: false,
        };
        let visit = Arc::new(Self { state: Mutex::new(state), errand_came: Notify::new() });
        node.visits.lock().insert(visitor.clone(), Arc::clone(&visit));
        let (node, locality) = (Arc::clone(node), Arc::clone(locality));
        let guest =
            Guest { node, core: Arc::clone(&core), locality, visitor, visit, errand, is_recorded: false };
        core.spawn(guest.attend());
    }

    pub fn bring(&self, errand: Errand) {
        let mut state = self.state.lock();
        if errand.round > state.round {
            (state.round, state.stage, state.heard_at) = (errand.round, Stage::Working, Instant::now());
            state.errand = Some(errand);
            self.errand_came.notify_one();
        }
    }

    pub fn remind(&self, round: u32) -> Reply {
        let mut state = self.state.lock();
        state.heard_at = Instant::now();
        match state.stage {
            Stage::Working if round == state.round => Reply::Working,
            Stage::Waiting(need) if round == state.round => Reply::Waiting(need),
            _ => Reply::Again,
        }
    }

    pub fn renew(&self) {
        self.state.lock().heard_at = Instant::now();
    }

    /// Ends it between steps. A caller that is still there asks again.
    pub fn dismiss(&self) {
        let mut state = self.state.lock();
        state.is_dismissed = true;
        state.guest.take().inspect(|guest| guest.stop(dismissed()));
    }

    fn is_waiting(&self) -> bool {
        matches!(self.state.lock().stage, Stage::Waiting(_))
    }

    pub fn is_forsaken(&self) -> bool {
        self.state.lock().heard_at.elapsed() > SILENCE
    }
}

fn dismissed() -> Error {
    Error::stopped("the caller has left")
}

/// A result, as JSON.
pub(super) struct Answer {
    pub wrote: bool,
    pub json: String,
}

/// The task that serves a visit.
pub(super) struct Guest {
    pub node: Arc<Node>,
    pub core: Arc<Core>,
    pub locality: Arc<Locality>,
    visitor: Visitor,
    visit: Arc<Visit>,
    /// The one being served.
    errand: Errand,
    /// The failure that it ends with is in the locality's records.
    is_recorded: bool,
}

impl Guest {
    async fn attend(mut self) {
        let request = match self.request(parcel::PIECE_PATIENCE).await {
            Ok(request) => request,
            Err(error) => return self.conclude(Err(error)).await,
        };
        let here = match &request {
            Request::Block { here, .. } => super::wire::locality(here),
            _ => Ok(self.locality.name.clone()),
        };
        let here = match here {
            Ok(here) => here,
            Err(error) => return self.conclude(Err(error)).await,
        };
        let core = Arc::clone(&self.core);
        let serve = move |process: Process| async move {
            let answer = async {
                self.introduce(&process)?;
                self.serve(&process, request).await
            };
            let answer = answer.await;
            // Even a fault tells the caller something of what was read.
            let settled = process.settle(None).await;
            self.is_recorded &= settled.is_ok();
            self.conclude(settled.and(answer)).await;
        };
        core.as_guest(&here, serve).await;
    }

    fn introduce(&self, process: &Process) -> Result<()> {
        let mut state = self.visit.state.lock();
        state.guest = Some(process.clone());
        if state.is_dismissed { Err(dismissed()) } else { Ok(()) }
    }

    /// Reads the body of the errand.
    pub async fn request(&mut self, patience: Duration) -> Result<Request> {
        let (parcel, body) = (self.errand.parcel.take(), std::mem::take(&mut self.errand.body));
        from_json(&parcel::unpack(&self.node.link, parcel, body, patience).await.ok_or_else(dismissed)?)
    }

    pub fn stamp(&self) -> Stamp<'_> {
        Stamp { sender: &self.visitor.session, number: self.errand.number, floor: self.errand.floor }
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
                Err(dismissed())
            }
        }
    }

    /// What the parked process waits for, or `None` if it is woken before the caller need be told.
    pub async fn lasting_need(&self, process: &Process) -> Result<Option<Need>> {
        /// A caller that has only just asked need not show again that it is alive.
        const MOMENT: Duration = Duration::from_millis(100);
        // If it has been woken already, it has only just asked.
        let need = process.waiting().map_or(Need::Turn, |waiting| waiting.need);
        let is_recent = self.visit.state.lock().heard_at.elapsed() < MOMENT;
        if matches!(need, Need::Turn)
            && is_recent
            && let Some(woken) = self.node.link.timeout(MOMENT, process.sleep()).await
        {
            return woken.map(|()| None);
        }
        Ok(Some(need))
    }

    /// Tells the caller what the parked process waits for, and returns once it is woken and asked again.
    pub async fn wait(&mut self, process: &Process, need: Need) -> Result<()> {
        self.enter(Stage::Waiting(need));
        self.say(&Reply::Waiting(need), b"").await;
        let woken = async { process.sleep().await.map(|()| None) };
        let asked = async { Ok(Some(self.next_errand().await)) };
        if let Some(errand) = futures_lite::future::or(asked, woken).await? {
            self.errand = errand;
            process.unpark();
            return Ok(());
        }
        self.enter(Stage::Listening);
        self.say(&Reply::Again, b"").await;
        self.visit.renew();
        self.listen(process, PING_PATIENCE).await.inspect_err(|_| {
            // Each of a dead node's waiters would otherwise hold up the others in turn.
            if process.check().is_ok() {
                self.node.dismiss_visits(|visitor, visit| {
                    visitor.session == self.visitor.session && visit.is_waiting()
                });
            }
        })
    }

    /// Answers, and waits for the caller's next errand for as long as it renews within `lease`.
    pub async fn answer_and_listen(
        &mut self,
        process: &Process,
        answer: Answer,
        lease: Duration,
    ) -> Result<()> {
        self.enter(Stage::Listening);
        // The lease runs from the caller's last word, or a dead one's queued holds would each get their own.
        self.answer(answer).await;
        self.listen(process, lease).await
    }

    async fn listen(&mut self, process: &Process, patience: Duration) -> Result<()> {
        loop {
            let left =
                patience.checked_sub(self.visit.state.lock().heard_at.elapsed()).ok_or_else(dismissed)?;
            if let Some(errand) =
                process.unless_stopped(self.node.link.timeout(left, self.next_errand())).await?
            {
                self.errand = errand;
                return Ok(());
            }
        }
    }

    async fn next_errand(&self) -> Errand {
        loop {
            if let Some(errand) = self.visit.state.lock().errand.take() {
                return errand;
            }
            self.visit.errand_came.notified().await;
        }
    }

    /// Unless a later `Do` has come, which is then the one that a reminder asks about.
    fn enter(&self, stage: Stage) {
        let mut state = self.visit.state.lock();
        if state.round == self.errand.round {
            state.stage = stage;
        }
    }

    async fn conclude(self, answer: Result<Answer>) {
        /// Keeps a caller from asking in a tight loop while a locality is being added or removed.
        const PAUSE: Duration = Duration::from_millis(20);
        let sendable = |answer: Answer| match parcel::check_size(answer.json.as_bytes()) {
            Err(error) if answer.wrote => Err(error.with_unknown_outcome()),
            checked => checked.map(|()| answer),
        };
        let reply = match answer.and_then(sendable) {
            Ok(answer) => return self.answer(answer).await,
            Err(error) if error.kind() == ErrorKind::Stopped => {
                if self.is_recorded {
                    self.say(&Reply::Waiting(Need::Turn), b"").await;
                }
                self.node.link.sleep(PAUSE).await;
                Reply::Again
            }
            Err(error) => Reply::Failed(Failure {
                is_recorded: self.is_recorded,
                ..Failure::of(&error, self.node.spec)
            }),
        };
        // First, so that the next `Do` begins a new visit.
        self.leave();
        self.say(&reply, b"").await;
    }

    async fn answer(&self, Answer { wrote, json }: Answer) {
        let (parcel, body) = self.node.parcels.pack(&self.node.link, &json.into());
        self.say(&Reply::Done { wrote, parcel }, &body).await;
    }

    async fn say(&self, reply: &Reply, body: &[u8]) {
        self.node.link.send(self.errand.reply_to.clone(), None, frame(reply, body)).await;
    }

    fn leave(&self) {
        let mut visits = self.node.visits.lock();
        if visits.get(&self.visitor).is_some_and(|visit| Arc::ptr_eq(visit, &self.visit)) {
            visits.remove(&self.visitor);
        }
    }
}

impl Drop for Guest {
    fn drop(&mut self) {
        self.leave();
    }
}

impl Node {
    pub(super) fn dismiss_visits(&self, is_unwanted: impl Fn(&Visitor, &Visit) -> bool) {
        let visits = self.visits.lock();
        let unwanted: Vec<_> = visits
            .iter()
            .filter(|(visitor, visit)| is_unwanted(visitor, visit))
            .map(|(_, visit)| Arc::clone(visit))
            .collect();
        drop(visits);
        unwanted.iter().for_each(|visit| visit.dismiss());
    }
}
