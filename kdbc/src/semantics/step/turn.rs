//! What a rule starts from: a process that is about to step, and the tables.

use std::ops::Range;

use super::transition::{Effect, Rule};
use crate::resolve::tree::{ActionKind, Find, RESOLVED, Schema};
use crate::semantics::data::stack::Stack;
use crate::semantics::data::value::Locality;
use crate::semantics::eval::expr::Scope;
use crate::semantics::program::{Node, Point, Program};
use crate::semantics::state::agent::{Agent, Env, Frame};
use crate::semantics::state::halt::{Awaited, Stop, Wait};
use crate::semantics::state::slot::{Slot, Tables};
use crate::span::Span;

/// An agent that has not ended, taken apart.
#[derive(Clone)]
pub(crate) struct Position<'p> {
    pub program: &'p Program<'p>,
    pub agent: Agent,
    pub top: Frame,
    pub below: Stack<Frame>,
}

impl<'p> Position<'p> {
    pub fn of(program: &'p Program<'p>, agent: &Agent) -> Self {
        let (top, below) = agent.frames.split().expect("a process that has ended takes no step");
        Self { program, agent: agent.clone(), top: top.clone(), below: below.clone() }
    }

    pub fn scope(&self) -> Scope<'_> {
        Scope::new(self.program, &self.agent.locality, &self.top.env, self.top.seed)
    }

    /// The variables that this step uses.
    pub fn given(&self) -> Env {
        self.top.env.used_in(self.program, self.top.point.alone())
    }

    /// Goes on at `point`, with more variables.
    pub fn go_on(&self, point: Point, bound: Env) -> Effect {
        let seed = || match self.program.node(self.top.point) {
            // The range takes in what an `eval` spawns.
            Node::Prefix(_, then) => self.top.seed_after(self.program, self.top.point..*then),
            _ => self.top.seed,
        };
        let frame = Frame::new(self.program, point, &self.top.env.and(&bound), self.top.calls, seed);
        Effect { bound, ..self.with_frames([frame]) }
    }

    /// Puts frames in the place of the top one, the last uppermost.
    pub fn with_frames(&self, frames: impl IntoIterator<Item = Frame>) -> Effect {
        let frames = frames.into_iter().fold(self.below.clone(), Stack::with);
        Effect::new(Agent::resume(self.program, &self.agent.locality, frames))
    }

    /// The top frame becomes `nil`.
    pub fn finish(&self) -> Effect {
        self.with_frames([])
    }

    pub fn footprint(&self) -> Vec<Slot> {
        let mut slots = match self.program.node(self.top.point) {
            Node::Atomic { place: None, body, .. } => self.slots_reached(*body),
            Node::Atomic { body, .. } => self.slots_mentioned(self.program.extent(*body)),
            _ if self.top.rounds.is_some() => return Vec::new(),
            _ => self.slots_mentioned(self.top.point.alone()),
        };
        let related = |slot: &Slot| -> Vec<_> {
            self.program.related(slot.table).iter().map(|other| slot.beside(*other)).collect()
        };
        slots.extend(slots.iter().flat_map(related).collect::<Vec<_>>());
        slots.sort();
        slots.dedup();
        slots
    }

    /// A place that has no value yet is inside an `eval`, or leads to `ERR` whatever the tables hold.
    fn slots_mentioned(&self, points: Range<Point>) -> Vec<Slot> {
        self.program.tables_mentioned(points).filter_map(|target| self.scope().slot(target).ok()).collect()
    }

    /// A place that the block itself binds may be any locality.
    fn slots_reached(&self, body: Point) -> Vec<Slot> {
        let mut slots = Vec::new();
        for target in self.program.tables_reached(self.program.extent(body)) {
            let at = |locality: &Locality| Slot { locality: locality.clone(), table: target.table };
            match self.scope().slot(target) {
                Ok(slot) => slots.push(slot),
                Err(_) => slots.extend(self.program.localities().iter().map(at)),
            }
        }
        slots
    }

    pub fn rule(&self) -> (Rule, Span) {
        match self.program.node(self.top.point) {
            Node::Prefix(action, _) => {
                let rule = match action.kind {
                    ActionKind::Insert(..) => Rule::Ins,
                    ActionKind::Delete(_) => Rule::Del,
                    ActionKind::Select(..) => Rule::Sel,
                    ActionKind::Update(..) => Rule::Upd,
                    ActionKind::Aggr(..) => Rule::Agr,
                    ActionKind::Create(_) => Rule::Crt,
                    ActionKind::Drop(_) => Rule::Drp,
                    ActionKind::Eval(..) => Rule::Evl,
                    ActionKind::Schedule(_) => Rule::Schedule,
                    ActionKind::Print(_) => Rule::Print,
                    ActionKind::Assert(_) => Rule::Assert,
                    ActionKind::Find(Find { removes: true, .. }) => Rule::Take,
                    ActionKind::Find(Find { removes: false, .. }) => Rule::Read,
                    ActionKind::Let(..) => Rule::Let,
                    ActionKind::Upsert(..) => Rule::Upsert,
                    ActionKind::Emit(_) => Rule::Emit,
                    ActionKind::Invalid => unreachable!("{RESOLVED}"),
                };
                (rule, action.span)
            }
            Node::Foreach(each, _) => match self.top.rounds.as_ref().map(Stack::depth) {
                None => (Rule::For, each.head),
                Some(0) => (Rule::ForFf, each.head),
                Some(_) => (Rule::ForTt, each.head),
            },
            Node::Call(.., span) => (Rule::Call, *span),
            Node::If(branches, _) => (Rule::If, branches[0].0.span),
            Node::IfFound(test, ..) => {
                (if test.find.removes { Rule::IfTake } else { Rule::IfRead }, test.span)
            }
            Node::Fail(.., span) => (Rule::Fail, *span),
            Node::Atomic { span, .. } => (Rule::Atomic, *span),
            Node::Abort(span) => (Rule::Abort, *span),
            Node::Nil | Node::Sequence(..) => unreachable!("`Agent::resume` goes past these"),
        }
    }
}

/// All that a rule may look at.
pub(crate) struct Turn<'p, 't> {
    pub at: Position<'p>,
    pub tables: &'t Tables,
    pub seed: u64,
}

impl<'p> Turn<'p, '_> {
    pub fn scope(&self) -> Scope<'_> {
        self.at.scope()
    }

    pub fn schema(&self, slot: &Slot) -> &'p Schema {
        &self.at.program.spec.names[slot.table].schema
    }

    pub fn wait(&self, awaited: Awaited, slot: Slot) -> Stop {
        Stop::Wait(Wait { awaited, slot, span: self.at.rule().1, given: self.at.given() })
    }

    /// The numbers below `choices`, starting where the seed says.
    pub fn rotation(&self, choices: usize) -> impl Iterator<Item = usize> + use<> {
        // Finding the n-th row of a bag takes n steps, which would make a long loop quadratic.
        const MAX_START: usize = 256;
        let first = (self.seed % choices.min(MAX_START) as u64) as usize;
        (first..choices).chain(0..first)
    }
}
