//! The commit of a block across nodes, in Stateright: through lost, late and repeated messages, lapsed holds and crashes.
//!
//! It follows `engine/exec/block/commit.rs`, `cluster/server/part.rs` and `cluster/server/doubt.rs`. Two blocks run one
//! after the other, since the second replaces the decision of the first. What a failed commit leaves in a file is in
//! `tests/tests/reference/two_phase_commit.rs`.

use std::collections::BTreeSet;

use stateright::{Checker, Model, Property};

const PARTICIPANTS: usize = 2;
const BLOCKS: u8 = 2;

#[derive(Clone, Copy, PartialEq)]
enum Protocol {
    Ours,
    /// The coordinator's host answers from its file while the block is still under way.
    AnswersWithoutLock,
    /// A prepared participant gives up when its hold lapses.
    GivesUp,
}

/// Each is to or from a participant, and about a block. It can arrive at any time, any number of times.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Message {
    Prepare,
    Prepared,
    Commit,
    Ask,
    Answer(bool),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Participant {
    /// In memory: the block for which it is locked, and whose caller it still listens to.
    hold: Option<u8>,
    intent: Option<u8>,
    /// The blocks whose part is in its file, as bits.
    parts: u8,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct State {
    participants: [Participant; PARTICIPANTS],
    begun: u8,
    /// In memory, while the latest block has the coordinator's lock: who has answered, as bits.
    prepared: Option<u8>,
    /// In the coordinator's file.
    parts: u8,
    decisions: [Option<u8>; PARTICIPANTS],
    sent: BTreeSet<(Message, usize, u8)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Action {
    Begin,
    Decide,
    /// The coordinator's node crashes, or the block is undone for want of an answer.
    Abandon,
    /// A participant's node crashes, or hears nothing for too long.
    Lapse(usize),
    Ask(usize),
    Deliver(Message, usize, u8),
}

impl Participant {
    fn finish(&mut self, block: u8, is_decided: bool) {
        *self = Self { hold: None, intent: None, parts: self.parts | u8::from(is_decided) << block };
    }

    fn serves(&self) -> bool {
        self.hold.is_none() && self.intent.is_none()
    }
}

impl Protocol {
    fn deliver(self, state: &mut State, message: Message, at: usize, block: u8) -> Option<()> {
        let participant = &mut state.participants[at];
        let (is_held, has_intent) = (participant.hold == Some(block), participant.intent == Some(block));
        match message {
            Message::Prepare if is_held => {
                participant.intent = Some(block);
                state.sent.insert((Message::Prepared, at, block));
            }
            Message::Prepared if block + 1 == state.begun => *state.prepared.as_mut()? |= 1 << at,
            Message::Commit if is_held && has_intent => participant.finish(block, true),
            Message::Ask if state.prepared.is_none() || self == Self::AnswersWithoutLock => {
                state.sent.insert((Message::Answer(state.decisions.contains(&Some(block))), at, block));
            }
            Message::Answer(is_decided) if has_intent && !is_held => participant.finish(block, is_decided),
            _ => return None,
        }
        Some(())
    }
}

impl Model for Protocol {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        vec![State::default()]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        actions.extend([Action::Begin, Action::Decide, Action::Abandon]);
        actions.extend((0..PARTICIPANTS).flat_map(|at| [Action::Lapse(at), Action::Ask(at)]));
        actions.extend(state.sent.iter().map(|&(message, at, block)| Action::Deliver(message, at, block)));
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let (mut state, everyone) = (state.clone(), 0..PARTICIPANTS);
        match action {
            Action::Begin
                if state.begun < BLOCKS
                    && state.prepared.is_none()
                    && state.participants.iter().all(Participant::serves) =>
            {
                let block = state.begun;
                state.participants.iter_mut().for_each(|participant| participant.hold = Some(block));
                state.sent.extend(everyone.map(|at| (Message::Prepare, at, block)));
                (state.begun, state.prepared) = (block + 1, Some(0));
            }
            Action::Decide if state.prepared == Some((1 << PARTICIPANTS) - 1) => {
                let block = state.begun - 1;
                (state.parts, state.decisions, state.prepared) =
                    (state.parts | 1 << block, [Some(block); PARTICIPANTS], None);
                state.sent.extend(everyone.map(|at| (Message::Commit, at, block)));
            }
            Action::Abandon => state.prepared = None,
            Action::Lapse(at) => {
                let participant = &mut state.participants[at];
                (participant.hold, participant.intent) =
                    (None, participant.intent.filter(|_| *self != Self::GivesUp));
            }
            Action::Ask(at) if state.participants[at].hold.is_none() => {
                state.sent.insert((Message::Ask, at, state.participants[at].intent?));
            }
            Action::Deliver(message, at, block) => self.deliver(&mut state, message, at, block)?,
            Action::Begin | Action::Decide | Action::Ask(_) => return None,
        }
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always("all or nothing", |_, state: &State| {
                state
                    .participants
                    .iter()
                    .all(|participant| !participant.serves() || participant.parts == state.parts)
            }),
            Property::sometimes(
                "both blocks happen, and each participant has had to ask",
                |_, state: &State| {
                    let has_asked = |at| state.sent.contains(&(Message::Answer(true), at, 0));
                    (0..PARTICIPANTS).all(|at| state.participants[at].parts == 0b11 && has_asked(at))
                },
            ),
        ]
    }
}

#[test]
fn a_block_happens_at_every_node_or_at_none() {
    Protocol::Ours.checker().spawn_bfs().join().assert_properties();
}

#[test]
fn each_simpler_protocol_can_leave_half_a_block() {
    for protocol in [Protocol::AnswersWithoutLock, Protocol::GivesUp] {
        let checker =
            protocol.checker().finish_when(stateright::HasDiscoveries::AnyFailures).spawn_bfs().join();
        checker.assert_any_discovery("all or nothing");
    }
}
