//! A table's declaration, and its text in the language.

use std::fmt;

use crate::value::{Time, Type, Value};

/// The compiler's limit on a table.
pub(super) const MAX_COLUMNS: usize = 1000;
const LINE_WIDTH: usize = 100;

pub(super) struct Table {
    /// Each is one line.
    pub comments: Vec<String>,
    pub name: Name,
    pub columns: Vec<Column>,
    /// Each as it is written.
    pub rules: Vec<String>,
}

pub(super) struct Column {
    pub name: Name,
    pub ty: Type,
    /// As it is written.
    pub default: Option<String>,
}

/// A name in the language, and the one in the source.
pub(super) struct Name {
    pub word: String,
    pub source: String,
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.comments.iter().try_for_each(|comment| writeln!(out, "// {comment}"))?;
        let columns: Vec<_> = self.columns.iter().map(ToString::to_string).collect();
        let rules =
            |separator: &str| self.rules.iter().map(|rule| format!("{separator}{rule}")).collect::<String>();
        let line = format!("table {}({}){}", self.name, columns.join(", "), rules(" "));
        if line.len() <= LINE_WIDTH {
            return writeln!(out, "{line}");
        }
        let rules = rules("\n  ").replacen("\n ", "", 1);
        writeln!(out, "table {}(\n  {},\n){rules}", self.name, columns.join(",\n  "))
    }
}

impl fmt::Display for Column {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}: {}", self.name, self.ty)?;
        self.default.iter().try_for_each(|default| write!(out, " = {default}"))
    }
}

impl fmt::Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.word)?;
        if self.word == self.source { Ok(()) } else { write!(out, " as {}", string(&self.source)) }
    }
}

/// A value as the language writes it. A Loc has no such form outside its net.
pub(super) fn constant(value: &Value) -> Option<String> {
    Some(match value {
        Value::None | Value::Int(_) | Value::Id(_) | Value::Bool(_) | Value::Decimal(_) => value.to_string(),
        Value::Loc(_) => return None,
        Value::String(text) => string(text),
        Value::Real(number) => format!("{:e}", number.get()),
        Value::Date(_) => format!("date(\"{value}\")"),
        Value::Time(time) => format!("time(\"{}\")", Time::new(*time)?.to_sql()),
        Value::Bytes(bytes) => {
            format!("bytes(\"{}\")", bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>())
        }
        Value::Mset(elements) => {
            format!("{{{}}}", elements.iter().map(constant).collect::<Option<Vec<_>>>()?.join(", "))
        }
    })
}

fn string(text: &str) -> String {
    // The language has Rust's escapes, but for that of `'`.
    let escaped = |part: char| if part == '\'' { part.to_string() } else { part.escape_debug().to_string() };
    format!("\"{}\"", text.chars().map(escaped).collect::<String>())
}
