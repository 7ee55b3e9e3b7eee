//! Which variables a statement reads and binds.

use std::collections::BTreeSet;

use super::tree::{Binding, Function, FunctionId, LoopRows, Pattern, Statement, Work, walk};
use crate::check::tree::{Argument, Expr, Origin, Place, VariableId};

impl Statement<'_> {
    /// What Rust computes for this statement itself, not for those inside it.
    pub fn exprs(&self) -> Vec<&Expr> {
        let mut exprs: Vec<_> = self.step().into_iter().flat_map(|step| &step.arguments).collect();
        match self {
            Self::Loop(each) => {
                if let LoopRows::Memory(each) = each.rows {
                    let limit = each.limit.iter().flat_map(|limit| limit.exprs());
                    exprs.extend(each.rows.tests().chain(each.order.iter().map(|key| &key.key)).chain(limit));
                }
            }
            Self::If(branches, _) => exprs.extend(branches.iter().map(|branch| branch.test)),
            Self::Call(_, arguments, _) => exprs.extend(values(arguments)),
            Self::Schedule(schedule, _) => exprs.extend(values(&schedule.arguments).chain(&schedule.time)),
            Self::Print(values, _) | Self::Emit(values, _) => exprs.extend(*values),
            Self::Let(_, value, _) | Self::Assert(value, _) => exprs.push(value),
            Self::Fail(failure) => exprs.extend(&failure.message),
            Self::Scope(_)
            | Self::Step(..)
            | Self::IfFound(_)
            | Self::Continue(_)
            | Self::Eval(..)
            | Self::Atomic { .. }
            | Self::Abort => {}
        }
        exprs
    }

    /// Each use of a variable by this statement itself, not by those inside it.
    pub fn uses(&self, functions: &[Function<'_>]) -> Vec<VariableId> {
        let mut uses = Uses(self.exprs().into_iter().flat_map(Expr::variables).collect());
        let captured = |function: &FunctionId| functions[function.index()].parameters.iter().copied();
        if let Some(step) = self.step() {
            step.work.place().inspect(|place| uses.place(*place));
            if let Work::Join(sources, _) = &step.work {
                sources.iter().for_each(|source| uses.origin(source.origin));
            }
        }
        match self {
            Self::Loop(each) => {
                if let LoopRows::Memory(each) = each.rows {
                    uses.origin(&each.rows.sources[0].origin);
                }
            }
            Self::Call(_, arguments, _) => uses.tables(arguments),
            Self::Schedule(schedule, _) => {
                uses.tables(&schedule.arguments);
                uses.place(schedule.place);
            }
            Self::Continue(function) => uses.0.extend(captured(function)),
            Self::Eval(function, place, _) => {
                uses.0.extend(captured(function));
                uses.place(*place);
            }
            Self::Atomic { block, place, .. } => {
                uses.0.extend(captured(block));
                place.inspect(|place| uses.place(*place));
            }
            Self::Scope(_)
            | Self::Step(..)
            | Self::If(..)
            | Self::IfFound(_)
            | Self::Let(..)
            | Self::Abort
            | Self::Fail(_)
            | Self::Print(..)
            | Self::Assert(..)
            | Self::Emit(..) => {}
        }
        uses.0
    }

    pub fn binds(&self) -> Vec<VariableId> {
        let binders = |pattern: &Pattern| pattern.iter().filter_map(|(_, variable)| *variable).collect();
        match self {
            Self::Step(_, Binding::Rows(variable)) | Self::Let(variable, ..) => vec![*variable],
            Self::Step(_, Binding::Row(pattern)) => binders(pattern),
            Self::Loop(each) => binders(&each.pattern),
            Self::IfFound(test) => binders(&test.pattern),
            Self::Step(_, Binding::Nothing | Binding::Emitted(_))
            | Self::Scope(_)
            | Self::If(..)
            | Self::Call(..)
            | Self::Schedule(..)
            | Self::Continue(_)
            | Self::Eval(..)
            | Self::Atomic { .. }
            | Self::Abort
            | Self::Fail(_)
            | Self::Print(..)
            | Self::Assert(..)
            | Self::Emit(..) => Vec::new(),
        }
    }
}

/// The variables that a body uses and does not bind, in the order of their binders.
pub(super) fn free_variables(body: &[Statement<'_>], functions: &[Function<'_>]) -> Vec<VariableId> {
    let (mut used, mut bound) = (BTreeSet::new(), BTreeSet::new());
    walk(body, &mut |statement| {
        used.extend(statement.uses(functions));
        bound.extend(statement.binds());
    });
    used.difference(&bound).copied().collect()
}

fn values(arguments: &[Argument]) -> impl Iterator<Item = &Expr> {
    arguments.iter().filter_map(|argument| match argument {
        Argument::Value(value) => Some(value),
        Argument::Table(..) => None,
    })
}

struct Uses(Vec<VariableId>);

impl Uses {
    fn place(&mut self, place: Place) {
        if let Place::Held(variable) = place {
            self.0.push(variable);
        }
    }

    fn tables(&mut self, arguments: &[Argument]) {
        for argument in arguments {
            if let Argument::Table(origin, _) = argument {
                self.origin(origin);
            }
        }
    }

    fn origin(&mut self, origin: &Origin) {
        match origin {
            Origin::Stored(target) => self.place(target.place),
            Origin::Variable(variable) => self.0.push(*variable),
            Origin::Literal(_) => {}
        }
    }
}
