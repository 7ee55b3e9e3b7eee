//! Writes a stream of rows as a table, CSV or JSON.

use clap::ValueEnum;

use super::output::{Output, cell, grid};
use crate::error::Result;
use crate::value::{self, Listing, Type, Value};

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
    /// `None` for a table.
    listing: Option<Listing>,
    text: String,
    columns: Vec<(&'w str, Type)>,
    page: Vec<Vec<String>>,
    is_empty: bool,
}

impl<'w> RowWriter<'w> {
    pub fn start(output: &'w Output, format: Format, columns: Vec<(&'w str, Type)>) -> Result<Self> {
        let format = match format {
            Format::Table => None,
            Format::Csv => Some(value::Format::Csv),
            Format::Json => Some(value::Format::Json),
        };
        let mut text = String::new();
        let listing = format
            .map(|format| Listing::start(format, columns.iter().map(|(name, _)| *name), true, &mut text));
        output.write_stored(&text)?;
        Ok(Self { output, listing, text, columns, page: Vec::new(), is_empty: true })
    }

    pub fn row(&mut self, values: &[Value]) -> Result<()> {
        self.is_empty = false;
        let Some(listing) = &mut self.listing else {
            self.page.push(values.iter().map(cell).collect());
            return if self.page.len() == PAGE_ROWS { self.draw_page() } else { Ok(()) };
        };
        self.text.clear();
        listing.row(values, &mut self.text);
        self.output.write_stored(&self.text)
    }

    /// Shows the rows so far, because no more are coming for now.
    pub fn pause(&mut self) -> Result<()> {
        if !self.page.is_empty() {
            self.draw_page()?;
        }
        self.output.flush()
    }

    pub fn finish(mut self) -> Result<()> {
        match self.listing.take() {
            Some(listing) => {
                self.text.clear();
                listing.finish(&mut self.text);
                self.output.write_stored(&self.text)
            }
            None if !self.page.is_empty() || self.is_empty && !self.columns.is_empty() => self.draw_page(),
            None => Ok(()),
        }
    }

    fn draw_page(&mut self) -> Result<()> {
        let mut table = grid(self.columns.iter().copied());
        table.add_rows(self.page.drain(..));
        self.output.write_stored(&format!("{table}\n"))
    }
}
