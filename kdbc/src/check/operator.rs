//! Types the operators that take two values alike: comparisons, `in` and `??`.

use super::checker::Checker;
use super::inferred::{Inferred, Operand};
use super::mismatch::{self, Expectation};
use super::tree::{Expr, Function, Relation};
use crate::builtins;
use crate::diagnostic::{Code, Diagnostic};
use crate::resolve::tree::Operator;
use crate::span::Span;
use crate::types::{Base, Type};

impl Checker<'_, '_> {
    pub(super) fn binary(
        &mut self,
        operator: Operator,
        left: Operand,
        right: Operand,
        span: Span,
    ) -> Option<Inferred> {
        let (sign, reason) = (operator.sign(), format!("`{}` takes two values of one type", operator.sign()));
        let relation = match operator {
            Operator::Equal => Relation::Equal,
            Operator::NotEqual => Relation::NotEqual,
            Operator::Less => Relation::Less,
            Operator::LessOrEqual => Relation::LessOrEqual,
            Operator::Greater => Relation::Greater,
            Operator::GreaterOrEqual => Relation::GreaterOrEqual,
            Operator::In => return self.membership(left, right).map(Inferred::Known),
            Operator::Coalesce => return self.coalesce(&reason, left, right).map(Inferred::Known),
            Operator::Subset
            | Operator::SubsetOrEqual
            | Operator::Add
            | Operator::Subtract
            | Operator::Concatenate
            | Operator::Union
            | Operator::Except
            | Operator::Multiply
            | Operator::Divide
            | Operator::Remainder
            | Operator::Intersect => {
                return self.apply(sign, builtins::of_operator(operator), vec![left, right], span);
            }
        };
        let first = left.1;
        let operands = self.alike(&reason, left, right)?;
        if !relation.is_equality() {
            self.require_ordered(sign, "compares", operands[0].ty, first)?;
        }
        Some(Inferred::Known(Expr::test(Function::Compare(relation), operands.into())))
    }

    pub(super) fn require_ordered(&mut self, name: &str, verb: &str, ty: Type, span: Span) -> Option<()> {
        let hint = match ty.scalar() {
            Some(base) if base.description().is_ordered => return Some(()),
            Some(base) => format!(
                "values of type `{base}` compare only with `=` and `!=`, but can be a key of an order"
            ),
            None => "`subset` and `subseteq` compare multisets".to_owned(),
        };
        let message = format!("`{name}` {verb} numbers, Strings, Dates or Times");
        let problem = Diagnostic::error(Code::TypeMismatch, message);
        self.fail(problem.primary(span, format!("this is {}", ty.with_article())).help(hint))
    }

    /// Widens two operands to one scalar type. Each stays optional, or not.
    pub(super) fn alike(&mut self, reason: &str, left: Operand, right: Operand) -> Option<[Expr; 2]> {
        let base = match (left.0.ty(), right.0.ty()) {
            _ if left.0.is_multiset() != right.0.is_multiset() => None,
            (Some(first), Some(second)) => first.base().common(second.base()),
            (Some(only), None) | (None, Some(only)) => Some(only.base()),
            (None, None) if left.0.is_multiset() => return self.untyped(left.1),
            (None, None) => Some(Base::Int),
        };
        if let Some(base) = base {
            return Some([left.0.into_base(base), right.0.into_base(base)]);
        }
        let ((known, known_at), (odd, odd_at)) =
            if left.0.ty().is_some() { (left, right) } else { (right, left) };
        let Some(ty) = known.ty() else { return self.untyped(known_at.min(odd_at)) };
        self.fail(mismatch::unexpected(&odd, odd_at, ty, Expectation::Like(known_at, ty, reason)))
    }

    fn coalesce(&mut self, reason: &str, left: Operand, right: Operand) -> Option<Expr> {
        if left.0.is_multiset() {
            let problem = Diagnostic::error(Code::TypeMismatch, "`??` is for a value that may be `none`")
                .primary(left.1, "a multiset never is");
            return self.fail(problem.help("`size(m) = 0` tests for an empty one"));
        }
        let [value, fallback] = self.alike(reason, left, right)?;
        let ty = if value.ty.is_optional() { fallback.ty } else { value.ty };
        Some(Expr::apply(Function::Coalesce, vec![value, fallback], ty))
    }

    fn membership(
        &mut self,
        (element, element_at): Operand,
        (multiset, multiset_at): Operand,
    ) -> Option<Expr> {
        if element.is_multiset() {
            return self.fail(mismatch::nested(element_at));
        }
        if !multiset.is_multiset() {
            let problem = Diagnostic::error(Code::TypeMismatch, "`in` needs a multiset here")
                .primary(multiset_at, format!("this is {}", multiset.describe()));
            return self.fail(problem.help(mismatch::remedy_for_operand("in", &multiset, None)));
        }
        let mut bases = [element.ty(), multiset.ty()].into_iter().flatten().map(Type::base);
        let first = bases.next().unwrap_or(Base::Int);
        let Some(base) = bases.try_fold(first, Base::common) else {
            let problem =
                Diagnostic::error(Code::TypeMismatch, "`in` looks for a value among values of its own type")
                    .primary(element_at, format!("this is {}", element.describe()))
                    .secondary(multiset_at, format!("this is {}", multiset.describe()));
            return self.fail(problem.help(mismatch::remedy(&element, Type::One(multiset.ty()?.base()))));
        };
        Some(Expr::test(Function::In, vec![element.into_base(base), multiset.into_base(base)]))
    }
}
