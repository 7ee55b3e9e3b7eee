//! Finds the optional variables that a predicate shows to hold a value.

use super::checker::Checker;
use crate::resolve::tree::{Expr, ExprKind, Operator, VariableId};

impl Checker<'_, '_> {
    /// From here to the end of the enclosing [`Self::guarded`], `test` is known to have this truth.
    pub(super) fn assume(&mut self, test: &Expr, truth: bool) {
        match (&test.kind, truth) {
            (ExprKind::Not(inner), _) => self.assume(inner, !truth),
            (ExprKind::And(terms), true) | (ExprKind::Or(terms), false) => {
                terms.iter().for_each(|term| self.assume(term, truth));
            }
            (ExprKind::Binary(Operator::NotEqual, left, right), true)
            | (ExprKind::Binary(Operator::Equal, left, right), false) => {
                let variable = compared_with_none(left, right).or_else(|| compared_with_none(right, left));
                self.narrowed.extend(variable);
            }
            _ => {}
        }
    }

    /// What `inside` assumes ends with it.
    pub(super) fn guarded<T>(&mut self, inside: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.narrowed.len();
        let result = inside(self);
        self.narrowed.truncate(outer);
        result
    }

    pub(super) fn assuming<T>(&mut self, test: &Expr, truth: bool, inside: impl FnOnce(&mut Self) -> T) -> T {
        self.guarded(|this| {
            this.assume(test, truth);
            inside(this)
        })
    }
}

fn compared_with_none(variable: &Expr, other: &Expr) -> Option<VariableId> {
    if let (ExprKind::Variable(id), ExprKind::None) = (&variable.kind, &other.kind) {
        Some(*id)
    } else {
        None
    }
}
