//! Each net twice: as Klaim-DB, and as the leanest Stateright model with the same states.
//!
//! An action is the number of the process that moves. Each model has an invariant
//! that holds, because Stateright stops once it has no property left to decide.

use std::hash::Hash;

use stateright::{Model, Property};

pub trait Net:
    Model<State: Clone + Hash + PartialEq + Send + Sync, Action = usize> + Copy + Send + Sync + 'static
{
    const NAME: &str;

    fn text() -> String;
}

fn each(count: usize, separator: &str, part: impl Fn(usize) -> String) -> String {
    (0..count).map(part).collect::<Vec<_>>().join(separator)
}

/// Workers at different localities read a counter and write it back, one higher.
#[derive(Clone, Copy)]
pub struct LostUpdate;

impl LostUpdate {
    const WORKERS: usize = 4;
    const ROUNDS: u8 = 3;
}

#[derive(Clone, Copy, Debug, Hash, PartialEq)]
pub struct Worker {
    rounds_left: u8,
    has_read: Option<u8>,
}

impl Net for LostUpdate {
    const NAME: &str = "Lost update";

    fn text() -> String {
        format!(
            "table C(n: Int)
             let bump(left: Int) = if left > 0 then
               aggr(C@l, (!n), true, sum(n), !old).update(C@l, (_), true, (old + 1)).bump(left - 1)
             in l :: table C {{ (0) }} || {}",
            each(Self::WORKERS, " || ", |worker| format!("w{worker} :: bump({})", Self::ROUNDS))
        )
    }
}

impl Model for LostUpdate {
    type State = (u8, [Worker; Self::WORKERS]);
    type Action = usize;

    fn init_states(&self) -> Vec<Self::State> {
        vec![(0, [Worker { rounds_left: Self::ROUNDS, has_read: None }; Self::WORKERS])]
    }

    fn actions(&self, (_, workers): &Self::State, actions: &mut Vec<usize>) {
        actions.extend((0..Self::WORKERS).filter(|&worker| workers[worker].rounds_left > 0));
    }

    fn next_state(&self, &(mut counter, mut workers): &Self::State, worker: usize) -> Option<Self::State> {
        let worker = &mut workers[worker];
        match worker.has_read.take() {
            None => worker.has_read = Some(counter),
            Some(old) => (counter, worker.rounds_left) = (old + 1, worker.rounds_left - 1),
        }
        Some((counter, workers))
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![Property::always("no update counts twice", |_, (counter, _): &Self::State| {
            *counter <= Self::ROUNDS * Self::WORKERS as u8
        })]
    }
}

/// Each takes two forks from one table, and puts them back.
#[derive(Clone, Copy)]
pub struct Philosophers;

impl Philosophers {
    const SEATS: usize = 9;
}

impl Net for Philosophers {
    const NAME: &str = "Philosophers";

    fn text() -> String {
        format!(
            "table Fork(n: Int)
             let eat(a: Int, b: Int) =
               take(Fork@l, (!x), x = a).take(Fork@l, (!y), y = b).insert((a), Fork@l).insert((b), Fork@l)
             in l :: table Fork {{ {} }} | {}",
            each(Self::SEATS, ", ", |fork| format!("({fork})")),
            each(Self::SEATS, " | ", |seat| format!("eat({seat}, {})", (seat + 1) % Self::SEATS))
        )
    }
}

impl Model for Philosophers {
    /// A bit for each fork on the table, and how many actions each philosopher has done.
    type State = (u16, [u8; Self::SEATS]);
    type Action = usize;

    fn init_states(&self) -> Vec<Self::State> {
        vec![((1 << Self::SEATS) - 1, [0; Self::SEATS])]
    }

    fn actions(&self, (_, done): &Self::State, actions: &mut Vec<usize>) {
        actions.extend((0..Self::SEATS).filter(|&seat| done[seat] < 4));
    }

    fn next_state(&self, &(forks, mut done): &Self::State, seat: usize) -> Option<Self::State> {
        let fork = 1 << ((seat + usize::from(done[seat] % 2)) % Self::SEATS);
        let waits = done[seat] < 2 && forks & fork == 0;
        done[seat] += 1;
        (!waits).then_some((forks ^ fork, done))
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![Property::always("no fork is made", |_, (forks, _): &Self::State| forks >> Self::SEATS == 0)]
    }
}

/// Each worker counts in its own row of one table. No two states have the same
/// table, so `kdbc` can reuse no step: this is its worst case.
#[derive(Clone, Copy)]
pub struct Tallies;

impl Tallies {
    const WORKERS: usize = 5;
    const ROUNDS: u8 = 9;
}

impl Net for Tallies {
    const NAME: &str = "Tallies";

    fn text() -> String {
        format!(
            "table Tally(worker: Int, n: Int)
             let count(me: Int, left: Int) = if left > 0 then
               update(Tally@l, {{!worker, !n}}, worker = me, {{n: n + 1}}).count(me, left - 1)
             in l :: table Tally {{ {} }} | {}",
            each(Self::WORKERS, ", ", |worker| format!("({worker}, 0)")),
            each(Self::WORKERS, " | ", |worker| format!("count({worker}, {})", Self::ROUNDS))
        )
    }
}

impl Model for Tallies {
    type State = [u8; Self::WORKERS];
    type Action = usize;

    fn init_states(&self) -> Vec<Self::State> {
        vec![[0; Self::WORKERS]]
    }

    fn actions(&self, tallies: &Self::State, actions: &mut Vec<usize>) {
        actions.extend((0..Self::WORKERS).filter(|&worker| tallies[worker] < Self::ROUNDS));
    }

    fn next_state(&self, &(mut tallies): &Self::State, worker: usize) -> Option<Self::State> {
        tallies[worker] += 1;
        Some(tallies)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![Property::always("nobody counts too far", |_, tallies: &Self::State| {
            tallies.iter().all(|tally| *tally <= Self::ROUNDS)
        })]
    }
}
