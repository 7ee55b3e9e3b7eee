//! Parks the processes that wait at one locality, and wakes them in turn.
//!
//! Invariant: a process finds nothing and joins this list in one turn at the
//! locality, so no write falls between the two. Otherwise it could sleep
//! through the row that it needs.
//!
//! Waiters that ask the same [`Question`] form a group. A write makes only the
//! oldest of a group due; if that one gets through, the next is due, and if not,
//! the others could not either. Those that are due try one at a time, oldest
//! first, and a newcomer that could take a row queues behind them. So one row
//! does not wake every taker, and no taker starves.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::process::Process;

/// A waiter's place in line. Lower is older.
pub(super) type Ticket = u64;

/// Two waiters with the same question would fare alike in any state.
#[derive(PartialEq, Eq, Hash)]
pub(super) enum Question {
    Table(usize),
    /// The address of an action or a block, and its arguments as JSON.
    Step(usize, String),
}

/// The writes that could change the answer to a question.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Watch {
    /// The table appears, or gets a new or changed row.
    Gain(usize),
    /// The same, except for an inserted row without this JSON value in this column.
    Key {
        table: usize,
        column: usize,
        value: String,
    },
    Any(usize),
}

pub(super) enum Change {
    /// Holds each column as JSON.
    Inserted(usize, Vec<String>),
    /// The table was created, or has rows that it did not have.
    Gained(usize),
    Lost(usize),
    /// A trigger or a cascade may have changed any table.
    Unknown,
}

type Questions = FxHashSet<Arc<Question>>;

#[derive(Default)]
pub(super) struct Waits {
    next_ticket: Ticket,
    /// With the question that each last failed on.
    waiters: FxHashMap<Ticket, (Process, Option<Arc<Question>>)>,
    due: BTreeSet<Ticket>,
    groups: FxHashMap<Arc<Question>, Group>,
    watchers: FxHashMap<usize, Watchers>,
}

#[derive(Default)]
struct Group {
    asleep: BTreeSet<Ticket>,
    /// Empty while a member is due: it will see any write in the meantime.
    watches: Vec<Watch>,
}

/// Who watches one table.
#[derive(Default)]
struct Watchers {
    gain: Questions,
    any: Questions,
    by_key: BTreeMap<usize, FxHashMap<String, Questions>>,
}

impl Waits {
    pub fn is_empty(&self) -> bool {
        self.waiters.is_empty()
    }

    /// Whether an older waiter is due, and so has the first pick of the rows.
    pub fn has_older_due(&self, ticket: Option<Ticket>) -> bool {
        self.due.first().is_some_and(|first| Some(*first) != ticket)
    }

    /// Lines a process up behind those that are due.
    pub fn defer(&mut self, ticket: Option<Ticket>, process: &Process) -> Ticket {
        let ticket = ticket.unwrap_or_else(|| self.enrol(process));
        self.due.insert(ticket);
        self.wake_first();
        ticket
    }

    /// Puts a process to sleep on a question. It keeps its ticket, and so its age.
    pub fn sleep(
        &mut self,
        ticket: Option<Ticket>,
        process: &Process,
        question: Question,
        watches: Vec<Watch>,
    ) -> Ticket {
        let ticket = ticket.unwrap_or_else(|| self.enrol(process));
        let question = self
            .groups
            .get_key_value(&question)
            .map_or_else(|| Arc::new(question), |(known, _)| Arc::clone(known));
        let earlier =
            self.waiters.get_mut(&ticket).and_then(|(_, asked)| asked.replace(Arc::clone(&question)));
        self.due.remove(&ticket);
        if let Some(earlier) = earlier.filter(|earlier| *earlier != question) {
            self.rouse(ticket, &earlier);
            self.make_oldest_due(&earlier);
        }
        self.unwatch(&question);
        for watch in &watches {
            self.watchers_of(watch).insert(Arc::clone(&question));
        }
        let group = self.groups.entry(question).or_default();
        group.asleep.insert(ticket);
        group.watches = watches;
        self.wake_first();
        ticket
    }

    /// Removes a waiter that got through or was stopped.
    pub fn leave(&mut self, ticket: Ticket) {
        let question = self.waiters.remove(&ticket).and_then(|(_, question)| question);
        let was_due = self.due.remove(&ticket);
        if let Some(question) = question {
            self.rouse(ticket, &question);
            if was_due {
                self.make_oldest_due(&question);
            }
        }
        self.wake_first();
    }

    pub fn announce(&mut self, changes: &[Change]) {
        for change in changes {
            let (Change::Inserted(table, _) | Change::Gained(table) | Change::Lost(table)) = change else {
                // All at once, so that the oldest waiter is woken first.
                return self.announce_everything();
            };
            let Some(watchers) = self.watchers.get(table) else { continue };
            let mut concerned: Vec<_> = watchers.any.iter().cloned().collect();
            if !matches!(change, Change::Lost(_)) {
                concerned.extend(watchers.gain.iter().cloned());
                for (column, by_value) in &watchers.by_key {
                    match change {
                        Change::Inserted(_, row) => {
                            concerned.extend(by_value.get(&row[*column]).into_iter().flatten().cloned())
                        }
                        _ => concerned.extend(by_value.values().flatten().cloned()),
                    }
                }
            }
            for question in concerned {
                if self.groups.get(&question).is_some_and(|group| !group.watches.is_empty()) {
                    self.make_oldest_due(&question);
                }
            }
        }
        self.wake_first();
    }

    /// For when anything may have changed.
    pub fn announce_everything(&mut self) {
        let changes: Vec<_> = self.watchers.keys().copied().map(Change::Gained).collect();
        self.announce(&changes);
    }

    fn enrol(&mut self, process: &Process) -> Ticket {
        self.next_ticket += 1;
        self.waiters.insert(self.next_ticket, (process.clone(), None));
        self.next_ticket
    }

    fn wake_first(&self) {
        if let Some((process, _)) = self.due.first().and_then(|first| self.waiters.get(first)) {
            process.unpark();
        }
    }

    /// Takes a waiter out of its group. One that tried again unasked is there although it is due.
    fn rouse(&mut self, ticket: Ticket, question: &Arc<Question>) {
        if let Some(group) = self.groups.get_mut(question) {
            group.asleep.remove(&ticket);
        }
        self.forget_if_empty(question);
    }

    fn make_oldest_due(&mut self, question: &Arc<Question>) {
        self.unwatch(question);
        self.due.extend(self.groups.get_mut(question).and_then(|group| group.asleep.pop_first()));
        self.forget_if_empty(question);
    }

    fn forget_if_empty(&mut self, question: &Arc<Question>) {
        if self.groups.get(question).is_some_and(|group| group.asleep.is_empty()) {
            self.unwatch(question);
            self.groups.remove(question);
        }
    }

    fn unwatch(&mut self, question: &Arc<Question>) {
        let watches = self.groups.get_mut(question).map(|group| std::mem::take(&mut group.watches));
        for watch in watches.unwrap_or_default() {
            let watchers = self.watchers_of(&watch);
            watchers.remove(question);
            if let (true, Watch::Key { table, column, value }) = (watchers.is_empty(), watch) {
                self.watchers.entry(table).or_default().by_key.entry(column).or_default().remove(&value);
            }
        }
    }

    fn watchers_of(&mut self, watch: &Watch) -> &mut Questions {
        let (Watch::Gain(table) | Watch::Key { table, .. } | Watch::Any(table)) = watch;
        let watchers = self.watchers.entry(*table).or_default();
        match watch {
            Watch::Gain(_) => &mut watchers.gain,
            Watch::Any(_) => &mut watchers.any,
            Watch::Key { column, value, .. } => {
                watchers.by_key.entry(*column).or_default().entry(value.clone()).or_default()
            }
        }
    }
}
