//! What a file cannot say about itself.

use crate::value::Format;
use crate::value::loose::Notation;

/// Each is described at its flag, and at its method of `ImportOptions`.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "nats", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct ReadOptions {
    pub format: Option<Format>,
    pub encoding: Option<String>,
    pub delimiter: Option<char>,
    pub sheet: Option<String>,
    pub notation: Notation,
    pub skip: u64,
    /// Without it, `infer` looks for a row of units.
    pub skip_rows: Option<u64>,
    /// Without it, a last row of totals is left out.
    pub skip_last: Option<usize>,
    pub no_header: bool,
    pub no_quotes: bool,
    pub no_formula_guard: bool,
    pub json_text: bool,
    pub trim: bool,
    pub ignore_unknown: bool,
    pub renames: Vec<(String, String)>,
    pub fills: Vec<(String, String)>,
    pub max_row_bytes: usize,
}

impl ReadOptions {
    pub const MAX_ROW_BYTES: usize = 64 << 20;
}

impl Default for ReadOptions {
    fn default() -> Self {
        Self {
            format: None,
            encoding: None,
            delimiter: None,
            sheet: None,
            notation: Notation::default(),
            skip: 0,
            skip_rows: None,
            skip_last: None,
            no_header: false,
            no_quotes: false,
            no_formula_guard: false,
            json_text: false,
            trim: false,
            ignore_unknown: false,
            renames: Vec::new(),
            fills: Vec::new(),
            max_row_bytes: Self::MAX_ROW_BYTES,
        }
    }
}

/// Reads a character as a flag or a URL gives it.
pub(crate) fn character(text: &str) -> Result<char, &'static str> {
    match text {
        "tab" | r"\t" => Ok('\t'),
        "space" => Ok(' '),
        _ => text.parse().map_err(|_| "give one character, `tab` or `space`"),
    }
}
