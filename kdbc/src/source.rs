//! The text of a specification, and places in it.

use rustc_hash::FxHashMap;

use crate::diagnostic::{Code, Diagnostic};
use crate::limits;
use crate::span::Span;

/// A line and a column, both counted from 1. Columns count characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub line: usize,
    pub column: usize,
}

/// A specification's text, with `\n` for every line end. The files that it includes follow its own text.
#[derive(Clone, Debug)]
pub struct Source {
    text: String,
    line_starts: Vec<usize>,
    /// What messages call each file, and its part of the text.
    files: Vec<(String, Span)>,
    /// By the span of the path in each `include`.
    inclusions: FxHashMap<Span, Inclusion>,
}

/// What an `include` leads to.
#[derive(Clone, Debug)]
pub enum Inclusion {
    File(usize),
    /// An earlier one has the same file.
    Repeated,
    Failed(Box<Diagnostic>),
}

impl Source {
    /// `name` is what messages call the file.
    pub fn new(name: impl Into<String>, text: &str) -> Self {
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        let line_end = if text.contains('\n') { "\r\n" } else { "\r" };
        let text = text.replace(line_end, "\n");
        let after_line_ends = text.match_indices('\n').map(|(at, _)| at + 1);
        let line_starts = std::iter::once(0).chain(after_line_ends).collect();
        let files = vec![(name.into(), Span::new(0, text.len()))];
        Self { text, line_starts, files, inclusions: FxHashMap::default() }
    }

    /// Adds the text of one more file, and gives its number.
    pub(crate) fn append(&mut self, file: &Source) -> usize {
        self.text.push('\n');
        let start = self.text.len();
        self.text.push_str(&file.text);
        self.line_starts.extend(file.line_starts.iter().map(|line| start + line));
        self.files.push((file.name().to_owned(), Span::new(start, self.text.len())));
        self.files.len() - 1
    }

    pub(crate) fn record_inclusion(&mut self, path: Span, inclusion: Inclusion) {
        self.inclusions.insert(path, inclusion);
    }

    pub(crate) fn inclusion(&self, path: Span) -> Option<&Inclusion> {
        self.inclusions.get(&path)
    }

    /// Reads UTF-8 or UTF-16. With a diagnostic, the source holds only enough to show it.
    pub fn decode(name: &str, bytes: &[u8]) -> (Self, Option<Diagnostic>) {
        if bytes.len() > limits::FILE_BYTES {
            return (Self::new(name, ""), Some(too_large()));
        }
        let (text, encoding) = match bytes {
            [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => (utf16(bytes, u16::from_le_bytes), "UTF-16"),
            [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => (utf16(bytes, u16::from_be_bytes), "UTF-16"),
            _ => (utf8(bytes), "UTF-8"),
        };
        match text {
            Ok(text) => (Self::new(name, &text), None),
            Err(readable) => {
                let source = Self::new(name, &format!("{readable}\u{fffd}"));
                let end = source.text.len();
                let problem = Diagnostic::error(Code::Encoding, format!("the file is not valid {encoding}"))
                    .primary(Span::new(end - '\u{fffd}'.len_utf8(), end), "this character cannot be read")
                    .help("save the file as UTF-8");
                (source, Some(problem))
            }
        }
    }

    /// That of the main file.
    pub fn name(&self) -> &str {
        &self.files[0].0
    }

    /// The name of the file that holds `span`.
    pub fn name_at(&self, span: Span) -> &str {
        &self.files[self.file_at(span)].0
    }

    /// The number of the file that holds `span`. That of the main file is 0.
    pub fn file_at(&self, span: Span) -> usize {
        self.files.partition_point(|(_, file)| file.start() <= span.start()) - 1
    }

    /// `offset`, or if that is in an included file, that of the path in the main file that leads there.
    pub fn in_main_file(&self, offset: usize) -> usize {
        let file = self.file_at(Span::new(offset, offset));
        let leads_there =
            |(_, inclusion): &(&Span, &Inclusion)| matches!(inclusion, Inclusion::File(own) if *own == file);
        match self.inclusions.iter().find(leads_there) {
            Some((path, _)) => self.in_main_file(path.start()),
            None => offset,
        }
    }

    pub fn file(&self, number: usize) -> Span {
        self.files[number].1
    }

    pub fn files(&self) -> impl Iterator<Item = Span> {
        self.files.iter().map(|(_, span)| *span)
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn slice(&self, span: Span) -> &str {
        &self.text[span.range()]
    }

    /// The line of its file on which `span` starts.
    pub fn line(&self, span: Span) -> usize {
        self.line_at(span.start()) + 1 - self.line_at(self.file(self.file_at(span)).start())
    }

    pub fn position(&self, span: Span) -> Position {
        let before = &self.text[self.lines_around(span).start()..span.start()];
        Position { line: self.line(span), column: before.chars().count() + 1 }
    }

    /// The whole lines that `span` touches, without the last line end.
    pub fn lines_around(&self, span: Span) -> Span {
        let start = self.line_starts[self.line_at(span.start()) - 1];
        let next = self.line_starts.get(self.line_at(span.end()));
        Span::new(start, next.map_or(self.text.len(), |next| next - 1))
    }

    /// The text of `span` on one line, cut short if it is long.
    pub fn excerpt(&self, span: Span) -> String {
        const MAX_LENGTH: usize = 120;
        let mut excerpt = String::new();
        let mut length = 0;
        for character in self.slice(span).trim_end().chars() {
            let is_space = character.is_whitespace() || character.is_control();
            if is_space && excerpt.ends_with(' ') {
                continue;
            }
            if length == MAX_LENGTH {
                excerpt.push('…');
                break;
            }
            excerpt.push(if is_space { ' ' } else { character });
            length += 1;
        }
        excerpt
    }

    fn line_at(&self, offset: usize) -> usize {
        self.line_starts.partition_point(|&start| start <= offset)
    }
}

pub(crate) fn too_large() -> Diagnostic {
    let mebibytes = limits::FILE_BYTES >> 20;
    Diagnostic::error(Code::Limit, format!("the specification is larger than the limit of {mebibytes} MiB"))
        .help("keep bulk data out of it, and load that with the program's `import` command")
}

/// The text, or as an error the part of it before the first bad byte.
fn utf8(bytes: &[u8]) -> Result<String, String> {
    match std::str::from_utf8(bytes) {
        Ok(text) => Ok(text.to_owned()),
        Err(error) => Err(String::from_utf8_lossy(&bytes[..error.valid_up_to()]).into_owned()),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        match character {
            Ok(character) => text.push(character),
            Err(_) => return Err(text),
        }
    }
    if odd.is_empty() { Ok(text) } else { Err(text) }
}
