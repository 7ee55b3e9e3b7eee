//! A file as a window of UTF-8 that moves through it.
//!
//! Without a byte order mark, the encoding stays open while the bytes are ASCII,
//! and the first piece that is not decides. A file that then contradicts the
//! decision is refused, so no character is ever replaced or misread in silence.

use std::fmt::Display;
use std::io::Read;

use encoding_rs::{Decoder, DecoderResult, Encoding, WINDOWS_1252};

use super::encoding::{self, first_utf8_sequence, unmarked_utf16};
use super::record::Place;
use crate::error::{Error, Result};
use crate::formats::ReadOptions;

/// How much is read at a time. The first piece is also where the header is looked for.
const PIECE_BYTES: usize = 256 << 10;

/// What opens and closes a block of code in Markdown.
pub(super) const FENCE: &str = "```";

/// The first bytes of files that people mistake for text, and what to do with each.
const NOT_TEXT: [(&[u8], &str); 5] = [
    (
        b"\xD0\xCF\x11\xE0",
        "this is an old `.xls` workbook, or one with a password; save it as `.xlsx` with none, or as CSV",
    ),
    (b"\x1F\x8B", "this file is compressed; pipe it through `gunzip -c`, and import `-`"),
    (b"SQLite format 3\0", "this is a SQLite database; `adopt` it, or export its table as CSV"),
    (b"\xFF\xFE\0\0", "this file is UTF-32; save it as UTF-8"),
    (b"\0\0\xFE\xFF", "this file is UTF-32; save it as UTF-8"),
];

pub(super) struct Text<'s> {
    source: Box<dyn Read + 's>,
    /// `None` while every byte has been ASCII.
    decoder: Option<Decoder>,
    /// Whether the encoding was chosen from the text itself.
    is_guessed: bool,
    window: String,
    /// Where the unread part of the window starts.
    start: usize,
    /// The place of that part.
    here: Place,
    is_complete: bool,
    max_row_bytes: usize,
}

impl<'s> Text<'s> {
    pub fn open(source: Box<dyn Read + 's>, options: &ReadOptions) -> Result<Self> {
        let named = options.encoding.as_deref().map(encoding::named).transpose()?;
        let mut text = Self {
            source,
            decoder: None,
            is_guessed: false,
            window: String::new(),
            start: 0,
            here: Place::of_line(1),
            is_complete: false,
            max_row_bytes: options.max_row_bytes,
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

    pub fn here(&self) -> Place {
        self.here
    }

    pub fn advance(&mut self, bytes: usize) {
        self.here = self.place(bytes);
        self.start += bytes;
    }

    /// Passes over a row that is one whole line.
    #[inline]
    pub fn end_line(&mut self, bytes: usize) -> Result<()> {
        self.check_row(bytes)?;
        self.here = Place::of_line(self.here.line + 1);
        self.start += bytes;
        Ok(())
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
        self.extend(held.min(self.max_row_bytes - held).max(PIECE_BYTES))
    }

    /// Makes [`Self::rest`] long enough to find the layout of the file in.
    pub fn look_ahead(&mut self) -> Result<()> {
        let is_enough = self.is_complete || self.rest().len() >= PIECE_BYTES / 2;
        if is_enough { Ok(()) } else { self.extend(PIECE_BYTES) }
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

    /// Passes over a closing fence, and says what follows it.
    pub fn close_fence(&mut self) -> Result<Option<String>> {
        self.skip_lines(1)?;
        let note = format!("the text after the Markdown fence was left out, from line {}", self.here.line);
        Ok(self.first_visible()?.map(|_| note))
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

    /// The place that is `offset` bytes into [`Self::rest`].
    pub fn place(&self, offset: usize) -> Place {
        let end = (0..=offset).rev().find(|end| self.rest().is_char_boundary(*end));
        self.here.after(&self.rest()[..end.unwrap_or(0)])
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
        if bytes <= self.max_row_bytes {
            return Ok(());
        }
        let max = self.max_row_bytes;
        Err(self.refuse(
            0,
            format_args!(
                "this row is longer than the limit of {max} bytes; \
                 look for a quote that is never closed, or raise `--max-row-bytes`"
            ),
        ))
    }

    fn extend(&mut self, bytes: usize) -> Result<()> {
        self.window.drain(..std::mem::take(&mut self.start));
        let bytes = self.read(bytes)?;
        self.decode(&bytes)
    }

    fn read(&mut self, wanted: usize) -> Result<Vec<u8>> {
        const REST_OF_A_CHARACTER: usize = 3;
        let mut bytes = Vec::with_capacity(wanted + REST_OF_A_CHARACTER);
        let mut read = |bytes: &mut Vec<u8>, wanted: usize| {
            let got = self.source.by_ref().take(wanted as u64).read_to_end(bytes);
            got.map(|got| got < wanted).map_err(unreadable)
        };
        // The character that decides the encoding must not be cut in two.
        self.is_complete = read(&mut bytes, wanted)?
            || bytes.last().is_some_and(|last| !last.is_ascii()) && read(&mut bytes, REST_OF_A_CHARACTER)?;
        Ok(bytes)
    }

    fn decode(&mut self, bytes: &[u8]) -> Result<()> {
        const ADVICE: &str = "save the file in one encoding, or name it with `--encoding`";
        if self.decoder.is_none() && !bytes.is_ascii() {
            self.decoder = Some(self.guess(bytes)?.new_decoder_without_bom_handling());
            self.is_guessed = true;
        } else if let Some(at) = self.is_guessed_1252().then(|| first_utf8_sequence(bytes)).flatten() {
            let problem = format!("this character is UTF-8, but earlier ones are not; {ADVICE}");
            return Err(self.refuse_after(&bytes[..at], problem));
        }
        let Some(decoder) = &mut self.decoder else {
            self.window.push_str(str::from_utf8(bytes).expect("it is ASCII"));
            return Ok(());
        };
        self.window.reserve(decoder.max_utf8_buffer_length_without_replacement(bytes.len()).unwrap_or(0));
        let name = decoder.encoding().name();
        match decoder.decode_to_string_without_replacement(bytes, &mut self.window, self.is_complete) {
            (DecoderResult::InputEmpty, _) => Ok(()),
            _ => Err(self.refuse_after(&[], format_args!("this character is not {name}; {ADVICE}"))),
        }
    }

    fn guess(&mut self, bytes: &[u8]) -> Result<&'static Encoding> {
        encoding::guess(bytes, self.is_complete).map_err(|likely| {
            let problem = format!(
                "the file is not UTF-8, and its encoding is in doubt; \
                 add `--encoding {}`, which is likely, or `--encoding windows-1252`",
                likely.name().to_ascii_lowercase()
            );
            self.refuse_after(&bytes[..Encoding::ascii_valid_up_to(bytes)], problem)
        })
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

pub(crate) fn empty() -> Error {
    Error::refused("the file is empty; one with no rows still has its header, or `[]` in JSON")
}

pub(super) fn unreadable(error: std::io::Error) -> Error {
    Error::refused(format!("cannot read it: {error}"))
}
