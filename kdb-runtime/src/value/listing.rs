//! Writes rows as CSV, TSV, JSON or JSON Lines, in a form that `import` reads back exactly.

use std::fmt::Write as _;

use super::loose::words;
use super::{Cell, Value};

/// A form of text that holds rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "nats", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Format {
    /// Comma-separated values under a header. An import also finds semicolons and tabs.
    #[default]
    Csv,
    /// The same with tabs.
    Tsv,
    /// One array of objects.
    Json,
    /// One object on each line.
    JsonLines,
}

/// Appends a listing to a text, which its caller may empty between rows.
pub(crate) struct Listing {
    format: Format,
    /// For JSON, each column's name as a key.
    keys: Vec<String>,
    guards_formulas: bool,
    is_empty: bool,
}

impl Listing {
    pub fn start<'n>(
        format: Format,
        columns: impl Iterator<Item = &'n str>,
        guards_formulas: bool,
        out: &mut String,
    ) -> Self {
        let names: Vec<_> = columns.map(|name| Value::String(name.to_owned())).collect();
        let listing = Self {
            format,
            keys: names.iter().map(Value::to_json).collect(),
            guards_formulas,
            is_empty: true,
        };
        match format {
            Format::Csv | Format::Tsv if !names.is_empty() => listing.record(&names, false, out),
            Format::Json => out.push('['),
            _ => {}
        }
        listing
    }

    pub fn row(&mut self, values: &[Value], out: &mut String) {
        match self.format {
            Format::Csv | Format::Tsv => self.record(values, true, out),
            Format::Json => {
                out.push_str(if self.is_empty { "\n  " } else { ",\n  " });
                self.object(values, out);
            }
            Format::JsonLines => {
                self.object(values, out);
                out.push('\n');
            }
        }
        self.is_empty = false;
    }

    pub fn finish(self, out: &mut String) {
        if self.format == Format::Json {
            out.push_str(if self.is_empty { "]\n" } else { "\n]\n" });
        }
    }

    fn object(&self, values: &[Value], out: &mut String) {
        for (index, (key, value)) in self.keys.iter().zip(values).enumerate() {
            out.extend([if index == 0 { "{" } else { ", " }, key, ": ", &value.to_json()]);
        }
        out.push('}');
    }

    fn record(&self, values: &[Value], is_row: bool, out: &mut String) {
        for (index, value) in values.iter().enumerate() {
            if index > 0 {
                out.push(if self.format == Format::Tsv { '\t' } else { ',' });
            }
            match value {
                // An empty String or Bytes has quotes.
                Value::None => {}
                // A spreadsheet takes none of these for a formula, whatever its sign.
                Value::Int(_)
                | Value::Bool(_)
                | Value::Decimal(_)
                | Value::Real(_)
                | Value::Date(_)
                | Value::Time(_) => _ = write!(out, "{value}"),
                // Without quotes, an import would take it for a footer.
                Value::String(_) | Value::Id(_) | Value::Loc(_)
                    if is_row && words::is_total(text_of(value)) =>
                {
                    out.extend(["\"", text_of(value), "\""])
                }
                Value::Bytes(_) => self.field(&value.to_string(), out),
                Value::String(_) | Value::Id(_) | Value::Loc(_) => self.field(text_of(value), out),
                Value::Mset(_) => self.field(&value.to_json(), out),
            }
        }
        out.push('\n');
    }

    fn field(&self, text: &str, out: &mut String) {
        let guard = if self.guards_formulas && looks_like_formula(text) { "'" } else { "" };
        // Every usual delimiter is quoted, because a spreadsheet may split at any of them.
        let is_special = |byte: u8| matches!(byte, b',' | b';' | b'\t' | b'"' | b'\n' | b'\r');
        // Without quotes, an import would take these for a second file and for Markdown.
        let looks_like_layout = text.starts_with('\u{FEFF}') || text.starts_with("```");
        if text.is_empty()
            || text.trim().len() < text.len()
            || text.bytes().any(is_special)
            || looks_like_layout
        {
            out.extend(["\"", guard, &text.replace('"', "\"\""), "\""]);
        } else {
            out.extend([guard, text]);
        }
    }
}

fn text_of(value: &Value) -> &str {
    if let Cell::Text(_, text) = value.as_cell() { text } else { "" }
}

/// Whether a spreadsheet would run `text`, or it looks like such a text that is already guarded.
fn looks_like_formula(text: &str) -> bool {
    text.trim_start_matches('\'').starts_with(['=', '+', '-', '@', '\t', '\r'])
}

/// The text of a field without the `'` that a listing puts before a formula, if it has one.
#[inline]
pub(crate) fn without_formula_guard(field: &str) -> Option<&str> {
    field.strip_prefix('\'').filter(|text| looks_like_formula(text))
}
