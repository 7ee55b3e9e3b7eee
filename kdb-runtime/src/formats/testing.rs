//! Tables, flags and workbooks for tests, written briefly.

use std::io::{Cursor, Write as _};

use clap::Parser;
use zip::write::SimpleFileOptions;

use super::table::{self, Destination};
use super::{ReadFlags, ReadOptions};
use crate::error::Result;
use crate::spec::Schema;
use crate::value::{Entry, Stored, Type, Value};

#[derive(Parser)]
pub struct Flags {
    #[command(flatten)]
    pub reading: ReadFlags,
    #[arg(long)]
    fill: Vec<String>,
    #[arg(long)]
    ignore_unknown: bool,
}

impl Flags {
    pub fn of(flags: &str) -> Self {
        Self::parse_from(std::iter::once("import").chain(flags.split_whitespace()))
    }
}

pub fn options(flags: &str) -> ReadOptions {
    let Flags { reading, fill, ignore_unknown } = Flags::of(flags);
    let fills =
        fill.iter().filter_map(|fill| fill.split_once('=')).map(|(name, value)| (name.into(), value.into()));
    ReadOptions { fills: fills.collect(), ignore_unknown, ..reading.options("file".as_ref()) }
}

/// The rows of a file for the table `T(columns)`, each with `|` between its values, and the notes.
pub fn read(columns: &str, mut file: &[u8], options: &ReadOptions) -> Result<(Vec<String>, Vec<String>)> {
    let columns = columns.split(", ").filter_map(|column| column.split_once(": "));
    let columns = columns.map(|(name, ty)| (name.to_owned(), Type::parse(ty).unwrap()));
    let schema = Schema::plain("T".to_owned(), columns.collect());
    let mut rows = Vec::new();
    let shown = |(entry, (_, ty)): (&Entry<'_>, &(String, Type))| {
        let stored = Stored::from(entry.datum().unwrap().clone());
        Value::from_column((&stored).into(), *ty).unwrap().to_string()
    };
    let notes = table::read(&mut file, options, Destination::dry_run(&schema, true), &mut |row| {
        rows.push(Vec::from_iter(row.iter().zip(&schema.columns).map(shown)).join("|"));
        Ok(())
    })?;
    Ok((rows, notes))
}

#[derive(Clone, Copy)]
pub enum Cell<'c> {
    Empty,
    Text(&'c str),
    Number(f64),
    /// A count of days.
    Date(f64),
    /// Its result.
    Formula(&'c str),
    /// The XML between a cell's place and its end tag.
    Raw(&'c str),
}

#[derive(Default)]
pub struct Workbook {
    /// Each name, with the XML of its rows.
    pub sheets: Vec<(String, String)>,
    pub starts_in_1904: bool,
}

impl Workbook {
    pub fn sheet(mut self, name: &str, rows: &[&[Cell<'_>]]) -> Self {
        let mut xml = String::new();
        for (row, cells) in (1..).zip(rows) {
            xml += &format!("<row r=\"{row}\">");
            for (column, cell) in ('A'..).zip(*cells) {
                let content = match cell {
                    Cell::Empty => continue,
                    Cell::Text(text) => {
                        format!("t=\"inlineStr\"><is><t xml:space=\"preserve\">{text}</t></is>")
                    }
                    Cell::Number(number) => format!("><v>{number}</v>"),
                    Cell::Date(days) => format!("s=\"1\"><v>{days}</v>"),
                    Cell::Formula(result) => format!("><f>A1</f><v>{result}</v>"),
                    Cell::Raw(xml) => (*xml).to_owned(),
                };
                xml += &format!("<c r=\"{column}{row}\" {content}</c>");
            }
            xml += "</row>";
        }
        self.sheets.push((name.to_owned(), xml));
        self
    }

    pub fn bytes(&self) -> Vec<u8> {
        const TYPES: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
        let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
        let mut add = |name: &str, root: &str, attributes: &str, xml: &str| {
            archive.start_file(name, SimpleFileOptions::default()).unwrap();
            write!(archive, "<{root}{attributes}>{xml}</{root}>").unwrap();
        };
        let link = |id: &str, kind: &str, target: &str| {
            format!("<Relationship Id=\"{id}\" Type=\"{TYPES}/{kind}\" Target=\"{target}\"/>")
        };
        let (mut sheets, mut links) = (String::new(), String::new());
        for (number, (name, _)) in self.sheets.iter().enumerate() {
            sheets += &format!("<sheet name=\"{name}\" r:id=\"s{number}\"/>");
            links += &link(&format!("s{number}"), "worksheet", &format!("worksheets/{number}.xml"));
        }
        let book = format!("<workbookPr date1904=\"{}\"/><sheets>{sheets}</sheets>", self.starts_in_1904);
        let styles = "<cellXfs><xf numFmtId=\"0\"/><xf numFmtId=\"22\"/></cellXfs>";
        add("_rels/.rels", "Relationships", "", &link("w", "officeDocument", "xl/workbook.xml"));
        add("xl/_rels/workbook.xml.rels", "Relationships", "", &links);
        add("xl/workbook.xml", "workbook", &format!(" xmlns:r=\"{TYPES}\""), &book);
        add("xl/styles.xml", "styleSheet", "", styles);
        for (number, (_, rows)) in self.sheets.iter().enumerate() {
            let data = format!("<sheetData>{rows}</sheetData>");
            add(&format!("xl/worksheets/{number}.xml"), "worksheet", "", &data);
        }
        archive.finish().unwrap().into_inner()
    }
}
