//! Strings and Bytes. Positions and lengths of Strings count code points.

use crate::error::Result;
use crate::value::messages::{MAX_STRING_BYTES, too_long};
use crate::value::{Bytes, Date, Encode, Real, Time};

pub fn concatenate(left: &str, right: &str) -> Result<String> {
    let length = left.len() + right.len();
    if length > MAX_STRING_BYTES {
        return Err(too_long());
    }
    Ok(String::with_capacity(length) + left + right)
}

pub fn replace(text: &str, old: &str, new: &str) -> Result<String> {
    if old.is_empty() {
        return Ok(text.to_owned());
    }
    let length =
        |places: usize| new.len().saturating_sub(old.len()).saturating_mul(places).saturating_add(text.len());
    if length(text.len()) > MAX_STRING_BYTES && length(text.matches(old).count()) > MAX_STRING_BYTES {
        return Err(too_long());
    }
    Ok(text.replace(old, new))
}

pub fn lower(text: &str) -> String {
    text.to_lowercase()
}

pub fn upper(text: &str) -> String {
    text.to_uppercase()
}

pub fn trim(text: &str) -> String {
    text.trim().to_owned()
}

pub fn slice(text: &str, from: i64, to: i64) -> String {
    let [from, to] = [from, to].map(|position| usize::try_from(position.max(0)).unwrap_or(usize::MAX));
    if text.is_ascii() {
        return text.get(from..to.min(text.len())).unwrap_or_default().to_owned();
    }
    text.chars().take(to).skip(from).collect()
}

pub fn length(text: &str) -> i64 {
    (if text.is_ascii() { text.len() } else { text.chars().count() }) as i64
}

pub fn bytes_length(bytes: &Bytes) -> i64 {
    bytes.0.len() as i64
}

pub fn find(text: &str, part: &str) -> Option<i64> {
    text.find(part).map(|start| length(&text[..start]))
}

pub fn contains(text: &str, part: &str) -> bool {
    text.contains(part)
}

pub fn starts_with(text: &str, part: &str) -> bool {
    text.starts_with(part)
}

pub fn ends_with(text: &str, part: &str) -> bool {
    text.ends_with(part)
}

pub fn parse_int(text: &str) -> Option<i64> {
    text.parse().ok()
}

pub fn parse_real(text: &str) -> Option<Real> {
    Real::parse(text)
}

pub fn parse_date(text: &str) -> Option<Date> {
    Date::parse(text.as_bytes())
}

pub fn parse_time(text: &str) -> Option<Time> {
    Time::parse(text.as_bytes())
}

/// What `print` writes for one value.
pub fn string(value: &dyn Encode) -> String {
    let mut text = String::new();
    value.encode(&mut |cell| text = cell.to_string());
    text
}

/// A random UUID, of version 4.
pub fn uuid() -> String {
    uuid::Uuid::new_v4().to_string()
}
