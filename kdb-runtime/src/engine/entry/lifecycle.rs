//! Opens a net, runs its processes, and closes it.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustc_hash::FxHashSet;
use tempfile::TempDir;

use super::compiled::CompiledSpec;
use super::{call, dispatcher};
use crate::datadir::{Folder, startup};
use crate::engine::exec::{Frame, Process};
use crate::engine::locality::{Core, LocalityGuard, commit};
use crate::engine::options::Options;
use crate::engine::process::{Owner, ProcessState, Run};
use crate::engine::remote::Remote;
use crate::error::{Error, Result};
use crate::executor::block_on;
use crate::store::Settings;
use crate::value::Loc;

/// Owns a net. Dropping it closes the net.
pub(crate) struct Engine {
    pub core: Arc<Core>,
    pub compiled: &'static CompiledSpec,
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
    call: Option<Arc<ProcessState>>,
}

impl Engine {
    /// How long closing waits for processes that can still move.
    pub const GRACE: Duration = Duration::from_secs(5);

    /// Without a path, the net lives in a temporary folder.
    pub fn open(compiled: &'static CompiledSpec, path: Option<&Path>, options: Options) -> Result<Self> {
        let make_temporary =
            || TempDir::with_prefix("kdb-").map_err(|error| Error::storage(&std::env::temp_dir(), error));
        let temporary = path.is_none().then(make_temporary).transpose()?;
        let settings = Settings::new(&compiled.spec, path.map(|_| options.durability));
        let folder =
            Folder::lock(temporary.as_ref().map(TempDir::path).or(path).unwrap_or(Path::new("")), settings)?;
        let stored = startup::prepare(&folder)?;
        let mut engine = Self::assemble(compiled, folder, &stored, options, false)?;
        engine._temporary = temporary;
        Ok(engine)
    }

    /// Opens the part of a net whose localities are `hosted`. `connect` gives the way to the rest.
    pub fn of_node<R: Remote + 'static>(
        compiled: &'static CompiledSpec,
        folder: Folder,
        hosted: &[Loc],
        options: Options,
        connect: impl FnOnce(&Arc<Core>) -> R,
    ) -> Result<(Self, Arc<R>)> {
        let engine = Self::assemble(compiled, folder, hosted, options, true)?;
        // Another node may yet wake any process, so there is never a deadlock.
        engine.core.processes.activity.resume();
        let remote = Arc::new(connect(&engine.core));
        _ = engine.core.remote.set(Arc::clone(&remote) as _);
        Ok((engine, remote))
    }

    fn assemble(
        compiled: &'static CompiledSpec,
        folder: Folder,
        stored: &[Loc],
        options: Options,
        on_node: bool,
    ) -> Result<Self> {
        let names: FxHashSet<_> = stored.iter().map(Loc::as_str).collect();
        let is_stored =
            compiled.spec.localities.iter().map(|declared| names.contains(declared.name)).collect();
        let core = Arc::new(Core::new(folder, stored, options, on_node));
        let weak = Arc::downgrade(&core);
        let on_tick =
            move || _ = weak.upgrade().inspect(commit::on_tick).inspect(|core| core.timetable.on_tick());
        let clock = core.executor.start_clock(on_tick);
        clock.map_err(|error| Error::fault(format!("cannot start a thread: {error}")))?;
        Ok(Self { core, compiled, _temporary: None, is_stored })
    }

    /// Starts the net's own processes as one run, to which stored calls belong while it lasts.
    pub fn start(&self) -> Running {
        let run = Arc::default();
        self.start_own_processes(&Owner::Run(Arc::clone(&run)));
        Running { core: Arc::clone(&self.core), run, call: None }
    }

    /// With [`Owner::Nobody`], a fault ends only its own process.
    pub fn start_own_processes(&self, owner: &Owner) {
        let core = &self.core;
        // All are counted before any runs, or the first to wait would look like a deadlock.
        let new = |locality| Process::new(core, Arc::clone(core.directory.declared(locality)), owner.clone());
        let starts = self.compiled.processes.iter().filter(|start| self.is_stored[start.locality]);
        let mut processes: Vec<_> = starts.map(|start| (new(start.locality), start.code)).collect();
        self.start_stored_calls(owner.clone());
        core.shuffle.as_ref().inspect(|random| random.lock().shuffle(&mut processes));
        processes.into_iter().for_each(|(process, code)| process.start(code));
    }

    /// From now on the stored calls run when they are due. A node's would miss the other localities without it.
    pub fn start_stored_calls(&self, owner: Owner) {
        if !self.core.folder.is_of_node() || self.core.remote().is_some() {
            self.core.timetable.start(dispatcher::starter(&self.core, self.compiled), owner);
        }
    }

    /// Starts a call as a run of its own, which lasts until all that it spawns has ended too.
    pub fn start_call(&self, at: Option<&Loc>, code: impl FnOnce(Process) -> Frame) -> Result<Running> {
        let run = Arc::default();
        let process = call::new_process(&self.core, at, Owner::Run(Arc::clone(&run)))?;
        // A stored call that fails is the operator's business, and not this caller's.
        self.start_stored_calls(Owner::Nobody);
        process.start(code);
        Ok(Running { core: Arc::clone(&self.core), run, call: Some(Arc::clone(process.state())) })
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        if let Err(error) = close(&self.core, Self::GRACE) {
            self.core.report(&error);
        }
        self.core.executor.close();
    }
}

/// Gives processes that can move up to `grace` to end, stops the rest, commits,
/// and frees the folder. It blocks, and gives how many processes it stopped.
pub(crate) fn close(core: &Core, grace: Duration) -> Result<usize> {
    core.wind_down(Instant::now() + grace);
    core.remote().inspect(|remote| remote.flush());
    let stopped = core.processes.live();
    core.stop();
    block_on(async {
        let _no_more_localities = core.admin.lock().await;
        core.processes.until_none_left().await;
        let mut result = Ok(stopped);
        for locality in core.pool.open() {
            result = LocalityGuard::lock(core, &locality).await.close().and(result);
        }
        core.remote().inspect(|remote| remote.leave());
        core.folder.unlock();
        result
    })
}

/// Waits until each stored call that is due has ended or waits.
pub(crate) async fn until_stored_calls_rest(core: &Core) {
    while core.timetable.is_busy() && core.check_open().is_ok() {
        core.executor.ticks(1).await;
    }
}

impl Running {
    /// For a caller that leaves: cancels the call unless it has written.
    pub fn abandon(&self) {
        self.call.as_deref().map(ProcessState::abandon);
    }

    /// Waits until the run is done, or has ended in a fault or a deadlock.
    pub async fn outcome(&self) -> Result<()> {
        self.core.processes.outcome(&self.run, self.core.spec()).await?;
        until_stored_calls_rest(&self.core).await;
        self.core.processes.outcome(&self.run, self.core.spec()).await
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.core.timetable.disown(|owner| matches!(owner, Owner::Run(run) if Arc::ptr_eq(run, &self.run)));
        self.core.processes.fail(Some(&self.run), &Error::stopped("the run was stopped"));
    }
}
