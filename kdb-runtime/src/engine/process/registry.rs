//! Lists the live processes and the latest faults, and ends a run at its first fault or in a deadlock.

use crate::executor::until;
use std::collections::{BTreeMap, VecDeque};
use std::fmt::Write as _;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Instant;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::activity::Activity;
use super::state::{Owner, ProcessState, Run};
use crate::error::{Error, ErrorKind, Result, count};
use crate::spec::Spec;
use crate::value::Loc;

const FAULTS_KEPT: usize = 100;

#[derive(Default)]
pub(crate) struct Registry {
    pub activity: Arc<Activity>,
    last_id: AtomicU64,
    own: Mutex<FxHashMap<u64, Arc<ProcessState>>>,
    of_other_nodes: Mutex<FxHashMap<u64, Arc<ProcessState>>>,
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

impl Registry {
    pub fn new(activity: Activity) -> Self {
        Self { activity: activity.into(), ..Self::default() }
    }

    /// Makes a process, which is live until [`Self::remove`].
    pub fn add(&self, here: &Loc, owner: Owner) -> Arc<ProcessState> {
        let id = self.last_id.fetch_add(1, Relaxed) + 1;
        let process = Arc::new(ProcessState::new(id, here.clone(), owner, Arc::clone(&self.activity)));
        if matches!(process.owner, Owner::OtherNode) {
            self.of_other_nodes.lock().insert(id, Arc::clone(&process));
        } else {
            self.activity.resume();
            self.activity.moving.fetch_add(1, SeqCst);
            process.run().inspect(|run| _ = run.live.fetch_add(1, SeqCst));
            self.own.lock().insert(id, Arc::clone(&process));
        }
        process
    }

    pub fn remove(&self, process: &ProcessState) {
        let is_awaited = if matches!(process.owner, Owner::OtherNode) {
            self.of_other_nodes.lock().remove(&process.id);
            // Only a net that closes waits for them.
            self.activity.check_open().is_err()
        } else {
            let mut own = self.own.lock();
            let is_last = own.remove(&process.id).is_some() && own.is_empty();
            drop(own);
            self.activity.moving.fetch_sub(1, SeqCst);
            let ends_run = process.run().is_some_and(|run| run.live.fetch_sub(1, SeqCst) == 1);
            self.activity.pause();
            ends_run || is_last
        };
        if is_awaited {
            self.activity.quiet.notify_waiters();
        }
    }

    pub fn started(&self) -> u64 {
        self.last_id.load(Relaxed)
    }

    pub fn live(&self) -> usize {
        self.own.lock().len()
    }

    pub fn waiting(&self) -> usize {
        self.live().saturating_sub(self.activity.moving.load(SeqCst))
    }

    pub fn find(&self, id: u64) -> Option<Arc<ProcessState>> {
        self.own.lock().get(&id).cloned()
    }

    /// The live processes, oldest first.
    pub fn list(&self) -> Vec<Arc<ProcessState>> {
        let mut processes: Vec<_> = self.own.lock().values().cloned().collect();
        processes.sort_unstable_by_key(|process| process.id);
        processes
    }

    /// Those of other nodes too.
    pub fn each(&self, visit: impl Fn(&ProcessState)) {
        let others: Vec<_> = self.of_other_nodes.lock().values().cloned().collect();
        self.list().iter().chain(&others).for_each(|process| visit(process));
    }

    fn members(&self, run: &Arc<Run>) -> impl Iterator<Item = Arc<ProcessState>> {
        self.list().into_iter().filter(|process| process.run().is_some_and(|own| Arc::ptr_eq(own, run)))
    }

    /// Ends every process of a run, if there is one, before its next step. The first failure stands.
    pub fn fail(&self, run: Option<&Arc<Run>>, failure: &Error) {
        if let Some(run) = run.filter(|run| run.failure.set(failure.clone()).is_ok()) {
            self.members(run).for_each(|process| process.unpark());
        }
    }

    pub fn record_fault(&self, process: &ProcessState, error: Error) {
        let (procedure, locality) = (process.procedure.get().copied(), process.here.clone());
        let mut faults = self.faults.lock();
        if faults.len() == FAULTS_KEPT {
            faults.pop_front();
        }
        faults.push_back(Fault { error, when: Instant::now(), process: process.id, procedure, locality });
    }

    /// The latest faults, oldest first.
    pub fn faults(&self) -> Vec<Fault> {
        self.faults.lock().iter().cloned().collect()
    }

    /// Waits until a run has no process left, and ends it if they all wait for ever.
    pub async fn outcome(&self, run: &Arc<Run>, spec: &Spec) -> Result<()> {
        let is_over = || {
            // In this order: a process leaves `live` before it leaves `active`.
            let is_stuck = self.activity.is_stuck();
            let is_over = run.live.load(SeqCst) == 0;
            if let Some(deadlock) = (is_stuck && !is_over).then(|| self.deadlock(run, spec)).flatten() {
                self.fail(Some(run), &deadlock);
            }
            is_over.then_some(())
        };
        until(&self.activity.quiet, is_over).await;
        run.failure.get().cloned().map_or(Ok(()), Err)
    }

    pub async fn until_none_left(&self) {
        let is_empty = || (self.live() == 0 && self.of_other_nodes.lock().is_empty()).then_some(());
        until(&self.activity.quiet, is_empty).await;
    }

    /// Who waits for what, or `None` if a call has come and woken one of them.
    fn deadlock(&self, run: &Arc<Run>, spec: &Spec) -> Option<Error> {
        const MAX_LINES: usize = 20;
        let (mut alike, mut all) = (BTreeMap::new(), 0);
        for process in self.members(run) {
            let waiting = process.waiting()?;
            let site = waiting.site?;
            alike
                .entry((site.line, site.text, process.here.clone(), waiting.describe(spec)))
                .or_insert((0, site))
                .0 += 1;
            all += 1;
        }
        let mut report = format!("{} for ever", count(all, "process waits", "processes wait"));
        for ((.., here, what), (number, site)) in alike.iter().take(MAX_LINES) {
            let (who, verb) =
                (count(*number, "process", "processes"), if *number == 1 { "waits" } else { "wait" });
            _ = write!(report, "\n  {who} at {here} {verb} for {what}\n    at {site}");
        }
        if alike.len() > MAX_LINES {
            _ = write!(report, "\n  and others at {} more places", alike.len() - MAX_LINES);
        }
        Some(Error::new(ErrorKind::Deadlock, report).at(alike.values().next()?.1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::process::Need;
    use crate::error::Site;

    #[test]
    fn a_run_is_in_deadlock_once_all_wait_and_no_caller_could_wake_them() {
        static SITE: Site = Site { file: "", line: 7, text: "" };
        let (registry, run, here) = (Registry::default(), Arc::default(), Loc::new("l"));
        let [member, call] =
            [Owner::Run(Arc::clone(&run)), Owner::Caller].map(|owner| registry.add(&here, owner));
        [&member, &call].iter().for_each(|process| process.park(Some(&SITE), &here, Need::Turn));
        assert!(!registry.activity.can_move() && !registry.activity.is_stuck());
        call.unpark();
        registry.remove(&call);
        assert!(registry.activity.is_stuck());
        assert_eq!(registry.deadlock(&run, &Spec::EMPTY).unwrap().line(), Some(7));
        member.unpark();
        assert!(registry.deadlock(&run, &Spec::EMPTY).is_none());
    }
}
