//! The transition relation: [`step`] chooses the rule, and the files beside this one hold the rules.
//!
//! The rule for `atomic` is here, since it and [`step`] call each other.

pub(super) mod action;
mod loops;
mod process;
pub(super) mod query;
mod transition;
pub(super) mod turn;
pub mod write;

use std::collections::BTreeSet;
use std::iter::Peekable;

use rustc_hash::FxHashSet;

use super::data::stack::Stack;
use super::data::value::Row;
use super::program::{Node, Point, Program};
use super::state::agent::{Agent, Env};
use super::state::halt::{Cause, Fault, Halt, MAX_RETRIES, MAX_WRITTEN_LOCALITIES, Obstacle, Stop, Wait};
use super::state::slot::{self, Slot, Tables};
use transition::only;
pub use transition::{Effect, Postponed, Rule, Transition, Transitions};
use turn::{Position, Turn};

/// Every transition that `agent` can make among `tables`, or what it waits for. There is at least
/// one, and each is worked out only when it is asked for. `seed` decides nothing but their order.
///
/// The agent must not have ended.
pub fn step<'p>(
    program: &'p Program<'p>,
    agent: &Agent,
    tables: &Tables,
    seed: u64,
) -> Result<Transitions<'p>, Wait> {
    Ok(Box::new(inner_step(program, agent, tables, seed)?.map(within_write_limit)))
}

/// Only an outermost block is held to the limit, since the writes of another may yet be undone.
fn within_write_limit(mut transition: Transition) -> Transition {
    if let Ok(Effect { writes, .. }) = &transition.result
        && writes.len() > MAX_WRITTEN_LOCALITIES
        && BTreeSet::from_iter(writes.iter().map(|(slot, _)| &slot.locality)).len() > MAX_WRITTEN_LOCALITIES
    {
        transition.result = Err(Fault::TooManyLocalities.at(transition.span));
    }
    transition
}

/// [`step`], as it is inside a block.
fn inner_step<'p>(
    program: &'p Program<'p>,
    agent: &Agent,
    tables: &Tables,
    seed: u64,
) -> Result<Transitions<'p>, Wait> {
    let turn = Turn { at: Position::of(program, agent), tables, seed };
    let (rule, span) = turn.at.rule();
    let effects = match (program.node(turn.at.top.point), &turn.at.top.rounds) {
        (Node::Prefix(action, then), _) => turn.action(action, *then),
        (Node::Call(callee, arguments, _), _) => turn.call(*callee, arguments).map(only),
        (Node::If(branches, otherwise), _) => turn.branch(branches, *otherwise).map(only),
        (Node::IfFound(test, found, missing), _) => turn.if_found(&test.find, *found, *missing),
        (Node::Fail(name, message, _), _) => Err(turn.fail(name, *message).into()),
        (Node::Foreach(each, body), None) => turn.for_start(each, *body).map(only),
        (Node::Foreach(each, body), Some(rounds)) => Ok(match rounds.split() {
            Some((least, later)) => turn.for_tt(each, *body, least, later),
            // FOR-ff: no row is left.
            None => only(turn.at.finish()),
        }),
        (Node::Atomic { .. }, _) => match Search::new(&turn) {
            Ok(search) => return search.transitions(),
            Err(halt) => Err(halt.into()),
        },
        // The enclosing block knows this step by its node, and ignores its effect.
        (Node::Abort(_), _) => Ok(only(Effect::new(agent.clone()))),
        (Node::Nil | Node::Sequence(..), _) => unreachable!("`Agent::resume` goes past these"),
    };
    match effects {
        Ok(effects) => Ok(Box::new(effects.map(move |result| Transition { rule, span, result }))),
        Err(Stop::Halt(halt)) => Ok(Box::new(std::iter::once(Transition { rule, span, result: Err(halt) }))),
        Err(Stop::Wait(wait)) => Err(wait),
    }
}

/// The slots whose contents can matter to the next step of `agent`, ascending.
pub(super) fn footprint(program: &Program<'_>, agent: &Agent) -> Vec<Slot> {
    Position::of(program, agent).footprint()
}

/// ATOMIC and ABORT: a block runs alone, by the ordinary rules, and its whole run is one step.
///
/// The search is depth first over the choices that those rules offer. A path
/// that waits is dropped; each other path is a transition of the block. A block inside
/// it is one of its steps, whose choices are that block's own transitions.
pub(super) struct Search<'p> {
    at: Position<'p>,
    on_abort: Point,
    /// The tables that the block can reach, as they were at its start.
    before: Tables,
    seeds: fastrand::Rng,
    /// The attempt that has not taken its first step yet.
    fresh: Option<Attempt>,
    /// The choices that have alternatives left, latest last.
    open: Vec<(Attempt, Peekable<Transitions<'p>>)>,
    /// Choices in a different order often meet again.
    seen: FxHashSet<Attempt>,
    retries: usize,
    /// What the first path that was dropped waits for.
    pub wait: Option<Wait>,
}

/// A block part of the way through, with all that is held back for the commit.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Attempt {
    agent: Agent,
    tables: Tables,
    printed: Stack<Row>,
    emitted: Stack<Row>,
    spawned: Stack<Agent>,
    postponed: Stack<Postponed>,
}

impl<'p> Search<'p> {
    /// The turn must be at an `atomic`.
    pub fn new(turn: &Turn<'p, '_>) -> Result<Self, Halt> {
        let at = turn.at.clone();
        let Node::Atomic { place, body, on_abort, .. } = at.program.node(at.top.point) else {
            unreachable!("only a block is searched");
        };
        let before: Tables = match place {
            Some(place) => {
                at.scope().locality(place)?;
                let reachable = at.footprint().into_iter();
                reachable.filter_map(|slot| Some((slot.clone(), turn.tables.get(&slot)?.clone()))).collect()
            }
            None => turn.tables.clone(),
        };
        let fresh = Attempt {
            agent: Agent::start(at.program, &at.agent.locality, *body, &at.top.env, at.top.seed),
            tables: before.clone(),
            printed: Stack::default(),
            emitted: Stack::default(),
            spawned: Stack::default(),
            postponed: Stack::default(),
        };
        Ok(Self {
            at,
            on_abort: *on_abort,
            before,
            seeds: fastrand::Rng::with_seed(turn.seed),
            fresh: Some(fresh),
            open: Vec::new(),
            seen: FxHashSet::default(),
            retries: 0,
            wait: None,
        })
    }

    /// The block waits only if every path does.
    pub fn transitions(mut self) -> Result<Transitions<'p>, Wait> {
        let Some(first) = self.next_ending(&mut |_, _| {}) else {
            return Err(self.wait.expect("a path that does not end waits"));
        };
        let others = std::iter::from_fn(move || self.next_ending(&mut |_, _| {}));
        Ok(Box::new(std::iter::once(first).chain(others)))
    }

    /// Follows paths until one commits, aborts or halts. `visit` sees each step before it is taken.
    pub fn next_ending(&mut self, visit: &mut impl FnMut(&Agent, &Tables)) -> Option<Transition> {
        let span = self.at.rule().1;
        let ending = |rule, result| Some(Transition { rule, span, result });
        let mut current = self.fresh.take();
        loop {
            let (attempt, inner) = match current.take() {
                Some(attempt) if attempt.agent.has_ended() => {
                    return ending(Rule::Atomic, Ok(self.commit(attempt)));
                }
                Some(attempt) => {
                    visit(&attempt.agent, &attempt.tables);
                    let Some(inner) = self.first_choice(&attempt) else { continue };
                    (attempt, inner)
                }
                None if self.retries == MAX_RETRIES && !self.open.is_empty() => {
                    self.open.clear();
                    let cause = Cause::Unknown(Obstacle::TooManyChoices);
                    return ending(Rule::Atomic, Err(Halt { cause, span }));
                }
                None => self.other_choice()?,
            };
            match inner.result {
                Err(halt) => return ending(Rule::Atomic, Err(halt)),
                Ok(_) if attempt.is_at_abort(self.at.program) => {
                    return ending(Rule::Abort, Ok(self.at.go_on(self.on_abort, Env::default())));
                }
                Ok(effect) => current = Some(attempt.after(effect)),
            }
        }
    }

    /// `None` if the attempt waits, or has been here before.
    fn first_choice(&mut self, attempt: &Attempt) -> Option<Transition> {
        let mut choices =
            match inner_step(self.at.program, &attempt.agent, &attempt.tables, self.seeds.u64(..)) {
                Ok(choices) => choices.peekable(),
                Err(wait) => {
                    self.wait.get_or_insert(wait);
                    return None;
                }
            };
        let first = choices.next();
        if choices.peek().is_some() {
            if !self.seen.insert(attempt.clone()) {
                return None;
            }
            self.open.push((attempt.clone(), choices));
        }
        first
    }

    /// Undoes the latest choice that has an alternative.
    fn other_choice(&mut self) -> Option<(Attempt, Transition)> {
        let (attempt, mut choices) = self.open.pop()?;
        let other = choices.next()?;
        if choices.peek().is_some() {
            self.open.push((attempt.clone(), choices));
        }
        self.retries += 1;
        Some((attempt, other))
    }

    fn commit(&self, attempt: Attempt) -> Effect {
        let dropped = self.before.keys().filter(|slot| !attempt.tables.contains_key(slot));
        let changed = attempt.tables.iter().filter(|(slot, rows)| self.before.get(slot) != Some(rows));
        let changed = changed.map(|(slot, rows)| (slot.clone(), Some(rows.clone())));
        Effect {
            writes: dropped.map(|slot| (slot.clone(), None)).chain(changed).collect(),
            printed: attempt.printed.to_vec(),
            emitted: attempt.emitted.to_vec(),
            spawned: attempt.spawned.to_vec(),
            postponed: attempt.postponed.to_vec(),
            ..self.at.finish()
        }
    }
}

impl Attempt {
    /// The rule of its next step does not tell, since that of an inner block that aborts is ABORT too.
    fn is_at_abort(&self, program: &Program<'_>) -> bool {
        self.agent.frames.split().is_some_and(|(top, _)| matches!(program.node(top.point), Node::Abort(_)))
    }

    fn after(mut self, effect: Effect) -> Self {
        effect.writes.into_iter().for_each(|write| _ = slot::write(&mut self.tables, write));
        Self {
            agent: effect.next,
            tables: self.tables,
            printed: effect.printed.into_iter().fold(self.printed, Stack::with),
            emitted: effect.emitted.into_iter().fold(self.emitted, Stack::with),
            spawned: effect.spawned.into_iter().fold(self.spawned, Stack::with),
            postponed: effect.postponed.into_iter().fold(self.postponed, Stack::with),
        }
    }
}
