//! Reads the rows of JSON and JSON Lines.
//!
//! A row is an object keyed by column, or an array in column order. Rows stand
//! in an array or one after another, and only one is in memory at a time.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::integer;
use super::target::Target;
use super::text::Text;
use crate::error::{Error, Result, count};
use crate::store::load::Load;
use crate::value::json::cause;
use crate::value::{Base, Datum, Value, quoted};

pub(super) fn read(text: &mut Text<'_>, target: &Target<'_>, load: &mut Load<'_>) -> Result<()> {
    while peek(text)?.is_some() {
        if starts_list(text, target)? {
            read_list(text, target, load)?;
        } else {
            read_row(text, target, load)?;
        }
    }
    Ok(())
}

/// Passes over white space, and gives the next byte.
fn peek(text: &mut Text<'_>) -> Result<Option<u8>> {
    loop {
        text.advance(text.rest().len() - text.rest().trim_start().len());
        match text.rest().bytes().next() {
            None if !text.is_complete() => text.extend_row()?,
            next => return Ok(next),
        }
    }
}

/// Tells an array of rows from a row that is an array.
fn starts_list(text: &mut Text<'_>, target: &Target<'_>) -> Result<bool> {
    loop {
        let mut marks = text.rest().bytes().filter(|byte| !byte.is_ascii_whitespace());
        return Ok(match [marks.next(), marks.next(), marks.next()] {
            [_, _, None] if !text.is_complete() => {
                text.extend_row()?;
                continue;
            }
            [Some(b'['), Some(b'['), third] => third == Some(b'[') || target.ty(0).scalar().is_some(),
            [Some(b'['), Some(b'{' | b']') | None, _] => true,
            _ => false,
        });
    }
}

fn read_list(text: &mut Text<'_>, target: &Target<'_>, load: &mut Load<'_>) -> Result<()> {
    text.advance(1);
    let mut is_after_row = false;
    loop {
        match peek(text)? {
            None => {
                return Err(text.refuse(0, "the file ends before its array does; it may have been cut short"));
            }
            Some(b']') => break,
            Some(b',') if is_after_row => text.advance(1),
            Some(_) if is_after_row => {
                return Err(text.refuse(0, "this is not JSON; a `,` or a `]` must follow a row"));
            }
            Some(_) => read_row(text, target, load)?,
        }
        is_after_row = !is_after_row;
    }
    text.advance(1);
    Ok(())
}

fn read_row(text: &mut Text<'_>, target: &Target<'_>, load: &mut Load<'_>) -> Result<()> {
    if !text.rest().starts_with(['{', '[']) {
        return Err(
            text.refuse(0, "a row in JSON is an object or an array; if this file is CSV, add `--format csv`")
        );
    }
    loop {
        let mut rows = serde_json::Deserializer::from_str(text.rest()).into_iter();
        match rows.next() {
            Some(Ok(row)) => {
                let length = rows.byte_offset();
                store(text, target, &row, load)?;
                return text.end_row(length);
            }
            Some(Err(error)) if text.is_complete() || !may_be_cut(text.rest(), &error) => {
                let problem = format!(
                    "this is not JSON ({}); correct it, or add `--format csv` if the file is CSV",
                    cause(&error)
                );
                return Err(text.refuse(offset(text.rest(), &error).saturating_sub(1), problem));
            }
            _ => text.extend_row()?,
        }
    }
}

/// A number that is cut after its sign or its point is called invalid, not unfinished.
fn may_be_cut(text: &str, error: &serde_json::Error) -> bool {
    error.is_eof() || offset(text, error) >= text.len()
}

/// How many bytes serde_json had read.
fn offset(text: &str, error: &serde_json::Error) -> usize {
    text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum::<usize>()
        + error.column()
}

fn store(text: &Text<'_>, target: &Target<'_>, row: &Row<'_>, load: &mut Load<'_>) -> Result<()> {
    let offset_of = |value: &RawValue| value.get().as_ptr().addr() - text.rest().as_ptr().addr();
    let mut values = vec![None; target.width()];
    match row {
        Row::Array(all) if load.is_empty() && !target.options.no_header && names_columns(target, all) => {
            return Err(text.refuse(0, "this looks like a header, which JSON does not have; remove it, or add `--no-header` if it is a row"));
        }
        Row::Array(all) if all.len() == values.len() => values = all.iter().copied().map(Some).collect(),
        Row::Array(all) => {
            let found = count(all.len(), "value", "values");
            return Err(text.refuse(
                0,
                format_args!("the row has {found}; give one for each column of {}", target.schema),
            ));
        }
        Row::Object(members) => {
            for (JsonString(name), value) in members {
                let problem = match target.column(name) {
                    Some(column) if values[column].replace(*value).is_none() => continue,
                    Some(column) => format!(
                        "the row has the column `{}` twice; remove one of the two",
                        target.name(column)
                    ),
                    None if target.options.ignore_unknown => continue,
                    None => target.unknown_column(name),
                };
                return Err(text.refuse(offset_of(value), problem));
            }
        }
    }
    for (column, value) in values.into_iter().enumerate() {
        let datum = match value {
            Some(value) => datum(target, column, value.get()),
            None => target.fill(column, "the row lacks it"),
        };
        load.push(&datum.map_err(|error| {
            text.refuse(value.map_or(0, offset_of), format_args!("`{}`: {error}", target.name(column)))
        })?);
    }
    load.end_row()
}

fn names_columns(target: &Target<'_>, values: &[&RawValue]) -> bool {
    let is_name = |value: &&RawValue| {
        serde_json::from_str(value.get()).is_ok_and(|JsonString(name)| target.column(&name).is_some())
    };
    values.len() == target.width() && values.iter().all(is_name)
}

/// A string is read as a field of CSV is. A number keeps its spelling, so no digit is lost.
fn datum<'v>(target: &'v Target<'_>, column: usize, json: &'v str) -> Result<Datum<'v>> {
    let invalid =
        |error| Error::refused(format!("{} is not valid ({}); correct it", quoted(json), cause(&error)));
    let ty = target.ty(column);
    match (json.as_bytes()[0], ty.scalar()) {
        (b'n', _) => target.blank(column, "it is null"),
        (b'"', _) => target.value(column, serde_json::from_str::<JsonString<'_>>(json).map_err(invalid)?.0),
        (b'-' | b'0'..=b'9', Some(Base::Int)) => integer::from_json_number(json).map(Datum::Int),
        (b'-' | b'0'..=b'9', Some(Base::String | Base::Id | Base::Loc)) => target.value(column, json.into()),
        _ => target.admitted(&Value::from_json(json, ty)?),
    }
}

/// Keeps repeated keys, and leaves each value as it was written.
enum Row<'j> {
    Object(Vec<(JsonString<'j>, &'j RawValue)>),
    Array(Vec<&'j RawValue>),
}

impl<'j> Deserialize<'j> for Row<'j> {
    fn deserialize<D: Deserializer<'j>>(json: D) -> Result<Self, D::Error> {
        json.deserialize_any(RowVisitor)
    }
}

struct RowVisitor;

impl<'j> Visitor<'j> for RowVisitor {
    type Value = Row<'j>;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("an object or an array")
    }

    fn visit_map<A: MapAccess<'j>>(self, mut object: A) -> Result<Row<'j>, A::Error> {
        std::iter::from_fn(|| object.next_entry().transpose()).collect::<Result<_, _>>().map(Row::Object)
    }

    fn visit_seq<A: SeqAccess<'j>>(self, mut array: A) -> Result<Row<'j>, A::Error> {
        std::iter::from_fn(|| array.next_element().transpose()).collect::<Result<_, _>>().map(Row::Array)
    }
}

/// A string that is copied only if it has escapes.
struct JsonString<'j>(Cow<'j, str>);

impl<'j> Deserialize<'j> for JsonString<'j> {
    fn deserialize<D: Deserializer<'j>>(json: D) -> Result<Self, D::Error> {
        json.deserialize_str(StringVisitor)
    }
}

struct StringVisitor;

impl<'j> Visitor<'j> for StringVisitor {
    type Value = JsonString<'j>;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a string")
    }

    fn visit_borrowed_str<E>(self, text: &'j str) -> Result<JsonString<'j>, E> {
        Ok(JsonString(text.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<JsonString<'j>, E> {
        Ok(JsonString(text.to_owned().into()))
    }
}
