//! The rows that the `take`s and `read`s of an `atomic` block have chosen.
//!
//! When an action would wait, the search goes back to the latest choice that
//! could be to blame, and skips those in between (conflict-directed
//! backjumping). If none is to blame, no other rows are tried at all.

use std::collections::BTreeSet;

use crate::engine::process::Need;
use crate::spec::{Action, Find, Work};
use crate::value::{Encode, json_array};

#[derive(Default)]
pub(crate) struct Choices {
    /// In the order in which the block makes them.
    made: Vec<Choice>,
    /// How many of them the current run has made.
    reached: usize,
    /// The positions of the choices that could be why the current run waits.
    conflicts: BTreeSet<usize>,
}

struct Choice {
    action: &'static Action,
    arguments: String,
    attempt: Attempt,
    /// The id of the row of its latest try that found one.
    chosen: Option<i64>,
    /// The earlier choices that shared the blame when its rows were tried.
    conflict_set: BTreeSet<usize>,
}

/// Which row a choice picks in this run.
#[derive(Clone, Copy)]
pub(crate) enum Attempt {
    First,
    Later(Retry),
    /// It has no other outcome.
    Exhausted,
}

/// Later tries go through the rows by id.
#[derive(Clone, Copy)]
#[cfg_attr(feature = "nats", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Retry {
    /// The least id that they have not reached.
    pub from: i64,
    /// The row of the first try, which may have any id.
    pub first: i64,
}

impl Choice {
    fn find(&self) -> Option<&'static Find> {
        if let Work::Find(find) = &self.action.work { Some(find) } else { None }
    }
}

impl Choices {
    /// Starts the next choice of this run.
    pub fn begin(&mut self, action: &'static Action, arguments: &dyn Encode) -> Attempt {
        if self.reached == self.made.len() {
            let arguments = json_array(arguments);
            self.made.push(Choice {
                action,
                arguments,
                attempt: Attempt::First,
                chosen: None,
                conflict_set: BTreeSet::new(),
            });
        }
        self.made[self.reached].attempt
    }

    /// `None` for an `if take` or an `if read` that found no row.
    pub fn made(&mut self, row_id: Option<i64>) {
        self.made[self.reached].chosen = row_id;
        self.reached += 1;
    }

    /// Works out which choices could be why `action` waits.
    pub fn blame(&mut self, action: &'static Action, need: Need) {
        let (earlier, rest) = self.made.split_at(self.reached);
        let mut depends_on = action.depends_on;
        self.conflicts.clear();
        if let (Need::Row(table), Some(failed)) = (need, rest.first()) {
            self.conflicts.clone_from(&failed.conflict_set);
            for (position, choice) in earlier.iter().enumerate() {
                let Some(take) = choice.find().filter(|find| find.table == table && find.remove.is_some())
                else {
                    continue;
                };
                // If no row was left for `failed`, a take that can only pick rows
                // which `failed` would accept used one up, whichever it picked.
                let is_within = |find: &Find| {
                    find.filter.is_empty()
                        || (find.filter, &failed.arguments) == (take.filter, &choice.arguments)
                };
                if failed.chosen.is_none() && failed.find().is_some_and(is_within) {
                    depends_on |= choice.action.depends_on;
                } else {
                    self.conflicts.insert(position);
                }
            }
        }
        self.conflicts
            .extend((0..earlier.len()).filter(|position| earlier[*position].action.choice & depends_on != 0));
    }

    /// For a file with triggers or cascades, through which anything may depend on any choice.
    pub fn blame_all(&mut self) {
        self.conflicts.extend(0..self.reached);
    }

    /// Moves the latest choice to blame on to its next row, for another run. False if there is none.
    pub fn revise(&mut self) -> bool {
        let Some(latest_conflict) = self.conflicts.pop_last() else { return false };
        self.made.truncate(latest_conflict + 1);
        let choice = &mut self.made[latest_conflict];
        choice.conflict_set.append(&mut self.conflicts);
        self.reached = 0;
        let retry = match (choice.attempt, choice.chosen) {
            (Attempt::First, Some(first)) => Some(Retry { from: i64::MIN, first }),
            (Attempt::Later(retry), Some(latest)) => {
                latest.checked_add(1).map(|from| Retry { from, ..retry })
            }
            (Attempt::Exhausted, _) | (_, None) => None,
        };
        // An exhausted choice still takes a run, in which it waits and so passes the blame on.
        choice.attempt = retry.map_or(Attempt::Exhausted, Attempt::Later);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Site;

    const fn action(choice: u64, depends_on: u64) -> Action {
        Action::new(Site { file: "", line: 1, text: "" }, Work::Create { table: 0 })
            .in_atomic(choice, depends_on)
    }

    #[test]
    fn a_wait_jumps_back_to_the_choice_that_it_depends_on_or_ends_the_search() {
        static ACTIONS: [Action; 4] = [action(1, 0), action(2, 0), action(0, 1), action(0, 0)];
        let mut choices = Choices::default();
        for (action, row) in ACTIONS.iter().zip([10, 20]) {
            choices.begin(action, &());
            choices.made(Some(row));
        }
        choices.blame(&ACTIONS[3], Need::Table(0));
        assert!(!choices.revise());
        choices.blame(&ACTIONS[2], Need::Table(0));
        assert!(choices.revise());
        assert!(matches!(choices.begin(&ACTIONS[0], &()), Attempt::Later(Retry { first: 10, .. })));
        choices.made(Some(11));
        assert!(matches!(choices.begin(&ACTIONS[1], &()), Attempt::First));
    }
}
