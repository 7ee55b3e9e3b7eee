//! The arguments of a call from outside or from a file, whose types are known only when the program runs.

use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::parameter::ParameterType;
use super::table::Column;
use crate::error::{Error, Result};
use crate::value::json::{cause, kind_of};
use crate::value::{Cell, Encode, Rows, Value, quoted};

pub(crate) enum Argument {
    Value(Value),
    Table(Rows<Vec<Value>>),
}

impl Argument {
    /// What a parameter gets if it is left out, if it may be.
    pub fn absent(ty: ParameterType) -> Option<Self> {
        matches!(ty, ParameterType::Value(ty) if ty.is_optional()).then_some(Self::Value(Value::None))
    }

    /// Reads an argument of the command line, where a table is JSON.
    pub fn from_text(text: &str, ty: ParameterType) -> Result<Self> {
        match ty {
            ParameterType::Value(ty) => Value::from_text(text, ty).map(Self::Value),
            ParameterType::Table(_) => {
                let json: &RawValue = serde_json::from_str(text).map_err(|error| {
                    let text = quoted(text);
                    Error::refused(format!(
                        "{text} is not a table, which is a JSON array of objects: {error}"
                    ))
                })?;
                Self::from_json(json.get(), ty)
            }
        }
    }

    /// `json` is the text of one JSON value.
    pub fn from_json(json: &str, ty: ParameterType) -> Result<Self> {
        match ty {
            ParameterType::Value(ty) => Value::from_json(json, ty).map(Self::Value),
            ParameterType::Table(columns) => {
                let rows: Vec<&RawValue> = serde_json::from_str(json).map_err(|_| {
                    Error::refused(format!(
                        "expected an array of objects for a {ty}, found {}",
                        kind_of(json)
                    ))
                })?;
                let rows = (1..).zip(rows).map(|(number, json)| {
                    row(json.get(), columns).map_err(|error| error.within(format_args!("row {number}")))
                });
                Ok(Self::Table(Rows::new(rows.collect::<Result<_>>()?)))
            }
        }
    }
}

impl Encode for Argument {
    fn encode(&self, out: &mut dyn FnMut(Cell<'_>)) {
        match self {
            Self::Value(value) => value.encode(out),
            Self::Table(rows) => rows.encode(out),
        }
    }
}

fn row(json: &str, columns: &'static [Column]) -> Result<Vec<Value>> {
    if !json.starts_with('{') {
        return Err(Error::refused(format!("expected an object, found {}", kind_of(json))));
    }
    let Members(members) = serde_json::from_str(json).map_err(|error| Error::refused(cause(&error)))?;
    let mut given = vec![None; columns.len()];
    for (name, value) in members {
        let position = columns.iter().position(|column| column.name == name).ok_or_else(|| {
            Error::refused(format!(
                "{} is not a column of a {}",
                quoted(&name),
                ParameterType::Table(columns)
            ))
        })?;
        if given[position].replace(value).is_some() {
            return Err(Error::refused(format!("the column `{name}` is given twice")));
        }
    }
    let read = |(Column { name, ty, .. }, json): (&Column, Option<&RawValue>)| match json {
        Some(json) => Value::from_json(json.get(), *ty)
            .map_err(|error| error.within(format_args!("the column `{name}`"))),
        None if ty.is_optional() => Ok(Value::None),
        None => Err(Error::refused(format!("the column `{name}`, of type {ty}, is missing"))),
    };
    columns.iter().zip(given).map(read).collect()
}

/// Unlike a map, it keeps a member that is given twice.
struct Members<'j>(Vec<(String, &'j RawValue)>);

impl<'j> Deserialize<'j> for Members<'j> {
    fn deserialize<D: Deserializer<'j>>(json: D) -> Result<Self, D::Error> {
        json.deserialize_map(Members(Vec::new()))
    }
}

impl<'j> Visitor<'j> for Members<'j> {
    type Value = Self;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<A: MapAccess<'j>>(mut self, mut object: A) -> Result<Self, A::Error> {
        while let Some(member) = object.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}
