//! The threads that run processes.
//!
//! A step calls SQLite on the thread that it is on, so a thread can be busy for
//! a long time. One shared queue keeps a ready task from waiting behind such a
//! thread, and the clock adds a thread whenever the queue has stood still.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::task::{Context, Poll};
use std::thread;
use std::time::{Duration, Instant};

use async_task::{Runnable, Task};
use parking_lot::{Condvar, Mutex};
use tokio::sync::Semaphore;

const TICK: Duration = Duration::from_millis(50);
/// Beyond the cores, because a thread that syncs a file uses none.
const SPARE_THREADS: usize = 2;
const MAX_THREADS: usize = 256;
/// How many tasks may be about to block their threads on other nodes. The rest of the threads serve those nodes.
const MAX_BLOCKING_TASKS: usize = 64;
/// How long one idle thread spins for work before it sleeps. Waking it takes longer than most steps.
const SPIN: Duration = Duration::from_micros(40);

/// Runs a future on this thread.
///
/// The thread may be in the middle of a Tokio task. Tokio's locks and channels would then
/// stop once that task has used its share of operations, and wait for a yield that never comes.
pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> T {
    futures_lite::future::block_on(tokio::task::coop::unconstrained(future))
}

/// Waits until `event` gives a value, and looks again at each `notify_waiters` of `changed`.
pub(crate) async fn until<T>(changed: &tokio::sync::Notify, mut event: impl FnMut() -> Option<T>) -> T {
    loop {
        // It hears every notification from the moment that it is made.
        let notified = changed.notified();
        if let Some(value) = event() {
            return value;
        }
        notified.await;
    }
}

/// A task that goes on when its handle is dropped.
pub(crate) struct Detached<T>(Option<Task<T>>);

impl<T> Detached<T> {
    pub fn new(task: Task<T>) -> Self {
        Self(Some(task))
    }
}

impl<T> Future for Detached<T> {
    type Output = T;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<T> {
        self.0.as_mut().map_or(Poll::Pending, |task| Pin::new(task).poll(context))
    }
}

impl<T> Drop for Detached<T> {
    fn drop(&mut self) {
        if let Some(task) = self.0.take() {
            task.detach();
        }
    }
}

#[derive(Clone)]
pub(crate) struct Executor(Arc<Shared>);

struct Shared {
    state: Mutex<State>,
    work_arrived: Condvar,
    clock_wanted: Condvar,
    /// The length of the queue, readable without the lock.
    queued: AtomicUsize,
    clock_is_wanted: AtomicBool,
    ticked: tokio::sync::Notify,
    blocking_tasks: Semaphore,
    /// How many threads run unless the queue stands still.
    usual_threads: usize,
}

#[derive(Default)]
pub(crate) struct State {
    queue: VecDeque<Runnable>,
    threads: usize,
    /// Threads that sleep and have not been told of work.
    idle: usize,
    /// A thread is awake, and will look at the queue without being told.
    has_spinner: bool,
    /// How many tasks have left the queue.
    started: u64,
    /// Threads that wait for another node, and the most that have since the last tick. Each has a stand-in.
    blocked: usize,
    recently_blocked: usize,
    /// When the clock is to tick, if nothing wants that sooner.
    alarm: Option<Instant>,
    is_closed: bool,
}

impl Executor {
    pub fn new() -> Self {
        let usual_threads = thread::available_parallelism().map_or(2, usize::from) + SPARE_THREADS;
        Self(Arc::new(Shared {
            state: Mutex::default(),
            work_arrived: Condvar::new(),
            clock_wanted: Condvar::new(),
            queued: AtomicUsize::new(0),
            clock_is_wanted: AtomicBool::new(false),
            ticked: tokio::sync::Notify::new(),
            blocking_tasks: Semaphore::new(MAX_BLOCKING_TASKS),
            usual_threads,
        }))
    }

    pub fn spawn<T: Send + 'static>(&self, future: impl Future<Output = T> + Send + 'static) -> Task<T> {
        let executor = self.clone();
        // A panic goes to whoever awaits the task, and does not cost a thread.
        let builder = async_task::Builder::new().propagate_panic(true);
        let (runnable, task) = builder.spawn(|()| future, move |runnable| executor.schedule(runnable));
        runnable.schedule();
        task
    }

    pub fn cores(&self) -> usize {
        self.0.usual_threads - SPARE_THREADS
    }

    /// Whether a task is ready and has no thread.
    pub fn has_backlog(&self) -> bool {
        self.0.queued.load(Ordering::Relaxed) > 0
    }

    /// Starts the clock, which calls `on_tick` a moment after each [`Self::want_tick`].
    pub fn start_clock(&self, on_tick: impl Fn() + Send + 'static) -> std::io::Result<()> {
        let executor = self.clone();
        thread::Builder::new()
            .name("kdb-clock".to_owned())
            .spawn(move || executor.keep_time(on_tick))
            .map(drop)
    }

    pub fn want_tick(&self) {
        if !self.0.clock_is_wanted.swap(true, Ordering::AcqRel) {
            let _state = self.0.state.lock();
            self.0.clock_wanted.notify_one();
        }
    }

    /// Has the clock tick after `delay` at the latest.
    pub fn want_tick_in(&self, delay: Duration) {
        let (mut state, alarm) = (self.0.state.lock(), Instant::now() + delay);
        if state.alarm.is_none_or(|earlier| alarm < earlier) {
            state.alarm = Some(alarm);
            self.0.clock_wanted.notify_one();
        }
    }

    /// A task needs a permit of this before it calls [`Self::block_in_place`].
    pub fn blocking_tasks(&self) -> &Semaphore {
        &self.0.blocking_tasks
    }

    /// Waits for `future` on this thread, and lets another take its place meanwhile.
    pub fn block_in_place<T>(&self, future: impl Future<Output = T>) -> T {
        let mut state = self.0.state.lock();
        state.blocked += 1;
        state.recently_blocked = state.recently_blocked.max(state.blocked);
        if !state.queue.is_empty() && state.idle == 0 && state.threads < self.0.usual_threads + state.blocked
        {
            self.add_thread(&mut state);
        }
        drop(state);
        let value = block_on(future);
        self.0.state.lock().blocked -= 1;
        value
    }

    /// Waits until the clock has ticked `count` times.
    pub async fn ticks(&self, count: u64) {
        for _ in 0..count {
            let tick = self.0.ticked.notified();
            self.want_tick();
            tick.await;
        }
    }

    /// Lets the threads end once the queue is empty.
    pub fn close(&self) {
        self.0.state.lock().is_closed = true;
        self.0.work_arrived.notify_all();
        self.0.clock_wanted.notify_all();
    }

    fn schedule(&self, runnable: Runnable) {
        let mut state = self.0.state.lock();
        state.queue.push_back(runnable);
        self.0.queued.store(state.queue.len(), Ordering::Relaxed);
        if std::mem::take(&mut state.has_spinner) {
            return;
        }
        if state.idle > 0 && !state.is_closed {
            state.idle -= 1;
            self.0.work_arrived.notify_one();
        } else if state.threads < self.0.usual_threads + state.blocked {
            self.add_thread(&mut state);
        } else if !self.0.clock_is_wanted.swap(true, Ordering::AcqRel) {
            self.0.clock_wanted.notify_one();
        }
    }

    fn add_thread(&self, state: &mut State) {
        // SQLite compiles an expression by recursion, and generated code may be unoptimised.
        const STACK_BYTES: usize = 8 << 20;
        let executor = self.clone();
        let thread = thread::Builder::new().name("kdb-worker".to_owned()).stack_size(STACK_BYTES);
        match thread.spawn(move || executor.work()) {
            Ok(_) => state.threads += 1,
            // The clock tries again.
            Err(_) => {
                self.0.clock_is_wanted.store(true, Ordering::Release);
                self.0.clock_wanted.notify_one();
            }
        }
    }

    fn work(&self) {
        let mut state = self.0.state.lock();
        let mut has_just_worked = false;
        loop {
            if let Some(runnable) = state.queue.pop_front() {
                state.started += 1;
                self.0.queued.store(state.queue.len(), Ordering::Relaxed);
                parking_lot::MutexGuard::unlocked(&mut state, || runnable.run());
                has_just_worked = true;
            } else if state.is_closed || state.threads > self.0.usual_threads + state.recently_blocked {
                state.threads -= 1;
                return;
            } else if std::mem::take(&mut has_just_worked) && !state.has_spinner {
                state.has_spinner = true;
                parking_lot::MutexGuard::unlocked(&mut state, || self.spin());
                state.has_spinner = false;
            } else {
                // parking_lot has no spurious wake-ups, so `schedule` keeps this count exact.
                state.idle += 1;
                self.0.work_arrived.wait(&mut state);
            }
        }
    }

    fn spin(&self) {
        let started = Instant::now();
        while !self.has_backlog() && started.elapsed() < SPIN {
            thread::yield_now();
        }
    }

    fn keep_time(&self, on_tick: impl Fn()) {
        let mut state = self.0.state.lock();
        while !state.is_closed {
            if !self.0.clock_is_wanted.load(Ordering::Acquire) {
                match state.alarm {
                    None => self.0.clock_wanted.wait(&mut state),
                    Some(alarm) if alarm > Instant::now() => {
                        _ = self.0.clock_wanted.wait_until(&mut state, alarm)
                    }
                    Some(_) => {
                        state.alarm = None;
                        parking_lot::MutexGuard::unlocked(&mut state, &on_tick);
                    }
                }
                continue;
            }
            let started = state.started;
            let next_tick = Instant::now() + TICK;
            while !state.is_closed && !self.0.clock_wanted.wait_until(&mut state, next_tick).timed_out() {}
            let has_backlog = !state.queue.is_empty();
            if has_backlog && state.started == started && state.threads < MAX_THREADS {
                self.add_thread(&mut state);
            }
            state.recently_blocked = state.blocked;
            self.0.clock_is_wanted.store(has_backlog, Ordering::Release);
            parking_lot::MutexGuard::unlocked(&mut state, || {
                self.0.ticked.notify_waiters();
                on_tick();
            });
        }
    }
}
