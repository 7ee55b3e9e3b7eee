//! Reads the files that a specification includes. It is the library's only I/O, which the command and the macro share.

use std::fs::File;
use std::io::{self, Read as _};
use std::path::{Path, PathBuf};

use super::{literal, scan};
use crate::diagnostic::{Code, Diagnostic};
use crate::limits;
use crate::source::{Inclusion, Source};
use crate::span::Span;

/// Reads at most one byte more than a specification may have, which is enough to refuse it.
pub fn read_bounded(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(limits::FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Adds to `source`, whose own file is `path`, all that it includes, and gives those files.
/// The parser reports what could not be read.
pub fn load(source: &mut Source, path: &Path) -> Vec<PathBuf> {
    let mut loader = Loader { source, seen: Vec::from_iter(path.canonicalize()) };
    let own = loader.seen.len();
    limits::with_deep_stack(|| loader.includes_of(0, path));
    loader.seen.split_off(own)
}

struct Loader<'l> {
    source: &'l mut Source,
    seen: Vec<PathBuf>,
}

impl Loader<'_> {
    fn includes_of(&mut self, file: usize, path: &Path) {
        for span in paths_in(self.source, self.source.file(file)) {
            let inclusion = self.include(span, path).unwrap_or_else(Inclusion::Failed);
            self.source.record_inclusion(span, inclusion);
        }
    }

    fn include(&mut self, span: Span, from: &Path) -> Result<Inclusion, Box<Diagnostic>> {
        let written = literal::string(self.source.text(), span)?;
        let name = Path::new(self.source.name_at(span)).with_file_name(&written).display().to_string();
        let refuse = |code, reason: &dyn std::fmt::Display| {
            Box::new(Diagnostic::error(code, format!("cannot include `{name}`: {reason}")).primary(span, ""))
        };
        let unreadable = |error: io::Error| {
            Box::new(
                refuse(Code::Include, &error)
                    .help("the path starts at the folder of the file that has the `include`"),
            )
        };
        let path = from.with_file_name(&written);
        let identity = path.canonicalize().map_err(unreadable)?;
        if self.seen.contains(&identity) {
            return Ok(Inclusion::Repeated);
        }
        if self.source.files().count() > limits::INCLUDED_FILES {
            return Err(refuse(Code::Limit, &format!("the limit is {} files", limits::INCLUDED_FILES)));
        }
        let bytes = read_bounded(&path).map_err(unreadable)?;
        self.seen.push(identity);
        if self.source.text().len() + bytes.len() > limits::FILE_BYTES {
            let reason =
                format!("with it the specification passes the limit of {} MiB", limits::FILE_BYTES >> 20);
            return Err(refuse(Code::Limit, &reason));
        }
        let (text, problem) = Source::decode(&name, &bytes);
        let file = self.source.append(&text);
        if let Some(mut problem) = problem {
            let (start, place) = (self.source.file(file).start(), problem.primary.span);
            problem.primary.span = Span::new(start + place.start(), start + place.end());
            return Err(Box::new(problem));
        }
        self.includes_of(file, &path);
        Ok(Inclusion::File(file))
    }
}

/// The strings that follow the word `include`. Nowhere else can a string follow a name.
fn paths_in(source: &Source, file: Span) -> Vec<Span> {
    let text = source.slice(file);
    let Some(scanned) = text.contains("include").then(|| scan::scan(text).ok()).flatten() else {
        return Vec::new();
    };
    let (code, mut at, mut paths) = (&scanned.code, 0, Vec::new());
    while let Some(quote) = code[at..].find('"').map(|found| at + found) {
        let is_path = code[at..quote].trim_end().ends_with("include");
        at = quote + scan::string_length(&code[quote..]).unwrap_or(1);
        paths.extend(is_path.then(|| Span::new(file.start() + quote, file.start() + at)));
    }
    paths
}
