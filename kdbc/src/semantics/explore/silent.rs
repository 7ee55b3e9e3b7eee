//! Takes the steps that nothing else can observe at once, so that they make no states.
//!
//! A step is silent if it touches no stored table, prints nothing and does not
//! halt. It commutes with every step of every other process, and no step can
//! disable it, so taking it early loses no outcome. A step that halts is never
//! silent: the other processes may get any distance before it.

use rustc_hash::FxHashMap;

use crate::semantics::latitude::Latitude;
use crate::semantics::program::Program;
use crate::semantics::state::agent::Agent;
use crate::semantics::state::slot::Tables;
use crate::semantics::step::{Effect, Rule, Transition, footprint, step};

/// `eval`s folded into one move. Later ones are moves of their own, so endless spawning comes to states.
const MAX_SPAWNS: usize = 256;
/// Steps spent on finding out whether one round of a loop is silent.
const MAX_PROBED: u64 = 10_000;
/// The allowance of steps never falls below this.
const MIN_ALLOWANCE: u64 = 100;

pub struct SilentSteps<'p> {
    program: &'p Program<'p>,
    /// How many silent steps in a row a process may take.
    allowance: u64,
    /// Silent steps do not depend on the tables, so each run of them is worked out once.
    known: FxHashMap<Agent, Settled>,
    /// Absent unless it is asked for.
    pub latitude: Option<Latitude>,
    /// Some process ran out of its allowance, so what it does next is unknown.
    pub gave_up: bool,
    /// Some process came back to where it had been.
    pub found_loop: bool,
}

/// A process, and all that it spawns, each at its next observable step.
#[derive(Clone)]
pub struct Settled {
    /// Absent if it has ended, or never gets to such a step.
    pub next: Option<Agent>,
    pub spawned: Vec<Agent>,
    /// One of them never gets to such a step.
    pub is_restless: bool,
}

/// The work on one [`Settled`].
struct Run {
    steps_left: u64,
    spawns: usize,
    unsettled: Vec<Agent>,
    is_restless: bool,
}

impl<'p> SilentSteps<'p> {
    pub fn new(program: &'p Program<'p>, allowance: u64, watch_latitude: bool) -> Self {
        Self {
            program,
            allowance,
            known: FxHashMap::default(),
            latitude: watch_latitude.then(Latitude::default),
            gave_up: false,
            found_loop: false,
        }
    }

    pub fn watch(&mut self, agent: &Agent, tables: &Tables) {
        if let Some(latitude) = &mut self.latitude {
            latitude.watch(self.program, agent, tables);
        }
    }

    pub fn settle(&mut self, agent: Agent, spawned: Vec<Agent>) -> Settled {
        if !spawned.is_empty() {
            return self.run_all(agent, spawned);
        }
        self.known.get(&agent).cloned().unwrap_or_else(|| {
            let settled = self.run_all(agent.clone(), spawned);
            self.known.insert(agent, settled.clone());
            settled
        })
    }

    fn run_all(&mut self, agent: Agent, spawned: Vec<Agent>) -> Settled {
        let mut run = Run { steps_left: 0, spawns: 0, unsettled: spawned, is_restless: false };
        let next = self.run(agent, &mut run);
        let mut spawned = Vec::new();
        while !run.unsettled.is_empty() {
            for agent in std::mem::take(&mut run.unsettled) {
                spawned.extend(self.run(agent, &mut run));
            }
        }
        Settled { next, spawned, is_restless: run.is_restless }
    }

    fn run(&mut self, mut agent: Agent, run: &mut Run) -> Option<Agent> {
        run.steps_left = self.allowance;
        // Brent's cycle detection: the landmark moves up after 1, 2, 4, ... steps.
        let (mut landmark, mut taken) = (agent.clone(), 0_u64);
        while !agent.has_ended() {
            let Some(effect) = self.silent_step(&agent, run) else { return Some(agent) };
            if run.steps_left == 0 {
                // Halving bounds the time that all such processes can take together.
                self.allowance = (self.allowance / 2).max(MIN_ALLOWANCE.min(self.allowance));
                (self.gave_up, run.is_restless) = (true, true);
                return None;
            }
            if !effect.spawned.is_empty() && run.spawns >= MAX_SPAWNS {
                return Some(agent);
            }
            (agent, taken) = (effect.next, taken + 1);
            run.steps_left -= 1;
            if !effect.spawned.is_empty() {
                run.spawns += effect.spawned.len();
                run.unsettled.extend(effect.spawned);
                // A cycle through an `eval` changes the net each time round.
                (landmark, taken) = (agent.clone(), 0);
            } else if agent == landmark {
                (self.found_loop, run.is_restless) = (true, true);
                return None;
            } else if taken.is_power_of_two() {
                landmark = agent.clone();
            }
        }
        None
    }

    /// The silent step that stands for all that `agent` can do next, if there is one.
    fn silent_step(&mut self, agent: &Agent, run: &mut Run) -> Option<Effect> {
        let mut choices = self.private_choices(agent)?.peekable();
        let first = choices.next()?;
        if choices.peek().is_none() {
            return silent(first);
        }
        if first.rule != Rule::ForTt {
            return None;
        }
        // Rows are tied. A round that does nothing at all can go first in any order. Rounds that
        // only spawn can be put in one order too, unless another round could stop the loop before them.
        // If a `limit` cuts the tie, a round that runs keeps another from running, so all must do nothing.
        if is_cut(agent) {
            let idle = |choice| {
                silent(choice).filter(|effect| {
                    matches!(self.probe(&effect.next, agent.frames.depth(), run), Round::Idle)
                })
            };
            return std::iter::once(first)
                .chain(choices)
                .map(idle)
                .try_fold(None, |_, idle| idle.map(Some))?;
        }
        let (mut spawning, mut all_are_silent) = (None, true);
        for choice in std::iter::once(first).chain(choices) {
            let effect = silent(choice)?;
            match self.probe(&effect.next, agent.frames.depth(), run) {
                Round::Idle => return Some(effect),
                Round::Spawns => _ = spawning.get_or_insert(effect),
                Round::Observable => all_are_silent = false,
            }
        }
        spawning.filter(|_| all_are_silent)
    }

    /// Runs one round of the loop whose frame is at `depth`. Inner loops that cut no tie go in any one
    /// order: their rounds cannot affect each other, so if one order is silent then all are.
    fn probe(&mut self, start: &Agent, depth: usize, run: &mut Run) -> Round {
        let (mut agent, mut round) = (start.clone(), Round::Idle);
        for _ in 0..MAX_PROBED {
            if agent.frames.depth() == depth {
                return round;
            }
            let Some(mut choices) = self.private_choices(&agent) else { break };
            let first = choices
                .next()
                .filter(|first| first.rule == Rule::ForTt && !is_cut(&agent) || choices.next().is_none());
            let Some(effect) = first.and_then(silent) else { break };
            if !effect.spawned.is_empty() {
                round = Round::Spawns;
            }
            agent = effect.next;
            run.steps_left = run.steps_left.saturating_sub(1);
        }
        Round::Observable
    }

    /// The transitions of a step that touches no stored table.
    fn private_choices(&mut self, agent: &Agent) -> Option<impl Iterator<Item = Transition> + use<'p>> {
        if !footprint(self.program, agent).is_empty() {
            return None;
        }
        self.watch(agent, &Tables::new());
        step(self.program, agent, &Tables::new(), 0).ok()
    }
}

enum Round {
    Idle,
    Spawns,
    Observable,
}

fn is_cut(agent: &Agent) -> bool {
    agent.ties().is_some_and(|ties| ties.spare > 0)
}

fn silent(transition: Transition) -> Option<Effect> {
    transition.result.ok().filter(|effect| effect.printed.is_empty() && effect.emitted.is_empty())
}
