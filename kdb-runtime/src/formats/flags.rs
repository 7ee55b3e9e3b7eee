//! The flags that `import` and `kdbc infer` share.

use std::path::Path;

use clap::{Args, ValueEnum};

use super::{ReadOptions, character};
use crate::value::Format;
use crate::value::loose::Notation;

#[derive(Args)]
pub struct ReadFlags {
    /// The file's format [default: by its name, or else its start]
    #[arg(long, value_enum)]
    format: Option<FormatFlag>,
    /// The sheet of a workbook [default: the first with a header that fits]
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// The encoding of a file with no byte order mark, such as windows-1250
    #[arg(long)]
    encoding: Option<String>,
    /// The character between fields, or `tab`
    #[arg(long, value_name = "CHAR", value_parser = character)]
    delimiter: Option<char>,
    /// Read 1,234 as a fraction, and 1.234 as a whole number
    #[arg(long)]
    decimal_comma: bool,
    /// The character between the thousands of a number, or `space`
    #[arg(long, value_name = "CHAR", value_parser = character)]
    thousands: Option<char>,
    /// How dates are written, such as %d/%m/%Y or MM/DD/YY; `excel` for day numbers
    #[arg(long, value_name = "FORMAT")]
    date_format: Option<String>,
    /// A text that means a missing value, in any column
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    null: Vec<String>,
    /// Leave out the first lines
    #[arg(long, value_name = "LINES", default_value_t = 0, hide_default_value = true)]
    skip: u64,
    /// Leave out the first rows under the header, such as units
    #[arg(long, value_name = "ROWS")]
    skip_rows: Option<u64>,
    /// Leave out the last rows; 0 keeps a row of totals
    #[arg(long, value_name = "ROWS")]
    skip_last: Option<usize>,
    /// Read the first line as a row, with its fields in the table's order
    #[arg(long)]
    no_header: bool,
    /// Remove the spaces around each String that is not in quotes
    #[arg(long)]
    trim: bool,
    /// Read `"` as an ordinary character
    #[arg(long)]
    no_quotes: bool,
    /// Keep the `'` before a String that looks like a formula
    #[arg(long)]
    no_formula_guard: bool,
    /// Store a JSON object, array, true or false in a String column as its text
    #[arg(long)]
    json_text: bool,
    /// Refuse a longer row
    #[arg(long, value_name = "BYTES", default_value_t = ReadOptions::MAX_ROW_BYTES)]
    max_row_bytes: usize,
}

#[derive(Clone, Copy, ValueEnum)]
enum FormatFlag {
    Csv,
    Tsv,
    Json,
    #[value(alias = "ndjson")]
    Jsonl,
    Xlsx,
}

impl FormatFlag {
    fn of(file: &Path) -> Option<Self> {
        Self::from_str(file.extension()?.to_str()?, true).ok()
    }

    /// A workbook is known by its first bytes.
    fn of_text(self) -> Option<Format> {
        match self {
            Self::Csv => Some(Format::Csv),
            Self::Tsv => Some(Format::Tsv),
            Self::Json => Some(Format::Json),
            Self::Jsonl => Some(Format::JsonLines),
            Self::Xlsx => None,
        }
    }
}

impl ReadFlags {
    pub(crate) fn options(&self, file: &Path) -> ReadOptions {
        ReadOptions {
            format: self.format.or_else(|| FormatFlag::of(file)).and_then(FormatFlag::of_text),
            encoding: self.encoding.clone(),
            delimiter: self.delimiter,
            sheet: self.sheet.clone(),
            notation: Notation {
                decimal_comma: self.decimal_comma,
                thousands: self.thousands,
                date_format: self.date_format.clone(),
                nulls: self.null.clone(),
            },
            skip: self.skip,
            skip_rows: self.skip_rows,
            skip_last: self.skip_last,
            no_header: self.no_header,
            no_quotes: self.no_quotes,
            no_formula_guard: self.no_formula_guard,
            json_text: self.json_text,
            trim: self.trim,
            max_row_bytes: self.max_row_bytes,
            ..ReadOptions::default()
        }
    }
}

impl ReadOptions {
    /// The arguments of `import` that give these options for `file`.
    #[cfg(feature = "infer")]
    pub fn arguments(&self, file: &Path) -> Vec<String> {
        let by_name = FormatFlag::of(file).and_then(FormatFlag::of_text);
        let shown = |mark: char| match mark {
            '\t' => "tab".to_owned(),
            ' ' => "space".to_owned(),
            other => other.to_string(),
        };
        let format = self.format.filter(|format| Some(*format) != by_name).map(|format| match format {
            Format::Csv => "csv",
            Format::Tsv => "tsv",
            Format::Json => "json",
            Format::JsonLines => "jsonl",
        });
        let Notation { decimal_comma, thousands, date_format, nulls } = &self.notation;
        let valued = [
            ("format", format.map(str::to_owned)),
            ("sheet", self.sheet.clone()),
            ("encoding", self.encoding.clone()),
            ("delimiter", self.delimiter.map(shown)),
            ("thousands", thousands.map(shown)),
            ("date-format", date_format.clone()),
            ("skip", (self.skip > 0).then(|| self.skip.to_string())),
            ("skip-rows", self.skip_rows.map(|rows| rows.to_string())),
            ("skip-last", self.skip_last.map(|rows| rows.to_string())),
            (
                "max-row-bytes",
                (self.max_row_bytes != Self::MAX_ROW_BYTES).then(|| self.max_row_bytes.to_string()),
            ),
        ];
        let switches = [
            ("decimal-comma", *decimal_comma),
            ("no-header", self.no_header),
            ("no-quotes", self.no_quotes),
            ("no-formula-guard", self.no_formula_guard),
            ("json-text", self.json_text),
            ("trim", self.trim),
            ("ignore-unknown", self.ignore_unknown),
        ];
        let valued = valued.into_iter().chain(nulls.iter().map(|null| ("null", Some(null.clone()))));
        let valued = valued.filter_map(|(name, value)| Some([format!("--{name}"), value?])).flatten();
        valued
            .chain(switches.iter().filter(|(_, is_on)| *is_on).map(|(name, _)| format!("--{name}")))
            .collect()
    }
}
