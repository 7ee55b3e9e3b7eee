//! A file as a window of UTF-8 that moves through it.
//!
//! Without a byte order mark, the encoding stays open while the bytes are ASCII,
//! and the first piece that is not decides. A file that then contradicts the
//! decision is refused, so no character is ever replaced or misread in silence.

use std::fmt::Display;
use std::io::Read;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::ImportOptions;
use crate::error::{Error, Result};
use crate::value::quoted;

/// How much is read at a time. The first piece is also where the header is looked for.
const PIECE_BYTES: usize = 256 << 10;

/// The first bytes of files that people mistake for text, and what to do with each.
const NOT_TEXT: [(&[u8], &str); 6] = [
    (b"PK\x03\x04", "this is a workbook or a ZIP archive; save the sheet as CSV"),
    (b"\xD0\xCF\x11\xE0", "this is an Excel workbook; save the sheet as CSV"),
    (b"\x1F\x8B", "this file is compressed; pipe it through `gunzip -c`, and import `-`"),
    (b"SQLite format 3\0", "this is a SQLite database; export its table as CSV"),
    (b"\xFF\xFE\0\0", "this file is UTF-32; save it as UTF-8"),
    (b"\0\0\xFE\xFF", "this file is UTF-32; save it as UTF-8"),
];

pub(super) struct Text<'s> {
    source: &'s mut dyn Read,
    /// `None` while every byte has been ASCII.
    decoder: Option<Decoder>,
    /// Whether the encoding was chosen from the text itself.
    is_guessed: bool,
    window: String,
    /// Where the unread part of the window starts.
    start: usize,
    /// The place of the window's first byte.
    origin: Place,
    is_complete: bool,
    most_row_bytes: usize,
}

/// Counts lines and characters from 1. A line ends in LF, CR or CR LF.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub line: u64,
    pub column: usize,
    is_after_cr: bool,
}

impl Place {
    fn after(self, text: &str) -> Self {
        let bytes = text.as_bytes();
        let (Some(first), Some(last)) = (bytes.first(), bytes.last()) else { return self };
        let ends_line = |before: u8, byte: u8| (byte == b'\r') | (byte == b'\n') & (before != b'\r');
        let ends = usize::from(ends_line(if self.is_after_cr { b'\r' } else { 0 }, *first))
            + bytes.iter().zip(&bytes[1..]).filter(|(before, byte)| ends_line(**before, **byte)).count();
        let (column, tail) =
            text.rsplit_once(['\r', '\n']).map_or((self.column, text), |(_, tail)| (1, tail));
        Self {
            line: self.line + ends as u64,
            column: column + tail.chars().count(),
            is_after_cr: *last == b'\r',
        }
    }
}

impl<'s> Text<'s> {
    pub fn open(source: &'s mut dyn Read, options: &ImportOptions) -> Result<Self> {
        let named = options.encoding.as_deref().map(encoding_named).transpose()?;
        let mut text = Self {
            source,
            decoder: None,
            is_guessed: false,
            window: String::new(),
            start: 0,
            origin: Place { line: 1, column: 1, is_after_cr: false },
            is_complete: false,
            most_row_bytes: options.max_row_bytes,
        };
        let bytes = text.read(PIECE_BYTES)?;
        if let Some((_, advice)) = NOT_TEXT.iter().find(|(mark, _)| bytes.starts_with(mark)) {
            return Err(Error::refused(*advice));
        }
        let marked = Encoding::for_bom(&bytes);
        let encoding = marked.map(|(encoding, _)| encoding).or(named).or_else(|| unmarked_utf16(&bytes));
        text.decoder = encoding.map(Encoding::new_decoder_without_bom_handling);
        text.decode(&bytes[marked.map_or(0, |(_, length)| length)..])?;
        Ok(text)
    }

    /// The unread text, as far as it has been decoded.
    pub fn rest(&self) -> &str {
        &self.window[self.start..]
    }

    /// Whether [`Self::rest`] reaches the end of the file.
    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    pub fn advance(&mut self, bytes: usize) {
        self.start += bytes;
    }

    /// Passes over a row.
    pub fn end_row(&mut self, bytes: usize) -> Result<()> {
        self.check_row(bytes).map(|()| self.advance(bytes))
    }

    /// Lengthens [`Self::rest`], which holds less than one row.
    pub fn extend_row(&mut self) -> Result<()> {
        let held = self.rest().len();
        self.check_row(held)?;
        // Doubling keeps the work on a long row linear, though each try starts over.
        self.extend(held.min(self.most_row_bytes - held).max(PIECE_BYTES))
    }

    /// Makes [`Self::rest`] long enough to find the layout of the file in.
    pub fn look_ahead(&mut self) -> Result<()> {
        if self.rest().len() < PIECE_BYTES / 2 && !self.is_complete {
            self.extend(PIECE_BYTES)
        } else {
            Ok(())
        }
    }

    pub fn skip_lines(&mut self, lines: u64) -> Result<()> {
        let mut left = lines;
        while left > 0 && !(self.is_complete && self.rest().is_empty()) {
            match first_line(self.rest()) {
                // The LF of a CR LF may be in the next piece.
                line if line.len() == self.rest().len() && !self.is_complete => self.extend_row()?,
                line => {
                    self.advance(line.len());
                    left -= 1;
                }
            }
        }
        Ok(())
    }

    /// The first character that is not white space.
    pub fn first_visible(&mut self) -> Result<Option<char>> {
        loop {
            match self.rest().trim_start().chars().next() {
                None if !self.is_complete => self.extend_row()?,
                first => return Ok(first),
            }
        }
    }

    /// The place that is `offset` bytes into [`Self::rest`]. It counts from the window's start, so it is slow.
    pub fn place(&self, offset: usize) -> Place {
        let end = (0..=self.start + offset).rev().find(|end| self.window.is_char_boundary(*end));
        self.origin.after(&self.window[..end.unwrap_or(0)])
    }

    pub fn refuse(&self, offset: usize, problem: impl Display) -> Error {
        let Place { line, column, .. } = self.place(offset);
        Error::refused(format!("line {line}, column {column}: {problem}"))
    }

    pub fn note(&self) -> Option<String> {
        self.is_guessed_1252().then(|| {
            "the file is not UTF-8, and was read as Windows-1252; `--encoding` names another".to_owned()
        })
    }

    fn is_guessed_1252(&self) -> bool {
        self.is_guessed && self.decoder.as_ref().is_some_and(|decoder| decoder.encoding() == WINDOWS_1252)
    }

    fn check_row(&self, bytes: usize) -> Result<()> {
        if bytes <= self.most_row_bytes {
            return Ok(());
        }
        let most = self.most_row_bytes;
        Err(self.refuse(
            0,
            format_args!(
                "this row is longer than the limit of {most} bytes; \
                 look for a quote that is never closed, or raise `--max-row-bytes`"
            ),
        ))
    }

    fn extend(&mut self, bytes: usize) -> Result<()> {
        self.origin = self.place(0);
        self.window.drain(..std::mem::take(&mut self.start));
        let bytes = self.read(bytes)?;
        self.decode(&bytes)
    }

    fn read(&mut self, wanted: usize) -> Result<Vec<u8>> {
        const REST_OF_A_CHARACTER: usize = 3;
        let mut bytes = Vec::with_capacity(wanted + REST_OF_A_CHARACTER);
        let mut read = |bytes: &mut Vec<u8>, wanted: usize| {
            let got = self.source.take(wanted as u64).read_to_end(bytes);
            got.map(|got| got < wanted).map_err(|error| Error::refused(format!("cannot read it: {error}")))
        };
        // The character that decides the encoding must not be cut in two.
        self.is_complete = read(&mut bytes, wanted)?
            || bytes.last().is_some_and(|last| !last.is_ascii()) && read(&mut bytes, REST_OF_A_CHARACTER)?;
        Ok(bytes)
    }

    fn decode(&mut self, bytes: &[u8]) -> Result<()> {
        if self.decoder.is_none() && !bytes.is_ascii() {
            self.decoder = Some(self.guess(bytes)?.new_decoder_without_bom_handling());
            self.is_guessed = true;
        } else if let Some(at) = self.is_guessed_1252().then(|| first_utf8_sequence(bytes)).flatten() {
            let problem = "this character is UTF-8, but earlier ones are not; \
                           save the file in one encoding, or name it with `--encoding`";
            return Err(self.refuse_after(&bytes[..at], problem));
        }
        let Some(decoder) = &mut self.decoder else {
            self.window.push_str(&String::from_utf8_lossy(bytes));
            return Ok(());
        };
        self.window.reserve(decoder.max_utf8_buffer_length_without_replacement(bytes.len()).unwrap_or(0));
        let name = decoder.encoding().name();
        match decoder.decode_to_string_without_replacement(bytes, &mut self.window, self.is_complete) {
            (DecoderResult::InputEmpty, _) => Ok(()),
            _ => Err(self.refuse_after(
                &[],
                format_args!(
                    "this character is not {name}; save the file in one encoding, or name it with `--encoding`"
                ),
            )),
        }
    }

    /// Chooses the encoding of a file from its first piece that is not ASCII.
    fn guess(&mut self, bytes: &[u8]) -> Result<&'static Encoding> {
        if first_utf8_sequence(bytes).is_some() {
            return Ok(UTF_8);
        }
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(bytes, self.is_complete);
        // The domain of a Western European country makes Windows-1252 the one to beat.
        let likely = detector.guess(Some(b"fr"), Utf8Detection::Deny);
        let read_as = |encoding: &'static Encoding| encoding.decode_without_bom_handling(bytes).0;
        if read_as(likely) == read_as(WINDOWS_1252) {
            return Ok(WINDOWS_1252);
        }
        let problem = format!(
            "the file is not UTF-8, and its encoding is in doubt; \
             add `--encoding {}`, which is likely, or `--encoding windows-1252`",
            likely.name().to_ascii_lowercase()
        );
        Err(self.refuse_after(&bytes[..Encoding::ascii_valid_up_to(bytes)], problem))
    }

    /// Refuses what follows the window and `bytes`.
    fn refuse_after(&mut self, bytes: &[u8], problem: impl Display) -> Error {
        self.window.push_str(&WINDOWS_1252.decode_without_bom_handling(bytes).0);
        self.refuse(self.rest().len(), problem)
    }
}

/// The first line with its line end.
pub(super) fn first_line(text: &str) -> &str {
    let end = text.find(['\r', '\n']).map(|at| at + 1 + usize::from(text[at..].starts_with("\r\n")));
    &text[..end.unwrap_or(text.len())]
}

pub(super) fn empty() -> Error {
    Error::refused("the file is empty; one with no rows still has its header, or `[]` in JSON")
}

fn encoding_named(label: &str) -> Result<&'static Encoding> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        Error::refused(format!(
            "{} is not an encoding; some are utf-8, utf-16le, windows-1252, macintosh and shift_jis",
            quoted(label)
        ))
    })
}

/// Where the first character of several bytes is. Other encodings rarely have one by chance.
fn first_utf8_sequence(bytes: &[u8]) -> Option<usize> {
    let mut start = 0;
    bytes.utf8_chunks().find_map(|chunk| {
        let found = chunk.valid().find(|character: char| !character.is_ascii()).map(|at| start + at);
        start += chunk.valid().len() + chunk.invalid().len();
        found
    })
}

/// UTF-16 shows in the first line as a zero in every other byte, or, if that line is in another script, in its line end.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let mut lines = bytes.split(|byte| matches!(byte, b'\r' | b'\n'));
    // A plain header settles it, whatever NULs the rows hold.
    if lines.clone().next().is_some_and(|first| !first.is_empty() && first.is_ascii() && !first.contains(&0))
    {
        return None;
    }
    let line = lines.find(|line| line.len() > 1)?;
    let sample = &bytes[..bytes.len().min(line.len() + 4)];
    let zeros = |first: usize| sample.iter().skip(first).step_by(2).filter(|byte| **byte == 0).count();
    let is_mostly_zero = |first: usize| line.contains(&0) && zeros(first) * 4 > sample.len();
    let has_wide_line_end = |zero: usize| {
        let is_line_end = |unit: &[u8]| unit[zero] == 0 && matches!(unit[1 - zero], b'\r' | b'\n');
        std::str::from_utf8(line).is_err() && bytes.chunks_exact(2).take(line.len() + 1024).any(is_line_end)
    };
    let orders = [(1, UTF_16LE), (0, UTF_16BE)];
    let found = orders.iter().find(|(zero, _)| is_mostly_zero(*zero));
    found.or_else(|| orders.iter().find(|(zero, _)| has_wide_line_end(*zero))).map(|(_, encoding)| *encoding)
}
