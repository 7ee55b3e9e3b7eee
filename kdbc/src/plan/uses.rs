//! Which variables a statement reads and binds.

use std::collections::BTreeSet;

use super::tree::{Binding, Function, FunctionId, LoopRows, Statement, Work, walk};
use crate::check::tree::{Origin, Place, Term, VariableId};

impl Statement<'_> {
    /// Each use of a variable by this statement itself, not by those inside it.
    pub fn uses(&self, functions: &[Function<'_>]) -> Vec<VariableId> {
        let mut uses = Uses(Vec::new());
        let captured = |function: &FunctionId| functions[function.index()].parameters.iter().copied();
        if let Some(step) = self.step() {
            step.arguments.iter().for_each(|argument| uses.term(argument));
            step.work.place().inspect(|place| uses.place(*place));
            if let Work::Join(sources, _) = &step.work {
                sources.iter().for_each(|source| uses.origin(source.origin));
            }
        }
        match self {
            Self::Scope(_) | Self::Step(..) | Self::Abort => {}
            Self::Loop(each) => {
                if let LoopRows::Memory { origin, predicate, order, .. } = each.rows {
                    uses.origin(origin);
                    uses.term(predicate);
                    order.iter().for_each(|key| uses.term(&key.key));
                }
            }
            Self::If(branches, _) => branches.iter().for_each(|branch| uses.term(branch.test)),
            Self::Call(_, values, _) | Self::Print(values, _) | Self::Emit(values, _) => {
                values.iter().for_each(|value| uses.term(value));
            }
            Self::Continue(function) => uses.0.extend(captured(function)),
            Self::Eval(function, place, _) | Self::Atomic { block: function, place, .. } => {
                uses.0.extend(captured(function));
                uses.place(*place);
            }
            Self::Assert(test, _) => uses.term(*test),
        }
        uses.0
    }

    pub fn binds(&self) -> Vec<VariableId> {
        match self {
            Self::Step(_, Binding::Rows(variable)) => vec![*variable],
            Self::Step(_, Binding::Row(pattern)) => {
                pattern.iter().filter_map(|(_, variable)| *variable).collect()
            }
            Self::Loop(each) => each.pattern.iter().filter_map(|(_, variable)| *variable).collect(),
            _ => Vec::new(),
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

struct Uses(Vec<VariableId>);

impl Uses {
    fn term(&mut self, term: &impl Term) {
        self.0.extend(term.variables());
    }

    fn place(&mut self, place: Place) {
        if let Place::Held(variable) = place {
            self.0.push(variable);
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
