//! Serves the part that another node's block with no place has at this locality, under a hold.
//!
//! Invariant: until it is prepared, the part is undone as soon as its caller falls silent. From then on the lock is
//! kept until the decision is known, from the caller or from the coordinator.

use std::sync::Arc;
use std::time::Duration;

use super::handler::RequestHandler;
use super::record::Answer;
use crate::cluster::transport::wire::{
    HOLD_LEASE, HOLD_PIECE_TIMEOUT, PartAnswer, PartStep, Request, SavepointChange, malformed, to_json,
};
use crate::engine::action::join::size;
use crate::engine::action::watches::Watches;
use crate::engine::action::{Halt, Step, Turn, WaitKey, Watch};
use crate::engine::exec::block::participant::Participant;
use crate::engine::{LocalityGuard, Need, Process};
use crate::error::{Error, Result};
use crate::spec::Spec;
use crate::store::intent::Intent;
use crate::value::{Cells, Reader};

/// How long a block that holds other locks waits for this one. Most are free again sooner than it could start anew.
const PATIENCE: Duration = Duration::from_millis(3);

struct Held<'h> {
    participant: Participant<'h>,
    /// How many savepoints the block is in.
    depth: usize,
    /// Set once the part is prepared.
    intent: Option<Intent>,
}

/// What ends a hold, unless it lapses.
enum End {
    Release,
    Watch(Vec<Watch>),
    Commit,
}

impl RequestHandler {
    pub async fn take_part(&mut self, process: &Process, waits: bool) -> Result<Answer> {
        let (core, locality, state) = (Arc::clone(&self.core), Arc::clone(&self.locality), process.state());
        let lock = state.unless_stopped(LocalityGuard::lock(&core, &locality));
        let guard = if waits { Some(lock.await) } else { self.node.link.timeout(PATIENCE, lock).await };
        let Some(mut guard) = guard.transpose()? else { return Ok(Answer::lapsed()) };
        if locality.is_remote() || !core.has_lease() {
            return Err(Error::moved());
        }
        // All that the block reads here is then durable.
        guard.commit()?;
        let mut held = Held { participant: Participant::new(guard, true), depth: 0, intent: None };
        let end = self.serve_steps(process, &mut held).await;
        let Held { mut participant, intent, .. } = held;
        if let Some(intent) = intent {
            return self.finish_prepared(participant, &intent, matches!(end, Ok(End::Commit))).await;
        }
        let watches = match &end {
            Ok(End::Watch(watches)) => {
                Some(Watches(watches.clone()).with_constraints_of(participant.guard.block_store().as_deref()))
            }
            _ => None,
        };
        participant.finish(process, false, end.as_ref().err()).and(end)?;
        if let Some(watches) = watches {
            state.park(None, &locality.name, Need::Turn);
            let _ticket = participant.guard.watch(state, WaitKey::Process(state.id), watches);
            drop(participant);
            self.wait(state, Need::Turn).await?;
        }
        Ok(Answer::of_read(&PartAnswer::default()))
    }

    async fn serve_steps(&mut self, process: &Process, held: &mut Held<'_>) -> Result<End> {
        let token = fastrand::u64(..);
        let (mut last, mut json) = (0, to_json(&token));
        loop {
            // No answer counts if another node may have taken the locality.
            self.core.has_lease().then_some(()).ok_or_else(Error::moved)?;
            self.answer_and_listen(process.state(), Answer { wrote: false, json: json.clone() }, HOLD_LEASE)
                .await?;
            let (savepoints, step) = match self.request(HOLD_PIECE_TIMEOUT).await? {
                // The answer was lost.
                Request::Enter { .. } if last == 0 => continue,
                Request::Part { token: given, sequence, .. } if (given, sequence) == (token, last) => {
                    continue;
                }
                Request::Part { token: given, sequence, savepoints, step }
                    if (given, sequence) == (token, last + 1) =>
                {
                    (savepoints, step)
                }
                _ => return Err(Error::moved()),
            };
            savepoints.into_iter().try_for_each(|change| held.change_savepoints(change))?;
            let answer = match step {
                PartStep::Commit if held.intent.is_some() => return Ok(End::Commit),
                _ if held.intent.is_some() => return Err(malformed()),
                PartStep::Release => {
                    return self.core.has_lease().then_some(End::Release).ok_or_else(Error::moved);
                }
                PartStep::Watch(watches) => return check_watches(self.core.spec(), watches).map(End::Watch),
                PartStep::Prepare(intent) => held.prepare(process, intent).map(|()| PartAnswer::default())?,
                step => self.work(process, held, step)?,
            };
            let (has_written, has_hidden_writes) =
                (held.participant.has_written(), held.participant.has_hidden_writes());
            (last, json) = (last + 1, to_json(&PartAnswer { has_written, has_hidden_writes, ..answer }));
        }
    }

    fn work(&self, process: &Process, held: &mut Held<'_>, step: PartStep) -> Result<PartAnswer> {
        let (mut answer, at, depth) = (PartAnswer::default(), &self.locality.name, held.depth);
        let mut take_turn = |writes: bool, work: &mut dyn FnMut(&mut Turn<'_>) -> Result<(), Halt>| {
            held.participant.take_turn(process, writes.then_some(depth), work)
        };
        let done = match step {
            PartStep::Act { action, arguments, retry } if depth > 0 => {
                let (action, arguments) = self.action(action, &arguments)?;
                take_turn(Step::of(action).writes, &mut |turn| {
                    let sink = &mut |row: &mut Reader<'_>| row.rest().map(|row| answer.rows.push(Cells(row)));
                    turn.perform_in_block(action, &arguments, retry, sink).map(|found| answer.number = found)
                })
            }
            PartStep::Size { action, sources } => {
                let tables = self.join_part(action, &sources)?.tables;
                take_turn(false, &mut |turn| {
                    answer.number =
                        Some(size(turn.with_tables(tables.iter().copied())?, tables.iter().copied())?);
                    Ok(())
                })
            }
            PartStep::Fetch { action, source, arguments, limit } => {
                let part = self.join_part(action, std::slice::from_ref(&source))?;
                take_turn(false, &mut |turn| {
                    answer.rows =
                        part.fetch(turn.with_tables(part.tables.iter().copied())?, at, &arguments, limit)?;
                    Ok(())
                })
            }
            PartStep::Join { action, arguments, mut inputs } => {
                let stored: Vec<_> = (0..inputs.len()).filter(|source| inputs[*source].is_none()).collect();
                let part = self.join_part(action, &stored)?;
                take_turn(false, &mut |turn| {
                    let store = turn.with_tables(part.tables.iter().copied())?;
                    answer.rows = part.run(store, at, &arguments, std::mem::take(&mut inputs))?;
                    Ok(())
                })
            }
            _ => return Err(malformed()),
        };
        match done {
            Ok(()) => Ok(answer),
            Err(Halt::Wait(wait)) => {
                Ok(PartAnswer { wait: Some((wait.need, wait.watches)), ..PartAnswer::default() })
            }
            Err(Halt::Fault(fault)) => Err(fault),
        }
    }

    async fn finish_prepared(
        &self,
        mut participant: Participant<'_>,
        intent: &Intent,
        is_told: bool,
    ) -> Result<Answer> {
        if is_told {
            participant.guard.finish_intent(intent, true)?;
            participant.wake_waiters();
            self.core.counters.steps.add();
        } else {
            // A caller that is still there learns that the hold has lapsed.
            self.leave();
            self.server.resolvers.resolve(&self.core, &mut participant.guard, intent).await?;
        }
        Ok(Answer::lapsed())
    }
}

impl Held<'_> {
    fn change_savepoints(&mut self, change: SavepointChange) -> Result<()> {
        if change == SavepointChange::Open {
            self.depth += 1;
            return Ok(());
        }
        // The outermost is kept only by an intent.
        self.depth = self
            .depth
            .checked_sub(1)
            .filter(|depth| *depth > 0 || change == SavepointChange::Undo)
            .ok_or_else(malformed)?;
        self.participant.end_savepoints(self.depth, change == SavepointChange::Keep)
    }

    /// After an error the file may have the intent. It is closed then, and in doubt once it is opened again.
    fn prepare(&mut self, process: &Process, intent: Intent) -> Result<()> {
        if !intent.is_across_nodes() || !self.participant.has_written() {
            return Err(malformed());
        }
        self.participant
            .prepare(process, &intent)
            .map(|()| self.intent = Some(intent))
            .map_err(Error::without_outcome)
    }
}

fn check_watches(spec: &Spec, watches: Vec<Watch>) -> Result<Vec<Watch>> {
    let is_known = |watch: &Watch| match *watch {
        Watch::Gain(table) | Watch::Any(table) => table < spec.tables.len(),
        Watch::Key { table, column, .. } => {
            spec.tables.get(table).is_some_and(|table| column < table.columns.len())
        }
    };
    watches.iter().all(is_known).then_some(watches).ok_or_else(malformed)
}
