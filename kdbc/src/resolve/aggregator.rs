//! Resolves the aggregators of `aggr` and of a grouping `select`.

use super::Resolver;
use super::tree::{Aggregator, AggregatorKind, Expr, Field, Query, Summand};
use crate::diagnostic::{Code, Diagnostic, count, did_you_mean};
use crate::source::Span;
use crate::syntax::tree::{self as syntax, Word};

pub(super) const BUILT_IN: [&str; 6] = ["count", "sum", "avg", "collect", "min", "max"];

pub(super) fn is_built_in(name: &str) -> bool {
    BUILT_IN.contains(&name) || by_column(name).is_some()
}

/// Splits `sum_7` into `sum` and 7.
fn by_column(name: &str) -> Option<(&str, usize)> {
    let (function, digits) = name.split_once('_')?;
    let is_number = !digits.is_empty() && digits.bytes().all(|digit| digit.is_ascii_digit());
    (is_number && matches!(function, "sum" | "avg")).then(|| (function, digits.parse().unwrap_or(usize::MAX)))
}

impl<'s> Resolver<'s, '_> {
    pub(super) fn is_aggregator(&self, name: &str) -> bool {
        is_built_in(name) || self.externs.contains_key(name)
    }

    pub(super) fn aggregation(
        &mut self,
        rows: &syntax::Query<'s>,
        written: &[syntax::Aggregator<'s>],
    ) -> (Query, Vec<Aggregator>) {
        let template = rows.template.span;
        let (rows, mut aggregators) = self.scoped(|this| {
            let rows = this.query(rows);
            let aggregators =
                written.iter().map(|one| this.aggregator(one.name, one.arguments.as_deref(), one.span));
            (rows, aggregators.collect::<Vec<_>>())
        });
        // An `else` is for no rows, so it is outside the template's scope.
        for (aggregator, written) in aggregators.iter_mut().zip(written) {
            let name = written.name.text;
            let problem = match (&mut aggregator.kind, &written.otherwise) {
                (AggregatorKind::Min(_, slot) | AggregatorKind::Max(_, slot), Some(otherwise)) => {
                    let errors_before = self.diagnostics.len();
                    *slot = Some(self.expr(otherwise));
                    let is_of_template = |error: &&mut Diagnostic| {
                        error
                            .secondary
                            .as_ref()
                            .is_some_and(|binder| template.range().contains(&binder.span.start()))
                    };
                    for error in self.diagnostics[errors_before..].iter_mut().filter(is_of_template) {
                        error.help = Some(
                            "an `else` is for when there is no row, so it cannot use the template".to_owned(),
                        );
                    }
                    continue;
                }
                (AggregatorKind::Min(..) | AggregatorKind::Max(..), None) => Diagnostic::error(
                    Code::Aggregator,
                    format!("`{name}` needs a value for when no row passes"),
                )
                .primary(written.span, "has no `else`")
                .help(format!("write `{name}(...) else 0`, or `else \"\"` for Strings")),
                (AggregatorKind::Invalid, _) | (_, None) => continue,
                (_, Some(otherwise)) => {
                    Diagnostic::error(Code::Aggregator, format!("`{name}` takes no `else`"))
                        .primary(otherwise.span, "never used")
                        .help("only `min` and `max` lack a value over no rows")
                }
            };
            self.report(problem);
        }
        (rows, aggregators)
    }

    pub(super) fn select_field(&mut self, field: &syntax::Expr<'s>) -> Field {
        match &field.kind {
            syntax::ExprKind::Apply(name, arguments) if self.is_aggregator(name.text) => {
                Field::Aggregate(self.aggregator(*name, Some(arguments), field.span))
            }
            syntax::ExprKind::Name(name) if by_column(name).is_some() && self.scope.get(name).is_none() => {
                let problem = Diagnostic::error(Code::Aggregator, format!("`{name}` is only for `aggr`"))
                    .primary(field.span, "goes by a column's number");
                self.report(problem.help("in `select`, name the column's variable, as in `sum(x)`"));
                Field::Aggregate(Aggregator { kind: AggregatorKind::Invalid, span: field.span })
            }
            _ => Field::Value(self.expr(field)),
        }
    }

    fn aggregator(
        &mut self,
        name: Word<'s>,
        arguments: Option<&[syntax::Expr<'s>]>,
        span: Span,
    ) -> Aggregator {
        let arguments = arguments.map(|arguments| self.exprs(arguments));
        let kind = self.aggregator_kind(name, arguments, span).unwrap_or_else(|problem| {
            self.report(*problem);
            AggregatorKind::Invalid
        });
        Aggregator { kind, span }
    }

    fn aggregator_kind(
        &self,
        name: Word<'_>,
        arguments: Option<Vec<Expr>>,
        span: Span,
    ) -> Result<AggregatorKind, Box<Diagnostic>> {
        let wrong_form = |takes: String, form: &str| {
            let problem = Diagnostic::error(Code::ArgumentCount, format!("`{}` takes {takes}", name.text));
            Box::new(problem.primary(span, "not in that form").help(format!("write `{}{form}`", name.text)))
        };
        if let Some((function, column)) = by_column(name.text) {
            let of_column = if function == "sum" { AggregatorKind::Sum } else { AggregatorKind::Avg };
            return match arguments {
                None => Ok(of_column(Summand::Column(column))),
                Some(_) => Err(wrong_form("no parentheses".to_owned(), "")),
            };
        }
        let of_one: fn(Expr) -> AggregatorKind = match (name.text, self.externs.get(name.text)) {
            ("count", _) if arguments.as_ref().is_some_and(Vec::is_empty) => {
                return Ok(AggregatorKind::Count);
            }
            ("count", _) => return Err(wrong_form("empty parentheses".to_owned(), "()")),
            ("sum", _) => |value| AggregatorKind::Sum(Summand::Value(value)),
            ("avg", _) => |value| AggregatorKind::Avg(Summand::Value(value)),
            ("collect", _) => AggregatorKind::Collect,
            ("min", _) => |value| AggregatorKind::Min(value, None),
            ("max", _) => |value| AggregatorKind::Max(value, None),
            (_, Some(&function)) => {
                return Ok(AggregatorKind::Extern(function, arguments.unwrap_or_default()));
            }
            (_, None) => {
                let hint = did_you_mean(name.text, BUILT_IN.into_iter().chain(self.externs.keys().copied()))
                    .unwrap_or_else(|| {
                        "use `count`, `sum`, `avg`, `collect`, `min` or `max`, or declare an `extern`".into()
                    });
                let problem = Diagnostic::error(
                    Code::UnknownFunction,
                    format!("there is no aggregator `{}`", name.text),
                );
                return Err(Box::new(problem.primary(name.span, "not an aggregator").help(hint)));
            }
        };
        match arguments.map(<[Expr; 1]>::try_from) {
            Some(Ok([value])) => Ok(of_one(value)),
            _ => Err(wrong_form(count(1, "argument"), "(value)")),
        }
    }
}
