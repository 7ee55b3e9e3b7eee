//! When each locality next has a stored call to start, and which are running. The calls themselves stay in the files.
//!
//! Invariant: each pending call is running, or else at or after its queue's cursor, with a dispatcher at work or a
//! wake-up set for its time.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use tokio::sync::Notify;

use crate::engine::process::{Owner, ProcessState};
use crate::error::Error;
use crate::executor::Executor;
use crate::store::stored_calls::{Position, Summary};
use crate::value::{Loc, Time};

/// How long a locality is left alone after its calls could not be read or started.
const PAUSE: Duration = Duration::from_secs(1);

/// Starts a process that dispatches the calls of a locality.
pub(crate) type StartDispatcher = Arc<dyn Fn(&Loc, Owner) + Send + Sync>;

pub(crate) struct Timetable {
    state: Mutex<State>,
    executor: Executor,
    /// Set if the clock is stopped.
    now: Option<Time>,
}

#[derive(Default)]
struct State {
    queues: BTreeMap<Loc, Queue>,
    wake_ups: BTreeSet<(i64, Loc)>,
    /// The localities to look at again, each with when. A stopped clock does not stop these.
    paused: BTreeMap<Loc, Instant>,
    /// `None` unless calls are to run.
    dispatching: Option<(StartDispatcher, Owner)>,
}

/// What is known of the calls that one locality keeps.
struct Queue {
    /// The dispatcher has started all before this.
    cursor: Position,
    /// How far the cursor is to go back.
    earliest_new: Option<Position>,
    wake_up: Option<i64>,
    has_dispatcher: bool,
    /// A call has become due since the dispatcher last read.
    has_news: bool,
    /// By their numbers, each with whether the dispatcher has passed over it since.
    running: FxHashMap<i64, (Arc<ProcessState>, bool)>,
    call_ended: Arc<Notify>,
    /// Its dispatcher has given up for now, and may have room once a call ends.
    is_postponed: bool,
    failed: i64,
}

impl Timetable {
    pub fn new(executor: Executor, now: Option<Time>, stored: Vec<(Loc, Summary)>) -> Self {
        let mut state = State::default();
        for (name, Summary { earliest_due, failed }) in stored {
            state.queue(&name).failed = failed;
            earliest_due.into_iter().for_each(|due| state.wake_by(&name, due));
        }
        Self { state: Mutex::new(state), executor, now }
    }

    pub fn now(&self) -> i64 {
        self.now.unwrap_or_else(Time::now).microseconds()
    }

    /// From now on due calls run, as processes of `owner`.
    pub fn start(&self, start: StartDispatcher, owner: Owner) {
        self.state.lock().dispatching = Some((start, owner));
        self.start_due();
    }

    /// Hands later calls to `Nobody`, if their owner has ended.
    pub fn disown(&self, is_ended: impl Fn(&Owner) -> bool) {
        self.state.lock().dispatching.iter_mut().filter(|(_, owner)| is_ended(owner)).for_each(
            |(_, owner)| {
                *owner = Owner::Nobody;
            },
        );
    }

    /// Starts no more calls.
    pub fn stop(&self) {
        self.state.lock().dispatching = None;
    }

    /// `None` unless calls are to run.
    pub fn owner(&self) -> Option<Owner> {
        self.state.lock().dispatching.as_ref().map(|(_, owner)| owner.clone())
    }

    /// Notes a pending call. Call it under the lock of `holder`, or after the commit.
    pub fn add(&self, holder: &Loc, position: Position) {
        let mut state = self.state.lock();
        state.queue(holder).rewind(position);
        state.wake_by(holder, position.due);
        drop(state);
        self.start_due();
    }

    /// Has the calls of `holder` read again after a pause, from `position` on.
    pub fn look_later(&self, holder: &Loc, position: Position) {
        let mut state = self.state.lock();
        state.queue(holder).rewind(position);
        state.paused.entry(holder.clone()).or_insert_with(|| Instant::now() + PAUSE);
        self.executor.want_tick_in(PAUSE);
    }

    /// For the clock.
    pub fn on_tick(&self) {
        let (mut state, now) = (self.state.lock(), Instant::now());
        let resumed: Vec<_> =
            state.paused.iter().filter(|(_, until)| **until <= now).map(|(name, _)| name.clone()).collect();
        for name in resumed {
            state.paused.remove(&name);
            state.wake_by(&name, i64::MIN);
        }
        state.paused.values().min().inspect(|until| self.executor.want_tick_in(**until - now));
        drop(state);
        self.start_due();
    }

    /// Starts the dispatchers whose time has come, and sets the clock for the next.
    fn start_due(&self) {
        let mut state = self.state.lock();
        let Some((start, owner)) = state.dispatching.clone().filter(|_| !state.wake_ups.is_empty()) else {
            return;
        };
        let (now, mut idle) = (self.now(), Vec::new());
        while let Some((_, name)) = state.wake_ups.first().filter(|(due, _)| *due <= now).cloned() {
            state.wake_ups.pop_first();
            let queue = state.queue(&name);
            (queue.wake_up, queue.has_news) = (None, true);
            idle.extend((!std::mem::replace(&mut queue.has_dispatcher, true)).then_some(name));
        }
        let next = state.wake_ups.first().filter(|_| self.now.is_none()).map(|(due, _)| due.abs_diff(now));
        drop(state);
        // The system's clock may be set meanwhile.
        next.inspect(|next| self.executor.want_tick_in(Duration::from_micros(*next).min(PAUSE)));
        idle.iter().for_each(|name| start(name, owner.clone()));
    }

    /// Where the dispatcher of `holder` is to read next.
    pub fn cursor(&self, holder: &Loc) -> Position {
        let mut state = self.state.lock();
        let queue = state.queue(holder);
        queue.has_news = false;
        queue.cursor = queue.earliest_new.take().map_or(queue.cursor, |new| new.min(queue.cursor));
        queue.cursor
    }

    /// Moves the cursor past a call. False if that is running already.
    pub fn advance(&self, holder: &Loc, position: Position) -> bool {
        let mut state = self.state.lock();
        let queue = state.queue(holder);
        queue.cursor = position.next();
        queue.running.get_mut(&position.number).map(|(_, was_passed)| *was_passed = true).is_none()
    }

    pub fn begin_call(&self, holder: &Loc, number: i64, process: &Arc<ProcessState>) {
        self.state.lock().queue(holder).running.insert(number, (Arc::clone(process), false));
    }

    /// Says whether the dispatcher has passed over it meanwhile.
    pub fn end_call(&self, holder: &Loc, number: i64) -> bool {
        let mut state = self.state.lock();
        let queue = state.queue(holder);
        queue.call_ended.notify_one();
        let was_passed = queue.running.remove(&number).is_some_and(|(_, was_passed)| was_passed);
        if std::mem::take(&mut queue.is_postponed) {
            // While the call's process lives, or its run could end first.
            state.wake_by(holder, i64::MIN);
            drop(state);
            self.start_due();
        }
        was_passed
    }

    /// For a dispatcher that has started all that was due. False if there is news, and it is to go on.
    pub fn try_to_end_dispatch(&self, holder: &Loc, next_due: Option<i64>) -> bool {
        let mut state = self.state.lock();
        let queue = state.queue(holder);
        if queue.has_news {
            return false;
        }
        queue.has_dispatcher = false;
        next_due.into_iter().for_each(|due| state.wake_by(holder, due));
        drop(state);
        self.start_due();
        true
    }

    /// For one that cannot go on for now, perhaps because too many calls are running.
    pub fn postpone_dispatch(&self, holder: &Loc, lacks_room: bool) {
        let mut state = self.state.lock();
        let queue = state.queue(holder);
        (queue.has_dispatcher, queue.is_postponed) = (false, lacks_room);
        let (cursor, has_room_now) = (queue.cursor, lacks_room && queue.running.is_empty());
        if has_room_now {
            state.wake_by(holder, i64::MIN);
        }
        drop(state);
        if has_room_now { self.start_due() } else { self.look_later(holder, cursor) }
    }

    /// How many calls of `holder` are running, and what is notified when one ends.
    pub fn load(&self, holder: &Loc) -> (usize, Arc<Notify>) {
        let mut state = self.state.lock();
        let queue = state.queue(holder);
        (queue.running.len(), Arc::clone(&queue.call_ended))
    }

    /// How many of those wait.
    pub fn waiting(&self, holder: &Loc) -> usize {
        self.state.lock().queue(holder).running.values().filter(|(call, _)| call.waiting().is_some()).count()
    }

    pub fn process_of(&self, holder: &Loc, number: i64) -> Option<Arc<ProcessState>> {
        Some(Arc::clone(&self.state.lock().queues.get(holder)?.running.get(&number)?.0))
    }

    /// Whether a due call has neither ended nor begun to wait.
    pub fn is_busy(&self) -> bool {
        let is_busy = |queue: &Queue| {
            queue.has_dispatcher || queue.running.values().any(|(call, _)| call.waiting().is_none())
        };
        self.state.lock().queues.values().any(is_busy)
    }

    /// Whether `holder` may keep calls.
    pub fn knows(&self, holder: &Loc) -> bool {
        self.state.lock().queues.contains_key(holder)
    }

    /// The localities that may keep calls, by name, each with how many of those have failed.
    pub fn holders(&self) -> Vec<(Loc, i64)> {
        self.state.lock().queues.iter().map(|(name, queue)| (name.clone(), queue.failed)).collect()
    }

    /// How many calls are set aside.
    pub fn failed(&self) -> u64 {
        self.state.lock().queues.values().map(|queue| queue.failed.max(0).unsigned_abs()).sum()
    }

    /// For a locality that has been removed with its calls.
    pub fn forget(&self, holder: &Loc) {
        let mut state = self.state.lock();
        let Some(queue) = state.queues.get_mut(holder) else { return };
        queue.failed = 0;
        queue.running.values().for_each(|(call, _)| call.stop(Error::stopped("its locality was removed")));
    }

    pub fn count_failed(&self, holder: &Loc, count: impl FnOnce(i64) -> i64) {
        let mut state = self.state.lock();
        let failed = &mut state.queue(holder).failed;
        *failed = count(*failed);
    }
}

impl Queue {
    fn rewind(&mut self, position: Position) {
        self.earliest_new = Some(self.earliest_new.map_or(position, |earliest| earliest.min(position)));
    }
}

impl State {
    fn queue(&mut self, holder: &Loc) -> &mut Queue {
        self.queues.entry(holder.clone()).or_insert_with(|| Queue {
            cursor: Position::FIRST,
            earliest_new: None,
            wake_up: None,
            has_dispatcher: false,
            has_news: false,
            running: FxHashMap::default(),
            call_ended: Arc::default(),
            is_postponed: false,
            failed: 0,
        })
    }

    /// Has the dispatcher of `holder` run at `due`, or earlier.
    fn wake_by(&mut self, holder: &Loc, due: i64) {
        let wake_up = &mut self.queue(holder).wake_up;
        if wake_up.is_none_or(|earlier| due < earlier) {
            if let Some(later) = wake_up.replace(due) {
                self.wake_ups.remove(&(later, holder.clone()));
            }
            self.wake_ups.insert((due, holder.clone()));
        }
    }
}
