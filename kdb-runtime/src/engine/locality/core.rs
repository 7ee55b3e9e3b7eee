//! What the processes of one net share.

use std::collections::HashMap;
use std::hash::BuildHasher as _;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};
use rustc_hash::FxBuildHasher;

use super::directory::Directory;
use super::pool::Pool;
use super::state::Locality;
use super::timetable::Timetable;
use crate::datadir::{Folder, Snapshot};
use crate::engine::options::Options;
use crate::engine::process::activity::Activity;
use crate::engine::process::{Need, ProcessState, Registry};
use crate::engine::remote::Remote;
use crate::error::{Error, ErrorKind, Result, Site};
use crate::executor::{Detached, Executor};
use crate::spec::Spec;
use crate::store::Store;
use crate::value::{Base, Cell, Encode, Id, Loc, Time, Value};

pub(crate) struct Core {
    pub folder: Folder,
    pub directory: Directory,
    pub pool: Pool,
    pub processes: Registry,
    pub counters: Counters,
    pub executor: Executor,
    pub timetable: Timetable,
    /// The idempotency key of each call that is running, with the digest of its request.
    pub keys_in_use: Mutex<HashMap<String, String>>,
    /// Set before any process starts, if the net spans several nodes.
    pub remote: OnceLock<Arc<dyn Remote>>,
    /// Held while localities are added or removed.
    pub admin: tokio::sync::Mutex<()>,
    /// Held while the files are looked over.
    pub inspection: tokio::sync::Mutex<()>,
    pub options: Options,
    /// Set if the scheduling is shuffled.
    pub shuffle: Option<Mutex<fastrand::Rng>>,
    /// The localities that have opened a batch since the last tick.
    pub(super) uncommitted: Mutex<Vec<Arc<Locality>>>,
    /// Idle databases for queries over rows in memory.
    scratch: Mutex<Vec<Store>>,
    files: [RwLock<()>; 64],
}

#[derive(Default)]
pub(crate) struct Counters {
    pub steps: Counter,
    pub commits: Counter,
    pub faults: Counter,
    /// Those that have run.
    pub stored_calls: Counter,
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
    /// `stored` are the localities in the folder.
    pub fn new(folder: Folder, stored: &[Loc], options: Options, on_node: bool) -> Self {
        folder.outages.send_warnings_to(Arc::clone(&options.on_warning));
        let executor = Executor::new();
        Self {
            timetable: Timetable::new(executor.clone(), options.now, folder.stored_calls_at_start()),
            keys_in_use: Mutex::default(),
            directory: Directory::new(folder.settings.spec, stored, on_node),
            pool: Pool::new(),
            processes: Registry::new(Activity::new(Arc::clone(&folder.settings.stopping))),
            counters: Counters::default(),
            executor,
            remote: OnceLock::new(),
            admin: tokio::sync::Mutex::default(),
            inspection: tokio::sync::Mutex::default(),
            shuffle: options.shuffle.map(|seed| Mutex::new(fastrand::Rng::with_seed(seed))),
            uncommitted: Mutex::default(),
            scratch: Mutex::default(),
            files: std::array::from_fn(|_| RwLock::default()),
            folder,
            options,
        }
    }

    pub fn spec(&self) -> &'static Spec {
        self.folder.settings.spec
    }

    pub fn now(&self) -> Time {
        self.options.now.unwrap_or_else(Time::now)
    }

    /// Ends every process before its next step, and refuses new ones.
    pub fn stop(&self) {
        self.timetable.stop();
        self.folder.settings.stopping.store(true, Ordering::SeqCst);
        self.processes.each(ProcessState::unpark);
    }

    #[inline]
    pub fn check_open(&self) -> Result<()> {
        self.processes.activity.check_open()
    }

    /// Blocks until no process can move, or until `deadline`. Stored calls that have not begun stay for the next start.
    pub fn wind_down(&self, deadline: Instant) {
        self.timetable.stop();
        while self.processes.activity.can_move() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    pub fn has_room_for(&self, processes: usize) -> bool {
        self.processes.live() + processes <= self.options.max_processes
    }

    /// The locality that a name from outside the net stands for.
    pub fn public(&self, name: &Loc) -> Result<Arc<Locality>> {
        self.directory.public(name).or_else(|unknown| {
            let is_new = self.remote().is_some_and(|remote| remote.has_new_locality(name));
            if is_new { self.directory.public(name) } else { Err(unknown) }
        })
    }

    /// Whether its file is in this folder.
    pub fn has_file(&self, locality: &Locality) -> bool {
        !locality.is_remote() && self.directory.exists(&locality.name)
    }

    /// Refuses a value from outside that no specification could have made.
    pub fn admit(&self, value: &dyn Encode) -> Result<()> {
        value.try_each(|cell| match cell {
            Cell::Text(Base::Loc, name) => self.public(&Loc::new(name)).map(drop),
            Cell::Text(Base::Id, name) => Id::new(name).check(),
            Cell::Mset(elements) => self.admit(elements),
            Cell::Rows(rows) => (1..).zip(rows.rows()).try_for_each(|(number, row)| {
                self.admit(row).map_err(|error| error.within(format_args!("row {number}")))
            }),
            // Their Rust types hold nothing else.
            Cell::None
            | Cell::Int(_)
            | Cell::Text(..)
            | Cell::Bool(_)
            | Cell::Decimal(_)
            | Cell::Real(_)
            | Cell::Date(_)
            | Cell::Time(_)
            | Cell::Bytes(_) => Ok(()),
        })
    }

    /// Shared by those who read a locality's file through a connection of their own, and taken by whoever moves
    /// it. SQLite finds a database's log by name, so a file must not move under an open connection.
    pub fn file_lock(&self, locality: &Loc) -> &RwLock<()> {
        &self.files[FxBuildHasher.hash_one(locality) as usize % self.files.len()]
    }

    /// Reads a locality's committed data beside its lock. `None` if it is at another node.
    pub fn with_snapshot<T, E: From<Error>>(
        &self,
        at: &Loc,
        read: impl FnOnce(&Snapshot) -> Result<T, E>,
    ) -> Result<Option<T>, E> {
        let _in_place = self.file_lock(at).read();
        if !at.is_private() {
            // It may have been removed while this waited.
            self.directory.public(at)?;
        }
        self.remote_for_name(at).is_none().then(|| read(&Snapshot::of(&self.folder, at)?)).transpose()
    }

    pub fn with_scratch<T>(&self, query: impl FnOnce(&Store) -> Result<T>) -> Result<T> {
        let idle = self.scratch.lock().pop();
        let scratch = idle.map_or_else(|| Store::scratch(&self.folder.settings), Ok)?;
        let result = query(&scratch)?;
        self.scratch.lock().push(scratch);
        Ok(result)
    }

    /// Runs work that is no process on the net's threads.
    pub fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.executor.spawn(work).detach();
    }

    /// Runs blocking or lock-taking work on the net's threads. It goes on even if the future is dropped.
    pub async fn offload<T: Send + 'static>(&self, work: impl Future<Output = T> + Send + 'static) -> T {
        Detached::new(self.executor.spawn(work)).await
    }

    /// Tells the application of trouble that no caller hears of.
    pub fn report(&self, error: &Error) {
        // A handler that panics must not keep a process from ending, or the net from closing.
        _ = catch_unwind(AssertUnwindSafe(|| (self.options.on_fault)(error)));
    }

    pub fn print(&self, line: &[Value]) {
        // A handler that panics must not leave a batch committed and its dependents untold.
        _ = catch_unwind(AssertUnwindSafe(|| (self.options.on_print)(line)));
    }

    /// If the scheduling is shuffled, sometimes pauses, and says whether to yield.
    pub fn jitter(&self) -> bool {
        let Some(shuffle) = &self.shuffle else { return false };
        let (pause, yields) = {
            let mut random = shuffle.lock();
            (random.bool().then(|| random.u64(..400)), random.bool())
        };
        pause.inspect(|microseconds| std::thread::sleep(Duration::from_micros(*microseconds)));
        yields
    }

    /// `None` on one machine.
    #[inline]
    pub fn remote(&self) -> Option<&dyn Remote> {
        self.remote.get().map(|remote| &**remote)
    }

    /// The way to a locality, unless it is here.
    #[inline]
    pub fn remote_for(&self, locality: &Locality) -> Option<&dyn Remote> {
        if locality.is_remote() { self.remote() } else { None }
    }

    /// The same by name.
    pub fn remote_for_name(&self, name: &Loc) -> Option<&dyn Remote> {
        self.remote().filter(|_| self.directory.get(name).is_remote())
    }

    #[inline]
    pub fn has_lease(&self) -> bool {
        self.remote().is_none_or(Remote::has_lease)
    }

    /// Call it just before the commit of a transaction that has written.
    #[inline]
    pub fn before_commit(&self, locality: &Loc, store: &mut Store) -> Result<()> {
        self.remote().map_or(Ok(()), |remote| remote.before_commit(locality, store))
    }

    /// For work that does not wait as a process would.
    pub fn confirm_lease(&self) -> Result<()> {
        let lapsed = "this node's lease has run out, and it reads and changes nothing until it reaches the NATS server";
        if self.has_lease() { Ok(()) } else { Err(Error::new(ErrorKind::Unreachable, lapsed)) }
    }

    /// On a node, parks a process until the node's localities are surely its own.
    pub async fn await_lease(&self, process: &ProcessState, site: Option<&'static Site>) -> Result<()> {
        let Some(remote) = self.remote().filter(|remote| !remote.has_lease()) else { return Ok(()) };
        process.park(site, &process.here, Need::Lease);
        let leased = Box::pin(process.unless_stopped(remote.until_leased())).await;
        process.unpark();
        leased?
    }
}
