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
        let keys = names.iter().map(Value::to_json).collect();
        let listing = Self { format, keys, guards_formulas, is_empty: true };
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
            match value.as_cell() {
                // An empty String or Bytes has quotes.
                Cell::None => {}
                // A spreadsheet takes none of these for a formula, whatever its sign.
                Cell::Int(_)
                | Cell::Bool(_)
                | Cell::Decimal(_)
                | Cell::Real(_)
                | Cell::Date(_)
                | Cell::Time(_) => _ = write!(out, "{value}"),
                // Without quotes, an import would take it for a footer.
                Cell::Text(_, text) if is_row && words::is_total(text) => out.extend(["\"", text, "\""]),
                Cell::Text(_, text) => self.field(text, out),
                Cell::Bytes(_) => self.field(&value.to_string(), out),
                Cell::Mset(_) | Cell::Rows(_) => self.field(&value.to_json(), out),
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
        let is_padded = text.trim().len() < text.len();
        if text.is_empty() || is_padded || text.bytes().any(is_special) || looks_like_layout {
            out.extend(["\"", guard, &text.replace('"', "\"\""), "\""]);
        } else {
            out.extend([guard, text]);
        }
    }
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
