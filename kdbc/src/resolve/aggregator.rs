//! Resolves the aggregators of `aggr` and of a grouping `select`.

use super::resolver::Resolver;
use super::tree::{Aggregator, AggregatorKind, Expr, Field, Query, Summand};
use crate::diagnostic::{Code, Diagnostic, count, did_you_mean};
use crate::span::Span;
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
        self.externs.get(name).map_or_else(|| is_built_in(name), |id| self.names[*id].is_aggregator)
    }

    pub(super) fn aggregation(
        &mut self,
        rows: &syntax::Query<'s>,
        written: &[syntax::Aggregator<'s>],
    ) -> (Query, Vec<Aggregator>) {
        let (query, mut aggregators) = self.scoped(|this| {
            let rows = this.query(rows);
            let aggregators =
                written.iter().map(|one| this.aggregator(one.name, one.arguments.as_ref(), one.span));
            (rows, aggregators.collect::<Vec<_>>())
        });
        for (aggregator, written) in aggregators.iter_mut().zip(written) {
            let Some(otherwise) = &written.otherwise else { continue };
            match aggregator.kind {
                AggregatorKind::Min(_) | AggregatorKind::Max(_) | AggregatorKind::Avg(_) => {
                    let reason = "an `else` is for when there is no row, so it cannot use the template";
                    aggregator.otherwise =
                        Some(self.outside_template(&rows.template, reason, |this| this.expr(otherwise)));
                }
                AggregatorKind::Invalid => {}
                AggregatorKind::Count
                | AggregatorKind::CountValues(_)
                | AggregatorKind::CountDistinct(_)
                | AggregatorKind::Sum(_)
                | AggregatorKind::Collect(_)
                | AggregatorKind::Extern(..) => self.report(needless_else(written.name.text, otherwise.span)),
            }
        }
        (query, aggregators)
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
                Field::Aggregate(Aggregator {
                    kind: AggregatorKind::Invalid,
                    otherwise: None,
                    span: field.span,
                })
            }
            _ => Field::Value(self.expr(field)),
        }
    }

    fn aggregator(
        &mut self,
        name: Word<'s>,
        arguments: Option<&syntax::Arguments<'s>>,
        span: Span,
    ) -> Aggregator {
        let is_distinct = arguments.is_some_and(|arguments| self.takes_distinct(name, arguments));
        let arguments = arguments.map(|arguments| self.exprs(&arguments.values));
        let kind = self.aggregator_kind(name, is_distinct, arguments, span).unwrap_or_else(|problem| {
            self.report(*problem);
            AggregatorKind::Invalid
        });
        Aggregator { kind, otherwise: None, span }
    }

    /// Whether the arguments rightly start with `distinct`.
    pub(super) fn takes_distinct(&mut self, name: Word<'_>, arguments: &syntax::Arguments<'_>) -> bool {
        let Some(span) = arguments.distinct else { return false };
        let may = name.text == "count" && !self.externs.contains_key("count");
        if !may {
            let problem = Diagnostic::error(Code::Aggregator, format!("`{}` takes no `distinct`", name.text))
                .primary(span, "only `count` does");
            self.report(
                problem.help("first keep one of each value with `select(..., distinct (x), !values)`"),
            );
        }
        may
    }

    fn aggregator_kind(
        &self,
        name: Word<'_>,
        is_distinct: bool,
        arguments: Option<Vec<Expr>>,
        span: Span,
    ) -> Result<AggregatorKind, Box<Diagnostic>> {
        let wrong_form = |takes: String, form: &str| {
            let problem = Diagnostic::error(Code::ArgumentCount, format!("`{}` takes {takes}", name.text));
            Box::new(problem.primary(span, "not in that form").help(format!("write `{}{form}`", name.text)))
        };
        let declared = self.externs.get(name.text);
        if declared.is_some_and(|id| !self.names[*id].is_aggregator) {
            let problem =
                Diagnostic::error(Code::Aggregator, format!("`{}` is not an aggregator", name.text))
                    .primary(name.span, "an `extern fn` works on one row");
            return Err(Box::new(problem.help("put it inside an aggregator, or declare it without `fn`")));
        }
        if let Some((function, column)) = by_column(name.text) {
            let of_column = if function == "sum" { AggregatorKind::Sum } else { AggregatorKind::Avg };
            return match arguments {
                None => Ok(of_column(Summand::Column(column))),
                Some(_) => Err(wrong_form("no parentheses".to_owned(), "")),
            };
        }
        let of_one: fn(Expr) -> AggregatorKind = match (name.text, declared) {
            ("count", _) if is_distinct => AggregatorKind::CountDistinct,
            ("count", _) if arguments.as_ref().is_some_and(Vec::is_empty) => {
                return Ok(AggregatorKind::Count);
            }
            ("count", _) if arguments.as_ref().is_none_or(|arguments| arguments.len() > 1) => {
                return Err(wrong_form("empty parentheses, or one argument".to_owned(), "()"));
            }
            ("count", _) => AggregatorKind::CountValues,
            ("sum", _) => |value| AggregatorKind::Sum(Summand::Value(value)),
            ("avg", _) => |value| AggregatorKind::Avg(Summand::Value(value)),
            ("collect", _) => AggregatorKind::Collect,
            ("min", _) => AggregatorKind::Min,
            ("max", _) => AggregatorKind::Max,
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
            Some(Err(values)) if values.len() == 2 && matches!(name.text, "min" | "max") => {
                Err(Box::new(wrong_form(count(1, "argument"), "").help(OF_TWO_VALUES)))
            }
            _ => Err(wrong_form(count(1, "argument"), "(value)")),
        }
    }
}

pub(super) const OF_TWO_VALUES: &str = "`least(a, b)` and `greatest(a, b)` choose between two values";

pub(crate) fn needless_else(name: &str, otherwise: Span) -> Diagnostic {
    Diagnostic::error(Code::Aggregator, format!("`{name}` takes no `else` here"))
        .primary(otherwise, "never used")
        .help("only `min`, `max` and an `avg` of Decimals or Reals lack a value over no rows")
}
