//! Types expressions.

use super::checker::{Binding, Checker, all};
use super::inferred::{Inferred, Operand};
use super::mismatch::{self, Expectation};
use super::tree::{Constant, Expr, ExprKind, Function, Holds, Place};
use crate::builtins::{self, Builtin};
use crate::diagnostic::{Code, Diagnostic};
use crate::resolve::tree::{self as resolved, Operator};
use crate::span::Span;
use crate::types::{Base, Type};

impl Checker<'_, '_> {
    /// Types an expression that has no context. There `none` is an `Int?`.
    pub(super) fn value(&mut self, expr: &resolved::Expr) -> Option<Expr> {
        match self.infer(expr)? {
            Inferred::Known(value) => Some(value),
            Inferred::Empty => self.untyped(expr.span),
            Inferred::None => Some(Inferred::None.into_base(Base::Int)),
        }
    }

    pub(super) fn untyped<T>(&mut self, span: Span) -> Option<T> {
        let problem =
            Diagnostic::error(Code::UntypedMultiset, "nothing says what this empty multiset would hold")
                .primary(span, "no element type");
        self.fail(problem.help("`{}` takes its type from a column, a parameter or the other operand"))
    }

    /// Finds the errors inside an expression whose own type no longer matters.
    pub(super) fn errors_within(&mut self, expr: &resolved::Expr) {
        self.infer(expr);
    }

    pub(super) fn expect(&mut self, expr: &resolved::Expr, expectation: Expectation<'_>) -> Option<Expr> {
        let (found, wanted) = (self.infer(expr)?, expectation.ty()?);
        let fits = match &found {
            Inferred::Known(value) => value.ty.widens_to(wanted),
            Inferred::Empty => wanted.is_multiset(),
            Inferred::None => wanted.is_optional(),
        };
        if fits {
            Some(found.into_base(wanted.base()))
        } else {
            self.fail(mismatch::unexpected(&found, expr.span, wanted, expectation))
        }
    }

    pub(super) fn predicate(&mut self, expr: &resolved::Expr) -> Option<Expr> {
        let found = match self.infer(expr)? {
            Inferred::Known(test) if test.ty == Type::BOOL => return Some(test),
            other => other,
        };
        let problem = Diagnostic::error(
            Code::TypeMismatch,
            format!("a predicate is needed here, not {}", found.describe()),
        );
        self.fail(match found.ty() {
            Some(Type::Optional(Base::Bool)) => problem
                .primary(expr.span, "this may be `none`")
                .help("say what `none` means, as in `x ?? false`"),
            _ => problem
                .primary(expr.span, "neither true nor false")
                .help("compare it with something; `true` passes every row"),
        })
    }

    pub(super) fn operand(&mut self, expr: &resolved::Expr) -> Option<Operand> {
        Some((self.infer(expr)?, expr.span))
    }

    pub(super) fn infer(&mut self, expr: &resolved::Expr) -> Option<Inferred> {
        let constant = |constant, base| Expr::constant(constant, Type::One(base));
        let known = match &expr.kind {
            resolved::ExprKind::Invalid => return None,
            resolved::ExprKind::Int(value) => constant(Constant::Int(*value), Base::Int),
            resolved::ExprKind::Decimal(count, places) => {
                constant(Constant::Decimal(*count, *places), Base::Decimal(*places))
            }
            resolved::ExprKind::Real(value) => constant(Constant::Real(value.to_bits()), Base::Real),
            resolved::ExprKind::Truth(value) => constant(Constant::Bool(*value), Base::Bool),
            resolved::ExprKind::String(value) => constant(Constant::String(value.clone()), Base::String),
            resolved::ExprKind::Id(name) => constant(Constant::Id(name.clone()), Base::Id),
            resolved::ExprKind::Locality(locality) => constant(Constant::Loc(*locality), Base::Loc),
            resolved::ExprKind::Date(days) => constant(Constant::Date(*days), Base::Date),
            resolved::ExprKind::Time(micros) => constant(Constant::Time(*micros), Base::Time),
            resolved::ExprKind::Bytes(bytes) => constant(Constant::Bytes(bytes.clone()), Base::Bytes),
            resolved::ExprKind::None => return Some(Inferred::None),
            resolved::ExprKind::Here => Expr { kind: ExprKind::Here, ty: Type::LOC },
            resolved::ExprKind::Variable(variable) => self.variable(*variable, expr.span)?,
            resolved::ExprKind::Multiset(elements) if elements.is_empty() => return Some(Inferred::Empty),
            resolved::ExprKind::Multiset(elements) => self.multiset(elements)?,
            resolved::ExprKind::Call(Builtin::Now, arguments) if arguments.is_empty() => {
                Expr { kind: ExprKind::Now, ty: Type::TIME }
            }
            resolved::ExprKind::Call(builtin, arguments) => {
                let operands = all(arguments.iter().map(|argument| self.operand(argument)))?;
                return self.apply(builtin.name(), builtin.overloads(), operands, expr.span);
            }
            resolved::ExprKind::Extern(function, arguments) => {
                self.extern_call(*function, arguments, expr.span)?
            }
            resolved::ExprKind::Negate(inner) => {
                let zero = (Inferred::Known(constant(Constant::Int(0), Base::Int)), expr.span);
                let operands = vec![zero, self.operand(inner)?];
                return self.apply("-", builtins::of_operator(Operator::Subtract), operands, expr.span);
            }
            resolved::ExprKind::Not(inner) => Expr::test(Function::Not, vec![self.predicate(inner)?]),
            resolved::ExprKind::And(terms) => Expr::test(Function::And, self.terms(terms, true)?),
            resolved::ExprKind::Or(terms) => Expr::test(Function::Or, self.terms(terms, false)?),
            resolved::ExprKind::Binary(operator, left, right) => {
                let (left, right) = (self.operand(left), self.operand(right));
                return self.binary(*operator, left?, right?, expr.span);
            }
            resolved::ExprKind::If(parts) => self.choice(parts)?,
        };
        self.operands += usize::from(known.is_leaf());
        Some(Inferred::Known(known))
    }

    /// Each is computed only if those before it had the truth `goes_on`.
    fn terms(&mut self, terms: &[resolved::Expr], goes_on: bool) -> Option<Vec<Expr>> {
        self.guarded(|this| {
            all(terms.iter().map(|term| {
                let typed = this.predicate(term);
                this.assume(term, goes_on);
                typed
            }))
        })
    }

    fn choice(&mut self, [test, then, otherwise]: &[resolved::Expr; 3]) -> Option<Expr> {
        let typed = self.predicate(test);
        let then = self.assuming(test, true, |this| this.operand(then));
        let otherwise = self.assuming(test, false, |this| this.operand(otherwise));
        let [then, otherwise] = self.alike("the branches of an `if` have one type", then?, otherwise?)?;
        let ty = then.ty.optional_if(otherwise.ty.is_optional());
        Some(Expr::apply(Function::If, vec![typed?, then, otherwise], ty))
    }

    fn variable(&mut self, id: resolved::VariableId, span: Span) -> Option<Expr> {
        let (kind, ty) = match self.bindings[id.index()].as_ref()? {
            Binding::Cell(cell, ty) => (ExprKind::Cell(*cell), *ty),
            Binding::Holds(Holds::Value(ty)) => (ExprKind::Variable(id), *ty),
            Binding::Holds(Holds::Rows(_)) => {
                let variable = &self.names[id];
                let problem = Diagnostic::error(
                    Code::TypeMismatch,
                    format!("`{}` is a table, not a value", variable.name),
                )
                .primary(span, "a value is needed here")
                .secondary(variable.span, "bound to rows");
                return self
                    .fail(problem.help("go through its rows with `foreach`, or reduce them with `aggr`"));
            }
        };
        Some(Expr { kind, ty: if self.narrowed.contains(&id) { ty.required() } else { ty } })
    }

    fn multiset(&mut self, written: &[resolved::Expr]) -> Option<Expr> {
        let operands_before = self.operands;
        let mut widest: Option<(Base, Span)> = None;
        let elements = all(written.iter().map(|element| {
            let value = self.element(element)?;
            let (known, span) = *widest.get_or_insert((value.ty.base(), element.span));
            match (value.ty, known.common(value.ty.base())) {
                (Type::One(_), Some(base)) => widest = Some((base, span)),
                (Type::One(_), None) => {
                    let reason = "a multiset holds values of one type";
                    let like = Expectation::Like(span, Type::One(known), reason);
                    let found = Inferred::Known(value);
                    return self.fail(mismatch::unexpected(&found, element.span, Type::One(known), like));
                }
                (Type::Optional(_) | Type::Mset(_), _) => {
                    let problem = Diagnostic::error(Code::TypeMismatch, "a multiset never holds `none`");
                    return self.fail(
                        problem.primary(element.span, "this may be `none`").help(mismatch::MAY_BE_NONE),
                    );
                }
            }
            Some(value)
        }))?;
        let (base, _) = widest?;
        let elements: Vec<_> = elements.into_iter().map(|element| element.widened(base)).collect();
        let Some(constants) = elements.iter().map(|element| element.as_constant().cloned()).collect() else {
            return Some(Expr::apply(Function::Multiset, elements, Type::Mset(base)));
        };
        // However large, a constant is one operand.
        self.operands = operands_before;
        Some(Expr::constant(Constant::Multiset(constants), Type::Mset(base)))
    }

    /// Types a value that is to be in a multiset. It may be optional.
    pub(super) fn element(&mut self, element: &resolved::Expr) -> Option<Expr> {
        let found = self.infer(element)?;
        if found.is_multiset() {
            return self.fail(mismatch::nested(element.span));
        }
        let base = found.ty().map_or(Base::Int, Type::base);
        Some(found.into_base(base))
    }

    pub(super) fn place(&mut self, place: &resolved::Expr) -> Option<Place> {
        match self.expect(place, Expectation::Operand("@", Type::LOC))?.kind {
            ExprKind::Constant(Constant::Loc(locality)) => Some(Place::Fixed(locality)),
            ExprKind::Variable(variable) => Some(Place::Held(variable)),
            _ => Some(Place::Here),
        }
    }
}
