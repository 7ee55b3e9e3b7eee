//! Knows every live process, and whether any of them can still move.
//!
//! Invariant: a waker counts its sleeper as active before it stops being active
//! itself. So the count is zero only when nothing in the net can ever wake.

use std::collections::VecDeque;
use std::fmt::Write as _;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use tokio::sync::Notify;

use super::process::{Process, Waiting};
use crate::error::{Error, ErrorKind, Result, count};
use crate::value::Loc;

const FAULTS_KEPT: usize = 100;

#[derive(Default)]
pub(crate) struct Activity {
    processes: Mutex<FxHashMap<u64, Process>>,
    /// Those that take a step for another node. They are that node's to list and to count.
    guests: Mutex<FxHashMap<u64, Process>>,
    /// Processes that do not wait, and calls from outside, whose caller may yet do anything.
    active: AtomicUsize,
    /// Processes that do not wait, be they calls or not.
    moving: AtomicUsize,
    /// Rung when `active` reaches zero, and when the last process of a run or of the net ends.
    quiet: Notify,
    faults: Mutex<VecDeque<Fault>>,
}

/// How a process ended badly.
#[derive(Clone)]
pub(crate) struct Fault {
    pub error: Error,
    pub when: Instant,
    pub process: u64,
    pub procedure: Option<&'static str>,
    pub locality: Loc,
}

/// Processes that stand or fall together: the first fault ends them all.
#[derive(Default)]
pub(crate) struct Run {
    live: AtomicUsize,
    failure: OnceLock<Error>,
}

impl Run {
    pub fn has_failed(&self) -> bool {
        self.failure.get().is_some()
    }
}

impl Activity {
    pub(super) fn enter(&self, process: &Process) {
        if process.is_guest() {
            self.guests.lock().insert(process.id(), process.clone());
            return;
        }
        self.resume();
        self.moving.fetch_add(1, SeqCst);
        process.run().inspect(|run| _ = run.live.fetch_add(1, SeqCst));
        self.processes.lock().insert(process.id(), process.clone());
    }

    pub(super) fn exit(&self, process: &Process) {
        if process.is_guest() {
            self.guests.lock().remove(&process.id());
            // Only a net that closes waits for them.
            if process.core().check_open().is_err() {
                self.quiet.notify_waiters();
            }
            return;
        }
        let is_last = {
            let mut processes = self.processes.lock();
            processes.remove(&process.id());
            processes.is_empty()
        };
        self.moving.fetch_sub(1, SeqCst);
        let ends_run = process.run().is_some_and(|run| run.live.fetch_sub(1, SeqCst) == 1);
        if self.active.fetch_sub(1, SeqCst) == 1 || ends_run || is_last {
            self.quiet.notify_waiters();
        }
    }

    pub(super) fn resume(&self) {
        self.active.fetch_add(1, SeqCst);
    }

    pub(super) fn pause(&self) {
        if self.active.fetch_sub(1, SeqCst) == 1 {
            self.quiet.notify_waiters();
        }
    }

    pub(super) fn unparked(&self, process: &Process) {
        if process.is_guest() {
            return;
        }
        self.moving.fetch_add(1, SeqCst);
        if !process.is_call() {
            self.resume();
        }
    }

    pub(super) fn parked(&self, process: &Process) {
        if process.is_guest() {
            return;
        }
        self.moving.fetch_sub(1, SeqCst);
        if !process.is_call() {
            self.pause();
        }
    }

    pub fn live(&self) -> usize {
        self.processes.lock().len()
    }

    /// Whether any process is doing something other than waiting. A look at each
    /// in turn could miss two that wake each other, so this reads one count.
    pub(super) fn can_move(&self) -> bool {
        self.moving.load(SeqCst) > 0
    }

    pub fn waiting(&self) -> usize {
        self.live().saturating_sub(self.moving.load(SeqCst))
    }

    pub fn find(&self, id: u64) -> Option<Process> {
        self.processes.lock().get(&id).cloned()
    }

    /// The live processes, oldest first.
    pub fn list(&self) -> Vec<Process> {
        let mut processes: Vec<_> = self.processes.lock().values().cloned().collect();
        processes.sort_unstable_by_key(Process::id);
        processes
    }

    pub(super) fn each(&self, visit: impl FnMut(&Process)) {
        let guests: Vec<_> = self.guests.lock().values().cloned().collect();
        self.list().iter().chain(&guests).for_each(visit);
    }

    /// Ends every process of a run before its next step. The first failure stands.
    pub(super) fn fail(&self, run: &Arc<Run>, failure: Error) {
        if run.failure.set(failure).is_ok() {
            self.list().iter().filter(|process| process.belongs_to(run)).for_each(Process::unpark);
        }
    }

    /// Keeps the fault of a process that nobody waits for.
    pub(super) fn record(&self, process: &Process, error: Error) {
        let fault = Fault {
            error,
            when: Instant::now(),
            process: process.id(),
            procedure: process.procedure(),
            locality: process.here().clone(),
        };
        let mut faults = self.faults.lock();
        if faults.len() == FAULTS_KEPT {
            faults.pop_front();
        }
        faults.push_back(fault);
    }

    /// The latest faults, oldest first.
    pub fn faults(&self) -> Vec<Fault> {
        self.faults.lock().iter().cloned().collect()
    }

    pub fn recent_faults(&self) -> Vec<Error> {
        self.faults().into_iter().map(|fault| fault.error).collect()
    }

    /// Waits until a run has no process left, and ends it if they all wait for ever.
    pub(super) async fn outcome(&self, run: &Arc<Run>) -> Result<()> {
        self.until(|| {
            // In this order: a process leaves `live` before it leaves `active`.
            let is_stuck = self.active.load(SeqCst) == 0;
            let is_over = run.live.load(SeqCst) == 0;
            if let Some(deadlock) = (is_stuck && !is_over).then(|| self.deadlock(run)).flatten() {
                self.fail(run, deadlock);
            }
            is_over
        })
        .await;
        run.failure.get().cloned().map_or(Ok(()), Err)
    }

    pub(super) async fn until_none_left(&self) {
        self.until(|| self.live() == 0 && self.guests.lock().is_empty()).await;
    }

    async fn until(&self, mut is_reached: impl FnMut() -> bool) {
        loop {
            // It hears every ring from the moment that it is made.
            let rung = self.quiet.notified();
            if is_reached() {
                return;
            }
            rung.await;
        }
    }

    /// Who waits for what, or `None` if a call has come and woken one of them.
    fn deadlock(&self, run: &Arc<Run>) -> Option<Error> {
        const MOST_LINES: usize = 20;
        let processes = self.list().into_iter().filter(|process| process.belongs_to(run));
        let waits: Vec<(Process, Waiting)> = processes
            .map(|process| process.waiting().map(|waiting| (process, waiting)))
            .collect::<Option<_>>()?;
        let mut alike = std::collections::BTreeMap::new();
        for (process, waiting) in &waits {
            let site = waiting.site?;
            let key = (site.line, site.text, process.here(), waiting.describe(process.spec()));
            alike.entry(key).or_insert((0, site)).0 += 1;
        }
        let mut report = format!("{} for ever", count(waits.len(), "process waits", "processes wait"));
        for ((.., here, what), (number, site)) in alike.iter().take(MOST_LINES) {
            let (who, verb) =
                (count(*number, "process", "processes"), if *number == 1 { "waits" } else { "wait" });
            _ = write!(report, "\n  {who} at {here} {verb} for {what}\n    at {site}");
        }
        if alike.len() > MOST_LINES {
            _ = write!(report, "\n  and others at {} more places", alike.len() - MOST_LINES);
        }
        Some(Error::new(ErrorKind::Deadlock, report).at(alike.values().next()?.1))
    }
}

/// While this lives, processes that wait are not in deadlock: their rows may be on the way.
pub(super) struct InFlight<'a>(&'a Activity);

impl Activity {
    pub(super) fn in_flight(&self) -> InFlight<'_> {
        self.resume();
        InFlight(self)
    }
}

impl Drop for InFlight<'_> {
    fn drop(&mut self) {
        self.0.pause();
    }
}
