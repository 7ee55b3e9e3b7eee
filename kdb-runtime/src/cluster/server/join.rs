//! The part of a join that is at this node, read under a hold: the locality's lock, kept between two requests.

use std::sync::Arc;

use super::handler::RequestHandler;
use super::record::Answer;
use crate::cluster::transport::wire::{HOLD_LEASE, HOLD_PIECE_TIMEOUT, Hold, Reading, Request, malformed};
use crate::engine::action::join::size;
use crate::engine::action::{Join, Wait};
use crate::engine::{At, Core, Locality, LocalityGuard, ProcessState};
use crate::error::{Error, Result};
use crate::spec::{Action, Source, Work};
use crate::store::Store;
use crate::value::{Cells, Loc, Stored};

/// The sources of a join that are at this locality.
pub(super) struct JoinPart<'p> {
    action: &'static Action,
    sources: &'static [Source],
    /// Their positions among all the sources, and their tables.
    held: &'p [usize],
    pub tables: Vec<usize>,
}

impl RequestHandler {
    /// A join whose stored sources are all here.
    pub async fn join(
        &mut self,
        process: &Arc<ProcessState>,
        action: usize,
        arguments: &Cells,
        inputs: Vec<Option<Cells>>,
    ) -> Result<Answer> {
        let stored: Vec<_> = (0..inputs.len()).filter(|source| inputs[*source].is_none()).collect();
        let (core, locality, part) =
            (Arc::clone(&self.core), Arc::clone(&self.locality), self.join_part(action, &stored)?);
        let (mut guard, _) = self.take_hold(process, &core, &locality, &part).await?;
        part.read(process, &mut guard, &locality.name, arguments, Some(inputs))
    }

    pub async fn hold(
        &mut self,
        process: &Arc<ProcessState>,
        action: usize,
        sources: &[usize],
    ) -> Result<Answer> {
        let (core, locality, part) =
            (Arc::clone(&self.core), Arc::clone(&self.locality), self.join_part(action, sources)?);
        let (mut guard, rows) = self.take_hold(process, &core, &locality, &part).await?;
        let hold = Hold { token: fastrand::u64(..), rows };
        loop {
            self.answer_and_listen(process, Answer::of_read(&hold), HOLD_LEASE).await?;
            let (arguments, inputs) = match self.request(HOLD_PIECE_TIMEOUT).await? {
                // The answer was lost.
                Request::Hold { .. } => continue,
                Request::Read { token, reading } if token == hold.token => match reading {
                    Reading::Sources { arguments } => (arguments, None),
                    Reading::Join { arguments, inputs } => (arguments, Some(inputs)),
                },
                _ => return Ok(Answer::lapsed()),
            };
            core.counters.steps.add();
            return part.read(process, &mut guard, &locality.name, &arguments, inputs);
        }
    }

    /// Locks the locality once it has the tables, with all that happened there committed. Gives their size too.
    async fn take_hold<'h>(
        &mut self,
        process: &Arc<ProcessState>,
        core: &'h Core,
        locality: &'h Arc<Locality>,
        part: &JoinPart<'_>,
    ) -> Result<(LocalityGuard<'h>, i64)> {
        let mut ticket = None;
        loop {
            let mut guard = LocalityGuard::lock_for(core, locality, process, part.action).await?;
            process.check()?;
            let measured = guard.between_batches(|store| {
                match part.tables.iter().find(|table| !store.has(**table)) {
                    Some(missing) => Ok(Err(Wait::for_table(*missing))),
                    None => size(store, part.tables.iter().copied()).map(Ok),
                }
            })?;
            match measured.ok_or_else(Error::moved)? {
                Ok(rows) => return Ok((guard, rows)),
                Err(wait) => guard.park(process, part.action, &mut ticket, *wait),
            }
            drop(guard);
            if let Some(need) = self.lasting_need(process).await? {
                self.wait(process, need).await?;
            }
        }
    }

    pub(super) fn join_part<'p>(&self, action: usize, held: &'p [usize]) -> Result<JoinPart<'p>> {
        let action = *self.node.compiled.actions.get(action).ok_or_else(malformed)?;
        let Work::Join { sources, .. } = action.work else { return Err(malformed()) };
        let tables = held.iter().map(|source| Some(sources.get(*source)?.stored?.0)).collect::<Option<_>>();
        Ok(JoinPart {
            action,
            sources,
            held,
            tables: tables.filter(|_| held.len() <= sources.len()).ok_or_else(malformed)?,
        })
    }
}

impl JoinPart<'_> {
    /// With the cells of every other source it gives the join's rows, and without them the cells of its own.
    fn read(
        &self,
        process: &ProcessState,
        guard: &mut LocalityGuard<'_>,
        at: &Loc,
        arguments: &Cells,
        inputs: Option<Vec<Option<Cells>>>,
    ) -> Result<Answer> {
        let rows = guard.in_batch(&process.dependencies, |store: Option<&mut Store>| {
            let store = store.ok_or_else(Error::moved)?;
            inputs.map_or_else(
                || self.fetch(store, at, arguments, i64::MAX),
                |inputs| self.run(store, at, arguments, inputs),
            )
        })?;
        Ok(Answer::of_read(&rows))
    }

    /// The cells of each of its own sources, apart from those with more than `limit` rows.
    pub fn fetch(&self, store: &Store, at: &Loc, arguments: &Cells, limit: i64) -> Result<Vec<Cells>> {
        self.with_join(at, arguments, |join| {
            let held =
                self.held.iter().flat_map(|held| join.sources_at(0).find(|source| source.position == *held));
            held.filter_map(|source| {
                join.fetch(store, source, limit).map(|cells| cells.map(Cells)).transpose()
            })
            .collect()
        })
    }

    pub fn run(
        &self,
        store: &Store,
        at: &Loc,
        arguments: &Cells,
        inputs: Vec<Option<Cells>>,
    ) -> Result<Vec<Cells>> {
        let (fetched, mut rows) = (self.check_inputs(inputs)?, Vec::new());
        self.with_join(at, arguments, |join| {
            join.run(store, fetched, &mut |row| row.rest().map(|row| rows.push(Cells(row))))
        })?;
        Ok(rows)
    }

    fn with_join<T>(
        &self,
        at: &Loc,
        arguments: &Cells,
        work: impl FnOnce(&Join<'_>) -> Result<T>,
    ) -> Result<T> {
        let (arguments, places) =
            (arguments.typed(self.action.parameters.iter().copied())?, vec![At::Here; self.sources.len()]);
        work(&Join::new(self.action, &places, &arguments, |_| at.clone()))
    }

    fn check_inputs(&self, inputs: Vec<Option<Cells>>) -> Result<Vec<(usize, Vec<Stored>)>> {
        let fits = |(position, (source, cells)): (usize, (&Source, &Option<Cells>))| {
            cells
                .as_ref()
                .map_or_else(|| self.held.contains(&position), |cells| cells.has_shape(source.shape))
        };
        if inputs.len() != self.sources.len() || !self.sources.iter().zip(&inputs).enumerate().all(fits) {
            return Err(malformed());
        }
        Ok(inputs
            .into_iter()
            .enumerate()
            .filter_map(|(position, cells)| Some((position, cells?.0)))
            .collect())
    }
}
