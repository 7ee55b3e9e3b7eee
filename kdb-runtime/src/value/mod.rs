//! Values: their types, their operations, and their forms in SQL, JSON and text.

mod checked;
mod codec;
pub mod int;
mod json;
mod listing;
mod mset;
mod name;
mod rows;
mod text;

use std::fmt;

pub use codec::{Cell, Decode, Encode, Reader, Stored};
pub(crate) use codec::{json_array, json_each, stored_of, values_of};
pub use listing::Format;
pub(crate) use listing::{Listing, without_formula_guard};
pub use mset::{Element, Mset};
pub use name::{Id, Loc};
pub use rows::{RowSet, Rows};
pub(crate) use text::quoted;

use crate::error::Error;

/// The longest String, which is SQLite's limit too.
const MOST_STRING_BYTES: usize = 1_000_000_000;

/// A value of any type, where the type is not known until the program runs.
///
/// It displays as `print` writes it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Value {
    Int(i64),
    String(String),
    Id(Id),
    Loc(Loc),
    /// In ascending order.
    Mset(Vec<Value>),
}

impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Int(number) => number.fmt(out),
            Self::String(text) => text.fmt(out),
            Self::Id(id) => id.fmt(out),
            Self::Loc(locality) => locality.fmt(out),
            Self::Mset(elements) => {
                out.write_str("{")?;
                for (index, element) in elements.iter().enumerate() {
                    out.write_str(if index == 0 { "" } else { ", " })?;
                    match element {
                        Self::String(_) => write!(out, "{}", element.to_json())?,
                        _ => write!(out, "{element}")?,
                    }
                }
                out.write_str("}")
            }
        }
    }
}

/// A type that a multiset can hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Base {
    Int,
    String,
    Id,
    Loc,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    One(Base),
    Mset(Base),
}

impl Type {
    /// The inverse of `to_string`.
    pub(crate) fn parse(name: &str) -> Option<Self> {
        let bases = [Base::Int, Base::String, Base::Id, Base::Loc].into_iter();
        bases.flat_map(|base| [Self::One(base), Self::Mset(base)]).find(|ty| ty.to_string() == name)
    }
}

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::One(base) | Self::Mset(base)) = self;
        out.write_str(match base {
            Base::Int => "Int",
            Base::String => "String",
            Base::Id => "Id",
            Base::Loc => "Loc",
        })?;
        out.write_str(if matches!(self, Self::Mset(_)) { " mset" } else { "" })
    }
}

pub(crate) fn too_long() -> Error {
    Error::fault(format!("a String or a row is longer than the limit of {MOST_STRING_BYTES} bytes"))
}
