//! Writes a stream of rows as a table, CSV or JSON.

use clap::ValueEnum;

use super::output::{Output, cell, grid};
use crate::error::Result;
use crate::value::{Type, Value};

/// A table is drawn in pages, so that a long result needs no more memory than one of them.
const PAGE_ROWS: usize = 1000;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum Format {
    Table,
    Csv,
    Json,
}

pub(super) struct RowWriter<'w> {
    output: &'w Output,
    format: Format,
    columns: Vec<(&'w str, Type)>,
    page: Vec<Vec<String>>,
    written: usize,
}

impl<'w> RowWriter<'w> {
    pub fn start(output: &'w Output, format: Format, columns: Vec<(&'w str, Type)>) -> Result<Self> {
        match format {
            Format::Csv if !columns.is_empty() => {
                output.write(columns.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(",") + "\n")?;
            }
            Format::Json => output.write("[")?,
            Format::Table | Format::Csv => {}
        }
        Ok(Self { output, format, columns, page: Vec::new(), written: 0 })
    }

    pub fn row(&mut self, values: &[Value]) -> Result<()> {
        self.written += 1;
        match self.format {
            Format::Table => {
                self.page.push(values.iter().map(cell).collect());
                if self.page.len() == PAGE_ROWS { self.draw_page() } else { Ok(()) }
            }
            Format::Csv => {
                self.output.write(values.iter().map(csv_field).collect::<Vec<_>>().join(",") + "\n")
            }
            Format::Json => {
                let members = self
                    .columns
                    .iter()
                    .zip(values)
                    .map(|((name, _), value)| format!("\"{name}\": {}", value.to_json()));
                let comma = if self.written == 1 { "" } else { "," };
                self.output.write(format!("{comma}\n  {{{}}}", members.collect::<Vec<_>>().join(", ")))
            }
        }
    }

    /// Shows the rows so far, because no more are coming for now.
    pub fn pause(&mut self) -> Result<()> {
        if self.page.is_empty() {
            self.output.flush()
        } else {
            self.draw_page().and_then(|()| self.output.flush())
        }
    }

    pub fn finish(mut self) -> Result<()> {
        match self.format {
            Format::Table if !self.page.is_empty() || self.written == 0 && !self.columns.is_empty() => {
                self.draw_page()
            }
            Format::Json => self.output.write(if self.written == 0 { "]\n" } else { "\n]\n" }),
            Format::Table | Format::Csv => Ok(()),
        }
    }

    fn draw_page(&mut self) -> Result<()> {
        let mut table = grid(self.columns.iter().copied());
        table.add_rows(self.page.drain(..));
        self.output.write(format!("{table}\n"))
    }
}

fn csv_field(value: &Value) -> String {
    let text = match value {
        // A spreadsheet would run these as formulas.
        Value::String(text)
            if text.trim_start_matches('\'').starts_with(['=', '+', '-', '@', '\t', '\r']) =>
        {
            format!("'{text}")
        }
        Value::Mset(_) => value.to_json(),
        _ => value.to_string(),
    };
    if text.is_empty() || text.contains([',', ';', '\t', '"', '\n', '\r']) {
        format!("\"{}\"", text.replace('"', "\"\""))
    } else {
        text
    }
}
