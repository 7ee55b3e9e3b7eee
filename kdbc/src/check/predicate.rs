//! Types predicates.

use super::expr::{Expectation, Inferred};
use super::tree::{Expr, Predicate, Relation};
use super::{Checker, all};
use crate::diagnostic::{Code, Diagnostic};
use crate::resolve::tree::{self as resolved, ExprKind, Operator};
use crate::types::Type;

impl Checker<'_, '_> {
    pub(super) fn predicate(&mut self, expr: &resolved::Expr) -> Option<Predicate> {
        Some(match &expr.kind {
            ExprKind::Truth(value) => Predicate::Truth(*value),
            ExprKind::Not(inner) => Predicate::Not(Box::new(self.predicate(inner)?)),
            ExprKind::And(terms) => Predicate::And(all(terms.iter().map(|term| self.predicate(term)))?),
            ExprKind::Or(terms) => Predicate::Or(all(terms.iter().map(|term| self.predicate(term)))?),
            ExprKind::Binary(operator, left, right) => {
                let Some(relation) = relation(*operator) else { return self.value_as_predicate(expr) };
                let operands = match relation {
                    Relation::Equal | Relation::NotEqual => self.two_alike(*operator, left, right)?,
                    Relation::Subset | Relation::SubsetOrEqual => {
                        self.two_multisets(*operator, left, right)?
                    }
                    Relation::In => Some(self.membership(left, right)?),
                    _ => self.two_ordered(*operator, left, right)?,
                };
                let (left, right) = operands.or_else(|| self.untyped(left.span))?;
                Predicate::Compare(relation, left, right)
            }
            _ => return self.value_as_predicate(expr),
        })
    }

    fn value_as_predicate<T>(&mut self, expr: &resolved::Expr) -> Option<T> {
        let found = match self.infer(expr)? {
            Inferred::Known(value) => value.ty.with_article(),
            Inferred::Empty => "a multiset".to_owned(),
        };
        let problem =
            Diagnostic::error(Code::TypeMismatch, format!("a predicate is needed here, not {found}"))
                .primary(expr.span, "neither true nor false");
        self.fail(problem.help("compare it with something; `true` passes every row"))
    }

    fn two_ordered(
        &mut self,
        operator: Operator,
        left: &resolved::Expr,
        right: &resolved::Expr,
    ) -> Option<Option<(Expr, Expr)>> {
        let operands = self.two_alike(operator, left, right)?;
        let (found, hint) = match operands.as_ref().map(|(first, _)| first.ty) {
            None | Some(Type::INT | Type::STRING) => return Some(operands),
            Some(ty @ Type::Mset(_)) => (ty, "`subset` and `subseteq` compare multisets"),
            Some(ty) => (ty, "Ids and Locs compare only with `=` and `!=`"),
        };
        let problem =
            Diagnostic::error(Code::TypeMismatch, format!("`{}` compares Ints or Strings", operator.sign()))
                .primary(left.span, format!("this is {}", found.with_article()));
        self.fail(problem.help(hint))
    }

    fn membership(&mut self, element: &resolved::Expr, multiset: &resolved::Expr) -> Option<(Expr, Expr)> {
        let (first, second) = (self.element(element), self.infer(multiset));
        let ((value, base), second) = (first?, second?);
        if let Inferred::Known(known) = &second {
            self.require_multiset(known, multiset.span, "in")?;
            if known.ty != Type::Mset(base) {
                let problem = Diagnostic::error(
                    Code::TypeMismatch,
                    "`in` looks for a value among values of its own type",
                )
                .primary(element.span, format!("this is {}", value.ty.with_article()))
                .secondary(multiset.span, format!("this is {}", known.ty.with_article()));
                return self.fail(problem.help("no value is ever converted to another type"));
            }
        }
        Some((value, self.fit(second, multiset.span, Expectation::Operand("in", Type::Mset(base)))?))
    }
}

fn relation(operator: Operator) -> Option<Relation> {
    Some(match operator {
        Operator::Equal => Relation::Equal,
        Operator::NotEqual => Relation::NotEqual,
        Operator::Less => Relation::Less,
        Operator::LessOrEqual => Relation::LessOrEqual,
        Operator::Greater => Relation::Greater,
        Operator::GreaterOrEqual => Relation::GreaterOrEqual,
        Operator::In => Relation::In,
        Operator::Subset => Relation::Subset,
        Operator::SubsetOrEqual => Relation::SubsetOrEqual,
        _ => return None,
    })
}
