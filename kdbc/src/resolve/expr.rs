//! Resolves expressions and constants.

use super::Resolver;
use super::tree::{Expr, ExprKind, Tuple};
use crate::diagnostic::{Code, Diagnostic, did_you_mean};
use crate::source::Span;
use crate::syntax::tree::{self as syntax, Place, Word};

impl<'s> Resolver<'s, '_> {
    pub(super) fn exprs(&mut self, exprs: &[syntax::Expr<'s>]) -> Vec<Expr> {
        exprs.iter().map(|expr| self.expr(expr)).collect()
    }

    pub(super) fn expr(&mut self, expr: &syntax::Expr<'s>) -> Expr {
        let span = expr.span;
        let kind = match &expr.kind {
            syntax::ExprKind::Int(value) => ExprKind::Int(*value),
            syntax::ExprKind::String(value) => ExprKind::String(value.clone()),
            syntax::ExprKind::Id(name) => ExprKind::Id((*name).to_owned()),
            syntax::ExprKind::Name(text) => self.look_up(Word { text, span }, "variable or locality"),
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
            syntax::ExprKind::Broken => ExprKind::Invalid,
        };
        Expr { kind, span }
    }

    fn application(&mut self, name: Word<'s>, arguments: &[syntax::Expr<'s>], span: Span) -> ExprKind {
        let problem = match (name.text, <[Expr; 1]>::try_from(self.exprs(arguments))) {
            ("size", Ok([multiset])) => return ExprKind::Size(Box::new(multiset)),
            ("size", Err(_)) => Diagnostic::error(Code::ArgumentCount, "`size` takes 1 argument")
                .primary(span, "not in that form")
                .help("write `size(multiset)`"),
            (function, _) if self.is_aggregator(function) => Diagnostic::error(
                Code::Aggregator,
                format!("the aggregator `{function}` cannot stand in an expression"),
            )
            .primary(span, "works on many rows")
            .help("make it a whole field of a `select` tuple, or use `aggr`; then compute with its result"),
            (function, _) => {
                let known = ["size"].into_iter().chain(super::aggregator::BUILT_IN);
                let hint = did_you_mean(function, known.chain(self.externs.keys().copied()));
                Diagnostic::error(Code::UnknownFunction, format!("there is no function `{function}`"))
                    .primary(name.span, "not a function")
                    .help(hint.unwrap_or_else(|| "the only function on values is `size`".to_owned()))
            }
        };
        self.report(problem);
        ExprKind::Invalid
    }

    pub(super) fn place(&mut self, place: Place<'s>) -> Expr {
        match place {
            Place::Here(span) => Expr { kind: ExprKind::Here, span },
            Place::Named(name) => Expr { kind: self.look_up(name, "locality"), span: name.span },
        }
    }

    pub(super) fn constant_rows(&mut self, rows: &[syntax::Row<'s>]) -> Vec<Tuple> {
        let mut row = |row: &syntax::Row<'s>| {
            let mut fields = self.exprs(&row.values);
            fields.iter_mut().for_each(|field| self.require_constant(field));
            Tuple { fields, span: row.span }
        };
        rows.iter().map(&mut row).collect()
    }

    fn require_constant(&mut self, expr: &mut Expr) {
        match &mut expr.kind {
            ExprKind::Int(_)
            | ExprKind::String(_)
            | ExprKind::Id(_)
            | ExprKind::Locality(_)
            | ExprKind::Invalid => {}
            ExprKind::Multiset(elements) => {
                elements.iter_mut().for_each(|element| self.require_constant(element))
            }
            _ => {
                let problem = Diagnostic::error(Code::NotConstant, "the rows of a written table hold only constants")
                    .primary(expr.span, "not a constant")
                    .help("write a number, a string, an Id, a locality or a multiset of those; `insert` can compute");
                self.report(problem);
                expr.kind = ExprKind::Invalid;
            }
        }
    }
}
