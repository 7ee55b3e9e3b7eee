//! Reads the sheets of an `.xlsx` workbook as records, one row at a time.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek as _};

use calamine::{DataRef, ExcelDateTime, Reader as _, SheetType, SheetVisible, Xlsx, XlsxCellReader};
use zip::ZipArchive;

use super::reader::{Grid, MAX_SAMPLE_ROWS, Records, Sample, View};
use super::record::{Field, Kind, MAX_FIELDS, Place, Record, Syntax};
use super::text::unreadable;
use crate::error::{Error, Result};
use crate::formats::ReadOptions;
use crate::value::loose::date::Moment;
use crate::value::quoted;

/// The first bytes of a ZIP archive.
pub(super) const SIGNATURE: &[u8] = b"PK\x03\x04";

/// For the file, for all its parts unpacked, and for the text of one sheet's cells.
const MAX_BYTES: u64 = 1 << 30;
/// Sheets unpack to 5 to 30 times their size. Past [`FREE_BYTES`], this many times is no workbook of a user's.
const MAX_RATIO: u64 = 200;
const FREE_BYTES: u64 = 64 << 20;
/// A sheet's own limit.
const MAX_ROWS: u32 = 1 << 20;
const MAX_SAMPLE_BYTES: usize = 256 << 10;

pub(super) struct Workbook<'o> {
    xlsx: Xlsx<BufReader<File>>,
    /// Those that may hold the rows.
    sheets: Vec<String>,
    options: &'o ReadOptions,
}

impl<'o> Workbook<'o> {
    /// An archive's directory is at its end, so the source is first saved to a temporary file.
    pub fn open(source: impl Read, options: &'o ReadOptions) -> Result<Self> {
        let no_room =
            |error| Error::refused(format!("cannot save the workbook to a temporary file: {error}"));
        let mut file = tempfile::tempfile().map_err(no_room)?;
        let packed = io::copy(&mut source.take(MAX_BYTES + 1), &mut file).map_err(unreadable)?;
        check_size(&file, packed)?;
        file.rewind().map_err(unreadable)?;
        let xlsx = Xlsx::new(BufReader::new(file)).map_err(damaged)?;
        let worksheets = || xlsx.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
        let sheets: Vec<_> = match &options.sheet {
            Some(wanted) => {
                let found = worksheets()
                    .find(|sheet| sheet.name.trim().to_lowercase() == wanted.trim().to_lowercase());
                let Some(found) = found else {
                    let names = Vec::from_iter(worksheets().map(|sheet| quoted(&sheet.name))).join(", ");
                    let problem = format!("there is no sheet {}; the workbook has {names}", quoted(wanted));
                    return Err(Error::refused(problem));
                };
                vec![found.name.clone()]
            }
            None => worksheets()
                .filter(|sheet| sheet.visible == SheetVisible::Visible)
                .map(|sheet| sheet.name.clone())
                .collect(),
        };
        if sheets.is_empty() {
            return Err(damaged("it has no sheet of cells"));
        }
        Ok(Self { xlsx, sheets, options })
    }

    fn rows(&mut self, sheet: &str, line: u64) -> Result<Rows<'_>> {
        let starts_in_1904 = self.xlsx.has_1904_epoch();
        let cells = self.xlsx.worksheet_cells_reader(sheet).map_err(damaged)?;
        let line = line.max(self.options.skip.saturating_add(1));
        let max_row_bytes = self.options.max_row_bytes;
        let mut rows = Rows { cells, next: None, line, starts_in_1904, max_row_bytes, bytes: 0 };
        rows.next = rows.filled_cell()?;
        while rows.next.as_ref().is_some_and(|cell| cell.line < line) {
            rows.next = rows.filled_cell()?;
        }
        Ok(rows)
    }
}

/// Goes by the sizes that the archive states, and then makes sure that no part is larger.
fn check_size(file: &File, packed: u64) -> Result<()> {
    let too_large = |limit: String| {
        Err(Error::refused(format!(
            "the workbook unpacks to more than the limit of {limit}; save the sheet as CSV"
        )))
    };
    if packed > MAX_BYTES {
        return too_large("1 GiB".to_owned());
    }
    let mut archive = ZipArchive::new(BufReader::new(file)).map_err(damaged)?;
    let mut unpacked = 0_u64;
    for index in 0..archive.len() {
        unpacked = unpacked.saturating_add(archive.by_index_raw(index).map_err(damaged)?.size());
    }
    if unpacked > MAX_BYTES {
        return too_large("1 GiB".to_owned());
    } else if unpacked > FREE_BYTES.max(packed * MAX_RATIO) {
        return too_large(format!("{MAX_RATIO} times its size"));
    }
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let stated = part.size();
        if io::copy(&mut part.take(stated + 1), &mut io::sink()).map_err(damaged)? > stated {
            return too_large("the size that it states".to_owned());
        }
    }
    Ok(())
}

fn damaged(cause: impl Display) -> Error {
    Error::refused(format!(
        "this is not an `.xlsx` workbook, or it is damaged ({cause}); unpack a ZIP archive first, \
         and save any other workbook as `.xlsx` or CSV"
    ))
}

impl Grid for Workbook<'_> {
    fn samples(&mut self, _: bool) -> Result<Vec<Sample>> {
        let mut samples = Vec::new();
        for sheet in self.sheets.clone() {
            let mut rows = self.rows(&sheet, 1)?;
            let (mut records, mut record) = (Vec::new(), Record::default());
            while let Some(line) = rows.next.as_ref().map(|cell| cell.line)
                && records.len() < MAX_SAMPLE_ROWS
                && (records.len() < 2 || rows.bytes < MAX_SAMPLE_BYTES)
            {
                let gaps = line.saturating_sub(std::mem::replace(&mut rows.line, line));
                rows.read(&mut record)?;
                records.push(Record { gaps_before: gaps, ..std::mem::take(&mut record) });
            }
            samples.push(Sample { view: View::Sheet(sheet), records });
        }
        Ok(samples)
    }

    fn records(&mut self, view: &View, line: u64) -> Result<Box<dyn Records + '_>> {
        Ok(Box::new(self.rows(view.sheet().expect("a workbook's samples are sheets"), line)?))
    }
}

struct Rows<'w> {
    cells: XlsxCellReader<'w, BufReader<File>>,
    /// The first cell that no record has yet.
    next: Option<Cell>,
    /// The number of the next row, from 1.
    line: u64,
    starts_in_1904: bool,
    max_row_bytes: usize,
    /// Of the text of all cells so far. Many cells can share one long text.
    bytes: usize,
}

struct Cell {
    line: u64,
    column: usize,
    kind: Kind,
    text: String,
}

impl Rows<'_> {
    fn filled_cell(&mut self) -> Result<Option<Cell>> {
        while let Some(cell) = self.cells.next_cell_with_formula_metadata().map_err(damaged)? {
            let (kind, text) = match cell.value {
                DataRef::Empty if cell.formula.is_some() => (Kind::Uncomputed, "=".to_owned()),
                DataRef::Empty => continue,
                DataRef::Int(whole) => (Kind::Number, whole.to_string()),
                DataRef::Float(number) => (Kind::Number, number_text(number)),
                DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
                    (Kind::Quoted, text)
                }
                DataRef::SharedString(text) => (Kind::Quoted, text.to_owned()),
                DataRef::Bool(truth) => (Kind::Bare, truth.to_string()),
                DataRef::Error(error) => (Kind::Bare, error.to_string()),
                DataRef::DateTime(serial) => self.date_text(serial),
            };
            let (row, column) = cell.pos;
            self.bytes += text.len();
            if row >= MAX_ROWS || column as usize >= MAX_FIELDS {
                return Err(damaged("a cell is beyond the edge of its sheet"));
            } else if self.bytes as u64 > MAX_BYTES {
                return Err(Error::refused(
                    "the sheet's text is more than the limit of 1 GiB; save it as CSV",
                ));
            } else if !text.is_empty() {
                return Ok(Some(Cell { line: u64::from(row) + 1, column: column as usize, kind, text }));
            }
        }
        Ok(None)
    }

    /// A time of day or a duration has no type of its own, and is text such as `13:05:00`.
    fn date_text(&self, serial: ExcelDateTime) -> (Kind, String) {
        let days = serial.as_f64();
        if days >= 0.0 && (serial.is_duration() || days < 1.0) {
            let milliseconds = (days * 86_400_000.0).round() as u64;
            let (seconds, fraction) = (milliseconds / 1000, milliseconds % 1000);
            let clock = format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
            return (Kind::Bare, if fraction == 0 { clock } else { format!("{clock}.{fraction:03}") });
        }
        let moment = Moment::from_serial(days, self.starts_in_1904).filter(|_| days.is_finite());
        moment.map_or_else(|| (Kind::Number, number_text(days)), |moment| (Kind::Moment, moment.to_text()))
    }
}

/// A whole number that is too large to be exact gets an exponent, so that no Int takes it.
fn number_text(number: f64) -> String {
    const MAX_EXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
    let is_plain = number == 0.0 || (1e-9..=MAX_EXACT).contains(&number.abs());
    if is_plain { (number + 0.0).to_string() } else { format!("{number:e}") }
}

impl Records for Rows<'_> {
    fn read(&mut self, record: &mut Record) -> Result<bool> {
        if self.next.is_none() {
            return Ok(false);
        }
        record.reset(Syntax::Sheet, Place::of_line(self.line));
        while let Some(cell) = self.next.take_if(|cell| cell.line <= self.line) {
            if cell.line < self.line || cell.column < record.fields.len() {
                return Err(damaged("its cells are out of order"));
            }
            record.fields.resize(cell.column, Field::default());
            let value = record.append(&cell.text);
            record.fields.push(Field { value, offset: 0, kind: cell.kind });
            if record.bytes() > self.max_row_bytes {
                let (line, max) = (self.line, self.max_row_bytes);
                return Err(Error::refused(format!(
                    "row {line} is longer than the limit of {max} bytes; raise `--max-row-bytes`"
                )));
            }
            self.next = self.filled_cell()?;
        }
        self.line += 1;
        Ok(true)
    }

    fn notes(&self) -> Vec<String> {
        Vec::new()
    }
}
