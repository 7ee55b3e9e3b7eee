//! Spreads the reads of a loop over the cores, when each round starts with one at a locality that its row names.
//!
//! The process takes its rounds in order, as ever. Helpers make the reads of later
//! rounds meanwhile, and so does the process while it would wait for a helper.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use futures_lite::future;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use tokio::sync::Notify;

use super::join;
use super::prefetched::{Prefetched, Sizes};
use super::process::Process;
use super::step::{self, the_row};
use crate::engine::action::At;
use crate::engine::locality::Core;
use crate::error::Result;
use crate::spec::{Action, Work};
use crate::store::{QueryOwner, Sink, on_behalf_of};
use crate::value::{Decode, Encode, Loc, Reader, Stored};

/// Less work than this is done before a helper has woken.
const WORTH_A_HELPER_NANOSECONDS: u64 = 200_000;
/// How far helpers may be ahead of the process, in rounds and in values.
const MAX_ROUNDS_AHEAD: usize = 64;
const MAX_CELLS_AHEAD: usize = 1 << 18;

/// The places and the arguments of every round's read, one round after another.
pub struct Reads<'p> {
    process: &'p Process,
    rounds: usize,
    places: Vec<Loc>,
    arguments: Vec<Arc<Stored>>,
}

impl<'p> Reads<'p> {
    pub(super) fn new(process: &'p Process) -> Self {
        Self { process, rounds: 0, places: Vec::new(), arguments: Vec::new() }
    }

    pub fn add(&mut self, places: &[At<'_>], arguments: &dyn Encode) {
        let width = self.arguments.len().checked_div(self.rounds);
        self.rounds += 1;
        self.places.extend(places.iter().map(|at| match at {
            At::Held(name) => (*name).clone(),
            _ => self.process.locality(*at).name.clone(),
        }));
        arguments.encode(&mut |cell| {
            // Otherwise a large value from outside the loop would be kept once for each round.
            let (value, all) = (cell.to_stored(), &mut self.arguments);
            let same = width.map(|width| &all[all.len() - width]).filter(|earlier| ***earlier == value);
            all.push(same.map_or_else(|| Arc::new(value), Arc::clone));
        });
    }
}

/// Gives the result of each round's read in turn. Dropping it sends the helpers away.
pub struct Prefetch {
    process: Process,
    shared: Arc<Shared>,
    /// How many results were out of date.
    misses: usize,
    round: usize,
}

struct Shared {
    core: Arc<Core>,
    action: &'static Action,
    rounds: usize,
    places: Vec<Loc>,
    arguments: Vec<Arc<Stored>>,
    sizes: Sizes,
    state: Mutex<State>,
    result_came: Notify,
    is_over: AtomicBool,
}

#[derive(Default)]
struct State {
    /// The round that the process is in, and the first whose read nobody has begun.
    current: usize,
    unclaimed: usize,
    results: FxHashMap<usize, Option<Prefetched>>,
    cells: usize,
    helpers: usize,
}

impl Prefetch {
    pub(super) fn new(
        action: &'static Action,
        Reads { process, rounds, places, arguments }: Reads<'_>,
    ) -> Self {
        let shared = Shared {
            core: Arc::clone(process.core()),
            action,
            rounds,
            places,
            arguments,
            sizes: Sizes::default(),
            state: Mutex::default(),
            result_came: Notify::new(),
            is_over: AtomicBool::new(false),
        };
        Self { process: process.clone(), shared: Arc::new(shared), misses: 0, round: 0 }
    }

    pub async fn rows<R: Decode>(&mut self) -> Result<Vec<R>> {
        let mut rows = Vec::new();
        self.next(&mut |row| row.read().map(|row| rows.push(row))).await?;
        Ok(rows)
    }

    pub async fn row<R: Decode>(&mut self) -> Result<R> {
        the_row(self.rows().await?.pop())
    }

    async fn next(&mut self, sink: Sink<'_>) -> Result<()> {
        let (round, action) = (self.round, self.shared.action);
        self.round += 1;
        if let Some(prefetched) = self.prefetched(round).await? {
            self.process.yield_if_due().await?;
            if prefetched.is_current() && self.shared.core.has_lease() {
                let state = self.process.state();
                state.dependencies.inherit(&prefetched.dependencies);
                state.check().and_then(|()| state.dependencies.check()).map_err(|error| error.at(action))?;
                self.shared.core.counters.steps.add();
                let delivered = prefetched.rows.iter().try_for_each(|row| sink(&mut Reader::held(row)));
                return delivered.map_err(|error| error.at(action));
            }
            self.misses += 1;
            // Where much is written, each read would be made twice.
            if self.misses > 1 + round / 4 {
                self.shared.is_over.store(true, Relaxed);
            }
        }
        let ((places, arguments), started) = (self.shared.read(round), Instant::now());
        if matches!(action.work, Work::Query { .. }) {
            step::perform(&self.process, action, At::Held(&places[0]), &arguments, sink).await?;
        } else {
            let places: Vec<_> = places.iter().map(At::Held).collect();
            join::run(&self.process, action, &places, &arguments, sink).await?;
        }
        self.shared.note_cost(started);
        Ok(())
    }

    /// `None` if the process has to make the read itself.
    async fn prefetched(&self, round: usize) -> Result<Option<Prefetched>> {
        let shared = &self.shared;
        loop {
            let result_came = shared.result_came.notified();
            let later = {
                let mut state = shared.state.lock();
                let is_own = state.unclaimed == round;
                (state.current, state.unclaimed) = (round, state.unclaimed.max(round + 1));
                shared.call_helpers(&mut state);
                if let Some(result) = state.results.remove(&round) {
                    state.cells -= result.as_ref().map_or(0, Prefetched::cells);
                    return Ok(result);
                } else if !is_own {
                    shared.claim(&mut state)
                } else if state.helpers > 0 && matches!(shared.action.work, Work::Join { .. }) {
                    // As a step it would hold all its localities at once, and the helpers need them too.
                    Some(round)
                } else {
                    return Ok(None);
                }
            };
            match later {
                Some(later) => self.process.state().unless_stopped(Box::pin(shared.prefetch(later))).await?,
                None => self.process.state().unless_stopped(result_came).await?,
            }
        }
    }
}

impl Drop for Prefetch {
    fn drop(&mut self) {
        self.shared.is_over.store(true, Relaxed);
    }
}

impl QueryOwner for Shared {
    fn has_given_up(&self) -> bool {
        self.is_over.load(Relaxed)
    }
}

impl Shared {
    fn read(&self, round: usize) -> (&[Loc], &[Arc<Stored>]) {
        let share = |all: usize| round * (all / self.rounds)..(round + 1) * (all / self.rounds);
        (&self.places[share(self.places.len())], &self.arguments[share(self.arguments.len())])
    }

    /// The rounds that may be begun now.
    fn window(&self, state: &State) -> usize {
        let end = self.rounds.min(state.current + 1 + self.max_distance());
        if self.has_given_up() || state.cells > MAX_CELLS_AHEAD {
            0
        } else {
            end.saturating_sub(state.unclaimed)
        }
    }

    /// Closing a file puts a result out of date, so they must all be able to stay open.
    fn max_distance(&self) -> usize {
        MAX_ROUNDS_AHEAD.min(self.core.pool.limit() / 4)
    }

    fn claim(&self, state: &mut State) -> Option<usize> {
        (self.window(state) > 0).then(|| {
            state.unclaimed += 1;
            state.unclaimed - 1
        })
    }

    fn call_helpers(self: &Arc<Self>, state: &mut State) {
        let (executor, window) = (&self.core.executor, self.window(state));
        let wanted = window.min(executor.cores() - 1);
        // One that reached the end of the window is called back only when there is plenty.
        if state.helpers >= wanted || window < (self.rounds - state.unclaimed).min(self.max_distance() / 2) {
            return;
        }
        let cost = self.action.cost.load(Relaxed);
        let is_worthwhile = cost == 0 || cost.saturating_mul(window as u64) >= WORTH_A_HELPER_NANOSECONDS;
        if is_worthwhile && !executor.has_backlog() || self.core.shuffle.is_some() {
            (state.helpers..wanted).for_each(|_| self.core.spawn(Arc::clone(self).help()));
            state.helpers = wanted;
        }
    }

    async fn help(self: Arc<Self>) {
        let next = || {
            let mut state = self.state.lock();
            let round = self.claim(&mut state);
            state.helpers -= usize::from(round.is_none());
            round
        };
        while let Some(round) = next() {
            let mut read = pin!(self.prefetch(round));
            future::poll_fn(|context| on_behalf_of(Arc::clone(&self) as _, || read.as_mut().poll(context)))
                .await;
        }
    }

    async fn prefetch(&self, round: usize) {
        let ((places, arguments), started) = (self.read(round), Instant::now());
        let result = Prefetched::read(&self.core, self.action, places, &arguments, &self.sizes).await;
        self.note_cost(started);
        let mut state = self.state.lock();
        state.cells += result.as_ref().map_or(0, Prefetched::cells);
        state.results.insert(round, result);
        drop(state);
        self.result_came.notify_waiters();
    }

    fn note_cost(&self, started: Instant) {
        let latest = u64::try_from(started.elapsed().as_nanos()).unwrap_or(u64::MAX);
        self.action.cost.store(self.action.cost.load(Relaxed).midpoint(latest).max(1), Relaxed);
    }
}
