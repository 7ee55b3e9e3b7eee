//! Gives numbers to the parts of states, and works out each process's moves only once.
//!
//! What a process can do depends on nothing but itself and the few tables in
//! its footprint. The same combination turns up in a great many states, so the
//! search is mostly arithmetic on numbers, and the rules run only on a miss.

use std::hash::Hash;
use std::rc::Rc;

use indexmap::{IndexMap, IndexSet};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::bounds::Options;
use super::silent::{Settled, SilentSteps};
use super::states::State;
use crate::semantics::data::bag::Bag;
use crate::semantics::data::table::{Table, auto_column};
use crate::semantics::data::value::Row;
use crate::semantics::program::Program;
use crate::semantics::state::agent::Agent;
use crate::semantics::state::halt::Halt;
use crate::semantics::state::slot::{self, Slot, Tables};
use crate::semantics::step::{Effect, footprint, step};

type Numbered<T> = IndexSet<T, FxBuildHasher>;

pub struct Space<'p> {
    pub program: &'p Program<'p>,
    pub silent_steps: SilentSteps<'p>,
    reduce: bool,
    initial: Tables,
    /// Each process, with the slots in its footprint.
    agents: IndexMap<Agent, Box<[u32]>, FxBuildHasher>,
    /// Each slot that some process touches, with all that it has held, starting with what it held first.
    slots: IndexMap<Slot, Numbered<Option<Table>>, FxBuildHasher>,
    /// For each slot with an `auto` column, the rows that it has ended with, starting with those it had first.
    endings: FxHashMap<usize, Numbered<Option<Bag>>>,
    lines: Numbered<Row>,
    /// Log `n + 1` is an earlier log and one more line. Log 0 is empty.
    logs: Numbered<(u32, u32)>,
    /// By a process and the versions in its footprint. There are none if it waits.
    moves: FxHashMap<Box<[u32]>, Rc<[Move]>>,
    key: Vec<u32>,
}

/// A transition, in the place that [`step`] gives it with a seed of 0.
pub type Move = Result<Delta, Halt>;

/// An [`Effect`] and the silent steps after it, in numbers.
pub struct Delta {
    pub next: Option<u32>,
    pub spawned: Box<[u32]>,
    is_restless: bool,
    writes: Box<[(u32, u32)]>,
    printed: Box<[u32]>,
}

impl<'p> Space<'p> {
    pub fn new(program: &'p Program<'p>, initial: Tables, options: Options) -> Self {
        Self {
            program,
            silent_steps: SilentSteps::new(program, options.max_steps, options.watch_latitude),
            reduce: options.reduce,
            initial,
            agents: IndexMap::default(),
            slots: IndexMap::default(),
            endings: FxHashMap::default(),
            lines: Numbered::default(),
            logs: Numbered::default(),
            moves: FxHashMap::default(),
            key: Vec::new(),
        }
    }

    pub fn agent(&self, number: u32) -> &Agent {
        self.agents.get_index(number as usize).expect("the number was given out here").0
    }

    pub fn moves(&mut self, agent: u32, state: &State) -> Rc<[Move]> {
        self.key.clear();
        self.key.push(agent);
        self.key.extend(self.agents[agent as usize].iter().map(|slot| state.version(*slot)));
        if let Some(known) = self.moves.get(&self.key[..]) {
            return known.clone();
        }
        let mut tables = Tables::new();
        self.load(self.agents[agent as usize].iter().copied(), state, &mut tables);
        let agent = self.agent(agent).clone();
        self.silent_steps.watch(&agent, &tables);
        let transitions = step(self.program, &agent, &tables, 0).into_iter().flatten();
        let moves: Rc<[Move]> = transitions.map(|one| one.result.map(|effect| self.delta(effect))).collect();
        self.moves.insert(self.key[..].into(), moves.clone());
        moves
    }

    /// Adds to `state` all that a move brings. The process that made it must have been removed.
    pub fn apply(&mut self, delta: &Delta, state: &mut State) {
        delta.next.iter().chain(&delta.spawned).for_each(|agent| state.add(*agent));
        delta.writes.iter().for_each(|&(slot, version)| state.set_version(slot, version));
        state.is_restless |= delta.is_restless;
        for line in &delta.printed {
            state.log = number(&mut self.logs, (state.log, *line)) + 1;
        }
    }

    pub fn delta(&mut self, effect: Effect) -> Delta {
        let Settled { next, spawned, is_restless } = if self.reduce {
            self.silent_steps.settle(effect.next, effect.spawned)
        } else {
            Settled {
                next: Some(effect.next).filter(|agent| !agent.has_ended()),
                spawned: effect.spawned.into_iter().filter(|agent| !agent.has_ended()).collect(),
                is_restless: false,
            }
        };
        let writes = effect.writes.into_iter().map(|(slot, rows)| {
            let slot = self.number_slot(slot);
            (slot, number(&mut self.slots[slot as usize], rows))
        });
        Delta {
            writes: writes.collect(),
            next: next.map(|agent| self.number_agent(agent)),
            spawned: spawned.into_iter().map(|agent| self.number_agent(agent)).collect(),
            is_restless,
            printed: effect.printed.into_iter().map(|line| number(&mut self.lines, line)).collect(),
        }
    }

    pub fn tables(&self, state: &State) -> Tables {
        let mut tables = self.initial.clone();
        self.load(0..state.versions().len() as u32, state, &mut tables);
        tables
    }

    /// Numbers that are equal for two states if their tables have the same rows. An outcome does not show
    /// what `auto` remembers.
    pub fn rows(&mut self, state: &State) -> Box<[u32]> {
        let mut seen = State::default();
        for (index, ((slot, versions), &version)) in self.slots.iter().zip(state.versions()).enumerate() {
            let rows = |version: u32| versions[version as usize].as_ref().map(|table| table.rows.clone());
            let shown = match auto_column(&self.program.spec.names[slot.table]) {
                Some(_) => number(
                    self.endings.entry(index).or_insert_with(|| Numbered::from_iter([rows(0)])),
                    rows(version),
                ),
                None => version,
            };
            if shown != 0 {
                seen.set_version(index as u32, shown);
            }
        }
        seen.versions().into()
    }

    pub fn printed(&self, state: &State) -> Vec<Row> {
        let entry = |log: u32| log.checked_sub(1).map(|index| self.logs[index as usize]);
        let entries = std::iter::successors(entry(state.log), |(earlier, _)| entry(*earlier));
        let mut lines: Vec<_> = entries.map(|(_, line)| self.lines[line as usize].clone()).collect();
        lines.reverse();
        lines
    }

    fn load(&self, slots: impl Iterator<Item = u32>, state: &State, tables: &mut Tables) {
        for number in slots {
            let (slot, versions) =
                self.slots.get_index(number as usize).expect("the number was given out here");
            slot::write(tables, (slot.clone(), versions[state.version(number) as usize].clone()));
        }
    }

    fn number_agent(&mut self, agent: Agent) -> u32 {
        let index = self.agents.get_index_of(&agent).unwrap_or_else(|| {
            let slots =
                footprint(self.program, &agent).into_iter().map(|slot| self.number_slot(slot)).collect();
            self.agents.insert_full(agent, slots).0
        });
        index as u32
    }

    fn number_slot(&mut self, slot: Slot) -> u32 {
        let entry = self.slots.entry(slot);
        let index = entry.index();
        entry.or_insert_with_key(|slot| Numbered::from_iter([self.initial.get(slot).cloned()]));
        index as u32
    }
}

fn number<T: Hash + Eq>(known: &mut Numbered<T>, item: T) -> u32 {
    known.insert_full(item).0 as u32
}
