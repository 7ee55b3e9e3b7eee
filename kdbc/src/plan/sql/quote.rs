//! Quotes the user's names and text, so that SQL cannot take them for code.

use crate::plan::constant;

pub fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub(super) fn text_literal(text: &str) -> String {
    if text.contains(char::is_control) {
        format!("CAST({} AS TEXT)", blob_literal(text.as_bytes()))
    } else {
        format!("'{}'", text.replace('\'', "''"))
    }
}

pub(super) fn blob_literal(bytes: &[u8]) -> String {
    format!("x'{}'", constant::hexadecimal(bytes))
}
