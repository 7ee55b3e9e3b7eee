//! Types the calls of functions and operators, by the table in `builtins.rs`.

use super::checker::{Checker, all};
use super::inferred::{Inferred, Operand};
use super::mismatch::{self, Expectation};
use super::tree::{Constant, Expr, Function};
use crate::builtins::{Extra, Gives, Overload, Takes};
use crate::diagnostic::{Code, Diagnostic, count, list};
use crate::resolve::tree::{self as resolved, Column};
use crate::span::Span;
use crate::types::{Base, MAX_PLACES, Type};

impl Checker<'_, '_> {
    pub(super) fn apply(
        &mut self,
        name: &str,
        overloads: &'static [Overload],
        operands: Vec<Operand>,
        span: Span,
    ) -> Option<Inferred> {
        let Some((overload, bases)) = overloads.iter().find_map(|one| Some((one, bases(one, &operands)?)))
        else {
            return self.fail(refusal(name, overloads, &operands, span));
        };
        if !operands.is_empty() && operands.iter().all(|(operand, _)| matches!(operand, Inferred::Empty)) {
            return if overload.result == Gives::Same {
                Some(Inferred::Empty)
            } else {
                self.untyped(operands[0].1)
            };
        }
        let last = operands.last().map_or(span, |(_, span)| *span);
        let mut operands: Vec<_> =
            operands.into_iter().zip(&bases).map(|((operand, _), base)| operand.into_base(*base)).collect();
        let result = match overload.result {
            Gives::A(ty) => ty,
            Gives::Same | Gives::Operand => operands[0].ty,
            Gives::Test => return Some(Inferred::Known(Expr::test(Function::Builtin(overload), operands))),
            Gives::Product => Type::One(self.product(&bases, span)?),
            Gives::Rounded => Type::One(self.places(&operands.pop()?, last)?),
        };
        let rounds_nothing =
            overload.extra == Some(Extra::PlacesDropped) && bases[0].widens_to(result.base());
        if overload.result == Gives::Operand || rounds_nothing {
            return Some(Inferred::Known(operands.pop()?.widened(result.base())));
        }
        let ty = result.optional_if(operands.iter().any(|operand| operand.ty.is_optional()));
        Some(Inferred::Known(Expr::apply(Function::Builtin(overload), operands, ty)))
    }

    fn product(&mut self, factors: &[Base], span: Span) -> Option<Base> {
        let places = factors.iter().filter_map(|factor| factor.places()).sum();
        if places <= MAX_PLACES {
            return Some(Base::Decimal(places));
        }
        let message = format!("this product has {places} places, and a Decimal at most {MAX_PLACES}");
        let problem =
            Diagnostic::error(Code::TypeMismatch, message).primary(span, "the places of both factors");
        self.fail(problem.help("round a factor first, as in `round(x, 4)`, or compute with `real(x)`"))
    }

    fn places(&mut self, written: &Expr, span: Span) -> Option<Base> {
        let places =
            written.as_constant().and_then(Constant::exact).and_then(|(places, _)| places.try_into().ok());
        if let Some(places @ 1..=MAX_PLACES) = places {
            return Some(Base::Decimal(places));
        }
        let message = format!("the places of `round` are a written number from 1 to {MAX_PLACES}");
        let problem =
            Diagnostic::error(Code::NotConstant, message).primary(span, "they are part of the result's type");
        self.fail(problem.help("`round(x, 2)` gives a `Decimal(2)`, and `round(x)` an Int"))
    }

    pub(super) fn extern_call(
        &mut self,
        id: resolved::ExternId,
        arguments: &[resolved::Expr],
        span: Span,
    ) -> Option<Expr> {
        let function = &self.names[id];
        let (arguments, result) = (self.extern_arguments(function, arguments, span)?, function.result?);
        let is_lifted = |(argument, parameter): (&Expr, &Column)| {
            argument.ty.is_optional() && Some(argument.ty) != parameter.ty
        };
        let may_be_none = arguments.iter().zip(&function.parameters).any(is_lifted);
        if may_be_none && result.is_multiset() {
            let message = format!("`{}` gives a multiset, which cannot be `none`", function.name);
            let problem =
                Diagnostic::error(Code::TypeMismatch, message).primary(span, "an argument may be `none`");
            return self.fail(problem.help(mismatch::MAY_BE_NONE));
        }
        Some(Expr::apply(Function::Extern(id), arguments, result.optional_if(may_be_none)))
    }

    /// Each may be `none`, even where the Rust function does not take that. It is then not called.
    pub(super) fn extern_arguments(
        &mut self,
        function: &resolved::Extern,
        arguments: &[resolved::Expr],
        span: Span,
    ) -> Option<Vec<Expr>> {
        if arguments.len() != function.parameters.len() {
            arguments.iter().for_each(|argument| self.errors_within(argument));
            let types = function.parameters.iter().map(|parameter| type_name(parameter.ty)).collect();
            return self.fail(wrong_count((&function.name, function.span), types, arguments.len(), span));
        }
        all(arguments.iter().zip(&function.parameters).map(|(argument, parameter)| {
            let (found, wanted) = (self.infer(argument)?, parameter.ty?);
            let fits = found
                .ty()
                .map_or(found.is_multiset() == wanted.is_multiset(), |ty| ty.required().widens_to(wanted));
            if fits {
                return Some(found.into_base(wanted.base()));
            }
            let expectation = Expectation::Parameter(&function.name, parameter);
            self.fail(mismatch::unexpected(&found, argument.span, wanted, expectation))
        }))
    }
}

pub(super) fn type_name(ty: Option<Type>) -> String {
    ty.map_or("?".to_owned(), |ty| ty.to_string())
}

pub(super) fn wrong_count(
    (callee, declared): (&str, Span),
    types: Vec<String>,
    given: usize,
    call: Span,
) -> Diagnostic {
    Diagnostic::error(Code::ArgumentCount, format!("`{callee}` takes {}", count(types.len(), "argument")))
        .primary(call, format!("given {given}"))
        .secondary(declared, "declared here")
        .help(format!("the form is `{callee}({})`", types.join(", ")))
}

/// The scalar type that each operand is to have, if they fit the overload.
fn bases(overload: &Overload, operands: &[Operand]) -> Option<Vec<Base>> {
    let pairs = || overload.parameters.iter().copied().zip(operands.iter().map(|(operand, _)| operand));
    if overload.parameters.len() != operands.len() || !pairs().all(|(takes, operand)| accepts(takes, operand))
    {
        return None;
    }
    let own = |operand: &Inferred| operand.ty().map(Type::base);
    let common = || {
        let mut known = pairs().filter_map(|(_, operand)| own(operand));
        let first = known.next().unwrap_or(Base::Int);
        known.try_fold(first, Base::common)
    };
    let base = |(takes, operand)| match takes {
        Takes::A(base) => Some(base),
        Takes::Exact | Takes::Scalar | Takes::Places => Some(own(operand).unwrap_or(Base::Int)),
        Takes::ExactAlike | Takes::OrderedAlike | Takes::MultisetAlike => common(),
    };
    pairs().map(base).collect()
}

fn accepts(takes: Takes, operand: &Inferred) -> bool {
    let holds =
        |test: &dyn Fn(Base) -> bool| !operand.is_multiset() && operand.ty().is_none_or(|ty| test(ty.base()));
    match takes {
        Takes::A(wanted) => holds(&|base| base.widens_to(wanted)),
        Takes::Exact | Takes::ExactAlike => holds(&|base| base.places().is_some()),
        Takes::OrderedAlike => holds(&|base| base.description().is_ordered),
        Takes::Scalar => holds(&|_| true),
        Takes::Places => holds(&|base| base == Base::Int),
        Takes::MultisetAlike => operand.is_multiset(),
    }
}

/// What some overload takes at one position, in words.
fn accepted(choices: impl Iterator<Item = Takes>) -> String {
    let mut words: Vec<_> = (choices.map(|takes| match takes {
        Takes::A(Base::Real) | Takes::Exact | Takes::ExactAlike => "a number".to_owned(),
        Takes::A(base) => Type::One(base).with_article(),
        Takes::OrderedAlike => "a number, a String, a Date or a Time".to_owned(),
        Takes::MultisetAlike => "a multiset".to_owned(),
        Takes::Scalar => "a single value".to_owned(),
        Takes::Places => "a count of places".to_owned(),
    }))
    .collect();
    words.dedup();
    if words.iter().any(|word| word == "a number") { "a number".to_owned() } else { list(words, "or") }
}

fn refusal(name: &str, overloads: &[Overload], operands: &[Operand], span: Span) -> Diagnostic {
    let as_long: Vec<_> = overloads.iter().filter(|one| one.parameters.len() == operands.len()).collect();
    if as_long.is_empty() {
        let mut counts: Vec<_> =
            overloads.iter().map(|one| count(one.parameters.len(), "argument")).collect();
        counts.dedup();
        let first = overloads[0].parameters.iter().map(|takes| accepted(std::iter::once(*takes)));
        return Diagnostic::error(Code::ArgumentCount, format!("`{name}` takes {}", list(counts, "or")))
            .primary(span, format!("given {}", operands.len()))
            .help(format!("the form is `{name}({})`", first.collect::<Vec<_>>().join(", ")));
    }
    for (position, (operand, at)) in operands.iter().enumerate() {
        let choices = || as_long.iter().map(|one| one.parameters[position]);
        if !choices().any(|takes| accepts(takes, operand)) {
            let wanted = match as_long[0].parameters[position] {
                Takes::A(base) => Some(Type::One(base)),
                Takes::MultisetAlike => None,
                Takes::Exact | Takes::ExactAlike | Takes::OrderedAlike | Takes::Scalar | Takes::Places => {
                    Some(Type::INT)
                }
            };
            let is = operand.describe();
            return Diagnostic::error(
                Code::TypeMismatch,
                format!("`{name}` takes {}, not {is}", accepted(choices())),
            )
            .primary(*at, format!("this is {is}"))
            .help(mismatch::remedy_for_operand(name, operand, wanted));
        }
    }
    // Each would do alone, so there are two, and both have a type.
    let ((first, first_at), (second, second_at)) = (&operands[0], &operands[operands.len() - 1]);
    let (ty, reason) = (first.ty().unwrap_or(Type::INT), format!("`{name}` takes two values of one type"));
    mismatch::unexpected(second, *second_at, ty, Expectation::Like(*first_at, ty, &reason))
}
