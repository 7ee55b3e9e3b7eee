//! Writes JSON, and reads and describes its text.
//!
//! Invariant: one encoder spells every multiset, so that SQL can compare two as text.

use std::borrow::Cow;
use std::io;

use serde::Serialize;

use super::quoted;
use crate::error::{Error, Result};

/// Spells a Real as `print` does. serde_json's own spelling differs between its versions.
struct RealFormatter;

impl serde_json::ser::Formatter for RealFormatter {
    fn write_f64<W: ?Sized + io::Write>(&mut self, out: &mut W, number: f64) -> io::Result<()> {
        write!(out, "{number:?}")
    }
}

pub(crate) fn write(out: impl io::Write, value: &(impl Serialize + ?Sized)) -> serde_json::Result<()> {
    value.serialize(&mut serde_json::Serializer::with_formatter(out, RealFormatter))
}

pub(super) fn text_of(value: impl Serialize) -> String {
    let mut text = Vec::with_capacity(128);
    let written = write(&mut text, &value);
    written.ok().and_then(|()| String::from_utf8(text).ok()).expect("every value serialises, as UTF-8")
}

/// It is copied only if it has escapes.
pub(crate) fn string(json: &str) -> Result<Cow<'_, str>> {
    let read = if json.contains('\\') {
        serde_json::from_str(json).map(Cow::Owned)
    } else {
        serde_json::from_str(json).map(Cow::Borrowed)
    };
    read.map_err(|error| invalid(json, &error))
}

pub(super) fn invalid(json: &str, error: &serde_json::Error) -> Error {
    Error::refused(format!("{} is not valid ({}); correct it", quoted(json), cause(error)))
}

/// The error without its place, which serde_json counts from the start of the value.
pub(crate) fn cause(error: &serde_json::Error) -> String {
    let message = error.to_string();
    message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause).to_owned()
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
