//! Turns a path of states back into a run that a person can follow.
//!
//! A state does not say which process is which, and the search keeps no steps.
//! Both are found again by trying the moves of each state on the path.

use super::space::Delta;
use super::states::State;
use super::{End, Exploration};
use crate::semantics::outcome::Status;
use crate::semantics::state::slot::Tables;
use crate::semantics::step::{Transition, step};
use crate::semantics::trace::{Actor, Ending, Event, Origin};

/// The processes that are left, each with its number in the space.
struct LiveActors {
    living: Vec<(Actor, u32)>,
    started: usize,
}

impl Exploration<'_> {
    /// A run to this end with the fewest observable steps. It lists only those.
    pub fn shortest_run(&mut self, end: End) -> (Vec<Event>, Ending) {
        let starts = match &self.starts {
            Ok(starts) => starts,
            Err(halt) => return (Vec::new(), Ending::Halted(None, halt.clone())),
        };
        let mut actors = LiveActors { living: Vec::new(), started: starts.len() };
        for (index, delta) in starts.iter().enumerate() {
            actors.living.extend(delta.next.map(|agent| (self.actor(index + 1, agent), agent)));
            self.name_spawned(delta, &mut actors);
        }
        let path = self.states.path_to(end.state);
        let mut tables = self.space.tables(&path[0]);
        let events =
            path.windows(2).map(|pair| self.event(&pair[0], &pair[1], &mut actors, &mut tables)).collect();
        (events, self.ending(end.status, actors, &tables))
    }

    fn event(&mut self, from: &State, to: &State, actors: &mut LiveActors, tables: &mut Tables) -> Event {
        let mut next = State::default();
        for (index, &(agent, _)) in from.agents.iter().enumerate() {
            let moves = self.space.moves(agent, from);
            for (choice, delta) in moves.iter().enumerate() {
                let Ok(delta) = delta else { continue };
                self.successor(from, index, delta, &mut next);
                if next != *to {
                    continue;
                }
                let place = actors.living.iter().position(|(_, known)| *known == agent);
                let (actor, _) = actors.living.remove(place.expect("the actors follow the state"));
                actors.living.extend(delta.next.map(|agent| (actor.clone(), agent)));
                let transitions = step(self.space.program, self.space.agent(agent), tables, 0);
                let Some(Transition { rule, span, result: Ok(effect) }) =
                    transitions.into_iter().flatten().nth(choice)
                else {
                    unreachable!("`step` is pure");
                };
                return Event::apply(
                    Origin { actor, rule, span },
                    effect,
                    self.name_spawned(delta, actors),
                    tables,
                );
            }
        }
        unreachable!("a state is reached by a move of its parent")
    }

    fn ending(&self, status: Status, mut actors: LiveActors, tables: &Tables) -> Ending {
        actors.living.sort_by_key(|(actor, _)| actor.number);
        let mut waits = Vec::new();
        for (actor, agent) in actors.living {
            match step(self.space.program, self.space.agent(agent), tables, 0) {
                Err(wait) => waits.push((actor, wait)),
                Ok(transitions) => {
                    for Transition { rule, span, result } in transitions {
                        if let Some(halt) = result.err().filter(|halt| Status::after(halt) == Some(status)) {
                            return Ending::Halted(Some(Origin { actor, rule, span }), halt);
                        }
                    }
                }
            }
        }
        if waits.is_empty() { Ending::Done } else { Ending::Deadlock(waits) }
    }

    /// Names the processes that a move spawns.
    fn name_spawned(&self, delta: &Delta, actors: &mut LiveActors) -> Vec<Actor> {
        let name_spawned = |&agent| {
            actors.started += 1;
            let actor = self.actor(actors.started, agent);
            actors.living.push((actor.clone(), agent));
            actor
        };
        delta.spawned.iter().map(name_spawned).collect()
    }

    fn actor(&self, number: usize, agent: u32) -> Actor {
        Actor { number, locality: self.space.agent(agent).locality.clone() }
    }
}
