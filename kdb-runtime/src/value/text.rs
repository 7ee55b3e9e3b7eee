//! Reads values as people type them.

use super::bytes::from_base64;
use super::{Base, Date, Id, Loc, Real, Time, Type, Value, decimal, json};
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
                        json::example_array(base)
                    ))
                })?;
                Self::from_json(text.trim(), ty)
            }
        }
    }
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

pub(super) fn scalar(text: &str, base: Base) -> Result<Value> {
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

/// Text from outside as a message shows it: escaped, and cut short.
pub(crate) fn quoted(text: &str) -> String {
    const MOST: usize = 60;
    let shown: String = text.chars().take(MOST).collect();
    format!("{shown:?}{}", if shown.len() < text.len() { "…" } else { "" })
}
