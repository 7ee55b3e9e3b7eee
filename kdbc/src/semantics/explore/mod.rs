//! Every run of a net, by a breadth-first search of its states.

mod bounds;
mod replay;
mod silent;
mod space;
mod states;

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::latitude::Latitude;
use super::net::Net;
use super::outcome::{Outcome, Status};
use super::program::Program;
use super::state::halt::Halt;
use super::step::Effect;
pub use bounds::{Cut, Options};
use space::{Delta, Space};
use states::{State, States};

#[derive(Clone, Copy, Debug)]
pub struct Progress {
    pub states: usize,
    /// States whose successors are still to be found.
    pub queued: usize,
    pub outcomes: usize,
}

/// One way for the net to end.
#[derive(Clone, Copy, Debug)]
pub struct End {
    pub status: Status,
    /// The first state in which it was seen.
    state: usize,
}

pub struct Exploration<'p> {
    space: Space<'p>,
    states: States,
    /// The net's own processes, or why it is `ERR` from the start.
    starts: Result<Vec<Delta>, Halt>,
    /// The first state for each status, log and rows in the slots.
    ends: IndexMap<(Status, u32, Box<[u32]>), usize, FxBuildHasher>,
    cut: Option<Cut>,
    is_full: bool,
}

/// Searches until every state has been seen or a bound is reached. `report` is called now and then.
pub fn explore<'p>(
    program: &'p Program<'p>,
    options: Options,
    mut report: impl FnMut(Progress),
) -> Exploration<'p> {
    const REPORT_EVERY: usize = 1 << 10;
    let mut search = Exploration::start(program, options);
    let (mut state, mut next) = (State::default(), State::default());
    let mut number = 0;
    while number < search.states.len() && !search.is_full && search.starts.is_ok() {
        search.states.load(number, &mut state);
        search.expand(number, &state, &mut next, options.max_states);
        number += 1;
        if number % REPORT_EVERY == 0 {
            let states = search.states.len();
            report(Progress { states, queued: states - number, outcomes: search.ends.len() });
        }
    }
    if search.space.silent_steps.gave_up {
        search.cut.get_or_insert(Cut::Steps);
    }
    search
}

impl<'p> Exploration<'p> {
    pub fn states(&self) -> usize {
        self.states.len()
    }

    /// `None` if the search is complete.
    pub fn cut(&self) -> Option<&Cut> {
        self.cut.as_ref()
    }

    /// One for each different outcome, nearest first.
    pub fn endings(&self) -> impl ExactSizeIterator<Item = End> {
        self.ends.iter().map(|((status, ..), state)| End { status: *status, state: *state })
    }

    pub fn outcome(&self, end: End) -> Outcome {
        let mut state = State::default();
        self.states.load(end.state, &mut state);
        Outcome { status: end.status, printed: self.space.printed(&state), tables: self.space.tables(&state) }
    }

    /// Whether some process was seen to go round for ever without an observable step.
    pub fn found_silent_loop(&self) -> bool {
        self.space.silent_steps.found_loop
    }

    /// How a compiled program may differ, if [`Options::watch_latitude`] was set.
    pub fn latitude(&self) -> Option<&Latitude> {
        self.space.silent_steps.latitude.as_ref()
    }

    fn start(program: &'p Program<'p>, options: Options) -> Self {
        let (tables, agents) = match Net::initial(program) {
            Ok(net) => (net.tables, Ok(net.agents)),
            Err(halt) => (Default::default(), Err(halt)),
        };
        let mut space = Space::new(program, tables, options);
        let starts: Result<Vec<_>, _> =
            agents.map(|agents| agents.into_iter().map(|agent| space.delta(Effect::new(agent))).collect());
        let mut first = State::default();
        starts.iter().flatten().for_each(|delta| space.apply(delta, &mut first));
        let mut search = Self {
            space,
            states: States::default(),
            starts,
            ends: IndexMap::default(),
            cut: None,
            is_full: false,
        };
        search.keep(&first, 0, 1);
        if let Err(halt) = &search.starts {
            search.halt(halt.clone(), 0, &first);
        }
        search
    }

    fn expand(&mut self, number: usize, state: &State, next: &mut State, max_states: usize) {
        let mut is_at_rest = !state.is_restless;
        for (index, &(agent, _)) in state.agents.iter().enumerate() {
            for found in self.space.moves(agent, state).iter() {
                is_at_rest = false;
                match found {
                    Ok(delta) => {
                        self.successor(state, index, delta, next);
                        self.keep(next, number, max_states);
                    }
                    Err(halt) => self.halt(halt.clone(), number, state),
                }
            }
        }
        if is_at_rest {
            self.end(if state.agents.is_empty() { Status::Done } else { Status::Deadlock }, number, state);
        }
    }

    /// Makes `next` the state after a move of the process at `index`.
    fn successor(&mut self, state: &State, index: usize, delta: &Delta, next: &mut State) {
        next.copy_from(state);
        next.remove(index);
        self.space.apply(delta, next);
    }

    fn keep(&mut self, state: &State, parent: usize, max_states: usize) {
        if let Err(cut) = self.states.insert(state, parent, max_states) {
            self.cut.get_or_insert(cut);
            self.is_full = true;
        }
    }

    fn halt(&mut self, halt: Halt, number: usize, state: &State) {
        match Status::after(&halt) {
            Some(status) => self.end(status, number, state),
            // No larger bound would get past this, so it is the reason to give.
            None => self.cut = Some(Cut::Unknown(halt)),
        }
    }

    fn end(&mut self, status: Status, number: usize, state: &State) {
        self.ends.entry((status, state.log, self.space.rows(state))).or_insert(number);
    }
}
