//! Types aggregators.

use super::checker::Checker;
use super::inferred::Inferred;
use super::query::JoinedRow;
use super::tree::{Aggregator, AggregatorKind, Expr};
use crate::diagnostic::{Code, Diagnostic, count};
use crate::resolve::aggregator::needless_else;
use crate::resolve::tree::{self as resolved, Summand};
use crate::span::Span;
use crate::types::{Base, Type};

impl Checker<'_, '_> {
    /// As in a `select`, where there is always a row.
    pub(super) fn aggregator(
        &mut self,
        aggregator: &resolved::Aggregator,
        row: JoinedRow<'_>,
    ) -> Option<Aggregator> {
        let span = aggregator.span;
        let (ty, kind) = match &aggregator.kind {
            resolved::AggregatorKind::Invalid => return None,
            resolved::AggregatorKind::Count => (Type::INT, AggregatorKind::Count),
            resolved::AggregatorKind::CountValues(of) => {
                (Type::INT, AggregatorKind::CountValues(self.value(of)?))
            }
            resolved::AggregatorKind::CountDistinct(of) => {
                (Type::INT, AggregatorKind::CountDistinct(self.value(of)?))
            }
            resolved::AggregatorKind::Sum(of) => {
                let value = self.summand(of, "sum", span, row)?;
                (value.ty.required(), AggregatorKind::Sum(value))
            }
            resolved::AggregatorKind::Avg(of) => {
                let value = self.summand(of, "avg", span, row)?;
                let ty =
                    if value.ty.base() == Base::Int { Type::INT } else { value.ty.with_base(Base::Real) };
                (ty, AggregatorKind::Avg(value))
            }
            resolved::AggregatorKind::Collect(of) => {
                let element = self.element(of)?;
                (Type::Mset(element.ty.base()), AggregatorKind::Collect(element))
            }
            resolved::AggregatorKind::Min(of) => {
                self.ordered("min", of).map(|value| (value.ty, AggregatorKind::Min(value)))?
            }
            resolved::AggregatorKind::Max(of) => {
                self.ordered("max", of).map(|value| (value.ty, AggregatorKind::Max(value)))?
            }
            resolved::AggregatorKind::Extern(id, arguments) => {
                let function = &self.names[*id];
                let arguments = self.extern_arguments(function, arguments, span)?;
                (function.result?, AggregatorKind::Extern(*id, arguments))
            }
        };
        Some(Aggregator { kind, own: ty.base(), otherwise: None, ty })
    }

    /// Makes it an aggregator of an `aggr`, where there may be no row.
    pub(super) fn over_no_rows(
        &mut self,
        typed: Option<Aggregator>,
        written: &resolved::Aggregator,
    ) -> Option<Aggregator> {
        let otherwise = written.otherwise.as_ref().map(|otherwise| self.operand(otherwise));
        let typed = typed?;
        let may_be_none = match typed.kind {
            AggregatorKind::Min(_) | AggregatorKind::Max(_) => true,
            AggregatorKind::Avg(_) => typed.own == Base::Real,
            AggregatorKind::Count
            | AggregatorKind::CountValues(_)
            | AggregatorKind::CountDistinct(_)
            | AggregatorKind::Sum(_)
            | AggregatorKind::Collect(_)
            | AggregatorKind::Extern(..) => false,
        };
        let Some(otherwise) = otherwise else {
            return Some(Aggregator { ty: typed.ty.optional_if(may_be_none), ..typed });
        };
        let otherwise = otherwise?;
        if !may_be_none {
            return self.fail(needless_else("avg", otherwise.1));
        }
        let result = Expr { ty: typed.ty.required(), ..Inferred::None.into_base(typed.own) };
        let own =
            (Inferred::Known(result), Span::new(written.span.start(), written.span.start() + "min".len()));
        let [_, otherwise] = self.alike("an `else` has the type of its aggregator", own, otherwise)?;
        Some(Aggregator { ty: otherwise.ty, otherwise: Some(otherwise), ..typed })
    }

    fn summand(&mut self, summand: &Summand, name: &str, span: Span, row: JoinedRow<'_>) -> Option<Expr> {
        let by_number = || format!("columns count from 1; `{name}(x)` names one by its variable");
        let (value, label, at, help) = match summand {
            Summand::Value(value) => (
                self.value(value)?,
                "this".to_owned(),
                value.span,
                "`count` and `collect` take other values".to_owned(),
            ),
            Summand::Column(number) => match number.checked_sub(1).and_then(|index| row?.get(index)) {
                Some(Some(cell)) => (cell.clone(), format!("column {number}"), span, by_number()),
                found => {
                    let label = match found {
                        None => format!("the rows have {}", count(row?.len(), "column")),
                        Some(_) => "the joined rows have no values of it".to_owned(),
                    };
                    let problem = Diagnostic::error(Code::UnknownColumn, "there is no such column");
                    return self.fail(problem.primary(span, label).help(by_number()));
                }
            },
        };
        if value.ty.scalar().is_some_and(Base::is_number) {
            return Some(value);
        }
        let problem = Diagnostic::error(Code::TypeMismatch, format!("`{name}` takes a number"));
        self.fail(problem.primary(at, format!("{label} is {}", value.ty.with_article())).help(help))
    }

    fn ordered(&mut self, name: &str, of: &resolved::Expr) -> Option<Expr> {
        let value = self.value(of)?;
        self.require_ordered(name, "takes", value.ty, of.span).map(|()| value)
    }
}
