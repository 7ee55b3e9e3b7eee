//! What a host does for each kind of request. All that arrives is checked against the specification first.

use std::ops::ControlFlow;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use serde::Serialize;

use super::record::Record;
use super::select::{HOLD_LEASE, HOLD_PIECE_PATIENCE};
use super::visit::{Answer, Guest};
use rusqlite::types::ValueRef;

use super::wire::{self, Cells, Hold, Reading, Request, Table, malformed, to_json};
use crate::error::{Error, ErrorKind, Result};
use crate::net::guest::{Held, Spawns};
use crate::net::step::Step;
use crate::net::turn::{Halt, Turn};
use crate::net::{Locality, Process};
use crate::spec::{Action, Source, Work};
use crate::store::Store;
use crate::store::catalogue::table_among;
use crate::store::join::Input;
use crate::store::snapshot::Snapshot;
use crate::transfer::{ImportOptions, Imported};
use crate::value::{Class, Reader, Stored};

/// A turn that gives its result as JSON.
type Attempt<'a> = &'a mut (dyn FnMut(&mut Turn<'_>) -> Result<String, Halt> + Send);

impl Guest {
    pub async fn serve(&mut self, process: &Process, request: Request) -> Result<Answer> {
        match request {
            Request::Act { action, arguments } => self.act(process, action, &arguments).await,
            Request::Block { block, captured, .. } => self.block(process, block, &captured).await,
            Request::Hold { action, sources } => self.hold(process, action, &sources).await,
            Request::Read { .. } => Ok(lapsed()),
            Request::Join { action, arguments, inputs } => {
                let stored: Vec<_> = (0..inputs.len()).filter(|source| inputs[*source].is_none()).collect();
                let (locality, part) = (Arc::clone(&self.locality), self.part(action, &stored)?);
                let held = self.take_hold(process, &locality, &part).await?;
                part.join(held.store()?, &arguments, inputs).map(|rows| read(&rows))
            }
            Request::Deliver(delivery) => {
                self.node.accept(&self.core, &self.locality, delivery).await.map(|()| read(&()))
            }
            Request::Tables => self.with_snapshot(|snapshot| {
                Ok(read(
                    &snapshot
                        .counted()?
                        .iter()
                        .map(|(table, rows)| (Table::from(table), *rows))
                        .collect::<Vec<_>>(),
                ))
            }),
            Request::Rows { table, after, limit } => self.rows(&table, after, limit),
            Request::Likeness => {
                self.check_hosted()?;
                let likeness = self.core.likeness(&self.locality.name).await?;
                Ok(read(&(likeness.model, likeness.tables.iter().map(Table::from).collect::<Vec<_>>())))
            }
            Request::Remove => {
                self.check_hosted()?;
                let kept = self.core.remove_locality(self.locality.name.clone())?;
                Ok(read(&kept.to_string_lossy()))
            }
            Request::Import { table, mode, reading, file } => {
                self.import(&table, &ImportOptions { mode, reading: *reading }, &file).await
            }
        }
    }

    async fn act(&mut self, process: &Process, action: usize, arguments: &Cells) -> Result<Answer> {
        let action =
            self.node.spec.actions.get(action).filter(|action| !matches!(action.work, Work::Join { .. }));
        let action = *action.ok_or_else(malformed)?;
        let arguments = arguments.typed(action.parameters.iter().copied())?;
        let mut attempt = |turn: &mut Turn<'_>| {
            let mut rows = Vec::new();
            turn.perform(action, &arguments, &mut |row| row.rest().map(|row| rows.push(Cells(row))))?;
            Ok(to_json(&rows))
        };
        self.step(process, Step::of(action), &mut attempt).await
    }

    async fn block(&mut self, process: &Process, block: usize, captured: &Cells) -> Result<Answer> {
        let block = *self.node.spec.blocks.get(block).ok_or_else(malformed)?;
        let mut code = Reader::foreign(&captured.0, block.bind)?;
        let (at, mut spawns) = (self.locality.name.clone(), Spawns::default());
        let mut attempt = |turn: &mut Turn<'_>| {
            let committed = process.attempt_guest_block(turn, (block, &mut code), &at, &captured.0)?;
            Ok(to_json(&committed.map(|(committed, made)| {
                spawns = made;
                wire::Block::from(committed)
            })))
        };
        let answer = self.step(process, Step::of_block(block), &mut attempt).await?;
        process.start_all(spawns);
        Ok(answer)
    }

    /// Takes a step. One that may write is recorded in its own transaction, and a repeat gets that record.
    async fn step(&mut self, process: &Process, step: Step, attempt: Attempt<'_>) -> Result<Answer> {
        let mut seat = None;
        loop {
            let (at, stamp, mut record) = (&self.locality.name, self.stamp(), None);
            let mut once = |turn: &mut Turn<'_>| {
                let store = turn.store.as_deref().filter(|_| step.writes);
                let had_batch = store.is_some_and(Store::in_transaction);
                record = store.map_or(Ok(None), |store| Record::read(store, at, stamp))?;
                if record.is_some() {
                    return Ok(());
                }
                let (fresh, attempted) = match attempt(turn) {
                    Ok(json) => (Some(Record::Done(Answer { wrote: process.has_written(), json })), Ok(())),
                    Err(Halt::Fault(error)) => (Record::of_failure(&error), Err(Halt::Fault(error))),
                    Err(wait) => (None, Err(wait)),
                };
                match (turn.store.as_deref_mut().filter(|_| step.writes), &fresh) {
                    // A new transaction would hide that SQLite has undone the batch.
                    (Some(store), _) if had_batch && !store.in_transaction() => return attempted,
                    (Some(store), Some(fresh)) => fresh.write(store, stamp)?,
                    _ => {}
                }
                record = fresh;
                attempted
            };
            match (process.try_step(step, &self.locality, &mut seat, &mut once).await, record) {
                (Ok(true), record) => return self.give(record.ok_or_else(malformed)?),
                (Err(error), Some(Record::Failed(recorded))) if error.kind() == recorded.kind() => {
                    return self.give(Record::Failed(error));
                }
                (Err(error), _) => return Err(error),
                (Ok(false), _) => {}
            }
            let Some(need) = self.lasting_need(process).await? else { continue };
            if step.writes {
                // A step that queued for its turn has not looked for a record yet.
                let write = |store: &mut Store| Record::Waited.write_unless_answered(store, at, stamp);
                match process.with_store(step.site, &self.locality, write).await? {
                    Record::Waited => process.settle(None).await?,
                    earlier => {
                        process.unpark();
                        return self.give(earlier);
                    }
                }
            }
            self.wait(process, need).await?;
        }
    }

    async fn hold(&mut self, process: &Process, action: usize, sources: &[usize]) -> Result<Answer> {
        let (locality, part) = (Arc::clone(&self.locality), self.part(action, sources)?);
        let held = self.take_hold(process, &locality, &part).await?;
        let mut hold = Hold { token: fastrand::u64(..), rows: 0 };
        for table in &part.tables {
            hold.rows = hold.rows.saturating_add(held.store()?.estimate(*table)?);
        }
        loop {
            self.answer_and_listen(process, read(&hold), HOLD_LEASE).await?;
            let reading = match self.request(HOLD_PIECE_PATIENCE).await? {
                // The answer was lost.
                Request::Hold { .. } => continue,
                Request::Read { token, reading } if token == hold.token => reading,
                _ => return Ok(lapsed()),
            };
            self.core.counters.steps.add();
            let cells = match reading {
                Reading::Sources { arguments } => part.fetch(held.store()?, &arguments),
                Reading::Join { arguments, inputs } => part.join(held.store()?, &arguments, inputs),
            };
            return cells.map(|cells| read(&cells));
        }
    }

    async fn take_hold<'h>(
        &mut self,
        process: &Process,
        locality: &'h Arc<Locality>,
        part: &Part<'_>,
    ) -> Result<Held<'h>> {
        let mut seat = None;
        loop {
            if let Some(held) = process.try_hold(part.action, locality, &part.tables, &mut seat).await? {
                return Ok(held);
            }
            if let Some(need) = self.lasting_need(process).await? {
                self.wait(process, need).await?;
            }
        }
    }

    fn part<'p>(&self, action: usize, held: &'p [usize]) -> Result<Part<'p>> {
        let action = *self.node.spec.actions.get(action).ok_or_else(malformed)?;
        let Work::Join { sources, sql } = action.work else { return Err(malformed()) };
        let stored = held.iter().map(|source| sources.get(*source)?.stored).collect::<Option<Vec<_>>>();
        let (tables, queries) =
            stored.filter(|_| held.len() <= sources.len()).ok_or_else(malformed)?.into_iter().unzip();
        Ok(Part { action, sources, sql, held, tables, queries })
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
                bytes += cells
                    .0
                    .iter()
                    .map(|cell| ValueRef::from(cell).as_bytes().map_or(0, <[u8]>::len) + 8)
                    .sum::<usize>();
                rows.push((id, cells));
                ControlFlow::Continue(())
            })?;
            Ok(read(&wire::Rows { table: table.into(), rows, has_more }))
        })
    }

    async fn import(&mut self, table: &str, options: &ImportOptions, file: &str) -> Result<Answer> {
        let file = BASE64_STANDARD.decode(file).map_err(|_| malformed())?;
        let (core, at, stamp) = (&self.core, &self.locality.name, self.stamp());
        let earlier = core.with_store(&self.locality, |store| Record::read(store, at, stamp)).await?;
        if let Some(record) = earlier.ok_or_else(Error::moved)? {
            return self.give(record);
        }
        let answer = |Imported { rows, notes }| Answer { wrote: true, json: to_json(&(rows, notes)) };
        // If a repeat has overtaken this one, its record fails the load.
        let mut witness = |store: &mut Store, imported| match Record::read(store, at, stamp)? {
            Some(_) => Err(Error::moved()),
            None => Record::Done(answer(imported)).write(store, stamp),
        };
        let failure = match core.import_here(table, at, &mut &file[..], options, &mut witness).await {
            Ok(imported) => return Ok(answer(imported)),
            // The lease has run out. That is no answer, so the caller asks again.
            Err(error) if error.kind() == ErrorKind::Unreachable => return Err(Error::moved()),
            Err(error) => Record::of_failure(&error).ok_or(error)?,
        };
        let write = |store: &mut Store| failure.write_unless_answered(store, at, stamp);
        let record = core.with_store(&self.locality, write).await?.ok_or_else(Error::moved)?;
        self.give(record)
    }

    fn with_snapshot(&self, read: impl FnOnce(&Snapshot) -> Result<Answer>) -> Result<Answer> {
        let _in_place = self.core.file_lock(&self.locality.name).read();
        self.check_hosted()?;
        read(&Snapshot::of(&self.core.folder, &self.locality.name)?)
    }

    fn check_hosted(&self) -> Result<()> {
        if self.locality.is_remote() { Err(Error::moved()) } else { Ok(()) }
    }
}

/// The sources of a join that are at this locality.
struct Part<'p> {
    action: &'static Action,
    sources: &'static [Source],
    sql: &'static str,
    /// Their positions among all the sources, their tables and their queries.
    held: &'p [usize],
    tables: Vec<usize>,
    queries: Vec<&'static str>,
}

impl Part<'_> {
    fn fetch(&self, store: &Store, arguments: &Cells) -> Result<Vec<Cells>> {
        let arguments = arguments.typed(self.action.parameters.iter().copied())?;
        let fetch =
            |(source, sql): (&usize, &&str)| store.fetch(&self.sources[*source], sql, &arguments).map(Cells);
        self.held.iter().zip(&self.queries).map(fetch).collect()
    }

    fn join(&self, store: &Store, arguments: &Cells, inputs: Vec<Option<Cells>>) -> Result<Vec<Cells>> {
        let arguments = arguments.typed(self.action.parameters.iter().copied())?;
        let input = |(position, (source, cells)): (usize, (&Source, Option<Cells>))| match cells {
            Some(Cells(cells)) => has_shape(&cells, source.shape).then_some(Input::Fetched(cells)),
            None => self
                .held
                .iter()
                .position(|held| *held == position)
                .map(|held| Input::Local(self.queries[held])),
        };
        let is_whole = inputs.len() == self.sources.len();
        let inputs = self.sources.iter().zip(inputs).enumerate().map(input).collect::<Option<Vec<_>>>();
        let (inputs, mut rows) = (inputs.filter(|_| is_whole).ok_or_else(malformed)?, Vec::new());
        store.join(self.sources, &inputs, self.sql, &arguments, &mut |row| {
            row.rest().map(|row| rows.push(Cells(row)))
        })?;
        Ok(rows)
    }
}

fn has_shape(cells: &[Stored], shape: &str) -> bool {
    let fits = |(cell, letter): (&Stored, char)| {
        Class::from_letter(letter).is_some_and(|class| class.admits(cell.into()))
    };
    cells.len().is_multiple_of(shape.len()) && cells.iter().zip(shape.chars().cycle()).all(fits)
}

fn read(result: &impl Serialize) -> Answer {
    Answer { wrote: false, json: to_json(result) }
}

fn lapsed() -> Answer {
    read(&None::<()>)
}
