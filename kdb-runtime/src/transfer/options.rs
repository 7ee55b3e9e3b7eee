//! What a file cannot say about itself.

use crate::store::load::Mode;
use crate::value::Format;

/// Choices for [`Net::import`](crate::Net::import). An ordinary file needs none.
///
/// Each method has the name of the `import` flag that a refusal suggests.
///
/// ```
/// use kdb_runtime::ImportOptions;
///
/// let options = ImportOptions::new().replace(true).rename("Qty", "count").fill("note", "");
/// ```
#[derive(Clone, Debug)]
pub struct ImportOptions {
    pub(super) mode: Mode,
    pub(super) format: Option<Format>,
    pub(super) encoding: Option<String>,
    pub(super) delimiter: Option<char>,
    pub(super) thousands: Option<char>,
    pub(super) skip: u64,
    pub(super) no_header: bool,
    pub(super) no_quotes: bool,
    pub(super) no_formula_guard: bool,
    pub(super) trim: bool,
    pub(super) ignore_unknown: bool,
    pub(super) renames: Vec<(String, String)>,
    pub(super) fills: Vec<(String, String)>,
    pub(super) max_row_bytes: usize,
}

impl ImportOptions {
    pub(crate) const MOST_ROW_BYTES: usize = 64 << 20;

    /// Adds to the table's rows, and finds the format, the encoding and the header in the file.
    pub fn new() -> Self {
        Self {
            mode: Mode::default(),
            format: None,
            encoding: None,
            delimiter: None,
            thousands: None,
            skip: 0,
            no_header: false,
            no_quotes: false,
            no_formula_guard: false,
            trim: false,
            ignore_unknown: false,
            renames: Vec::new(),
            fills: Vec::new(),
            max_row_bytes: Self::MOST_ROW_BYTES,
        }
    }

    /// Removes the table's rows first, in the same transaction.
    pub fn replace(self, replaces: bool) -> Self {
        Self { mode: Mode { replaces, ..self.mode }, ..self }
    }

    /// Creates the table if the specification has it and the locality does not.
    pub fn create(self, creates: bool) -> Self {
        Self { mode: Mode { creates, ..self.mode }, ..self }
    }

    /// Without this, text that starts with `[` or `{` is JSON.
    pub fn format(self, format: Format) -> Self {
        Self { format: Some(format), ..self }
    }

    /// The encoding of a file with no byte order mark, such as `windows-1250` or `shift_jis`.
    pub fn encoding(self, label: impl Into<String>) -> Self {
        Self { encoding: Some(label.into()), ..self }
    }

    /// The ASCII character between fields.
    pub fn delimiter(self, delimiter: char) -> Self {
        Self { delimiter: Some(delimiter), ..self }
    }

    /// The character between the thousands of an Int: `.`, `,`, `'`, `_` or a space.
    pub fn thousands(self, separator: char) -> Self {
        Self { thousands: Some(separator), ..self }
    }

    /// Leaves out the first lines of the file.
    pub fn skip(self, lines: u64) -> Self {
        Self { skip: lines, ..self }
    }

    /// Reads the first line as a row, with its fields in the table's order.
    pub fn no_header(self, no_header: bool) -> Self {
        Self { no_header, ..self }
    }

    /// Reads `"` as an ordinary character.
    pub fn no_quotes(self, no_quotes: bool) -> Self {
        Self { no_quotes, ..self }
    }

    /// Keeps the `'` before a String that looks like a formula.
    pub fn no_formula_guard(self, no_formula_guard: bool) -> Self {
        Self { no_formula_guard, ..self }
    }

    /// Removes the spaces around each String that is not in quotes.
    pub fn trim(self, trim: bool) -> Self {
        Self { trim, ..self }
    }

    /// Leaves out the file's columns that the table does not have.
    pub fn ignore_unknown(self, ignore_unknown: bool) -> Self {
        Self { ignore_unknown, ..self }
    }

    /// Reads the file's column `name` as the table's `column`.
    pub fn rename(mut self, name: impl Into<String>, column: impl Into<String>) -> Self {
        self.renames.push((name.into(), column.into()));
        self
    }

    /// Gives `column` a value wherever the file has none. An empty String is a value.
    pub fn fill(mut self, column: impl Into<String>, value: impl Into<String>) -> Self {
        self.fills.push((column.into(), value.into()));
        self
    }

    /// Refuses a longer row, so that an unclosed quote cannot fill the memory. The default is 64 MiB.
    pub fn max_row_bytes(self, max_row_bytes: usize) -> Self {
        Self { max_row_bytes, ..self }
    }
}

impl Default for ImportOptions {
    fn default() -> Self {
        Self::new()
    }
}

/// Choices for [`Net::export`](crate::Net::export).
#[derive(Clone, Debug, Default)]
pub struct ExportOptions {
    pub(super) format: Format,
    pub(super) no_formula_guard: bool,
    pub(super) bom: bool,
}

impl ExportOptions {
    /// CSV in UTF-8, with a `'` before each String that a spreadsheet would run as a formula.
    pub fn new() -> Self {
        Self::default()
    }

    /// Writes another format than CSV.
    pub fn format(self, format: Format) -> Self {
        Self { format, ..self }
    }

    /// Writes Strings that look like formulas as they are.
    pub fn no_formula_guard(self, no_formula_guard: bool) -> Self {
        Self { no_formula_guard, ..self }
    }

    /// Starts with a byte order mark, which Excel needs to read UTF-8.
    pub fn bom(self, bom: bool) -> Self {
        Self { bom, ..self }
    }
}

/// How the options travel to the node that hosts a locality. The public type promises no such form.
#[cfg(feature = "nats")]
#[derive(serde::Serialize, serde::Deserialize)]
#[serde(remote = "ImportOptions")]
pub(crate) struct SentImportOptions {
    mode: Mode,
    format: Option<Format>,
    encoding: Option<String>,
    delimiter: Option<char>,
    thousands: Option<char>,
    skip: u64,
    no_header: bool,
    no_quotes: bool,
    no_formula_guard: bool,
    trim: bool,
    ignore_unknown: bool,
    renames: Vec<(String, String)>,
    fills: Vec<(String, String)>,
    max_row_bytes: usize,
}

/// Reads a character as a flag or a URL gives it.
#[cfg(feature = "program")]
pub(crate) fn character(text: &str) -> Result<char, &'static str> {
    match text {
        "tab" | r"\t" => Ok('\t'),
        "space" => Ok(' '),
        _ => text.parse().map_err(|_| "give one character, `tab` or `space`"),
    }
}
