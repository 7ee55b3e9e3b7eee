//! What a host does for each kind of request. All that arrives is checked against the specification first.

use std::ops::ControlFlow;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use rusqlite::types::ValueRef;

use super::doubt;
use super::handler::RequestHandler;
use super::record::{Answer, Record};
use crate::cluster::transport::wire::{self, Request, Table, malformed, to_json};
use crate::datadir::Snapshot;
use crate::engine::action::{Halt, Step, Turn};
use crate::engine::admin::{import, localities};
use crate::engine::entry::keyed_call::KeyedCall;
use crate::engine::exec::block::Spawns;
use crate::engine::exec::step;
use crate::engine::{Call, LocalityGuard, Process};
use crate::error::{Error, ErrorKind, Result};
use crate::spec::{Action, Work};
use crate::store::Store;
use crate::store::catalogue::tables::table_among;
use crate::store::idempotency::IdempotencyKey;
use crate::transfer::{ImportOptions, Imported};
use crate::value::{Cells, Reader, Value};

/// A turn that gives its result as JSON.
type Attempt<'a> = &'a mut (dyn FnMut(&mut Turn<'_>) -> Result<String, Halt> + Send);

impl RequestHandler {
    pub async fn serve(&mut self, process: &Process, request: Request) -> Result<Answer> {
        match request {
            Request::Act { action, arguments } => self.act(process, action, &arguments).await,
            Request::Block { block, captured, key, .. } => {
                self.block(process, block, &captured, key.as_ref()).await
            }
            Request::Enter { waits } => Box::pin(self.take_part(process, waits)).await,
            Request::Decision(intent) => {
                doubt::decision(&self.core, &self.locality, process.state(), &intent)
                    .await
                    .map(|known| Answer::of_read(&known))
            }
            Request::Call { procedure, arguments, key, max_result_bytes } => {
                let procedure = self.node.compiled.procedures.get(procedure).ok_or_else(malformed)?;
                self.call(process, KeyedCall { procedure, key, max_result_bytes }, arguments).await
            }
            Request::Hold { action, sources } => self.hold(process.state(), action, &sources).await,
            Request::Read { .. } | Request::Part { .. } => Ok(Answer::lapsed()),
            Request::Join { action, arguments, inputs } => {
                self.join(process.state(), action, &arguments, inputs).await
            }
            Request::Deliver(delivery) => self
                .server
                .inboxes
                .accept(&self.core, &self.locality, delivery)
                .await
                .map(|()| Answer::of_read(&())),
            Request::Tables => self.with_snapshot(|snapshot| {
                let tables = snapshot.counted()?.into_iter().map(|(table, rows)| (Table::from(&table), rows));
                Ok(Answer::of_read(&Vec::from_iter(tables)))
            }),
            Request::Rows { table, after, limit } => self.rows(&table, after, limit),
            Request::Template => {
                self.check_hosted()?;
                let template = localities::template(&self.core, &self.locality.name).await?;
                Ok(Answer::of_read(&(
                    template.model,
                    Vec::from_iter(template.tables.iter().map(Table::from)),
                )))
            }
            Request::Remove => {
                self.check_hosted()?;
                let kept = localities::remove(&self.core, self.locality.name.clone())?;
                Ok(Answer::of_read(&kept.to_string_lossy()))
            }
            Request::Import { table, mode, reading, file } => {
                self.import(&table, &ImportOptions { mode, reading: *reading }, &file).await
            }
        }
    }

    /// An action that is no join, with its arguments.
    pub fn action(&self, action: usize, arguments: &Cells) -> Result<(&'static Action, Vec<Value>)> {
        let action =
            self.node.compiled.actions.get(action).filter(|action| !matches!(action.work, Work::Join { .. }));
        let action = *action.ok_or_else(malformed)?;
        Ok((action, arguments.typed(action.parameters.iter().copied())?))
    }

    /// Its key recognises a repeat. A caller that leaves cancels it, unless it has written.
    async fn call(&self, process: &Process, call: KeyedCall, arguments: Cells) -> Result<Answer> {
        self.check_hosted()?;
        let bound = Call::bind(call.procedure, arguments, true);
        let outcome = match call.start(&self.core, Arc::clone(&self.locality), bound)? {
            Ok(running) => process.state().unless_stopped(running).await??,
            Err(refusal) => refusal,
        };
        Ok(Answer::of_read(&outcome))
    }

    async fn act(&mut self, process: &Process, action: usize, arguments: &Cells) -> Result<Answer> {
        let (action, arguments) = self.action(action, arguments)?;
        let mut attempt = |turn: &mut Turn<'_>| {
            let mut rows = Vec::new();
            turn.perform(action, &arguments, &mut |row| row.rest().map(|row| rows.push(Cells(row))))?;
            Ok(to_json(&rows))
        };
        self.step(process, Step::of(action), &mut attempt).await
    }

    async fn block(
        &mut self,
        process: &Process,
        block: usize,
        captured: &Cells,
        key: Option<&IdempotencyKey>,
    ) -> Result<Answer> {
        let block = *self.node.compiled.blocks.get(block).ok_or_else(malformed)?;
        let mut code = Reader::foreign(&captured.0, block.bind)?;
        let (at, mut spawns) = (self.locality.name.clone(), Spawns::default());
        let mut attempt = |turn: &mut Turn<'_>| {
            let committed = code.attempt(process, turn, (&block.site, &at, &captured.0), key)?;
            Ok(to_json(&committed.map(|(committed, made)| {
                spawns = made;
                wire::Block::from(committed)
            })))
        };
        let answer = self.step(process, Step::of_block(&block.site), &mut attempt).await?;
        spawns.start(process);
        Ok(answer)
    }

    /// Takes a step. One that may write is recorded in its own transaction, and a repeat gets that record.
    async fn step(&mut self, process: &Process, step: Step, attempt: Attempt<'_>) -> Result<Answer> {
        let (spec, mut ticket) = (self.node.compiled, None);
        loop {
            let (at, id, mut record) = (&self.locality.name, self.request_id(), None);
            let mut once = |turn: &mut Turn<'_>| {
                let store = turn.store.as_deref().filter(|_| step.writes);
                let had_batch = store.is_some_and(Store::in_transaction);
                record = store.map_or(Ok(None), |store| Record::read(spec, store, at, id))?;
                if record.is_some() {
                    return Ok(());
                }
                let (fresh, attempted) = match attempt(turn) {
                    Ok(json) => {
                        (Some(Record::Done(Answer { wrote: process.state().has_written(), json })), Ok(()))
                    }
                    Err(Halt::Fault(error)) => (Record::of_failure(&error), Err(Halt::Fault(error))),
                    Err(wait) => (None, Err(wait)),
                };
                match (turn.store.as_deref_mut().filter(|_| step.writes), &fresh) {
                    // A new transaction would hide that SQLite has undone the batch.
                    (Some(store), _) if had_batch && !store.in_transaction() => return attempted,
                    (Some(store), Some(fresh)) => fresh.write(spec, store, id)?,
                    _ => {}
                }
                record = fresh;
                attempted
            };
            match (step::try_once(process, step, &self.locality, &mut ticket, &mut once).await, record) {
                (Ok(true), record) => return self.give(record.ok_or_else(malformed)?),
                (Err(error), Some(Record::Failed(recorded))) if error.kind() == recorded.kind() => {
                    return self.give(Record::Failed(error));
                }
                (Err(error), _) => return Err(error),
                (Ok(false), _) => {}
            }
            let Some(need) = self.lasting_need(process.state()).await? else { continue };
            if step.writes {
                // A step that queued for its turn has not looked for a record yet.
                let write = |store: Option<&mut Store>| {
                    Record::Waited.write_unless_answered(spec, store.ok_or_else(Error::moved)?, at, id)
                };
                let mut guard =
                    LocalityGuard::lock_for(&self.core, &self.locality, process.state(), step.site).await?;
                process.state().check()?;
                let record = guard.in_batch(&process.state().dependencies, write)?;
                drop(guard);
                match record {
                    Record::Waited => process.await_commits().await?,
                    earlier => {
                        process.state().unpark();
                        return self.give(earlier);
                    }
                }
            }
            self.wait(process.state(), need).await?;
        }
    }

    fn rows(&self, table: &str, after: Option<i64>, limit: usize) -> Result<Answer> {
        /// A page with more than this ends early.
        const ENOUGH_BYTES: usize = 8 << 20;
        self.with_snapshot(|snapshot| {
            let table = table_among(&snapshot.tables, table, &self.locality.name)?;
            let (mut rows, mut bytes) = (Vec::new(), 0);
            let has_more = snapshot.rows_after(table, after, |id, values| {
                if rows.len() == limit || bytes > ENOUGH_BYTES {
                    return ControlFlow::Break(());
                }
                let cells = Cells::of(&values);
                let length = |cell| ValueRef::from(cell).as_bytes().map_or(0, <[u8]>::len) + 8;
                bytes += cells.0.iter().map(length).sum::<usize>();
                rows.push((id, cells));
                ControlFlow::Continue(())
            })?;
            Ok(Answer::of_read(&wire::Rows { table: table.into(), rows, has_more }))
        })
    }

    async fn import(&mut self, table: &str, options: &ImportOptions, file: &str) -> Result<Answer> {
        let file = BASE64_STANDARD.decode(file).map_err(|_| malformed())?;
        let (spec, core, at, id) = (self.node.compiled, &self.core, &self.locality.name, self.request_id());
        let earlier = core.with_store(at, |store| Record::read(spec, store, at, id)).await?;
        if let Some(record) = earlier.ok_or_else(Error::moved)? {
            return self.give(record);
        }
        let answer =
            |Imported { rows, notes }: &Imported| Answer { wrote: true, json: to_json(&(rows, notes)) };
        // If a repeat has overtaken this one, its record fails the load.
        let mut record = |store: &mut Store, imported: &Imported| match Record::read(spec, store, at, id)? {
            Some(_) => Err(Error::moved()),
            None => Record::Done(answer(imported)).write(spec, store, id),
        };
        let failure = match import::import_here(core, table, at, &mut &file[..], options, &mut record).await {
            Ok(imported) => return Ok(answer(&imported)),
            // The lease has run out. That is no answer, so the caller asks again.
            Err(error) if error.kind() == ErrorKind::Unreachable => return Err(Error::moved()),
            Err(error) => Record::of_failure(&error).ok_or(error)?,
        };
        let write = |store: &mut Store| failure.write_unless_answered(spec, store, at, id);
        let record = core.with_store(at, write).await?.ok_or_else(Error::moved)?;
        self.give(record)
    }

    fn with_snapshot(&self, read: impl FnOnce(&Snapshot) -> Result<Answer>) -> Result<Answer> {
        self.check_hosted()?;
        self.core.with_snapshot(&self.locality.name, read)?.ok_or_else(Error::moved)
    }

    fn check_hosted(&self) -> Result<()> {
        if self.locality.is_remote() { Err(Error::moved()) } else { Ok(()) }
    }
}
