//! How a message shows a text, and the errors that several forms of a value share.

use super::Type;
use crate::error::{Error, ErrorKind};

/// The longest String, which is SQLite's limit too.
pub(super) const MAX_STRING_BYTES: usize = 1_000_000_000;
pub(super) const MAX_SHOWN: usize = 60;

/// Text from outside as a message shows it: escaped, and cut short.
pub(crate) fn quoted(text: &str) -> String {
    let shown: String = text.chars().take(MAX_SHOWN).collect();
    format!("{shown:?}{}", if shown.len() < text.len() { "…" } else { "" })
}

pub(crate) fn too_long() -> Error {
    Error::fault(format!("a String or a row is longer than the limit of {MAX_STRING_BYTES} bytes"))
}

/// Only another program can have stored such a value.
#[cold]
pub(crate) fn unreadable(expected: Type) -> Error {
    not_stored_as(&expected.with_article())
}

#[cold]
pub(super) fn not_stored_as(expected: &str) -> Error {
    Error::new(ErrorKind::Storage, format!("a stored value is not {expected}"))
}
