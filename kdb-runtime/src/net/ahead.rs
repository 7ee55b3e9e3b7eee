//! Spreads the reads of a loop over the cores, when each round starts with one at a locality that its row names.
//!
//! The process takes its rounds in order, as ever. Helpers make the reads of later
//! rounds meanwhile, and so does the process while it would wait for a helper.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use futures_lite::future;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use tokio::sync::Notify;

use super::Core;
use super::action::{At, the_row};
use super::foresight::{Foreseen, Sizes};
use super::process::Process;
use crate::error::Result;
use crate::spec::{Action, Work};
use crate::store::Sink;
use crate::store::interrupt::{Asker, on_behalf_of};
use crate::value::{Decode, Encode, Loc, Reader, Stored};

/// Less work than this is done before a helper has woken.
const WORTH_A_HELPER_NANOSECONDS: u64 = 200_000;
/// How far helpers may be ahead of the process, in rounds and in values.
const MOST_ROUNDS_AHEAD: usize = 64;
const MOST_CELLS_AHEAD: usize = 1 << 18;

/// The places and the arguments of every round's read, one round after another.
pub struct Reads<'p> {
    process: &'p Process,
    rounds: usize,
    places: Vec<Loc>,
    arguments: Vec<Arc<Stored>>,
}

impl Reads<'_> {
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
pub struct ReadAhead {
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
    results: FxHashMap<usize, Option<Foreseen>>,
    cells: usize,
    helpers: usize,
}

impl Process {
    pub fn read_ahead(&self, action: &'static Action, list: impl FnOnce(&mut Reads<'_>)) -> ReadAhead {
        let mut reads = Reads { process: self, rounds: 0, places: Vec::new(), arguments: Vec::new() };
        list(&mut reads);
        ReadAhead::new(action, reads)
    }
}

impl ReadAhead {
    fn new(action: &'static Action, Reads { process, rounds, places, arguments }: Reads<'_>) -> Self {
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
        if let Some(foreseen) = self.foreseen(round).await? {
            self.process.breathe().await?;
            if foreseen.is_current() && self.shared.core.has_lease() {
                self.process.inherit(&foreseen.debts).map_err(|error| error.at(action))?;
                self.shared.core.counters.steps.add();
                let poured = foreseen.rows.iter().try_for_each(|row| sink(&mut Reader::held(row)));
                return poured.map_err(|error| error.at(action));
            }
            self.misses += 1;
            // Where much is written, each read would be made twice.
            if self.misses > 1 + round / 4 {
                self.shared.is_over.store(true, Relaxed);
            }
        }
        let ((places, arguments), started) = (self.shared.read(round), Instant::now());
        if matches!(action.work, Work::Query { .. }) {
            self.process.perform(action, At::Held(&places[0]), &arguments, sink).await?;
        } else {
            let places: Vec<_> = places.iter().map(At::Held).collect();
            self.process.join(action, &places, &arguments, sink).await?;
        }
        self.shared.note_cost(started);
        Ok(())
    }

    /// `None` if the process has to make the read itself.
    async fn foreseen(&self, round: usize) -> Result<Option<Foreseen>> {
        let shared = &self.shared;
        loop {
            let result_came = shared.result_came.notified();
            let later = {
                let mut state = shared.state.lock();
                let is_own = state.unclaimed == round;
                (state.current, state.unclaimed) = (round, state.unclaimed.max(round + 1));
                shared.call_helpers(&mut state);
                if let Some(result) = state.results.remove(&round) {
                    state.cells -= result.as_ref().map_or(0, Foreseen::cells);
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
                Some(later) => self.process.unless_stopped(Box::pin(shared.foresee(later))).await?,
                None => self.process.unless_stopped(result_came).await?,
            }
        }
    }
}

impl Drop for ReadAhead {
    fn drop(&mut self) {
        self.shared.is_over.store(true, Relaxed);
    }
}

impl Asker for Shared {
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
    fn room(&self, state: &State) -> usize {
        let end = self.rounds.min(state.current + 1 + self.reach());
        if self.has_given_up() || state.cells > MOST_CELLS_AHEAD {
            0
        } else {
            end.saturating_sub(state.unclaimed)
        }
    }

    /// Closing a file puts a result out of date, so they must all be able to stay open.
    fn reach(&self) -> usize {
        MOST_ROUNDS_AHEAD.min(self.core.directory.most_open() / 4)
    }

    fn claim(&self, state: &mut State) -> Option<usize> {
        (self.room(state) > 0).then(|| {
            state.unclaimed += 1;
            state.unclaimed - 1
        })
    }

    fn call_helpers(self: &Arc<Self>, state: &mut State) {
        let (executor, room) = (&self.core.executor, self.room(state));
        let wanted = room.min(executor.cores() - 1);
        // One that ran out of room is called back only when there is plenty.
        if state.helpers >= wanted || room < (self.rounds - state.unclaimed).min(self.reach() / 2) {
            return;
        }
        let cost = self.action.cost.load(Relaxed);
        let is_worthwhile = cost == 0 || cost.saturating_mul(room as u64) >= WORTH_A_HELPER_NANOSECONDS;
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
            let mut read = pin!(self.foresee(round));
            future::poll_fn(|context| on_behalf_of(Arc::clone(&self) as _, || read.as_mut().poll(context)))
                .await;
        }
    }

    async fn foresee(&self, round: usize) {
        let ((places, arguments), started) = (self.read(round), Instant::now());
        let result = Foreseen::read(&self.core, self.action, places, &arguments, &self.sizes).await;
        self.note_cost(started);
        let mut state = self.state.lock();
        state.cells += result.as_ref().map_or(0, Foreseen::cells);
        state.results.insert(round, result);
        drop(state);
        self.result_came.notify_waiters();
    }

    fn note_cost(&self, started: Instant) {
        let latest = u64::try_from(started.elapsed().as_nanos()).unwrap_or(u64::MAX);
        self.action.cost.store(self.action.cost.load(Relaxed).midpoint(latest).max(1), Relaxed);
    }
}
