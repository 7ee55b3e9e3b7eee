//! The transition relation, and its rules for processes. `action.rs` has those for actions.

use std::cmp::Ordering;

use super::agent::{Agent, Env, Frame, parameters};
use super::atomic::Search;
use super::bag::Bag;
use super::eval::{Scope, misfit};
use super::halt::{Awaited, Fault, Halt, MOST_CALLS, Monitor, Stop, Wait};
use super::net::{Slot, Tables, Write};
use super::program::{Node, Point, Program};
use super::stack::Stack;
use super::value::{Row, Value, is_well_sorted};
use crate::resolve::tree::{ActionKind, Expr, Foreach, ProcedureId, Schema, Template, VariableId};
use crate::source::Span;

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
    let turn = Turn { at: Position::of(program, agent), tables, seed };
    let (rule, span) = turn.at.rule();
    let effects = match (program.node(turn.at.top.point), &turn.at.top.rounds) {
        (Node::Prefix(action, then), _) => turn.action(action, *then),
        (Node::Call(callee, arguments, _), _) => turn.call(*callee, arguments).map(only),
        (Node::If(branches, otherwise), _) => turn.branch(branches, *otherwise).map(only),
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
        // The enclosing block knows this step by its rule, and ignores its effect.
        (Node::Abort(_), _) => Ok(only(Effect::new(agent.clone()))),
        (Node::Nil | Node::Sequence(..), _) => unreachable!("`Agent::resume` goes past these"),
    };
    match effects {
        Ok(effects) => Ok(Box::new(effects.map(move |effect| Transition { rule, span, result: Ok(effect) }))),
        Err(Stop::Halt(halt)) => Ok(Box::new(std::iter::once(Transition { rule, span, result: Err(halt) }))),
        Err(Stop::Wait(wait)) => Err(wait),
    }
}

/// The slots whose contents can matter to the next step of `agent`, ascending.
pub(super) fn footprint(program: &Program<'_>, agent: &Agent) -> Vec<Slot> {
    Position::of(program, agent).footprint()
}

pub type Transitions<'p> = Box<dyn Iterator<Item = Transition> + 'p>;
pub(super) type Effects<'p> = Box<dyn Iterator<Item = Effect> + 'p>;

pub struct Transition {
    pub rule: Rule,
    pub span: Span,
    pub result: Result<Effect, Halt>,
}

/// The difference between a net and its successor.
pub struct Effect {
    /// What the process becomes.
    pub next: Agent,
    /// The substitution that the step applies, for traces.
    pub bound: Env,
    pub writes: Vec<Write>,
    pub printed: Vec<Row>,
    pub emitted: Vec<Row>,
    pub spawned: Vec<Agent>,
}

impl Effect {
    pub(super) fn new(next: Agent) -> Self {
        Self {
            next,
            bound: Env::default(),
            writes: vec![],
            printed: vec![],
            emitted: vec![],
            spawned: vec![],
        }
    }
}

pub(super) fn only<'p>(effect: Effect) -> Effects<'p> {
    Box::new(std::iter::once(effect))
}

macro_rules! rules {
    ($($(#[$doc:meta])* $variant:ident => $name:literal,)*) => {
        /// The rules up to `Call` are the paper's, under its names.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Rule {
            $($(#[$doc])* $variant,)*
        }

        impl Rule {
            pub const ALL: &[Rule] = &[$(Rule::$variant,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

rules! {
    Ins => "INS",
    Del => "DEL",
    Sel => "SEL",
    Upd => "UPD",
    Agr => "AGR",
    Crt => "CRT",
    Drp => "DRP",
    Evl => "EVL",
    ForTt => "FOR-tt",
    ForFf => "FOR-ff",
    Call => "CALL",
    /// A `foreach` reads its source.
    For => "FOR",
    If => "IF",
    Print => "PRINT",
    Assert => "ASSERT",
    Take => "TAKE",
    Read => "READ",
    Emit => "EMIT",
    /// An `atomic` block commits, or faults.
    Atomic => "ATOMIC",
    /// An `atomic` block is undone by `abort`.
    Abort => "ABORT",
}

/// An agent that has not ended, taken apart.
#[derive(Clone)]
pub(super) struct Position<'p> {
    pub program: &'p Program<'p>,
    pub agent: Agent,
    pub top: Frame,
    below: Stack<Frame>,
}

impl<'p> Position<'p> {
    pub fn of(program: &'p Program<'p>, agent: &Agent) -> Self {
        let (top, below) = agent.frames.split().expect("a process that has ended takes no step");
        Self { program, agent: agent.clone(), top: top.clone(), below: below.clone() }
    }

    pub fn scope(&self) -> Scope<'_> {
        Scope::new(self.program, &self.agent.locality, &self.top.env)
    }

    /// The variables that this step uses.
    pub fn given(&self) -> Env {
        self.top.env.used_in(self.program, self.top.point.alone())
    }

    /// Goes on at `point`, with more variables.
    pub fn go_on(&self, point: Point, bound: Env) -> Effect {
        let frame = Frame::new(self.program, point, &self.top.env.and(&bound), self.top.calls);
        Effect { bound, ..self.with_frames(self.below.clone().with(frame)) }
    }

    fn with_frames(&self, frames: Stack<Frame>) -> Effect {
        Effect::new(Agent::resume(self.program, &self.agent.locality, frames))
    }

    /// The top frame becomes `nil`.
    pub fn finish(&self) -> Effect {
        self.with_frames(self.below.clone())
    }

    pub fn footprint(&self) -> Vec<Slot> {
        let points = match self.program.node(self.top.point) {
            Node::Atomic { body, .. } => self.program.extent(*body),
            _ if self.top.rounds.is_some() => return Vec::new(),
            _ => self.top.point.alone(),
        };
        // A place that has no value yet is inside an `eval`, or leads to `ERR` whatever the tables hold.
        let mentioned = self.program.tables_mentioned(points);
        let mut slots: Vec<_> = mentioned.filter_map(|target| self.scope().slot(target).ok()).collect();
        slots.sort();
        slots.dedup();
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
                    ActionKind::Print(_) => Rule::Print,
                    ActionKind::Assert(_) => Rule::Assert,
                    ActionKind::Take(_) => Rule::Take,
                    ActionKind::Read(_) => Rule::Read,
                    ActionKind::Emit(_) => Rule::Emit,
                    ActionKind::Invalid => unreachable!("{}", super::RESOLVED),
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
            Node::Atomic { span, .. } => (Rule::Atomic, *span),
            Node::Abort(span) => (Rule::Abort, *span),
            Node::Nil | Node::Sequence(..) => unreachable!("`Agent::resume` goes past these"),
        }
    }
}

/// All that a rule may look at.
pub(super) struct Turn<'p, 't> {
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
        const FURTHEST: usize = 256;
        let first = (self.seed % choices.min(FURTHEST) as u64) as usize;
        (first..choices).chain(0..first)
    }

    /// CALL. The callee replaces the top frame, so a tail call takes no room.
    fn call(&self, callee: ProcedureId, arguments: &[Expr]) -> Result<Effect, Stop> {
        let (program, span) = (self.at.program, self.at.rule().1);
        let values = self.scope().values(arguments)?;
        let sorts = || program.spec.names[callee].parameters.iter().map(|(_, parameter)| parameter);
        if !is_well_sorted(&values, sorts()) {
            return Err(Monitor::Arguments.caught(span, misfit(&values, sorts())).into());
        }
        let calls = self.at.below.split().map_or(0, |(waiting, _)| waiting.calls + 1);
        if calls > MOST_CALLS {
            return Err(Fault::TooDeep.at(span).into());
        }
        let bound = parameters(program, callee, &values);
        let frame = Frame::new(program, program.body(callee), &bound, calls);
        Ok(Effect { bound, ..self.at.with_frames(self.at.below.clone().with(frame)) })
    }

    /// IF
    fn branch(&self, branches: &[(&Expr, Point)], otherwise: Point) -> Result<Effect, Stop> {
        for (test, then) in branches {
            if self.scope().holds(test)? {
                return Ok(self.at.go_on(*then, Env::default()));
            }
        }
        Ok(self.at.go_on(otherwise, Env::default()))
    }

    /// FOR: reads the source, and sorts the rows that pass. Of each row it keeps what the body uses.
    fn for_start(&self, each: &Foreach, body: Point) -> Result<Effect, Stop> {
        let program = self.at.program;
        let matches = self.matches(&each.rows)?;
        let used = used_columns(program, each, body);
        let mut keyed = Vec::new();
        for (row, copies) in &matches.rows {
            let key = |key: &Expr| match self.scope().on(&matches.template, row).value(key)? {
                Value::Multiset(_) => Err(Monitor::Evaluation.caught(key.span, "multisets have no order")),
                single => Ok(single),
            };
            let keys: Vec<_> = each.order.iter().map(|order| key(&order.key)).collect::<Result<_, _>>()?;
            keyed.push((keys, (used.iter().map(|(column, _)| row[*column].clone()).collect(), *copies)));
        }
        keyed.sort_by(|(left, _), (right, _)| {
            let keys = each.order.iter().zip(left.iter().zip(right));
            keys.map(
                |(order, (left, right))| if order.descending { right.cmp(left) } else { left.cmp(right) },
            )
            .fold(Ordering::Equal, Ordering::then)
        });
        let ties = keyed.chunk_by(|(left, _), (right, _)| left == right);
        let ties = ties.map(|tied| tied.iter().map(|(_, row)| row).cloned().collect::<Bag>());
        let frame = Frame {
            rounds: Some(ties.rev().fold(Stack::default(), Stack::with)),
            env: self.at.top.env.used_in(program, program.extent(body)),
            ..self.at.top
        };
        Ok(self.at.with_frames(self.at.below.clone().with(frame)))
    }

    /// FOR-tt: the body runs for any one minimal row, and then the loop for the others.
    fn for_tt(&self, each: &Foreach, body: Point, least: &Bag, later: &Stack<Bag>) -> Effects<'p> {
        let (at, least, later) = (self.at.clone(), least.clone(), later.clone());
        let template: Vec<_> =
            used_columns(at.program, each, body).iter().map(|(_, used)| Some(*used)).collect();
        Box::new(self.rotation(least.distinct()).map(move |choice| {
            let (row, _) = least.counted().nth(choice).expect("the choice is in range");
            let mut tied = least.clone();
            tied.remove(row, 1);
            let rounds = if tied.is_empty() { later.clone() } else { later.clone().with(tied) };
            let rest = Frame { rounds: Some(rounds), ..at.top.clone() };
            let bound = Env::matching(&template, row);
            let round = Frame::new(at.program, body, &at.top.env.and(&bound), at.top.calls);
            Effect { bound, ..at.with_frames(at.below.clone().with(rest).with(round)) }
        }))
    }
}

/// The columns of a loop's source that its body uses, and their variables.
fn used_columns(program: &Program<'_>, each: &Foreach, body: Point) -> Vec<(usize, VariableId)> {
    let template = match &each.rows.template {
        Template::Joined(only) => only,
        Template::PerSource(each) => &each[0],
        Template::Invalid => unreachable!("{}", super::RESOLVED),
    };
    let bound = template.fields.iter().enumerate().filter_map(|(column, field)| Some((column, (*field)?)));
    bound.filter(|(_, variable)| program.is_used(*variable, &program.extent(body))).collect()
}
