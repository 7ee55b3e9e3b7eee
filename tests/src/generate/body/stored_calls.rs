//! `schedule`. A time is long past, far ahead or counted from `now()`, so that it is due or not under any clock.

use super::{Generator, block};
use crate::generate::model::schema::{Procedure, Role};

/// The key of the ledger's row by which the job says that it has ended.
const SIGNAL: u32 = 99;

impl Generator {
    /// A call that never runs, so that it may stand anywhere.
    pub fn schedule_for_later(&mut self) -> String {
        let Some(callee) = self.schedulable() else { return self.print() };
        let time = match self.has_clock && self.chance(40) {
            true => "add_seconds(now(), 86400)",
            false => "time(\"9000-01-01\")",
        };
        self.schedule(&callee, None, Some(time))
    }

    /// A call that nothing waits for.
    pub fn schedule_racer(&mut self) -> Option<String> {
        let callee = self.schedulable()?;
        Some(self.schedule_due(&callee, None))
    }

    /// Stores a call of the job and waits for its signal, so that the two never run side by side for long.
    pub fn schedule_and_join(&mut self) -> String {
        let Some(job) = self.job.clone() else { return self.schedule_for_later() };
        let rounds = Some(self.number(0..=2).to_string());
        let stored = if self.chance(40) {
            self.scoped(|this| this.schedule_due(&job, rounds))
        } else {
            let place = self.chance(50).then(|| self.place());
            let body = self.within(self.context.in_block(place.as_deref()), |this| {
                let stored = this.scoped(|this| this.schedule_due(&job, rounds));
                format!("{stored}; if {} then abort", this.predicate(1))
            });
            format!("{} or {}", block(&body, place.as_deref()), self.signal())
        };
        format!("({stored}; take({}, ({SIGNAL}, _)))", self.signals())
    }

    /// The job's first parameter counts the times that it is still to schedule itself.
    pub fn job_body(&mut self, job: &Procedure) -> String {
        let (rounds, work) = (self.scope[0].name.clone(), self.nested(1..=2));
        let again = self.scoped(|this| this.schedule_due(job, Some(format!("{rounds} - 1"))));
        format!("{work}; if {rounds} > 0 then ({again}) else {}", self.signal())
    }

    fn schedulable(&mut self) -> Option<Procedure> {
        let is_fit = |callee: &&Procedure| callee.is_fit_for_blocks && callee.result.is_none();
        self.pick_any(&self.procedures.iter().filter(is_fit).cloned().collect::<Vec<_>>())
    }

    fn schedule_due(&mut self, callee: &Procedure, rounds: Option<String>) -> String {
        let now = self.has_clock.then_some("now()");
        let time = self.pick(&[None, now, Some("time(\"1999-12-31\")")]);
        self.schedule(callee, rounds, time)
    }

    fn schedule(&mut self, callee: &Procedure, rounds: Option<String>, time: Option<&str>) -> String {
        let (lead, call) = self.call_parts(callee, rounds);
        let time = if self.mutates() { Some("0") } else { time };
        let time = time.map(|time| format!(", {time}")).unwrap_or_default();
        format!("{lead}schedule({call}{time})@{}", self.place())
    }

    fn signal(&mut self) -> String {
        format!("insert(({SIGNAL}, 0), {})", self.signals())
    }

    fn signals(&mut self) -> String {
        self.table_for(&Role::Ledger).at(&self.localities[0]).text
    }
}
