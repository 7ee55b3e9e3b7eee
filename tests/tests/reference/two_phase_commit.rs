//! The commit of a block at several localities of one folder, in Stateright: through failed commits, kills and power cuts.
//!
//! It follows `engine/exec/block/commit.rs` and `datadir/folder/intents.rs`. Two blocks run one after the other, since
//! the second replaces the decision of the first.

use stateright::{Checker, Model, Property};

const PARTICIPANTS: usize = 2;
const BLOCKS: u8 = 2;

struct Protocol {
    /// Recovery commits at the coordinator before it looks for the decision.
    settles_coordinator: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Content {
    /// The blocks whose part is here, as bits.
    parts: u8,
    intent: Option<u8>,
    /// The latest block that was decided for each participant.
    decisions: [Option<u8>; PARTICIPANTS],
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct File {
    visible: Content,
    /// What a power cut may leave instead, until the next commit that is synced.
    other: Option<Content>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Commit {
    Synced,
    /// It fails with nothing written.
    Refused,
    /// It fails, or the program dies, with its pages in the log and not yet in the log's index.
    Hidden,
    /// It fails, or the program dies, with its pages visible and not synced.
    Unsynced,
}

impl File {
    fn commit(&mut self, how: Commit, change: impl FnOnce(&mut Content)) {
        let (old, mut new) = (self.visible, self.visible);
        change(&mut new);
        match how {
            Commit::Synced => *self = Self { visible: new, other: None },
            Commit::Refused => {}
            Commit::Hidden => self.other = Some(new),
            Commit::Unsynced => *self = Self { visible: new, other: self.other.or(Some(old)) },
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum Phase {
    #[default]
    Idle,
    Prepare(usize),
    Decide,
    Redo(usize),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct State {
    coordinator: File,
    participants: [File; PARTICIPANTS],
    phase: Phase,
    /// How many blocks have begun.
    begun: u8,
    /// The blocks whose callers heard that they happened, and that they had no effect, as bits.
    acknowledged: u8,
    refused: u8,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Action {
    Begin,
    Next(Commit),
    Recover(usize, Commit),
    Kill,
    /// With a bit for each file that is left with its other content.
    PowerCut(u8),
}

fn finish(content: &mut Content, is_decided: bool) {
    let block = content.intent.take();
    content.parts |= block.filter(|_| is_decided).map_or(0, |block| 1 << block);
}

impl State {
    /// Those that a step or a reader can use.
    fn in_service(&self) -> impl Iterator<Item = &Content> {
        let files = self.participants.iter().map(|file| &file.visible);
        files.filter(|content| self.phase == Phase::Idle && content.intent.is_none())
    }

    fn next(&mut self, how: Commit) -> Option<()> {
        let (block, is_stored) = (self.begun.checked_sub(1)?, how == Commit::Synced);
        self.phase = match self.phase {
            Phase::Idle => return None,
            Phase::Prepare(at) => {
                self.participants[at].commit(how, |content| content.intent = Some(block));
                self.refused |= u8::from(!is_stored) << block;
                match at + 1 {
                    _ if !is_stored => Phase::Idle,
                    PARTICIPANTS => Phase::Decide,
                    next => Phase::Prepare(next),
                }
            }
            Phase::Decide => {
                self.coordinator.commit(how, |content| {
                    content.parts |= 1 << block;
                    content.decisions = [Some(block); PARTICIPANTS];
                });
                self.refused |= u8::from(how == Commit::Refused) << block;
                self.acknowledged |= u8::from(is_stored) << block;
                if is_stored { Phase::Redo(0) } else { Phase::Idle }
            }
            Phase::Redo(at) => {
                self.participants[at].commit(how, |content| finish(content, true));
                if at + 1 == PARTICIPANTS { Phase::Idle } else { Phase::Redo(at + 1) }
            }
        };
        Some(())
    }
}

impl Model for Protocol {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        vec![State::default()]
    }

    fn actions(&self, _: &State, actions: &mut Vec<Action>) {
        actions.extend([Action::Begin, Action::Kill]);
        actions.extend((0..2 << PARTICIPANTS).map(Action::PowerCut));
        for how in [Commit::Synced, Commit::Refused, Commit::Hidden, Commit::Unsynced] {
            actions.push(Action::Next(how));
            actions.extend((0..PARTICIPANTS).map(|at| Action::Recover(at, how)));
        }
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let mut state = state.clone();
        match action {
            Action::Begin if state.begun < BLOCKS && state.in_service().count() == PARTICIPANTS => {
                // A file whose commit has failed takes one that is synced before it serves again.
                state
                    .participants
                    .iter_mut()
                    .chain([&mut state.coordinator])
                    .for_each(|file| file.other = None);
                (state.begun, state.phase) = (state.begun + 1, Phase::Prepare(0));
            }
            Action::Next(how) => state.next(how)?,
            Action::Recover(at, how) if state.phase == Phase::Idle => {
                let block = state.participants[at].visible.intent?;
                if self.settles_coordinator {
                    state.coordinator.commit(Commit::Synced, |_| {});
                }
                let is_decided = state.coordinator.visible.decisions.contains(&Some(block));
                state.participants[at].commit(how, |content| finish(content, is_decided));
            }
            Action::Kill => state.phase = Phase::Idle,
            Action::PowerCut(others) => {
                for (bit, file) in state.participants.iter_mut().chain([&mut state.coordinator]).enumerate() {
                    file.visible =
                        file.other.take().filter(|_| others >> bit & 1 == 1).unwrap_or(file.visible);
                }
                state.phase = Phase::Idle;
            }
            Action::Begin | Action::Recover(..) => return None,
        }
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always("all or nothing", |_, state: &State| {
                state.in_service().all(|content| content.parts == state.coordinator.visible.parts)
            }),
            Property::always("a truthful outcome", |_, state: &State| {
                let happened = state.coordinator.visible.parts;
                happened & state.acknowledged == state.acknowledged && happened & state.refused == 0
            }),
            Property::sometimes("both blocks happen, and no caller hears of it", |_, state: &State| {
                state.acknowledged == 0
                    && state.in_service().filter(|content| content.parts == 0b11).count() == 2
            }),
        ]
    }
}

#[test]
fn a_block_happens_at_every_locality_or_at_none() {
    Protocol { settles_coordinator: true }.checker().spawn_bfs().join().assert_properties();
}

#[test]
fn recovery_that_only_reads_the_coordinator_can_leave_half_a_block() {
    use Action::{Begin, Next, PowerCut, Recover};
    let checker = Protocol { settles_coordinator: false }.checker().spawn_bfs().join();
    let prepared = [Begin, Next(Commit::Synced), Next(Commit::Synced)];
    let decision_comes_back = [Next(Commit::Hidden), Recover(0, Commit::Synced), PowerCut(0b100)];
    checker.assert_discovery("all or nothing", [prepared, decision_comes_back].concat());
}
