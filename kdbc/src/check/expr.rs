//! Types expressions.

use super::tree::{Constant, Expr, ExprKind, Function, Holds, Place};
use super::{Binding, Checker, all};
use crate::diagnostic::{Code, Diagnostic};
use crate::resolve::tree::{self as resolved, Operator};
use crate::source::Span;
use crate::types::{Base, Type};

/// Why a value must have a certain type.
#[derive(Clone, Copy)]
pub enum Expectation<'a> {
    Column(&'a resolved::Column),
    Parameter(&'a str, &'a resolved::Column),
    /// An operator or a function that takes only this type.
    Operand(&'a str, Type),
    /// The same type as the value at this span, for this reason.
    Like(Span, Type, &'a str),
}

pub enum Inferred {
    Known(Expr),
    /// Made of nothing but `{}`, so empty, and of whatever type its context gives it.
    Empty,
}

impl Checker<'_, '_> {
    /// Types an expression that has no context.
    pub(super) fn value(&mut self, expr: &resolved::Expr) -> Option<Expr> {
        match self.infer(expr)? {
            Inferred::Known(value) => Some(value),
            Inferred::Empty => self.untyped(expr.span),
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
        let inferred = self.infer(expr)?;
        self.fit(inferred, expr.span, expectation)
    }

    pub(super) fn fit(
        &mut self,
        inferred: Inferred,
        span: Span,
        expectation: Expectation<'_>,
    ) -> Option<Expr> {
        let wanted = match expectation {
            Expectation::Column(column) | Expectation::Parameter(_, column) => column.ty?,
            Expectation::Operand(_, ty) | Expectation::Like(_, ty, _) => ty,
        };
        let found = match (inferred, wanted) {
            (Inferred::Known(value), _) if value.ty == wanted => return Some(value),
            (Inferred::Empty, Type::Mset(_)) => return Some(empty(wanted)),
            (Inferred::Known(value), _) => Some(value.ty),
            (Inferred::Empty, _) => None,
        };
        self.fail(mismatch(span, found, wanted, expectation))
    }

    pub(super) fn infer(&mut self, expr: &resolved::Expr) -> Option<Inferred> {
        let constant = |constant, ty| Expr { kind: ExprKind::Constant(constant), ty };
        let known = match &expr.kind {
            resolved::ExprKind::Invalid => return None,
            resolved::ExprKind::Int(value) => constant(Constant::Int(*value), Type::INT),
            resolved::ExprKind::String(value) => constant(Constant::String(value.clone()), Type::STRING),
            resolved::ExprKind::Id(name) => constant(Constant::Id(name.clone()), Type::ID),
            resolved::ExprKind::Locality(locality) => constant(Constant::Loc(*locality), Type::LOC),
            resolved::ExprKind::Here => Expr { kind: ExprKind::Here, ty: Type::LOC },
            resolved::ExprKind::Variable(variable) => self.variable(*variable, expr.span)?,
            resolved::ExprKind::Multiset(elements) if elements.is_empty() => return Some(Inferred::Empty),
            resolved::ExprKind::Multiset(elements) => self.multiset(elements)?,
            resolved::ExprKind::Negate(inner) => apply(
                Function::Negate,
                vec![self.expect(inner, Expectation::Operand("-", Type::INT))?],
                Type::INT,
            ),
            resolved::ExprKind::Size(inner) => {
                let multiset = self.value(inner)?;
                self.require_multiset(&multiset, inner.span, "size")?;
                apply(Function::Size, vec![multiset], Type::INT)
            }
            resolved::ExprKind::Binary(operator, left, right) => match function(*operator) {
                Some((function, Some(ty))) => {
                    let (left, right) = self.both_of_type(*operator, left, right, ty)?;
                    apply(function, vec![left, right], ty)
                }
                Some((function, None)) => match self.two_multisets(*operator, left, right)? {
                    Some((left, right)) => {
                        let ty = left.ty;
                        apply(function, vec![left, right], ty)
                    }
                    None => return Some(Inferred::Empty),
                },
                None => return self.predicate_as_value(expr),
            },
            resolved::ExprKind::Truth(_)
            | resolved::ExprKind::Not(_)
            | resolved::ExprKind::And(_)
            | resolved::ExprKind::Or(_) => return self.predicate_as_value(expr),
        };
        self.operands += usize::from(!matches!(known.kind, ExprKind::Apply(..)));
        Some(Inferred::Known(known))
    }

    fn predicate_as_value<T>(&mut self, expr: &resolved::Expr) -> Option<T> {
        self.predicate(expr);
        let problem = Diagnostic::error(Code::TypeMismatch, "a predicate is not a value")
            .primary(expr.span, "this is true or false");
        self.fail(problem.help("test it with `if`, or keep a flag as an Int that is 0 or 1"))
    }

    fn variable(&mut self, id: resolved::VariableId, span: Span) -> Option<Expr> {
        match self.bindings[id.index()].as_ref()? {
            Binding::Cell(cell, ty) => Some(Expr { kind: ExprKind::Cell(*cell), ty: *ty }),
            Binding::Holds(Holds::Value(ty)) => Some(Expr { kind: ExprKind::Variable(id), ty: *ty }),
            Binding::Holds(Holds::Rows(_)) => {
                let variable = &self.names[id];
                let problem = Diagnostic::error(
                    Code::TypeMismatch,
                    format!("`{}` is a table, not a value", variable.name),
                )
                .primary(span, "a value is needed here")
                .secondary(variable.span, "bound to the result of `select`");
                self.fail(problem.help("go through its rows with `foreach`, or reduce them with `aggr`"))
            }
        }
    }

    fn multiset(&mut self, elements: &[resolved::Expr]) -> Option<Expr> {
        let operands_before = self.operands;
        let mut first = None;
        let elements = all(elements.iter().map(|element| {
            let (value, base) = self.element(element)?;
            let (span, first_base) = *first.get_or_insert((element.span, base));
            let like_first =
                Expectation::Like(span, Type::One(first_base), "a multiset holds values of one type");
            self.fit(Inferred::Known(value), element.span, like_first)
        }))?;
        let ty = Type::Mset(first?.1);
        if !elements.iter().all(|element| matches!(element.kind, ExprKind::Constant(_))) {
            return Some(apply(Function::Multiset, elements, ty));
        }
        // However large, a constant is one operand.
        self.operands = operands_before;
        let constants = elements.into_iter().filter_map(into_constant).collect();
        Some(Expr { kind: ExprKind::Constant(Constant::Multiset(constants)), ty })
    }

    /// Types a value that is to be in a multiset.
    pub(super) fn element(&mut self, element: &resolved::Expr) -> Option<(Expr, Base)> {
        if let Inferred::Known(value @ Expr { ty: Type::One(base), .. }) = self.infer(element)? {
            return Some((value, base));
        }
        let problem = Diagnostic::error(Code::TypeMismatch, "multisets do not nest")
            .primary(element.span, "a multiset where an element is needed");
        self.fail(problem.help("`union` joins two multisets, and `subseteq` compares them"))
    }

    pub(super) fn require_multiset(&mut self, value: &Expr, span: Span, operator: &str) -> Option<()> {
        if let Type::Mset(_) = value.ty {
            return Some(());
        }
        let problem = Diagnostic::error(Code::TypeMismatch, format!("`{operator}` needs a multiset here"))
            .primary(span, format!("this is {}", value.ty.with_article()));
        self.fail(problem.help("a multiset is written in braces, as in `{1, 2}`"))
    }

    /// One wrong operator makes both operands wrong, and is reported once.
    fn both_of_type(
        &mut self,
        operator: Operator,
        left: &resolved::Expr,
        right: &resolved::Expr,
        ty: Type,
    ) -> Option<(Expr, Expr)> {
        let expectation = Expectation::Operand(operator.sign(), ty);
        let Some(left) = self.expect(left, expectation) else {
            self.errors_within(right);
            return None;
        };
        Some((left, self.expect(right, expectation)?))
    }

    /// Two operands of one type. The inner `None` says that both are `{}`.
    pub(super) fn two_alike(
        &mut self,
        operator: Operator,
        left: &resolved::Expr,
        right: &resolved::Expr,
    ) -> Option<Option<(Expr, Expr)>> {
        let reason = format!("`{}` takes two values of one type", operator.sign());
        let (first, second) = (self.infer(left), self.infer(right));
        Some(match (first?, second?) {
            (Inferred::Known(first), second) => {
                let second = self.fit(second, right.span, Expectation::Like(left.span, first.ty, &reason))?;
                Some((first, second))
            }
            (Inferred::Empty, Inferred::Known(second)) => {
                let like = Expectation::Like(right.span, second.ty, &reason);
                Some((self.fit(Inferred::Empty, left.span, like)?, second))
            }
            (Inferred::Empty, Inferred::Empty) => None,
        })
    }

    pub(super) fn two_multisets(
        &mut self,
        operator: Operator,
        left: &resolved::Expr,
        right: &resolved::Expr,
    ) -> Option<Option<(Expr, Expr)>> {
        let operands = self.two_alike(operator, left, right)?;
        if let Some((first, _)) = &operands {
            self.require_multiset(first, left.span, operator.sign())?;
        }
        Some(operands)
    }

    pub(super) fn place(&mut self, place: &resolved::Expr) -> Option<Place> {
        match self.expect(place, Expectation::Operand("@", Type::LOC))?.kind {
            ExprKind::Constant(Constant::Loc(locality)) => Some(Place::Fixed(locality)),
            ExprKind::Variable(variable) => Some(Place::Held(variable)),
            _ => Some(Place::Here),
        }
    }
}

pub(super) fn into_constant(expr: Expr) -> Option<Constant> {
    match expr.kind {
        ExprKind::Constant(constant) => Some(constant),
        _ => None,
    }
}

fn apply(function: Function, operands: Vec<Expr>, ty: Type) -> Expr {
    Expr { kind: ExprKind::Apply(function, operands), ty }
}

fn empty(ty: Type) -> Expr {
    Expr { kind: ExprKind::Constant(Constant::Multiset(Vec::new())), ty }
}

/// The function of an operator on values, with its operands' type unless they are multisets.
fn function(operator: Operator) -> Option<(Function, Option<Type>)> {
    Some(match operator {
        Operator::Add => (Function::Add, Some(Type::INT)),
        Operator::Subtract => (Function::Subtract, Some(Type::INT)),
        Operator::Multiply => (Function::Multiply, Some(Type::INT)),
        Operator::Divide => (Function::Divide, Some(Type::INT)),
        Operator::Remainder => (Function::Remainder, Some(Type::INT)),
        Operator::Concatenate => (Function::Concatenate, Some(Type::STRING)),
        Operator::Union => (Function::Union, None),
        Operator::Except => (Function::Except, None),
        Operator::Intersect => (Function::Intersect, None),
        _ => return None,
    })
}

/// `found` is `None` for `{}`.
fn mismatch(span: Span, found: Option<Type>, wanted: Type, expectation: Expectation<'_>) -> Diagnostic {
    let (is, should_be) = (found.map_or("a multiset".into(), Type::with_article), wanted.with_article());
    let error =
        |message| Diagnostic::error(Code::TypeMismatch, message).primary(span, format!("this is {is}"));
    let problem = match expectation {
        Expectation::Column(column) => {
            error(format!("the column `{}` holds {should_be}, not {is}", column.name))
                .secondary(column.span, "declared here")
        }
        Expectation::Parameter(callee, parameter) => {
            error(format!("`{callee}` takes {should_be} here, not {is}"))
                .secondary(parameter.span, "declared here")
        }
        Expectation::Operand(operator, _) => error(format!("`{operator}` takes {should_be}, not {is}")),
        Expectation::Like(other, _, reason) => {
            error(reason.to_owned()).secondary(other, format!("this is {should_be}"))
        }
    };
    problem.help(match (expectation, found, wanted) {
        (Expectation::Operand("+", _), Some(Type::STRING), _) => "`++` joins Strings",
        (Expectation::Operand("+" | "++", _), None | Some(Type::Mset(_)), _) => "`union` joins multisets",
        (Expectation::Operand("-", _), None | Some(Type::Mset(_)), _) => {
            "`except` takes one multiset from another"
        }
        (Expectation::Operand("++", _), Some(Type::INT), _) => {
            "`+` adds Ints, and `print(a, b)` shows values of any type"
        }
        (_, Some(Type::One(element)), Type::Mset(base)) if element == base => {
            "put it in braces to make a multiset of one"
        }
        (_, Some(Type::Mset(base)), Type::One(element)) if element == base => {
            "`x in m` tests for an element of a multiset"
        }
        (Expectation::Operand("@", _), ..) => {
            "after `@` stands a locality, `self`, or a variable that holds a Loc"
        }
        (_, Some(Type::STRING), Type::ID) => "an Id has no quotes and starts with a capital, as in `Red`",
        (_, Some(Type::STRING), Type::LOC) => "a locality has no quotes",
        (_, Some(Type::ID), Type::STRING) => "a String stands in double quotes",
        _ => "no value is ever converted to another type",
    })
}
