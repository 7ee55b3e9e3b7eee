//! One run of a net, with every choice made by a seeded generator.

use super::net::Net;
use super::program::Program;
use super::state::agent::Agent;
use super::state::halt::Wait;
use super::state::slot::Tables;
use super::step::step;
use super::trace::{Actor, Ending, Event, Origin};

/// The steps of a run, one by one. There may be no last one.
pub struct Simulation<'p> {
    program: &'p Program<'p>,
    choices: fastrand::Rng,
    tables: Tables,
    ready: Vec<(Actor, Agent)>,
    /// Those that have found nothing to do since the last write.
    waiting: Vec<(Actor, Agent, Wait)>,
    started: usize,
    postponed: usize,
    ending: Option<Ending>,
}

impl<'p> Simulation<'p> {
    /// Runs the net as it is written.
    pub fn new(program: &'p Program<'p>, seed: u64) -> Self {
        match Net::initial(program) {
            Ok(net) => Self::of(program, net, seed),
            Err(halt) => {
                Self { ending: Some(Ending::Halted(None, halt)), ..Self::of(program, Net::default(), seed) }
            }
        }
    }

    pub fn of(program: &'p Program<'p>, net: Net, seed: u64) -> Self {
        let mut simulation = Self {
            program,
            choices: fastrand::Rng::with_seed(seed),
            tables: net.tables,
            ready: Vec::new(),
            waiting: Vec::new(),
            started: 0,
            postponed: 0,
            ending: None,
        };
        simulation.start(net.agents);
        simulation
    }

    /// Present once the steps have run out.
    pub fn ending(&self) -> Option<&Ending> {
        self.ending.as_ref()
    }

    pub fn tables(&self) -> &Tables {
        &self.tables
    }

    /// How many stored calls are not yet due.
    pub fn postponed(&self) -> usize {
        self.postponed
    }

    fn start(&mut self, agents: Vec<Agent>) -> Vec<Actor> {
        let start = |agent: Agent| {
            self.started += 1;
            let actor = Actor { number: self.started, locality: agent.locality.clone() };
            if !agent.has_ended() {
                self.ready.push((actor.clone(), agent));
            }
            actor
        };
        agents.into_iter().map(start).collect()
    }

    fn ending_when_idle(&mut self) -> Ending {
        let mut waits: Vec<_> = self.waiting.drain(..).map(|(actor, _, wait)| (actor, wait)).collect();
        waits.sort_by_key(|(actor, _)| actor.number);
        if waits.is_empty() { Ending::Done } else { Ending::Deadlock(waits) }
    }
}

impl Iterator for Simulation<'_> {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        while self.ending.is_none() {
            if self.ready.is_empty() {
                self.ending = Some(self.ending_when_idle());
                break;
            }
            // Drawn as a `u64`, so that a seed means the same run on every machine.
            let (actor, agent) = self.ready.swap_remove(self.choices.u64(..self.ready.len() as u64) as usize);
            let transition = match step(self.program, &agent, &self.tables, self.choices.u64(..)) {
                Ok(mut transitions) => transitions.next().expect("a process that does not wait can step"),
                Err(wait) => {
                    self.waiting.push((actor, agent, wait));
                    continue;
                }
            };
            let origin = Origin { actor: actor.clone(), rule: transition.rule, span: transition.span };
            match transition.result {
                Err(halt) => self.ending = Some(Ending::Halted(Some(origin), halt)),
                Ok(mut effect) => {
                    if !effect.next.has_ended() {
                        self.ready.push((actor, effect.next.clone()));
                    }
                    if !effect.writes.is_empty() {
                        self.ready.extend(self.waiting.drain(..).map(|(actor, agent, _)| (actor, agent)));
                    }
                    self.postponed += effect.postponed.len();
                    let spawned = self.start(std::mem::take(&mut effect.spawned));
                    return Some(Event::apply(origin, effect, spawned, &mut self.tables));
                }
            }
        }
        None
    }
}
