//! Resolves expressions and constants.

use super::aggregator;
use super::resolver::{Resolver, Usage};
use super::tree::{Expr, ExprKind, Tuple};
use crate::builtins::Builtin;
use crate::diagnostic::{Code, Diagnostic, did_you_mean};
use crate::span::Span;
use crate::syntax::tree::{self as syntax, Place, Word};
use crate::syntax::{STEPS, literal};

impl<'s> Resolver<'s, '_> {
    pub(super) fn used_as<T>(&mut self, usage: Usage, inside: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.usage, usage);
        let result = inside(self);
        self.usage = outer;
        result
    }

    pub(super) fn exprs(&mut self, exprs: &[syntax::Expr<'s>]) -> Vec<Expr> {
        exprs.iter().map(|expr| self.expr(expr)).collect()
    }

    pub(super) fn expr(&mut self, expr: &syntax::Expr<'s>) -> Expr {
        let span = expr.span;
        let kind = match &expr.kind {
            syntax::ExprKind::Int(value) => ExprKind::Int(*value),
            syntax::ExprKind::Decimal(count, places) => ExprKind::Decimal(*count, *places),
            syntax::ExprKind::Real(value) => ExprKind::Real(*value),
            syntax::ExprKind::String(value) => ExprKind::String(value.clone()),
            syntax::ExprKind::Id(name) => ExprKind::Id((*name).to_owned()),
            syntax::ExprKind::Name(text) => self.look_up(Word { text, span }, "variable or locality"),
            syntax::ExprKind::Here if self.usage == Usage::Check => {
                self.invalid(not_of_the_row("self", span))
            }
            syntax::ExprKind::Here => ExprKind::Here,
            syntax::ExprKind::Truth(value) => ExprKind::Truth(*value),
            syntax::ExprKind::Multiset(elements) => ExprKind::Multiset(self.exprs(elements)),
            syntax::ExprKind::Apply(name, arguments) => self.application(*name, arguments, span),
            syntax::ExprKind::Negate(inner) => ExprKind::Negate(Box::new(self.expr(inner))),
            syntax::ExprKind::Not(inner) => ExprKind::Not(Box::new(self.expr(inner))),
            syntax::ExprKind::And(terms) => ExprKind::And(self.exprs(terms)),
            syntax::ExprKind::Or(terms) => ExprKind::Or(self.exprs(terms)),
            syntax::ExprKind::Binary(operator, left, right) => {
                ExprKind::Binary(*operator, Box::new(self.expr(left)), Box::new(self.expr(right)))
            }
            syntax::ExprKind::If(parts) => {
                ExprKind::If(Box::new(parts.each_ref().map(|part| self.expr(part))))
            }
            syntax::ExprKind::Table(..) => self.invalid(
                Diagnostic::error(Code::TypeMismatch, "a written table is not a value")
                    .primary(span, "a value is needed here")
                    .help("it can be a source, or the argument of a procedure"),
            ),
            syntax::ExprKind::Broken => ExprKind::Invalid,
        };
        Expr { kind, span }
    }

    fn invalid(&mut self, problem: Diagnostic) -> ExprKind {
        self.report(problem);
        ExprKind::Invalid
    }

    fn application(&mut self, name: Word<'s>, written: &syntax::Arguments<'s>, span: Span) -> ExprKind {
        if STEPS.iter().any(|(step, _)| *step == name.text) && !self.externs.contains_key(name.text) {
            let problem = Diagnostic::error(
                Code::UnknownFunction,
                format!("`{}` is a step, and gives no value", name.text),
            )
            .primary(name.span, "inside an expression");
            return self.invalid(problem.help("a `let` step ends with a dot, as in `let x = 1. print(x)`"));
        }
        self.takes_distinct(name, written);
        let (function, arguments) = (name.text, self.exprs(&written.values));
        if self.is_aggregator(function) {
            let message = format!("the aggregator `{function}` cannot stand in an expression");
            let hint = match (function, arguments.len()) {
                ("min" | "max", 2) => aggregator::OF_TWO_VALUES,
                _ => "make it a whole field of a `select` tuple, or use `aggr`; then compute with its result",
            };
            return self.invalid(
                Diagnostic::error(Code::Aggregator, message).primary(span, "works on many rows").help(hint),
            );
        }
        if let Some(declared) = self.externs.get(function) {
            return ExprKind::Extern(*declared, arguments);
        }
        if let [Expr { kind: ExprKind::String(text), span }] = &arguments[..]
            && let Some((ty, value)) = quoted_value(function, text)
        {
            return value.unwrap_or_else(|reason| {
                let problem = Diagnostic::error(Code::Literal, format!("this is not {ty}"));
                self.invalid(problem.primary(*span, "cannot be read").help(reason))
            });
        }
        match Builtin::named(function) {
            Some(builtin) => match self.misplaced(builtin, span) {
                Some(problem) => self.invalid(problem),
                None => ExprKind::Call(builtin, arguments),
            },
            None if function == "bytes" => self.invalid(
                Diagnostic::error(Code::NotConstant, "`bytes` takes one written string")
                    .primary(span, "not in that form")
                    .help("write each byte as two hexadecimal digits, as in `bytes(\"00ff\")`"),
            ),
            None => {
                let known = Builtin::ALL.iter().map(|builtin| builtin.name()).chain(aggregator::BUILT_IN);
                let hint =
                    did_you_mean(function, known.chain(self.externs.keys().copied())).unwrap_or_else(|| {
                        format!(
                            "to write it in Rust, declare it, as in `extern fn {function}(String) -> String`"
                        )
                    });
                let problem =
                    Diagnostic::error(Code::UnknownFunction, format!("there is no function `{function}`"));
                self.invalid(problem.primary(name.span, "not a function").help(hint))
            }
        }
    }

    fn misplaced(&self, builtin: Builtin, span: Span) -> Option<Diagnostic> {
        match (builtin, self.usage) {
            (Builtin::Now, Usage::Check) => Some(not_of_the_row("now()", span)),
            (Builtin::Now, Usage::Awaited) => Some(
                Diagnostic::error(Code::Misplaced, "an action that waits cannot depend on `now()`")
                    .primary(span, "time wakes nobody")
                    .help("`schedule(p(...), time)@place` runs a call at its time; `if take` and `if read` look once, and do not wait"),
            ),
            (Builtin::Uuid, Usage::Plain | Usage::Awaited | Usage::Check) => Some(
                Diagnostic::error(Code::Misplaced, "`uuid()` stands only in a `let`, an inserted tuple or a default")
                    .primary(span, "a new value each time")
                    .help("name one first, as in `let id = uuid().`"),
            ),
            _ => None,
        }
    }

    pub(super) fn place(&mut self, place: Place<'s>) -> Expr {
        match place {
            Place::Here(span) => Expr { kind: ExprKind::Here, span },
            Place::Named(name) if name.text == "none" && self.scope.get("none").is_none() => {
                Expr { kind: self.invalid(self.unknown_name(name, "locality")), span: name.span }
            }
            Place::Named(name) => Expr { kind: self.look_up(name, "locality"), span: name.span },
        }
    }

    pub(super) fn constant_rows(&mut self, rows: &[syntax::Row<'s>]) -> Vec<Tuple> {
        let mut row = |row: &syntax::Row<'s>| {
            let mut fields = self.used_as(Usage::NewValue, |this| this.exprs(&row.values));
            for field in &mut fields {
                self.require_constant(
                    field,
                    "the rows of a written table hold only constants",
                    "`insert` can compute",
                );
            }
            Tuple { fields, span: row.span }
        };
        rows.iter().map(&mut row).collect()
    }

    pub(super) fn require_constant(&mut self, expr: &mut Expr, message: &str, otherwise: &str) {
        if let ExprKind::Multiset(elements) = &mut expr.kind {
            elements.iter_mut().for_each(|element| self.require_constant(element, message, otherwise));
        } else if !expr.operands().is_empty()
            || matches!(
                expr.kind,
                ExprKind::Variable(_) | ExprKind::Here | ExprKind::Call(..) | ExprKind::Extern(..)
            )
        {
            let problem = Diagnostic::error(Code::NotConstant, message)
                .primary(expr.span, "not a constant")
                .help(format!(
                    "write a value such as `1.99`, `\"text\"` or `date(\"2024-02-29\")`; {otherwise}"
                ));
            expr.kind = self.invalid(problem);
        }
    }
}

/// `date("...")` and its like: what it should be, and the value or the reason why it is none.
fn quoted_value(function: &str, text: &str) -> Option<(&'static str, Result<ExprKind, String>)> {
    Some(match function {
        "date" => ("a Date", literal::date(text).map(ExprKind::Date)),
        "time" => ("a Time", literal::time(text).map(ExprKind::Time)),
        "bytes" => ("Bytes", literal::bytes(text).map(ExprKind::Bytes)),
        _ => return None,
    })
}

fn not_of_the_row(what: &str, span: Span) -> Diagnostic {
    Diagnostic::error(Code::Misplaced, format!("a `check` cannot depend on `{what}`"))
        .primary(span, "not a part of the row")
        .help("a rule must hold wherever and whenever the row is read; test this where the row is written")
}
