//! Values, and the sorts that the monitors test them against.

use std::fmt;
use std::rc::Rc;

use crate::resolve::tree::Column;
use crate::types::{Base, Type};

/// A locality, known by its name in output. No two have the same.
pub type Locality = Rc<str>;

/// An evaluated tuple.
pub type Row = Rc<[Value]>;

/// Values of one sort compare as the language orders them: UTF-8 sorts by code point.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Value {
    Int(i64),
    String(Rc<str>),
    Id(Rc<str>),
    Loc(Locality),
    /// Ascending, all of one sort, and none a multiset.
    Multiset(Rc<[Value]>),
}

impl Value {
    /// The multiset of `elements`, if they are single values of one sort.
    pub(super) fn multiset(mut elements: Vec<Value>) -> Option<Value> {
        let is_uniform = elements.iter().all(|one| one.base().is_some() && one.base() == elements[0].base());
        elements.sort();
        is_uniform.then(|| Self::Multiset(elements.into()))
    }

    /// `None` for a multiset.
    pub(super) fn base(&self) -> Option<Base> {
        match self {
            Self::Int(_) => Some(Base::Int),
            Self::String(_) => Some(Base::String),
            Self::Id(_) => Some(Base::Id),
            Self::Loc(_) => Some(Base::Loc),
            Self::Multiset(_) => None,
        }
    }

    /// `None` for the empty multiset, which has every multiset sort.
    fn sort(&self) -> Option<Type> {
        match self {
            Self::Multiset(elements) => elements.first()?.base().map(Type::Mset),
            single => single.base().map(Type::One),
        }
    }

    pub(super) fn has_sort(&self, sort: Type) -> bool {
        self.sort().map_or(matches!(sort, Type::Mset(_)), |own| own == sort)
    }

    pub(super) fn has_sort_of(&self, other: &Value) -> bool {
        other.sort().map_or(self.base().is_none(), |sort| self.has_sort(sort))
    }

    /// The value as a specification would write it.
    pub fn literal(&self) -> String {
        match self {
            Self::String(text) => format!("{text:?}"),
            Self::Multiset(elements) => format!("{{{}}}", literals(elements)),
            other => other.to_string(),
        }
    }

    pub fn to_json(&self) -> serde_json::Value {
        match self {
            Self::Int(number) => (*number).into(),
            Self::String(text) | Self::Id(text) | Self::Loc(text) => (**text).into(),
            Self::Multiset(elements) => elements.iter().map(Self::to_json).collect(),
        }
    }
}

/// The value as `print` writes it.
impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Int(number) => write!(out, "{number}"),
            Self::String(text) | Self::Id(text) | Self::Loc(text) => out.write_str(text),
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

/// The paper's judgement that an evaluated tuple is well sorted under a schema.
pub(super) fn is_well_sorted<'c>(row: &[Value], columns: impl ExactSizeIterator<Item = &'c Column>) -> bool {
    row.len() == columns.len()
        && row.iter().zip(columns).all(|(value, column)| column.ty.is_some_and(|sort| value.has_sort(sort)))
}
