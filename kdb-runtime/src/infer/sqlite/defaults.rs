//! A column's default in the language.

use rusqlite::Connection;

use super::merged::{Table, Version, difference};
use crate::datadir::introspect::fit::{Fit, fit};
use crate::datadir::introspect::tokens::{Token, tokens};
use crate::infer::declaration::constant;
use crate::spec::DefaultValue;
use crate::value::{Base, Stored, Type, Value};

/// The present moment in UTC, in lower case, with single quotes and no spaces or brackets.
const NOW: [&str; 11] = [
    "current_timestamp",
    "datetime",
    "datetime'now'",
    "datetime'subsec'",
    "datetime'now','subsec'",
    "datetimecurrent_timestamp",
    "strftime'%y-%m-%d %h:%m:%s','now'",
    "strftime'%y-%m-%d %h:%m:%f','now'",
    "strftime'%y-%m-%dt%h:%m:%s','now'",
    "strftime'%y-%m-%dt%h:%m:%sz','now'",
    "strftime'%y-%m-%dt%h:%m:%fz','now'",
];

/// As it is written, if every database that has the table gives the column the same.
pub(super) fn default(
    table: &Table<'_>,
    name: &str,
    ty: Type,
    is_key: bool,
    notes: &mut Vec<String>,
) -> Option<String> {
    let mut defaults = Vec::new();
    for version in &table.versions {
        let (column, _) = version.column(name)?;
        let default = default_in(version, column, ty, is_key).unwrap_or_else(|written| {
            let result = if ty.is_optional() { "stores `none` unless it gives one" } else { "must give one" };
            notes.push(table.note(name, format_args!("loses its default, {written}: an insert {result}")));
            None
        });
        defaults.push((default, version.database));
    }
    let texts =
        defaults.iter().map(|(default, database)| (default.clone().unwrap_or("none".to_owned()), *database));
    if let Some(difference) = difference(texts) {
        notes.push(table.note(name, format_args!("gets no default, since it differs: {difference}")));
        return None;
    }
    defaults.pop()?.0
}

/// Fails with a default that the language cannot write for this type.
fn default_in(
    version: &Version<'_>,
    column: usize,
    ty: Type,
    is_key: bool,
) -> Result<Option<String>, String> {
    let (can_be_auto, can_be_now) = (is_key && ty == Type::One(Base::Int), ty.scalar() == Some(Base::Time));
    let column_of_file = &version.file.columns[column];
    if let Some((recorded, at)) = version.scan.record_of(&column_of_file.name) {
        let Some(default) = &recorded.defaults[at] else { return Ok(None) };
        let written = match default {
            DefaultValue::Constant(json) => Value::from_json(json, ty).ok().as_ref().and_then(constant),
            DefaultValue::Auto => can_be_auto.then(|| default.to_string()),
            DefaultValue::Now => can_be_now.then(|| default.to_string()),
            DefaultValue::Uuid => (ty.scalar() == Some(Base::String)).then(|| default.to_string()),
        };
        return written.map(Some).ok_or_else(|| default.to_string());
    }
    if can_be_auto && version.file.integer_key() == Some(column) {
        return Ok(Some(DefaultValue::Auto.to_string()));
    }
    let Some(sql) = &column_of_file.default else { return Ok(None) };
    let mut tokens = tokens(sql);
    tokens.retain(|token| !token.is_any(&["(", ")"]));
    let plain: String =
        tokens.iter().map(|token| token.text.to_ascii_lowercase().replace('"', "'")).collect();
    if can_be_now && NOW.contains(&plain.as_str()) {
        return Ok(Some(DefaultValue::Now.to_string()));
    }
    let Some(stored) = evaluate(sql, &tokens) else { return Err(sql.clone()) };
    let stored = match fit((&stored).into(), ty) {
        _ if stored == Stored::Null => return Ok(None),
        Fit::Exact => stored,
        Fit::Respelled(stored) => stored,
        Fit::Wrong => return Err(sql.clone()),
    };
    let value = Value::from_column((&stored).into(), ty).ok();
    value.as_ref().and_then(constant).map(Some).ok_or_else(|| sql.clone())
}

/// The value of an expression that calls no function.
fn evaluate(sql: &str, tokens: &[Token<'_>]) -> Option<Stored> {
    let is_name = |token: &Token<'_>| token.is_word() && !token.is_any(&["NULL", "TRUE", "FALSE"]);
    match tokens {
        [only] if only.is_any(&["CURRENT_TIMESTAMP", "CURRENT_DATE", "CURRENT_TIME"]) => None,
        // SQLite takes a lone name for a string.
        [only] if only.text == sql && (is_name(only) || sql.starts_with(['"', '[', '`'])) => {
            Some(Stored::Text(only.unquoted()))
        }
        _ if tokens.iter().any(is_name) => None,
        _ => {
            Connection::open_in_memory().ok()?.query_row(&format!("SELECT {sql}"), [], |row| row.get(0)).ok()
        }
    }
}
