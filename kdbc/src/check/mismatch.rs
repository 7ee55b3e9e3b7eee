//! Says how a value's type is not the one that is needed, and how to mend that.

use super::inferred::Inferred;
use crate::diagnostic::{Code, Diagnostic};
use crate::resolve::tree::Column;
use crate::span::Span;
use crate::types::{Base, Type};

pub const MAY_BE_NONE: &str = "test it first with `x != none`, or give a fallback with `x ?? value`";

/// Why a value must have a certain type.
#[derive(Clone, Copy)]
pub enum Expectation<'a> {
    Column(&'a Column),
    Parameter(&'a str, &'a Column),
    /// An operator or a function that takes only this type.
    Operand(&'a str, Type),
    /// The same type as the value at this span, for this reason.
    Like(Span, Type, &'a str),
}

impl Expectation<'_> {
    pub fn ty(self) -> Option<Type> {
        match self {
            Self::Column(column) | Self::Parameter(_, column) => column.ty,
            Self::Operand(_, ty) | Self::Like(_, ty, _) => Some(ty),
        }
    }
}

pub fn unexpected(found: &Inferred, span: Span, wanted: Type, expectation: Expectation<'_>) -> Diagnostic {
    let (is, should_be) = (found.describe(), wanted.with_article());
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
    problem.help(match expectation {
        Expectation::Operand("@", _) if found.ty() != Some(Type::Optional(Base::Loc)) => {
            "after `@` stands a locality, `self`, or a variable that holds a Loc".to_owned()
        }
        _ => remedy(found, wanted),
    })
}

pub fn nested(span: Span) -> Diagnostic {
    Diagnostic::error(Code::TypeMismatch, "multisets do not nest")
        .primary(span, "a multiset where an element is needed")
        .help("`union` joins two multisets, and `subseteq` compares them")
}

/// For an operand that the operator or function `name` does not take. It would take a `wanted`.
pub fn remedy_for_operand(name: &str, found: &Inferred, wanted: Option<Type>) -> String {
    let base = found.ty().and_then(Type::scalar);
    let advice = match (name, base) {
        ("+" | "++", _) if found.is_multiset() => "`union` joins multisets",
        ("-", _) if found.is_multiset() => "`except` takes one multiset from another",
        ("length", _) if found.is_multiset() => "`size` counts the elements of a multiset",
        ("size", Some(Base::String | Base::Bytes)) => "`length` measures a String or Bytes",
        ("+", Some(Base::String)) => "`++` joins Strings",
        ("++", Some(_)) => "`string(x)` gives the text of a value, and `+` adds numbers",
        ("+" | "-", Some(Base::Date | Base::Time)) => {
            "use `add_days`, `add_months`, `add_seconds`, `days_between` or `seconds_between`"
        }
        ("date" | "time", Some(Base::String)) => {
            "`parse_date` and `parse_time` read text that is not written here"
        }
        _ => match wanted {
            Some(wanted) => return remedy(found, wanted),
            None => "a multiset is written in braces, as in `{1, 2}`",
        },
    };
    advice.to_owned()
}

pub fn remedy(found: &Inferred, wanted: Type) -> String {
    const NO_CONVERSION: &str = "only numbers widen by themselves: an Int to a Decimal, and either to a Real";
    let Some(found) = found.ty() else {
        let is_none = matches!(found, Inferred::None) && !wanted.is_multiset();
        return if is_none {
            format!("only an optional type such as `{wanted}?` holds `none`")
        } else {
            NO_CONVERSION.to_owned()
        };
    };
    let (has, wants) = (found.base(), wanted.base());
    let advice = match (found.is_multiset(), wanted.is_multiset()) {
        (false, true) if has.widens_to(wants) => "put it in braces to make a multiset of one",
        (true, false) if has == wants => "`x in m` tests for an element of a multiset",
        (true, _) | (_, true) => NO_CONVERSION,
        _ if has.widens_to(wants) => MAY_BE_NONE,
        _ => match (has, wants.places()) {
            (Base::Decimal(_) | Base::Real, Some(0)) => "`round(x)`, `floor(x)` and `ceil(x)` give an Int",
            (Base::Decimal(_) | Base::Real, Some(places)) => {
                return format!("no place is dropped silently; write `round(x, {places})`");
            }
            _ => CONVERSIONS
                .iter()
                .find(|(from, to, _)| (*from, *to) == (has, wants))
                .map_or(NO_CONVERSION, |it| it.2),
        },
    };
    advice.to_owned()
}

const CONVERSIONS: [(Base, Base, &str); 10] = [
    (Base::String, Base::Id, "an Id has no quotes and starts with a capital, as in `Red`"),
    (Base::String, Base::Loc, "a locality has no quotes"),
    (Base::String, Base::Date, "a Date is written `date(\"2024-02-29\")`"),
    (Base::String, Base::Time, "a Time is written `time(\"2024-02-29 13:00:00\")`"),
    (Base::String, Base::Bytes, "Bytes are written `bytes(\"00ff\")`"),
    (Base::Id, Base::String, "a String stands in double quotes"),
    (Base::Int, Base::String, "`string(x)` gives the text of a value"),
    (Base::Int, Base::Bool, "a Bool is `true`, `false` or a comparison"),
    (Base::Date, Base::Time, "`time(d)` gives the midnight of a Date, and `date(t)` the day of a Time"),
    (Base::Time, Base::Date, "`date(t)` gives the day of a Time, and `time(d)` the midnight of a Date"),
];
