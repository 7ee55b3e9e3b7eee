//! Values as JSON.
//!
//! Invariant: one encoder spells every multiset, so that SQL can compare two as text.

use serde::ser::{Serialize, SerializeSeq as _, Serializer};
use serde_json::Value as Json;

use super::{Base, Cell, Encode, Id, Loc, Type, Value};
use crate::error::{Error, Result};

impl Serialize for Cell<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Int(number) => out.serialize_i64(number),
            Self::Text(_, text) => out.serialize_str(text),
            Self::Mset(elements) => array(elements, out),
            Self::Rows(rows) => out.collect_seq(rows.rows().map(Cell::Mset)),
        }
    }
}

fn array<S: Serializer>(elements: &dyn Encode, out: S) -> Result<S::Ok, S::Error> {
    let mut array = out.serialize_seq(None)?;
    let mut written = Ok(());
    elements.encode(&mut |element| {
        if written.is_ok() {
            written = array.serialize_element(&element);
        }
    });
    written?;
    array.end()
}

pub(super) fn text_of(cell: Cell<'_>) -> String {
    serde_json::to_string(&cell).expect("integers, strings and arrays always serialise")
}

impl Value {
    pub(crate) fn to_json(&self) -> String {
        text_of(self.as_cell())
    }

    /// Reads exactly the JSON that a value of type `ty` is written as.
    pub(crate) fn from_json(json: &Json, ty: Type) -> Result<Self> {
        Ok(match (json, ty) {
            // The parser makes a float of `-0`.
            (Json::Number(zero), Type::One(Base::Int)) if zero.as_f64() == Some(0.0) => Self::Int(0),
            (Json::Number(number), Type::One(Base::Int)) => Self::Int(number.as_i64().ok_or_else(|| {
                Error::refused(format!("{number} is not an Int, which is whole and fits in 64 bits"))
            })?),
            (Json::String(text), Type::One(Base::String)) => Self::String(text.clone()),
            (Json::String(name), Type::One(Base::Id)) => Self::Id(Id::new(name)),
            (Json::String(name), Type::One(Base::Loc)) => Self::Loc(Loc::new(name)),
            (Json::Array(elements), Type::Mset(base)) => {
                let elements = elements.iter().map(|element| Self::from_json(element, Type::One(base)));
                let mut elements = elements.collect::<Result<Vec<_>>>()?;
                elements.sort();
                Self::Mset(elements)
            }
            _ => return Err(Error::refused(format!("expected {}, found {}", json_form(ty), kind_of(json)))),
        })
    }
}

fn json_form(ty: Type) -> String {
    match ty {
        Type::One(Base::Int) => "a number for an Int".to_owned(),
        Type::One(_) => format!("a string for the type {ty}"),
        Type::Mset(_) => format!("an array for the type {ty}"),
    }
}

fn kind_of(json: &Json) -> &'static str {
    match json {
        Json::Null => "null",
        Json::Bool(_) => "true or false",
        Json::Number(_) => "a number",
        Json::String(_) => "a string",
        Json::Array(_) => "an array",
        Json::Object(_) => "an object",
    }
}
