//! Parks the processes that wait at one locality, and wakes them in turn.
//!
//! Invariant: a process finds nothing and joins this list in one turn at the
//! locality, so no write falls between the two. Otherwise it could sleep
//! through the row that it needs.
//!
//! Waiters with the same [`WaitKey`] form a group. A write makes only the
//! oldest of a group due to try again. If it succeeds, the next is due. If not, the rest
//! stay asleep, since they want the same thing. Those that are due try one at a time, oldest
//! first, and a newcomer that could take a row queues behind them. So one row
//! does not wake every taker, and no taker starves.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::engine::action::{Change, WaitKey, Watch};
use crate::engine::process::ProcessState;

/// A waiter's place in line. Lower is older.
pub(super) type Ticket = u64;

type WaitKeys = FxHashSet<Arc<WaitKey>>;

#[derive(Default)]
pub(super) struct Waiters {
    next_ticket: Ticket,
    /// With the key that each last failed on.
    waiters: FxHashMap<Ticket, (Arc<ProcessState>, Option<Arc<WaitKey>>)>,
    due: BTreeSet<Ticket>,
    groups: FxHashMap<Arc<WaitKey>, Group>,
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
    gain: WaitKeys,
    any: WaitKeys,
    by_key: BTreeMap<usize, FxHashMap<String, WaitKeys>>,
}

impl Waiters {
    pub fn is_empty(&self) -> bool {
        self.waiters.is_empty()
    }

    /// Whether an older waiter is due, and so has the first pick of the rows.
    pub fn has_older_due(&self, ticket: Option<Ticket>) -> bool {
        self.due.first().is_some_and(|first| Some(*first) != ticket)
    }

    /// Lines a process up behind those that are due.
    pub fn defer(&mut self, ticket: Option<Ticket>, process: &Arc<ProcessState>) -> Ticket {
        let ticket = ticket.unwrap_or_else(|| self.enrol(process));
        self.due.insert(ticket);
        self.wake_first();
        ticket
    }

    /// Puts a process to sleep on a key. It keeps its ticket, and so its age.
    pub fn sleep(
        &mut self,
        ticket: Option<Ticket>,
        process: &Arc<ProcessState>,
        key: WaitKey,
        watches: Vec<Watch>,
    ) -> Ticket {
        let ticket = ticket.unwrap_or_else(|| self.enrol(process));
        let key =
            self.groups.get_key_value(&key).map_or_else(|| Arc::new(key), |(known, _)| Arc::clone(known));
        let earlier = self.waiters.get_mut(&ticket).and_then(|(_, asked)| asked.replace(Arc::clone(&key)));
        self.due.remove(&ticket);
        if let Some(earlier) = earlier.filter(|earlier| *earlier != key) {
            self.leave_group(ticket, &earlier);
            self.make_oldest_due(&earlier);
        }
        self.unwatch(&key);
        for watch in &watches {
            self.watchers_of(watch).insert(Arc::clone(&key));
        }
        let group = self.groups.entry(key).or_default();
        group.asleep.insert(ticket);
        group.watches = watches;
        self.wake_first();
        ticket
    }

    /// Removes a waiter that got through or was stopped.
    pub fn leave(&mut self, ticket: Ticket) {
        let key = self.waiters.remove(&ticket).and_then(|(_, key)| key);
        let was_due = self.due.remove(&ticket);
        if let Some(key) = key {
            self.leave_group(ticket, &key);
            if was_due {
                self.make_oldest_due(&key);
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
            for key in concerned {
                if self.groups.get(&key).is_some_and(|group| !group.watches.is_empty()) {
                    self.make_oldest_due(&key);
                }
            }
        }
        self.wake_first();
    }

    /// For when anything may have changed.
    fn announce_everything(&mut self) {
        let changes: Vec<_> = self.watchers.keys().copied().map(Change::Gained).collect();
        self.announce(&changes);
    }

    fn enrol(&mut self, process: &Arc<ProcessState>) -> Ticket {
        self.next_ticket += 1;
        self.waiters.insert(self.next_ticket, (Arc::clone(process), None));
        self.next_ticket
    }

    fn wake_first(&self) {
        if let Some((process, _)) = self.due.first().and_then(|first| self.waiters.get(first)) {
            process.unpark();
        }
    }

    /// Takes a waiter out of its group. One that tried again unasked is there although it is due.
    fn leave_group(&mut self, ticket: Ticket, key: &Arc<WaitKey>) {
        if let Some(group) = self.groups.get_mut(key) {
            group.asleep.remove(&ticket);
        }
        self.forget_if_empty(key);
    }

    fn make_oldest_due(&mut self, key: &Arc<WaitKey>) {
        self.unwatch(key);
        self.due.extend(self.groups.get_mut(key).and_then(|group| group.asleep.pop_first()));
        self.forget_if_empty(key);
    }

    fn forget_if_empty(&mut self, key: &Arc<WaitKey>) {
        if self.groups.get(key).is_some_and(|group| group.asleep.is_empty()) {
            self.unwatch(key);
            self.groups.remove(key);
        }
    }

    fn unwatch(&mut self, key: &Arc<WaitKey>) {
        let watches = self.groups.get_mut(key).map(|group| std::mem::take(&mut group.watches));
        for watch in watches.unwrap_or_default() {
            let watchers = self.watchers_of(&watch);
            watchers.remove(key);
            if let (true, Watch::Key { table, column, value }) = (watchers.is_empty(), watch) {
                self.watchers.entry(table).or_default().by_key.entry(column).or_default().remove(&value);
            }
        }
    }

    fn watchers_of(&mut self, watch: &Watch) -> &mut WaitKeys {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::process::registry::Registry;
    use crate::engine::process::state::{Need, Owner};
    use crate::value::Loc;

    /// Puts a thousand takers to sleep, each with the key and the watch for its number. Their tickets count from 1.
    fn takers(ask: fn(usize) -> (WaitKey, Watch)) -> (Waiters, impl Fn() -> Vec<usize>) {
        let (registry, mut waiters, here) = (Registry::default(), Waiters::default(), Loc::new("l"));
        let takers: Vec<_> = (0..1000).map(|_| registry.add(&here, Owner::Nobody)).collect();
        for (number, taker) in takers.iter().enumerate() {
            let (key, watch) = ask(number);
            taker.park(None, &here, Need::Row(0));
            waiters.sleep(None, taker, key, vec![watch]);
        }
        (waiters, move || (0..takers.len()).filter(|number| takers[*number].waiting().is_none()).collect())
    }

    #[test]
    fn one_row_wakes_the_oldest_taker_who_wakes_the_next() {
        let (mut waiters, awake) = takers(|_| (WaitKey::Step(0, String::new()), Watch::Gain(0)));
        waiters.announce(&[Change::Lost(0), Change::Gained(1)]);
        assert!(awake().is_empty());
        waiters.announce(&[Change::Inserted(0, vec!["1".to_owned()])]);
        assert_eq!(awake(), [0]);
        assert!(waiters.has_older_due(None));
        waiters.leave(1);
        assert_eq!(awake(), [0, 1]);
    }

    #[test]
    fn an_insert_wakes_only_the_taker_of_its_key() {
        let (mut waiters, awake) = takers(|number| {
            (
                WaitKey::Step(0, number.to_string()),
                Watch::Key { table: 0, column: 1, value: number.to_string() },
            )
        });
        waiters.announce(&[Change::Inserted(0, vec!["1".to_owned(), "700".to_owned()])]);
        waiters.leave(701);
        assert_eq!(awake(), [700]);
        assert!(!waiters.has_older_due(None));
    }

    #[test]
    fn a_sleeper_that_queues_and_leaves_is_not_due_for_ever() {
        let (process, mut waiters) =
            (Registry::default().add(&Loc::new("l"), Owner::OtherNode), Waiters::default());
        let ticket = waiters.sleep(None, &process, WaitKey::Table(0), vec![Watch::Gain(0)]);
        waiters.defer(Some(ticket), &process);
        waiters.leave(ticket);
        assert!(!waiters.has_older_due(None));
    }
}
