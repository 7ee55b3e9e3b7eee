//! Types aggregators.

use super::Checker;
use super::expr::Expectation;
use super::query::JoinedRow;
use super::tree::{Aggregator, AggregatorKind, Expr, ExprKind};
use crate::diagnostic::{Code, Diagnostic, count};
use crate::resolve::tree::{self as resolved, Summand};
use crate::source::Span;
use crate::types::Type;

impl Checker<'_, '_> {
    pub(super) fn aggregator(
        &mut self,
        aggregator: &resolved::Aggregator,
        row: JoinedRow<'_>,
    ) -> Option<Aggregator> {
        let span = aggregator.span;
        let (kind, ty) = match &aggregator.kind {
            resolved::AggregatorKind::Invalid => return None,
            resolved::AggregatorKind::Count => (AggregatorKind::Count, Type::INT),
            resolved::AggregatorKind::Sum(of) => {
                (AggregatorKind::Sum(self.summand(of, "sum", span, row)?), Type::INT)
            }
            resolved::AggregatorKind::Avg(of) => {
                (AggregatorKind::Avg(self.summand(of, "avg", span, row)?), Type::INT)
            }
            resolved::AggregatorKind::Collect(of) => {
                let (element, base) = self.element(of)?;
                (AggregatorKind::Collect(element), Type::Mset(base))
            }
            resolved::AggregatorKind::Min(of, otherwise) => {
                self.extreme("min", AggregatorKind::Min, of, otherwise.as_ref())?
            }
            resolved::AggregatorKind::Max(of, otherwise) => {
                self.extreme("max", AggregatorKind::Max, of, otherwise.as_ref())?
            }
            resolved::AggregatorKind::Extern(id, arguments) => {
                let function = &self.names[*id];
                let parameters: Vec<_> = function.parameters.iter().collect();
                let arguments =
                    self.arguments(arguments, &parameters, (&function.name, function.span), span)?;
                (AggregatorKind::Extern(*id, arguments), function.result?)
            }
        };
        Some(Aggregator { kind, ty })
    }

    fn summand(&mut self, summand: &Summand, name: &str, span: Span, row: JoinedRow<'_>) -> Option<Expr> {
        let number = match summand {
            Summand::Value(value) => return self.expect(value, Expectation::Operand(name, Type::INT)),
            Summand::Column(number) => *number,
        };
        let row = row?;
        let problem = match number.checked_sub(1).and_then(|index| row.get(index)) {
            Some((cell, Some(Type::INT))) => {
                return Some(Expr { kind: ExprKind::Cell(*cell), ty: Type::INT });
            }
            Some((_, ty)) => Diagnostic::error(Code::TypeMismatch, format!("`{name}` takes an Int"))
                .primary(span, format!("column {number} is {}", (*ty)?.with_article())),
            None => Diagnostic::error(Code::UnknownColumn, "there is no such column")
                .primary(span, format!("the rows have {}", count(row.len(), "column"))),
        };
        self.fail(problem.help(format!("columns count from 1; `{name}(x)` names one by its variable")))
    }

    fn extreme(
        &mut self,
        name: &str,
        kind: fn(Expr, Option<Expr>) -> AggregatorKind,
        of: &resolved::Expr,
        otherwise: Option<&resolved::Expr>,
    ) -> Option<(AggregatorKind, Type)> {
        let value = self.value(of).and_then(|value| match value.ty {
            Type::INT | Type::STRING => Some(value),
            other => {
                let problem =
                    Diagnostic::error(Code::TypeMismatch, format!("`{name}` takes an Int or a String"))
                        .primary(of.span, format!("this is {}", other.with_article()));
                self.fail(problem.help("`collect` gathers values of other types"))
            }
        });
        let Some(value) = value else {
            otherwise.inspect(|otherwise| self.errors_within(otherwise));
            return None;
        };
        let ty = value.ty;
        let like_value = Expectation::Like(of.span, ty, "an `else` has the type of its aggregator");
        let otherwise = match otherwise {
            Some(otherwise) => Some(self.expect(otherwise, like_value)?),
            None => None,
        };
        Some((kind(value, otherwise), ty))
    }
}
