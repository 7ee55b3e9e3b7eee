//! A running net: localities, processes, waiting and deadlock.

mod action;
pub(crate) mod activity;
mod admin;
mod adopt;
mod ahead;
mod argument;
mod atomic;
mod call;
mod choices;
mod debt;
mod directory;
mod engine;
mod executor;
mod foresight;
mod frame;
mod gathering;
#[cfg(feature = "nats")]
pub(crate) mod guest;
mod health;
pub(crate) mod join;
#[cfg(feature = "transfer")]
mod load;
mod locality;
mod options;
mod outlet;
pub(crate) mod process;
pub(crate) mod remote;
mod spawn;
pub(crate) mod step;
pub(crate) mod turn;
mod waits;
#[cfg(test)]
mod waits_tests;
mod watches;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::{Mutex, RwLock};

pub use action::At;
pub(crate) use adopt::Adoption;
pub(crate) use argument::Argument;
pub use atomic::{BlockCode, Transaction, Undo};
pub(crate) use call::{Call, Emitted};
pub(crate) use directory::spare_descriptors;
pub(crate) use engine::Engine;
pub(crate) use executor::block_on;
pub use frame::{Frame, Next};
pub(crate) use locality::Locality;
pub use options::Options;
pub(crate) use options::line;
pub(crate) use outlet::BUFFERED_ROWS;
pub use outlet::{Out, Outlet};
pub use process::Process;
pub use spawn::ProcessCode;

use crate::error::{Error, Result};
use crate::spec::Spec;
use crate::store::Store;
use crate::store::folder::Folder;
use crate::value::{Loc, Time, Value};
use activity::Activity;
use directory::Directory;
use executor::Executor;

/// What the processes of one net share.
pub(crate) struct Core {
    pub folder: Folder,
    pub directory: Directory,
    pub activity: Activity,
    pub counters: Counters,
    /// Set before any process starts, if the net spans several nodes.
    remote: OnceLock<Arc<dyn remote::Remote>>,
    executor: Executor,
    tick: tokio::sync::Notify,
    /// The localities that have opened a batch since the last tick.
    uncommitted: Mutex<Vec<Arc<Locality>>>,
    /// Idle databases for queries over rows in memory.
    scratch: Mutex<Vec<Store>>,
    /// Held while localities are added or removed.
    admin: tokio::sync::Mutex<()>,
    /// Held while the files are looked over.
    inspection: tokio::sync::Mutex<()>,
    files: [RwLock<()>; 64],
    on_print: options::OnPrint,
    on_fault: options::OnFault,
    most_processes: usize,
    shuffle: Option<Mutex<fastrand::Rng>>,
    /// Where the clock stands, if it is stopped.
    fixed_time: Option<Time>,
}

#[derive(Default)]
pub(crate) struct Counters {
    pub processes: Counter,
    pub steps: Counter,
    pub commits: Counter,
    pub faults: Counter,
    /// Commits and requests that failed, and may have been stored.
    pub unknown_writes: Counter,
}

#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    /// Gives the new count.
    pub fn add(&self) -> u64 {
        self.0.fetch_add(1, Ordering::Relaxed) + 1
    }

    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

impl Core {
    pub fn spec(&self) -> &'static Spec {
        self.folder.settings.spec
    }

    pub fn now(&self) -> Time {
        self.fixed_time.unwrap_or_else(Time::now)
    }

    /// Ends every process before its next step, and refuses new ones.
    pub fn stop(&self) {
        self.folder.settings.stopping.store(true, Ordering::SeqCst);
        self.activity.each(Process::unpark);
    }

    #[inline]
    pub fn check_open(&self) -> Result<()> {
        if self.folder.settings.stopping.load(Ordering::SeqCst) {
            Err(Error::stopped("the net is closed"))
        } else {
            Ok(())
        }
    }

    /// The locality that a name from outside the net stands for.
    pub fn public(&self, name: &Loc) -> Result<Arc<Locality>> {
        self.directory.public(name).or_else(|unknown| {
            let is_new = self.remote().is_some_and(|remote| remote.has_new_locality(name));
            if is_new { self.directory.public(name) } else { Err(unknown) }
        })
    }

    /// Uses a database outside any process, and then commits. `None` if the locality is not here.
    pub async fn with_store<T>(
        self: &Arc<Self>,
        locality: &Arc<Locality>,
        work: impl FnOnce(&mut Store) -> Result<T>,
    ) -> Result<Option<T>> {
        let mut room = locality.gate.lock().await;
        self.check_open()?;
        let result = locality.store(&mut room, self)?.map(work).transpose();
        locality.after_step(&mut room, self, result.as_ref().err())?;
        locality.commit(&mut room, self).and(result)
    }

    /// Runs work that is no process on the net's threads.
    pub fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.executor.spawn(work).detach();
    }

    /// Tells the application of trouble that no caller hears of.
    pub fn report(&self, error: &Error) {
        // A handler that panics must not keep a process from ending, or the net from closing.
        _ = catch_unwind(AssertUnwindSafe(|| (self.on_fault)(error)));
    }

    fn print(&self, line: &[Value]) {
        // A handler that panics must not leave a batch committed and its debtors untold.
        _ = catch_unwind(AssertUnwindSafe(|| (self.on_print)(line)));
    }

    fn commit_soon(&self, locality: &Arc<Locality>) {
        self.uncommitted.lock().push(Arc::clone(locality));
        self.executor.want_tick();
    }

    /// Commits the batches that nobody has needed to, such as those of processes that now wait.
    fn on_tick(self: &Arc<Self>) {
        self.tick.notify_waiters();
        let uncommitted = std::mem::take(&mut *self.uncommitted.lock());
        for locality in uncommitted {
            let core = Arc::clone(self);
            let commit = async move {
                let mut room = locality.gate.lock().await;
                room.is_on_clock = false;
                // A failure reaches those in debt to the batch.
                _ = locality.commit(&mut room, &core);
            };
            self.executor.spawn(commit).detach();
        }
    }

    /// Waits until the clock has ticked `count` times.
    async fn ticks(&self, count: u64) {
        for _ in 0..count {
            let tick = self.tick.notified();
            self.executor.want_tick();
            tick.await;
        }
    }

    fn with_scratch<T>(&self, query: impl FnOnce(&Store) -> Result<T>) -> Result<T> {
        let idle = self.scratch.lock().pop();
        let scratch = idle.map_or_else(|| Store::scratch(&self.folder.settings), Ok)?;
        let result = query(&scratch)?;
        self.scratch.lock().push(scratch);
        Ok(result)
    }

    /// If the scheduling is shuffled, sometimes pauses, and says whether to yield.
    fn hesitate(&self) -> bool {
        let Some(shuffle) = &self.shuffle else { return false };
        let (pause, yields) = {
            let mut random = shuffle.lock();
            (random.bool().then(|| random.u64(..400)), random.bool())
        };
        pause.inspect(|microseconds| std::thread::sleep(Duration::from_micros(*microseconds)));
        yields
    }
}
