//! Values as JSON.
//!
//! Invariant: one encoder spells every multiset, so that SQL can compare two as text.

use std::borrow::Cow;
use std::io;

use serde::ser::{Serialize, SerializeSeq as _, Serializer};
use serde_json::value::RawValue;

use super::types::JsonForm;
use super::{Base, Cell, Type, Value, quoted, text};
use crate::error::{Error, Result};

impl Serialize for Cell<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::None => out.serialize_none(),
            Self::Int(number) => out.serialize_i64(number),
            Self::Text(_, text) => out.serialize_str(text),
            Self::Bool(truth) => out.serialize_bool(truth),
            Self::Real(number) => out.serialize_f64(number.get()),
            Self::Decimal(_) | Self::Date(_) | Self::Time(_) | Self::Bytes(_) => out.collect_str(self),
            Self::Mset(elements) => {
                let mut array = out.serialize_seq(None)?;
                elements.try_each(|element| array.serialize_element(&element))?;
                array.end()
            }
            Self::Rows(rows) => out.collect_seq(rows.rows().map(Cell::Mset)),
        }
    }
}

/// Spells a Real as `print` does. serde_json's own spelling differs between its versions.
struct Spelling;

impl serde_json::ser::Formatter for Spelling {
    fn write_f64<W: ?Sized + io::Write>(&mut self, out: &mut W, number: f64) -> io::Result<()> {
        write!(out, "{number:?}")
    }
}

pub(crate) fn write(out: impl io::Write, value: &(impl Serialize + ?Sized)) -> serde_json::Result<()> {
    value.serialize(&mut serde_json::Serializer::with_formatter(out, Spelling))
}

pub(super) fn text_of(cell: Cell<'_>) -> String {
    let mut text = Vec::with_capacity(128);
    let written = write(&mut text, &cell);
    written.ok().and_then(|()| String::from_utf8(text).ok()).expect("every value serialises, as UTF-8")
}

impl Value {
    pub(crate) fn to_json(&self) -> String {
        text_of(self.as_cell())
    }

    /// Reads the JSON that a value of type `ty` is written as, or a number as a Decimal.
    /// `json` is the text of one JSON value, so that a number keeps all its digits.
    pub(crate) fn from_json(json: &str, ty: Type) -> Result<Self> {
        let (base, form) = (ty.base(), ty.scalar().map(|base| base.describe().json));
        match (json.bytes().next(), form) {
            (Some(b'n'), _) if ty.is_optional() => Ok(Self::None),
            (Some(b'"'), Some(JsonForm::String)) => text::scalar(&string(json)?, base),
            (Some(b't' | b'f'), Some(JsonForm::Boolean)) => text::scalar(json, base),
            (Some(b'-' | b'0'..=b'9'), Some(_)) if base == Base::Int => int(json),
            (Some(b'-' | b'0'..=b'9'), Some(_)) if ty.is_number() => text::scalar(json, base),
            (Some(b'['), None) => Self::elements_from_json(json, base).map(Self::Mset),
            _ => Err(Error::refused(format!("expected {}, found {}", expected(ty), kind_of(json)))),
        }
    }

    /// Reads an array, and sorts it.
    pub(crate) fn elements_from_json(json: &str, base: Base) -> Result<Vec<Self>> {
        let elements: Vec<&RawValue> = serde_json::from_str(json).map_err(|error| invalid(json, &error))?;
        let elements = elements.iter().map(|element| Self::from_json(element.get(), Type::One(base)));
        let mut elements = elements.collect::<Result<Vec<_>>>()?;
        elements.sort();
        Ok(elements)
    }
}

fn int(json: &str) -> Result<Value> {
    const MOST_SHOWN: usize = 60;
    let number = json.parse().ok().or_else(|| matches!(json, "0.0" | "-0.0").then_some(0));
    number.map(Value::Int).ok_or_else(|| {
        let shown = if json.len() > MOST_SHOWN { quoted(json) } else { json.to_owned() };
        Error::refused(format!("{shown} is not an Int, which is whole and fits in 64 bits"))
    })
}

/// It is copied only if it has escapes.
fn string(json: &str) -> Result<Cow<'_, str>> {
    let read = if json.contains('\\') {
        serde_json::from_str(json).map(Cow::Owned)
    } else {
        serde_json::from_str(json).map(Cow::Borrowed)
    };
    read.map_err(|error| invalid(json, &error))
}

fn invalid(json: &str, error: &serde_json::Error) -> Error {
    Error::refused(format!("{} is not valid ({}); correct it", quoted(json), cause(error)))
}

/// The error without its place, which serde_json counts from the start of the value.
pub(crate) fn cause(error: &serde_json::Error) -> String {
    let message = error.to_string();
    message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause).to_owned()
}

fn expected(ty: Type) -> String {
    match ty.scalar().map(|base| base.describe().json) {
        Some(JsonForm::Number) => format!("a number for {}", ty.with_article()),
        Some(JsonForm::String) => format!("a string for the type {ty}"),
        Some(JsonForm::Boolean) => format!("true or false for {}", ty.with_article()),
        None => format!("an array for the type {ty}"),
    }
}

pub(crate) fn kind_of(json: &str) -> &'static str {
    match json.bytes().next() {
        Some(b'n') => "null",
        Some(b't' | b'f') => "true or false",
        Some(b'"') => "a string",
        Some(b'[') => "an array",
        Some(b'{') => "an object",
        _ => "a number",
    }
}

pub(super) fn example_array(base: Base) -> String {
    let description = base.describe();
    let quote = if description.json == JsonForm::String { "\"" } else { "" };
    let more = if base == Base::Int { ", 2" } else { "" };
    format!("[{quote}{}{quote}{more}]", description.example)
}
