//! The part of a block with no place that is at another node: one request for each action, under a hold.

use std::sync::Arc;

use async_trait::async_trait;

use super::call::{Caller, RemoteCall, Renewals};
use super::join::{feed, inputs_in_memory};
use super::router::Client;
use crate::cluster::transport::wire::{PartAnswer, PartStep, Request, SavepointChange, malformed};
use crate::engine::action::choices::Retry;
use crate::engine::action::join::StoredSource;
use crate::engine::action::join_inputs::Holder;
use crate::engine::action::{Halt, Join, Wait, WaitKey, Watch};
use crate::engine::remote::RemotePart;
use crate::engine::{Core, Need, ProcessState};
use crate::error::{Error, ErrorKind, Result, Site};
use crate::spec::Action;
use crate::store::Sink;
use crate::store::intent::Intent;
use crate::value::{Cells, Encode, Loc, Stored};

pub(crate) struct Part<'p> {
    client: &'p Client,
    core: Arc<Core>,
    process: &'p ProcessState,
    call: RemoteCall<'p>,
    _renewals: Renewals,
    token: u64,
    sequence: u64,
    /// What the host has yet to hear.
    unsent: Vec<SavepointChange>,
    /// Whether it had written when each open savepoint began.
    savepoints: Vec<bool>,
    has_written: bool,
    has_hidden_writes: bool,
    /// Its host has ended the hold with a fault, and so needs to confirm nothing.
    has_faulted: bool,
}

impl<'p> Part<'p> {
    pub async fn hold(
        client: &'p Client,
        process: &'p ProcessState,
        site: &'static Site,
        at: &Loc,
    ) -> Result<Self> {
        let mut call = RemoteCall::new(client, at, Caller::Process(process, site))?;
        let token = call.ask(&Request::Enter { waits: true }, false).await?;
        // With other locks held, it must not wait for a host.
        call.stop_waiting_for_host();
        Self::new(client, process, call, token)
    }

    pub fn try_hold(client: &'p Client, process: &'p ProcessState, at: &Loc) -> Result<Option<Self>> {
        let mut call = RemoteCall::new(client, at, Caller::Service)?;
        if call.host.is_down() {
            return Ok(None);
        }
        let entered = process.unless_stopped(call.ask(&Request::Enter { waits: false }, false));
        match client.node.core()?.executor.block_in_place(entered)? {
            Ok(Some(token)) => Self::new(client, process, call, token).map(Some),
            Err(error) if error.kind() != ErrorKind::Unreachable => Err(error),
            Ok(None) | Err(_) => Ok(None),
        }
    }

    fn new(
        client: &'p Client,
        process: &'p ProcessState,
        mut call: RemoteCall<'p>,
        token: u64,
    ) -> Result<Self> {
        let (core, _renewals) = (client.node.core()?, call.renew_hold());
        let (sequence, unsent, savepoints, has_written, has_hidden_writes, has_faulted) = Default::default();
        Ok(Self {
            client,
            core,
            process,
            call,
            _renewals,
            token,
            sequence,
            unsent,
            savepoints,
            has_written,
            has_hidden_writes,
            has_faulted,
        })
    }

    async fn ask(&mut self, step: PartStep) -> Result<PartAnswer> {
        let keeps_hold = !matches!(step, PartStep::Release | PartStep::Watch(_) | PartStep::Commit);
        self.sequence += 1;
        let savepoints = std::mem::take(&mut self.unsent);
        let request = Request::Part { token: self.token, sequence: self.sequence, savepoints, step };
        match self.call.ask::<Option<PartAnswer>>(&request, false).await {
            Ok(Some(answer)) => {
                self.call.is_remembered = keeps_hold;
                self.has_written = answer.has_written;
                self.has_hidden_writes |= answer.has_hidden_writes;
                Ok(answer)
            }
            Err(error) if error.kind() != ErrorKind::Unreachable => {
                self.has_faulted = true;
                Err(error)
            }
            Ok(None) | Err(_) => Err(Error::moved()),
        }
    }

    fn step(&mut self, step: PartStep) -> Result<PartAnswer> {
        let (executor, process) = (self.core.executor.clone(), self.process);
        executor.block_in_place(process.unless_stopped(self.ask(step)))?
    }

    /// For a step that may find a table missing.
    fn step_or_wait(&mut self, step: PartStep) -> Result<PartAnswer, Halt> {
        let mut answer = self.step(step)?;
        match answer.wait.take() {
            None => Ok(answer),
            Some((need @ Need::Table(table), watches)) if table < self.core.spec().tables.len() => {
                Err(Halt::Wait(Box::new(Wait { need, key: WaitKey::Table(table), watches })))
            }
            Some(_) => Err(malformed().into()),
        }
    }
}

impl Holder for Part<'_> {
    fn fetch(&mut self, join: &Join<'_>, source: &StoredSource, limit: i64) -> Result<Option<Vec<Stored>>> {
        let (action, arguments) = (self.client.position(join.action), Cells::of(join.arguments));
        let cells =
            self.step(PartStep::Fetch { action, source: source.position, arguments, limit })?.rows.pop();
        let is_fit = |cells: &Cells| cells.has_shape(join.sources[source.position].shape);
        cells.map(|cells| if is_fit(&cells) { Ok(cells.0) } else { Err(malformed()) }).transpose()
    }

    fn run(&mut self, join: &Join<'_>, fetched: Vec<(usize, Vec<Stored>)>, sink: Sink<'_>) -> Result<()> {
        let mut inputs = inputs_in_memory(join);
        fetched.into_iter().for_each(|(source, cells)| inputs[source] = Some(Cells(cells)));
        let (action, arguments) = (self.client.position(join.action), Cells::of(join.arguments));
        feed(&self.step(PartStep::Join { action, arguments, inputs })?.rows, sink)
    }
}

#[async_trait]
impl RemotePart for Part<'_> {
    fn locality(&self) -> &Loc {
        &self.call.host.locality
    }

    fn has_written(&self) -> bool {
        self.has_written
    }

    fn has_hidden_writes(&self) -> bool {
        self.has_hidden_writes
    }

    fn savepoint(&mut self) {
        self.savepoints.push(self.has_written);
        self.unsent.push(SavepointChange::Open);
    }

    fn end_savepoint(&mut self, keeps: bool) {
        let had_written = self.savepoints.pop().unwrap_or(false);
        self.has_written &= keeps || had_written;
        if self.unsent.pop_if(|last| *last == SavepointChange::Open).is_none() {
            self.unsent.push(if keeps { SavepointChange::Keep } else { SavepointChange::Undo });
        }
    }

    fn perform(
        &mut self,
        action: &'static Action,
        arguments: &dyn Encode,
        retry: Option<Retry>,
        sink: Sink<'_>,
    ) -> Result<Option<i64>, Halt> {
        let (action, arguments) = (self.client.position(action), Cells::of(arguments));
        let answer = self.step_or_wait(PartStep::Act { action, arguments, retry })?;
        Ok(feed(&answer.rows, sink).map(|()| answer.number)?)
    }

    fn size(&mut self, join: &Join<'_>, holder: usize) -> Result<i64, Halt> {
        let sources = join.sources_at(holder).map(|source| source.position).collect();
        let answer =
            self.step_or_wait(PartStep::Size { action: self.client.position(join.action), sources })?;
        Ok(answer.number.unwrap_or(0))
    }

    fn release(mut self: Box<Self>) -> Result<()> {
        if self.has_faulted { Ok(()) } else { self.step(PartStep::Release).map(drop) }
    }

    async fn until_changed(mut self: Box<Self>, watches: Vec<Watch>) {
        _ = self.ask(PartStep::Watch(watches)).await;
    }

    fn prepare(&mut self, intent: &Intent) -> Result<()> {
        self.step(PartStep::Prepare(intent.clone())).map(drop)
    }

    async fn commit(mut self: Box<Self>) {
        let link = Arc::clone(&self.client.node.link);
        _ = link.unless_closed(self.ask(PartStep::Commit)).await;
    }
}
