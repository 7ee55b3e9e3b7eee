//! Opens a net, runs its processes, and closes it.

use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};
use rustc_hash::FxHashSet;
use tempfile::TempDir;

use super::activity::{Activity, Run};
use super::directory::Directory;
use super::executor::{Executor, block_on};
use super::process::{Owner, Process};
use super::remote::Remote;
use super::{Core, Counters, Options};
use crate::error::{Error, Result};
use crate::spec::Spec;
use crate::store::Settings;
use crate::store::folder::Folder;
use crate::value::Loc;

/// Owns a net. Dropping it closes the net.
pub(crate) struct Engine {
    pub core: Arc<Core>,
    /// Removed after the net has closed.
    _temporary: Option<TempDir>,
    /// Whether each of the specification's localities is in the folder, so that its processes start here.
    is_stored: Vec<bool>,
}

/// Processes that were started together, and all that they spawn. Dropping it stops them.
pub(crate) struct Running {
    core: Arc<Core>,
    run: Arc<Run>,
    /// The process of the call that the run is for.
    pub(super) call: Option<Process>,
}

impl Engine {
    /// How long closing waits for processes that can still move.
    pub const GRACE: Duration = Duration::from_secs(5);

    /// Without a path, the net lives in a temporary folder.
    pub fn open(spec: &'static Spec, path: Option<&Path>, options: Options) -> Result<Self> {
        let make_temporary =
            || TempDir::with_prefix("kdb-").map_err(|error| Error::storage(&std::env::temp_dir(), error));
        let temporary = path.is_none().then(make_temporary).transpose()?;
        let settings =
            Settings { spec, durability: path.map(|_| options.durability), stopping: Arc::default() };
        let folder =
            Folder::lock(temporary.as_ref().map(TempDir::path).or(path).unwrap_or(Path::new("")), settings)?;
        let stored = folder.prepare()?;
        Self::assemble(folder, &stored, options, false).map(|mut engine| {
            engine._temporary = temporary;
            engine
        })
    }

    /// Opens the part of a net whose localities are `hosted`. `connect` gives the way to the rest.
    pub fn of_node<R: Remote + 'static>(
        folder: Folder,
        hosted: &[Loc],
        options: Options,
        connect: impl FnOnce(&Arc<Core>) -> Arc<R>,
    ) -> Result<(Self, Arc<R>)> {
        let engine = Self::assemble(folder, hosted, options, true)?;
        // Another node may yet wake any process, so there is never a deadlock.
        engine.core.activity.resume();
        let remote = connect(&engine.core);
        _ = engine.core.remote.set(Arc::clone(&remote) as _);
        Ok((engine, remote))
    }

    fn assemble(folder: Folder, stored: &[Loc], options: Options, on_node: bool) -> Result<Self> {
        let spec = folder.settings.spec;
        folder.outages.send_warnings_to(options.on_warning);
        let names: FxHashSet<_> = stored.iter().map(Loc::as_str).collect();
        let is_stored = spec.localities.iter().map(|declared| names.contains(declared.name)).collect();
        let core = Arc::new(Core {
            directory: Directory::new(spec, stored, on_node),
            folder,
            remote: OnceLock::new(),
            activity: Activity::default(),
            counters: Counters::default(),
            executor: Executor::new(),
            tick: tokio::sync::Notify::new(),
            uncommitted: Mutex::default(),
            scratch: Mutex::default(),
            admin: tokio::sync::Mutex::default(),
            inspection: tokio::sync::Mutex::default(),
            files: std::array::from_fn(|_| RwLock::default()),
            on_print: options.on_print,
            on_fault: options.on_fault,
            fixed_time: options.now,
            most_processes: options.most_processes,
            shuffle: options.shuffle.map(|seed| Mutex::new(fastrand::Rng::with_seed(seed))),
        });
        let weak = Arc::downgrade(&core);
        let clock = core.executor.start_clock(move || _ = weak.upgrade().inspect(Core::on_tick));
        clock.map_err(|error| Error::fault(format!("cannot start a thread: {error}")))?;
        Ok(Self { core, _temporary: None, is_stored })
    }

    /// Starts the net's own processes as one run.
    pub fn start(&self) -> Running {
        let running = self.core.new_run();
        self.start_own_processes(&Owner::Run(Arc::clone(&running.run)));
        running
    }

    /// Starts the net's own processes with nobody waiting for them, so that a fault ends only its own.
    pub fn start_unattended(&self) {
        self.start_own_processes(&Owner::Nobody);
    }

    fn start_own_processes(&self, owner: &Owner) {
        let core = &self.core;
        // All are counted before any runs, or the first to wait would look like a deadlock.
        let new = |locality| {
            Process::new(core, Arc::clone(core.directory.declared(locality)), owner.clone(), Vec::new())
        };
        let starts = core.spec().processes.iter().filter(|start| self.is_stored[start.locality]);
        let mut processes: Vec<_> = starts.map(|start| (new(start.locality), start.code)).collect();
        core.shuffle.as_ref().inspect(|random| random.lock().shuffle(&mut processes));
        for (process, code) in processes {
            process.start(code(process.clone()));
        }
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        if let Err(error) = self.core.close(Self::GRACE) {
            self.core.report(&error);
        }
        self.core.executor.close();
    }
}

impl Core {
    pub(super) fn new_run(self: &Arc<Self>) -> Running {
        Running { core: Arc::clone(self), run: Arc::default(), call: None }
    }

    /// Blocks until no process can move, or until `deadline`.
    pub fn wind_down(&self, deadline: Instant) {
        while self.activity.can_move() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    /// Gives processes that can move up to `grace` to end, stops the rest, commits,
    /// and frees the folder. It blocks, and gives how many processes it stopped.
    pub fn close(self: &Arc<Self>, grace: Duration) -> Result<usize> {
        self.wind_down(Instant::now() + grace);
        self.remote().inspect(|remote| remote.flush());
        let stopped = self.activity.live();
        self.stop();
        block_on(async {
            let _no_more_localities = self.admin.lock().await;
            self.activity.until_none_left().await;
            let mut result = Ok(stopped);
            for locality in self.directory.with_open_files() {
                result = locality.close(&mut *locality.gate.lock().await, self).and(result);
            }
            self.remote().inspect(|remote| remote.leave());
            self.folder.unlock();
            result
        })
    }

    /// Runs blocking or lock-taking work on the net's threads. It goes on even if the future is dropped.
    pub async fn offload<T: Send + 'static>(&self, work: impl Future<Output = T> + Send + 'static) -> T {
        let mut task = super::executor::Detached::new(self.executor.spawn(work));
        (&mut task).await
    }
}

impl Running {
    pub(super) fn owner(&self) -> Owner {
        Owner::Run(Arc::clone(&self.run))
    }

    /// For a caller that leaves: cancels the call unless it has written.
    pub fn abandon(&self) {
        self.call.as_ref().map(Process::abandon);
    }

    /// Waits until the run is done, or has ended in a fault or a deadlock.
    pub async fn outcome(&self) -> Result<()> {
        self.core.activity.outcome(&self.run).await
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.core.activity.fail(&self.run, Error::stopped("the run was stopped"));
    }
}
