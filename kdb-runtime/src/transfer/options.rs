//! The public options of an import and an export.

use crate::formats::ReadOptions;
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
#[derive(Clone, Debug, Default)]
pub struct ImportOptions {
    pub(crate) mode: Mode,
    pub(crate) reading: ReadOptions,
}

impl ImportOptions {
    /// Adds to the table's rows, and finds the format, the encoding and the header in the file.
    pub fn new() -> Self {
        Self::default()
    }

    /// Removes the table's rows first, in the same transaction.
    pub fn replace(self, replaces: bool) -> Self {
        Self { mode: Mode { replaces, ..self.mode }, ..self }
    }

    /// Creates the table if the specification has it and the locality does not.
    pub fn create(self, creates: bool) -> Self {
        Self { mode: Mode { creates, ..self.mode }, ..self }
    }

    /// Changes the stored row that has a row's key, in the columns that the file gives. Other rows are added.
    pub fn upsert(self, upserts: bool) -> Self {
        Self { mode: Mode { upserts, ..self.mode }, ..self }
    }

    /// The sheet of an `.xlsx` workbook. Without this, it is the first whose header fits the table.
    pub fn sheet(self, name: impl Into<String>) -> Self {
        self.with(|reading| reading.sheet = Some(name.into()))
    }

    /// Without this, text that starts with `[` or `{` is JSON. A workbook is always known by its first bytes.
    pub fn format(self, format: Format) -> Self {
        self.with(|reading| reading.format = Some(format))
    }

    /// The encoding of a file with no byte order mark, such as `windows-1250` or `shift_jis`.
    pub fn encoding(self, label: impl Into<String>) -> Self {
        self.with(|reading| reading.encoding = Some(label.into()))
    }

    /// The ASCII character between fields.
    pub fn delimiter(self, delimiter: char) -> Self {
        self.with(|reading| reading.delimiter = Some(delimiter))
    }

    /// The character between the thousands of a number: `.`, `,`, `'`, `_` or a space.
    pub fn thousands(self, separator: char) -> Self {
        self.with(|reading| reading.notation.thousands = Some(separator))
    }

    /// Reads `1,234` as a fraction, and `1.234` as a whole number.
    pub fn decimal_comma(self, decimal_comma: bool) -> Self {
        self.with(|reading| reading.notation.decimal_comma = decimal_comma)
    }

    /// How dates are written: as for `strftime`, like `DD/MM/YYYY`, or `excel` for a spreadsheet's day numbers.
    pub fn date_format(self, format: impl Into<String>) -> Self {
        self.with(|reading| reading.notation.date_format = Some(format.into()))
    }

    /// Adds a text that means a missing value, in a column of any type.
    pub fn null(self, text: impl Into<String>) -> Self {
        self.with(|reading| reading.notation.nulls.push(text.into()))
    }

    /// Leaves out the first rows under the header, such as a row of units.
    pub fn skip_rows(self, rows: u64) -> Self {
        self.with(|reading| reading.skip_rows = Some(rows))
    }

    /// Leaves out the last rows. With 0, a row of totals is kept.
    pub fn skip_last(self, rows: usize) -> Self {
        self.with(|reading| reading.skip_last = Some(rows))
    }

    /// Stores a JSON object, array, `true` or `false` in a String column as its text.
    pub fn json_text(self, json_text: bool) -> Self {
        self.with(|reading| reading.json_text = json_text)
    }

    /// Leaves out the first lines of the file.
    pub fn skip(self, lines: u64) -> Self {
        self.with(|reading| reading.skip = lines)
    }

    /// Reads the first line as a row, with its fields in the table's order.
    pub fn no_header(self, no_header: bool) -> Self {
        self.with(|reading| reading.no_header = no_header)
    }

    /// Reads `"` as an ordinary character.
    pub fn no_quotes(self, no_quotes: bool) -> Self {
        self.with(|reading| reading.no_quotes = no_quotes)
    }

    /// Keeps the `'` before a String that looks like a formula.
    pub fn no_formula_guard(self, no_formula_guard: bool) -> Self {
        self.with(|reading| reading.no_formula_guard = no_formula_guard)
    }

    /// Removes the spaces around each String that is not in quotes.
    pub fn trim(self, trim: bool) -> Self {
        self.with(|reading| reading.trim = trim)
    }

    /// Leaves out the file's columns that the table does not have.
    pub fn ignore_unknown(self, ignore_unknown: bool) -> Self {
        self.with(|reading| reading.ignore_unknown = ignore_unknown)
    }

    /// Reads the file's column `name` as the table's `column`.
    pub fn rename(self, name: impl Into<String>, column: impl Into<String>) -> Self {
        self.with(|reading| reading.renames.push((name.into(), column.into())))
    }

    /// Gives `column` a value wherever the file has none. An empty String is a value.
    pub fn fill(self, column: impl Into<String>, value: impl Into<String>) -> Self {
        self.with(|reading| reading.fills.push((column.into(), value.into())))
    }

    /// Refuses a longer row, so that an unclosed quote cannot fill the memory. The default is 64 MiB.
    pub fn max_row_bytes(self, max_row_bytes: usize) -> Self {
        self.with(|reading| reading.max_row_bytes = max_row_bytes)
    }

    fn with(mut self, change: impl FnOnce(&mut ReadOptions)) -> Self {
        change(&mut self.reading);
        self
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
