//! Reads a value of a given type from JSON, or from text as people type it.

use serde_json::value::RawValue;

use super::bytes::from_base64;
use super::json::{invalid, kind_of, string};
use super::messages::MAX_SHOWN;
use super::types::JsonForm;
use super::{Base, Date, Id, Loc, Real, Time, Type, Value, decimal, quoted};
use crate::error::{Error, Result};

impl Value {
    /// Reads a scalar as `print` writes it, and a multiset as a JSON array.
    /// `none` and the empty text are none, unless they are values of the type.
    pub(crate) fn from_text(text: &str, ty: Type) -> Result<Self> {
        match ty {
            Type::Optional(base) if means_none(text, base) => Ok(Self::None),
            Type::One(base) | Type::Optional(base) => scalar(text, base),
            Type::Mset(base) => {
                serde_json::from_str::<serde::de::IgnoredAny>(text).map_err(|_| {
                    Error::refused(format!(
                        "{} is not a multiset, which is a JSON array such as {}",
                        quoted(text),
                        example_array(base)
                    ))
                })?;
                Self::from_json(text.trim(), ty)
            }
        }
    }

    /// Reads the JSON that a value of type `ty` is written as, or a number as a Decimal.
    /// `json` is the text of one JSON value, so that a number keeps all its digits.
    pub(crate) fn from_json(json: &str, ty: Type) -> Result<Self> {
        let (base, form) = (ty.base(), ty.scalar().map(|base| base.describe().json));
        match (json.bytes().next(), form) {
            (Some(b'n'), _) if ty.is_optional() => Ok(Self::None),
            (Some(b'"'), Some(JsonForm::String)) => scalar(&string(json)?, base),
            (Some(b't' | b'f'), Some(JsonForm::Boolean)) => scalar(json, base),
            (Some(b'-' | b'0'..=b'9'), Some(_)) if base == Base::Int => int(json),
            (Some(b'-' | b'0'..=b'9'), Some(_)) if ty.is_number() => scalar(json, base),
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
    let number = json.parse().ok().or_else(|| matches!(json, "0.0" | "-0.0").then_some(0));
    number.map(Value::Int).ok_or_else(|| {
        let shown = if json.len() > MAX_SHOWN { quoted(json) } else { json.to_owned() };
        Error::refused(format!("{shown} is not an Int, which is whole and fits in 64 bits"))
    })
}

fn means_none(text: &str, base: Base) -> bool {
    match base {
        Base::String | Base::Bytes => false,
        Base::Loc => text.is_empty(),
        Base::Int | Base::Id | Base::Bool | Base::Decimal(_) | Base::Real | Base::Date | Base::Time => {
            matches!(text, "" | "none")
        }
    }
}

fn scalar(text: &str, base: Base) -> Result<Value> {
    let refuse = |problem: &str| Error::refused(format!("{} {problem}", quoted(text)));
    let (value, problem) = match base {
        Base::String => return Ok(Value::String(text.to_owned())),
        Base::Id => return Ok(Value::Id(Id::new(text))),
        Base::Loc => return Ok(Value::Loc(Loc::new(text))),
        Base::Decimal(places) => {
            let count = decimal::parse(text, places).map_err(|problem| refuse(&problem))?;
            return Ok(Value::Decimal(decimal::from_count(count, places)));
        }
        Base::Int => (text.parse().ok().map(Value::Int), "is not an Int, which is whole and fits in 64 bits"),
        Base::Bool => (text.parse().ok().map(Value::Bool), "is not a Bool, which is `true` or `false`"),
        Base::Real => (
            Real::parse(text).map(Value::Real),
            "is not a Real, which is a finite number such as -1.5 or 2.5e-1",
        ),
        Base::Date => (
            Date::parse(text.as_bytes()).map(|date| Value::Date(date.0)),
            "is not a Date, which is a day of the years 1 to 9999 such as 2024-02-29",
        ),
        Base::Time => (
            Time::parse(text.as_bytes()).map(|time| Value::Time(time.0)),
            "is not a Time, which is an instant of the years 1 to 9999 in whole microseconds, \
             such as 2024-02-29T13:00:00Z",
        ),
        Base::Bytes => (
            from_base64(text).map(Value::Bytes),
            "is not Bytes, which are Base64 with its padding, such as AP8=",
        ),
    };
    value.ok_or_else(|| refuse(problem))
}

fn expected(ty: Type) -> String {
    match ty.scalar().map(|base| base.describe().json) {
        Some(JsonForm::Number) => format!("a number for {}", ty.with_article()),
        Some(JsonForm::String) => format!("a string for the type {ty}"),
        Some(JsonForm::Boolean) => format!("true or false for {}", ty.with_article()),
        None => format!("an array for the type {ty}"),
    }
}

fn example_array(base: Base) -> String {
    let description = base.describe();
    let quote = if description.json == JsonForm::String { "\"" } else { "" };
    let more = if base == Base::Int { ", 2" } else { "" };
    format!("[{quote}{}{quote}{more}]", description.example)
}
