//! The calls that a host is serving, as its listener and their handlers share them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::Subject;
use bytes::Bytes;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use tokio::sync::Notify;
use tokio::task::AbortHandle;

use super::doubt::Resolvers;
use crate::cluster::client::router::Client;
use crate::cluster::node::Node;
use crate::cluster::outbox::inbox::Inboxes;
use crate::cluster::transport::wire::{ChunkedBody, Reply, WAITING_REMINDER};
use crate::engine::{Need, ProcessState};
use crate::error::Error;
use crate::value::Loc;

/// Names a call at its host.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct CallId {
    pub session: Arc<str>,
    pub(super) call: u64,
}

/// How long a call is kept while its caller says nothing.
const SILENCE: Duration = WAITING_REMINDER.saturating_mul(5);

/// One `Do`.
pub(crate) struct IncomingRequest {
    pub reply_to: Subject,
    pub round: u32,
    pub number: i64,
    pub floor: i64,
    pub chunked: Option<ChunkedBody>,
    pub body: Bytes,
}

pub(crate) struct ServedCall {
    pub(super) state: Mutex<State>,
    pub(super) request_came: Notify,
}

pub(crate) struct State {
    /// That of the latest `Do`.
    pub(super) round: u32,
    pub(super) stage: Stage,
    /// A `Do` that the process has not looked at.
    pub(super) incoming: Option<IncomingRequest>,
    pub(super) heard_at: Instant,
    pub(super) process: Option<Arc<ProcessState>>,
    pub(super) is_cancelled: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Stage {
    Working,
    Waiting(Need),
    /// It is the caller's turn to speak.
    Listening,
}

impl ServedCall {
    pub fn new(round: u32) -> Self {
        let state = State {
            round,
            stage: Stage::Working,
            incoming: None,
            heard_at: Instant::now(),
            process: None,
            is_cancelled: false,
        };
        Self { state: Mutex::new(state), request_came: Notify::new() }
    }

    pub fn push(&self, incoming: IncomingRequest) {
        let mut state = self.state.lock();
        if incoming.round > state.round {
            (state.round, state.stage, state.heard_at) = (incoming.round, Stage::Working, Instant::now());
            state.incoming = Some(incoming);
            self.request_came.notify_one();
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
    pub fn cancel(&self) {
        let mut state = self.state.lock();
        state.is_cancelled = true;
        state.process.take().inspect(|process| process.stop(cancelled()));
    }

    pub(super) fn is_waiting(&self) -> bool {
        matches!(self.state.lock().stage, Stage::Waiting(_))
    }

    pub fn is_abandoned(&self) -> bool {
        self.state.lock().heard_at.elapsed() > SILENCE
    }
}

pub(super) fn cancelled() -> Error {
    Error::stopped("the caller has left")
}

pub(crate) struct Server {
    pub node: Arc<Node>,
    pub inboxes: Arc<Inboxes>,
    pub resolvers: Arc<Resolvers>,
    /// Its keys come from other nodes, so it has a hasher that they cannot predict.
    pub calls: Mutex<HashMap<CallId, Arc<ServedCall>>>,
    pub listeners: Mutex<FxHashMap<Loc, AbortHandle>>,
}

impl Server {
    pub fn new(client: &Arc<Client>, inboxes: &Arc<Inboxes>) -> Self {
        let (calls, listeners) = Default::default();
        let resolvers = Arc::new(Resolvers::new(client));
        Self { node: Arc::clone(&client.node), inboxes: Arc::clone(inboxes), resolvers, calls, listeners }
    }

    pub fn is_listening(&self, locality: &Loc) -> bool {
        self.listeners.lock().contains_key(locality)
    }

    pub fn cancel_calls(&self, is_unwanted: impl Fn(&CallId, &ServedCall) -> bool) {
        let calls = self.calls.lock().clone();
        calls.iter().filter(|(id, call)| is_unwanted(id, call)).for_each(|(_, call)| call.cancel());
    }
}
