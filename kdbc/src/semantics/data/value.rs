//! Values, their text and JSON forms, and the sorts that the monitors test them against.

use std::fmt;
use std::rc::Rc;

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;

use super::numeric::{self, Real};
use super::time;
use crate::types::{Base, Type};

/// A locality, known by its name in output. No two have the same.
pub type Locality = Rc<str>;

/// An evaluated tuple.
pub type Row = Rc<[Value]>;

/// Values of one sort compare as the language orders them: `none` is least, and UTF-8 sorts by code point.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Value {
    None,
    Int(i64),
    String(Rc<str>),
    Id(Rc<str>),
    Loc(Locality),
    Bool(bool),
    /// A count of its last place, and its places.
    Decimal(i64, u8),
    Real(Real),
    /// Days since 1970-01-01.
    Date(i32),
    /// Microseconds since 1970-01-01 00:00 UTC.
    Time(i64),
    Bytes(Rc<[u8]>),
    /// Ascending scalars of one sort.
    Multiset(Rc<[Value]>),
}

impl Value {
    /// The multiset of `elements`, if they are scalars of one sort.
    pub(crate) fn multiset(mut elements: Vec<Value>) -> Option<Value> {
        let is_uniform = elements.iter().all(|one| one.base().is_some() && one.base() == elements[0].base());
        elements.sort();
        is_uniform.then(|| Self::Multiset(elements.into()))
    }

    pub fn is_none(&self) -> bool {
        matches!(self, Self::None)
    }

    pub(crate) fn is_multiset(&self) -> bool {
        matches!(self, Self::Multiset(_))
    }

    /// `None` for `none` and for a multiset.
    pub(crate) fn base(&self) -> Option<Base> {
        match self {
            Self::Int(_) => Some(Base::Int),
            Self::String(_) => Some(Base::String),
            Self::Id(_) => Some(Base::Id),
            Self::Loc(_) => Some(Base::Loc),
            Self::Bool(_) => Some(Base::Bool),
            Self::Decimal(_, places) => Some(Base::Decimal(*places)),
            Self::Real(_) => Some(Base::Real),
            Self::Date(_) => Some(Base::Date),
            Self::Time(_) => Some(Base::Time),
            Self::Bytes(_) => Some(Base::Bytes),
            Self::None | Self::Multiset(_) => None,
        }
    }

    /// Whether `<` compares it with others of its sort.
    pub(crate) fn is_ordered(&self) -> bool {
        match self {
            Self::Int(_) | Self::Decimal(..) | Self::Real(_) => true,
            Self::String(_) | Self::Date(_) | Self::Time(_) => true,
            Self::None | Self::Id(_) | Self::Loc(_) | Self::Bool(_) | Self::Bytes(_) | Self::Multiset(_) => {
                false
            }
        }
    }

    /// `none` has every optional sort, and the empty multiset every multiset sort.
    pub(crate) fn has_sort(&self, sort: Type) -> bool {
        match (self, sort) {
            (Self::None, _) => matches!(sort, Type::Optional(_)),
            (Self::Multiset(elements), Type::Mset(base)) => {
                elements.first().is_none_or(|first| first.base() == Some(base))
            }
            (_, Type::Mset(_)) => false,
            (_, Type::One(base) | Type::Optional(base)) => self.base() == Some(base),
        }
    }

    /// Whether some sort has both values.
    pub(crate) fn has_sort_of(&self, other: &Value) -> bool {
        match (self, other) {
            (Self::Multiset(own), Self::Multiset(others)) => {
                own.first().zip(others.first()).is_none_or(|(own, other)| own.base() == other.base())
            }
            (Self::Multiset(_), _) | (_, Self::Multiset(_)) => false,
            _ => self.is_none() || other.is_none() || self.base() == other.base(),
        }
    }

    /// The value as a specification would write it.
    pub fn literal(&self) -> String {
        match self {
            Self::String(text) => format!("{text:?}"),
            Self::Date(_) => format!("date(\"{self}\")"),
            Self::Time(_) => format!("time(\"{self}\")"),
            Self::Bytes(bytes) => {
                format!("bytes(\"{}\")", bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>())
            }
            Self::Multiset(elements) => format!("{{{}}}", literals(elements)),
            Self::None | Self::Int(_) | Self::Id(_) | Self::Loc(_) => self.to_string(),
            Self::Bool(_) | Self::Decimal(..) | Self::Real(_) => self.to_string(),
        }
    }

    pub fn to_json(&self) -> serde_json::Value {
        match self {
            Self::None => serde_json::Value::Null,
            Self::Int(number) => (*number).into(),
            Self::Bool(truth) => (*truth).into(),
            Self::Real(number) => number.get().into(),
            Self::String(text) | Self::Id(text) | Self::Loc(text) => (**text).into(),
            Self::Decimal(..) | Self::Date(_) | Self::Time(_) | Self::Bytes(_) => self.to_string().into(),
            Self::Multiset(elements) => elements.iter().map(Self::to_json).collect(),
        }
    }
}

/// The value as `print` writes it.
impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => out.write_str("none"),
            Self::Int(number) => write!(out, "{number}"),
            Self::String(text) | Self::Id(text) | Self::Loc(text) => out.write_str(text),
            Self::Bool(truth) => write!(out, "{truth}"),
            Self::Decimal(count, places) => out.write_str(&numeric::decimal_text(*count, *places)),
            Self::Real(number) => write!(out, "{:?}", number.get()),
            Self::Date(days) => write!(out, "{}", time::civil(*days)),
            Self::Time(micros) => out.write_str(&time::time_text(*micros)),
            Self::Bytes(bytes) => out.write_str(&BASE64_STANDARD.encode(bytes)),
            Self::Multiset(elements) => {
                // Quoted as in JSON, so that a comma in a String is not taken for a separator.
                let shown = elements.iter().map(|element| match element {
                    Self::String(_) => element.to_json().to_string(),
                    other => other.to_string(),
                });
                write!(out, "{{{}}}", shown.collect::<Vec<_>>().join(", "))
            }
        }
    }
}

/// A row as a specification would write it.
pub fn row_literal(row: &[Value]) -> String {
    format!("({})", literals(row))
}

fn literals(values: &[Value]) -> String {
    values.iter().map(Value::literal).collect::<Vec<_>>().join(", ")
}
