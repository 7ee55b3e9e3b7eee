//! The request protocol in Stateright: one write, through lost, late and repeated messages, waits and restarts.
//!
//! The caller follows `cluster/client/call.rs`, and the host `cluster/server/`. A message
//! may be delivered at any later time or never. All other processes are a free choice of what a step finds.

use std::collections::{BTreeMap, BTreeSet};

use stateright::{Checker, Model, Property};

const MAX_ROUNDS: u8 = 4;

struct Protocol {
    /// The first release recorded only results, and looked for one only in a step's turn.
    records_every_answer: bool,
    /// A message stays in the network after its delivery.
    repeats: bool,
}

type Round = u8;
type Number = u8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Ask {
    Do(Number),
    /// About the `Do` of this round.
    Remind(Round),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Reply {
    Done,
    Failed { is_recorded: bool, is_outcome_unknown: bool },
    Waiting,
    Again,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Outcome {
    Stored,
    NoEffect,
    Unknown,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Caller {
    round: Round,
    /// The round of the `Do` whose replies it awaits.
    asked: Option<Round>,
    /// The number that is open, or else the next.
    number: Number,
    is_in_doubt: bool,
    was_unanswered: bool,
    outcome: Option<Outcome>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Stage {
    Working(Number),
    Waiting,
    Listening,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct State {
    caller: Caller,
    asks: BTreeSet<(Round, Ask)>,
    replies: BTreeSet<(Round, Reply)>,
    /// In the host's memory.
    served: Option<(Round, Stage)>,
    /// In the host's file, as are the two below.
    records: BTreeMap<Number, Reply>,
    floor: Number,
    writes: u8,
}

/// What the host finds when it tries the step.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Finding {
    Row,
    NoRow,
    /// An older waiter is due, so the step is not even begun.
    NotItsTurn,
    Fault,
    FailedSync {
        is_stored: bool,
    },
    OutOfService,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Action {
    Send,
    /// The server answers that the host is not there.
    SendToNobody,
    Remind,
    Hear(Round, Reply),
    /// The caller is cancelled or stopped, or its node restarts.
    GiveUp,
    Receive(Round, Ask),
    Try(Finding),
    Wake,
    /// The host restarts, or cancels the call.
    Forget,
    /// Another write of the caller's node tells the host its floor.
    RaiseFloor,
}

const UNKNOWN: Reply = Reply::Failed { is_recorded: false, is_outcome_unknown: true };

impl Caller {
    fn resolve(&mut self) {
        self.number += u8::from(std::mem::take(&mut self.is_in_doubt));
    }

    fn end(&mut self, outcome: Outcome) {
        // Its number is closed. The rest no longer matters, and would only multiply the states.
        *self = Self { outcome: Some(outcome), number: self.number + 1, ..Self::default() };
    }

    fn give_up(&mut self) {
        self.end(if self.is_in_doubt { Outcome::Unknown } else { Outcome::NoEffect });
    }

    fn hear(&mut self, reply: Reply) {
        match reply {
            Reply::Done => self.end(Outcome::Stored),
            Reply::Failed { is_recorded, is_outcome_unknown } if self.is_in_doubt => {
                if !is_outcome_unknown && (is_recorded || !self.was_unanswered) {
                    self.resolve();
                }
                self.give_up();
            }
            Reply::Waiting => self.resolve(),
            Reply::Again | Reply::Failed { .. } => (self.asked, self.was_unanswered) = (None, false),
        }
    }
}

impl Protocol {
    fn receive(&self, state: &mut State, round: Round, ask: Ask) {
        match (ask, state.served) {
            (Ask::Do(_), Some((latest, _))) if round <= latest => {}
            (Ask::Do(number), _) => state.served = Some((round, Stage::Working(number))),
            // The reply "working" changes nothing but the caller's patience.
            (Ask::Remind(asked), Some((latest, Stage::Working(_)))) if asked == latest => {}
            (Ask::Remind(asked), Some((latest, Stage::Waiting))) if asked == latest => {
                state.replies.insert((round, Reply::Waiting));
            }
            (Ask::Remind(_), _) => _ = state.replies.insert((round, Reply::Again)),
        }
    }

    fn try_step(&self, state: &mut State, round: Round, number: Number, finding: Finding) {
        let earlier = state.records.get(&number).copied().or((number < state.floor).then_some(UNKNOWN));
        let looks = finding != Finding::NotItsTurn || self.records_every_answer;
        let (reply, record) = match (finding, earlier.filter(|_| looks)) {
            (Finding::OutOfService, _) => {
                (Reply::Failed { is_recorded: false, is_outcome_unknown: false }, None)
            }
            (_, Some(earlier)) => (earlier, None),
            (Finding::Row, None) => (Reply::Done, Some(Reply::Done)),
            (Finding::NoRow | Finding::NotItsTurn, None) => (Reply::Waiting, Some(Reply::Waiting)),
            (Finding::Fault, None) => {
                let failed =
                    Reply::Failed { is_recorded: self.records_every_answer, is_outcome_unknown: false };
                (failed, Some(failed))
            }
            (Finding::FailedSync { is_stored }, None) => (UNKNOWN, is_stored.then_some(Reply::Done)),
        };
        if let Some(record) = record.filter(|record| *record == Reply::Done || self.records_every_answer) {
            state.records.insert(number, record);
            state.writes += u8::from(record == Reply::Done);
        }
        state.replies.insert((round, reply));
        let has_ticket = record.is_some() || finding == Finding::NotItsTurn;
        state.served = (reply == Reply::Waiting && has_ticket).then_some((round, Stage::Waiting));
        if reply == Reply::Waiting && !has_ticket {
            state.replies.insert((round, Reply::Again));
        }
    }
}

impl Model for Protocol {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        vec![State::default()]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        let caller = &state.caller;
        if caller.outcome.is_none() {
            match caller.asked {
                _ if caller.round == MAX_ROUNDS => {}
                None => actions.extend([Action::Send, Action::SendToNobody]),
                Some(_) => actions.push(Action::Remind),
            }
            actions.extend(state.replies.iter().map(|(round, reply)| Action::Hear(*round, *reply)));
            actions.push(Action::GiveUp);
        }
        actions.extend(state.asks.iter().map(|(round, ask)| Action::Receive(*round, *ask)));
        match state.served {
            Some((_, Stage::Working(_))) => {
                let syncs = [true, false].map(|is_stored| Finding::FailedSync { is_stored });
                let findings = [Finding::Row, Finding::NoRow, Finding::NotItsTurn, Finding::Fault];
                actions.extend(findings.into_iter().chain(syncs).map(Action::Try));
                // A host that cannot use its file can record nothing, so this answer needs what NATS
                // promises: that it delivers a message at most once.
                actions.extend((!self.repeats).then_some(Action::Try(Finding::OutOfService)));
            }
            Some((_, Stage::Waiting)) => actions.push(Action::Wake),
            _ => {}
        }
        actions.extend(state.served.map(|_| Action::Forget));
        actions.extend((state.floor < caller.number).then_some(Action::RaiseFloor));
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let mut state = state.clone();
        let caller = &mut state.caller;
        match (action, state.served) {
            (Action::Send, _) => {
                caller.round += 1;
                caller.asked = Some(caller.round);
                caller.was_unanswered = std::mem::replace(&mut caller.is_in_doubt, true);
                state.asks.insert((caller.round, Ask::Do(caller.number)));
            }
            (Action::SendToNobody, _) => {
                caller.round += 1;
                caller.number += u8::from(!caller.is_in_doubt);
            }
            (Action::Remind, _) => {
                caller.round += 1;
                state.asks.insert((caller.round, Ask::Remind(caller.asked?)));
            }
            (Action::Hear(round, reply), _) => {
                caller.hear(reply);
                state.replies.retain(|other| self.repeats || *other != (round, reply));
            }
            (Action::GiveUp, _) => caller.give_up(),
            (Action::Receive(round, ask), _) => {
                state.asks.retain(|other| self.repeats || *other != (round, ask));
                self.receive(&mut state, round, ask);
            }
            (Action::Try(finding), Some((round, Stage::Working(number)))) => {
                self.try_step(&mut state, round, number, finding);
            }
            (Action::Wake, Some((round, _))) => {
                state.served = Some((round, Stage::Listening));
                state.replies.insert((round, Reply::Again));
            }
            (Action::Forget, _) => state.served = None,
            (Action::RaiseFloor, _) => {
                state.floor = caller.number;
                state.records.retain(|number, _| *number >= state.floor);
            }
            (Action::Try(_) | Action::Wake, _) => return None,
        }
        // The caller ignores replies to earlier rounds, and so those to reminders about them.
        let is_current = |round: &Round| state.caller.asked.is_some_and(|asked| *round >= asked);
        state.replies.retain(|(round, _)| is_current(round));
        state.asks.retain(|(round, ask)| matches!(ask, Ask::Do(_)) || is_current(round));
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always("at most once", |_, state: &State| state.writes <= 1),
            Property::always("a truthful outcome", |_, state: &State| match state.caller.outcome {
                Some(Outcome::Stored) => state.writes > 0,
                Some(Outcome::NoEffect) => state.writes == 0,
                Some(Outcome::Unknown) | None => true,
            }),
            Property::sometimes("stored after a wait", |_, state: &State| {
                state.caller.outcome == Some(Outcome::Stored)
                    && state.records.values().any(|record| *record == Reply::Waiting)
            }),
            Property::sometimes("stored although the outcome is unknown", |_, state: &State| {
                state.caller.outcome == Some(Outcome::Unknown) && state.writes == 1
            }),
        ]
    }
}

#[test]
fn the_protocol_of_the_first_release_can_write_twice() {
    use Action::{Hear, Receive, Remind, Send, Try, Wake};
    let checker = Protocol { records_every_answer: false, repeats: false }.checker().spawn_bfs().join();
    assert!(checker.discovery("at most once").is_some());
    let reply_is_lost = [Send, Receive(1, Ask::Do(0)), Try(Finding::Row)];
    let asks_again =
        [Remind, Receive(2, Ask::Remind(1)), Hear(2, Reply::Again), Send, Receive(3, Ask::Do(0))];
    let is_told_to_wait = [Try(Finding::NotItsTurn), Hear(3, Reply::Waiting), Wake, Hear(3, Reply::Again)];
    let takes_a_new_number = [Send, Receive(4, Ask::Do(1)), Try(Finding::Row)];
    let trace = [&reply_is_lost[..], &asks_again, &is_told_to_wait, &takes_a_new_number].concat();
    checker.assert_discovery("at most once", trace);
}

#[test]
fn a_write_happens_at_most_once_and_its_caller_is_told_the_truth() {
    for repeats in [false, true] {
        let checker = Protocol { records_every_answer: true, repeats }.checker().spawn_bfs().join();
        checker.assert_properties();
        println!("{} states", checker.unique_state_count());
    }
}
