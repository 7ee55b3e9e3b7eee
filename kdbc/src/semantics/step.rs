//! The transition relation, and its rules for processes. `action.rs` has those for actions, and `loops.rs`
//! those for `foreach`.

use super::agent::{Agent, Binding, Env, Frame};
use super::atomic::Search;
use super::eval::{Scope, require_sorts, well_sorted};
use super::halt::{Awaited, Fault, Halt, MOST_CALLS, Monitor, Stop, Wait};
use super::net::{Slot, Tables, Write};
use super::program::{Node, Point, Program};
use super::stack::Stack;
use super::value::{Row, Value};
use crate::diagnostic::count;
use crate::resolve::tree::{ActionKind, Argument, Expr, Find, Parameter, ProcedureId, Schema};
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
        // The enclosing block knows this step by its rule, and ignores its effect.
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

pub type Transitions<'p> = Box<dyn Iterator<Item = Transition> + 'p>;
pub(super) type Effects<'p> = Box<dyn Iterator<Item = Result<Effect, Halt>> + 'p>;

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
    Box::new(std::iter::once(Ok(effect)))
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
    /// A `foreach` reads its sources.
    For => "FOR",
    If => "IF",
    Print => "PRINT",
    Assert => "ASSERT",
    Take => "TAKE",
    Read => "READ",
    IfTake => "IF-TAKE",
    IfRead => "IF-READ",
    Let => "LET",
    Upsert => "UPSERT",
    Emit => "EMIT",
    Fail => "FAIL",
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
        let points = match self.program.node(self.top.point) {
            Node::Atomic { body, .. } => self.program.extent(*body),
            _ if self.top.rounds.is_some() => return Vec::new(),
            _ => self.top.point.alone(),
        };
        // A place that has no value yet is inside an `eval`, or leads to `ERR` whatever the tables hold.
        let mentioned = self.program.tables_mentioned(points);
        let mut slots = Vec::new();
        for slot in mentioned.filter_map(|target| self.scope().slot(target).ok()) {
            slots.extend(self.program.related(slot.table).iter().map(|other| slot.beside(*other)));
            slots.push(slot);
        }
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
                    ActionKind::Find(Find { removes: true, .. }) => Rule::Take,
                    ActionKind::Find(Find { removes: false, .. }) => Rule::Read,
                    ActionKind::Let(..) => Rule::Let,
                    ActionKind::Upsert(..) => Rule::Upsert,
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
    fn call(&self, callee: ProcedureId, arguments: &[Argument]) -> Result<Effect, Stop> {
        let (program, span) = (self.at.program, self.at.rule().1);
        let parameters = &program.spec.names[callee].parameters;
        if arguments.len() != parameters.len() {
            let (given, wanted) = (count(arguments.len(), "argument"), count(parameters.len(), "parameter"));
            return Err(Monitor::Arguments.caught(span, format!("{given} cannot match {wanted}")).into());
        }
        let each = parameters.iter().zip(arguments);
        let bound = each
            .map(|((variable, parameter), argument)| Ok((*variable, self.argument(argument, parameter)?)));
        let bound = bound.collect::<Result<Env, Stop>>()?;
        let calls = self.at.below.split().map_or(0, |(waiting, _)| waiting.calls + 1);
        if calls > MOST_CALLS {
            return Err(Fault::TooDeep.at(span).into());
        }
        let frame = Frame::new(program, program.body(callee), &bound, calls, || self.at.top.seed);
        Ok(Effect { bound, ..self.at.with_frames([frame]) })
    }

    /// A value widens for its parameter. A table must have the very sorts of its own.
    fn argument(&self, argument: &Argument, parameter: &Parameter) -> Result<Binding, Stop> {
        let monitor = Monitor::Arguments;
        match (argument, parameter) {
            (Argument::Value(value), Parameter::Value(column)) => {
                let values = vec![self.scope().value(value)?];
                let row = well_sorted(values, std::slice::from_ref(column), monitor, value.span)?;
                Ok(Binding::Value(row[0].clone()))
            }
            (Argument::Table(source, span), Parameter::Table(schema)) => {
                let (columns, rows) = self.source(source)?;
                if columns != schema.columns.len() {
                    let (given, wanted) = (count(columns, "column"), schema.columns.len());
                    return Err(monitor.caught(*span, format!("the table has {given}, not {wanted}")).into());
                }
                rows.counted()
                    .try_for_each(|(row, _)| require_sorts(row, &schema.columns, monitor, *span))?;
                Ok(Binding::Table { columns, rows })
            }
            (Argument::Value(value), Parameter::Table(_)) => {
                Err(monitor.caught(value.span, "a value stands where a table is needed").into())
            }
            (Argument::Table(_, span), Parameter::Value(_)) => {
                Err(monitor.caught(*span, "a table stands where a value is needed").into())
            }
        }
    }

    /// FAIL
    fn fail(&self, name: &str, message: Option<&Expr>) -> Halt {
        let span = self.at.rule().1;
        match message.map_or(Ok(Value::String("".into())), |message| self.scope().value(message)) {
            Ok(Value::String(message)) => Fault::Failed(name.into(), message).at(span),
            Ok(other) => Monitor::Evaluation.caught(span, format!("{} is not a String", other.literal())),
            Err(halt) => halt,
        }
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
}
