//! One flat pass before the parser: comments, strings and brackets.
//!
//! It refuses deep nesting before any recursion starts, and blanks comments
//! byte for byte, so the parser's offsets are the source's.

use rustc_hash::FxHashMap;

use crate::diagnostic::{Code, Diagnostic};
use crate::limits;
use crate::source::Source;
use crate::span::Span;

pub struct Scanned {
    /// The source with spaces in place of comments.
    pub code: String,
    /// `///` text, by the offset of the token that follows it.
    pub docs: FxHashMap<usize, String>,
    pub brackets_match: bool,
}

impl Scanned {
    fn new() -> Self {
        Self { code: String::new(), docs: FxHashMap::default(), brackets_match: true }
    }
}

pub fn scan(text: &str) -> Result<Scanned, Box<Diagnostic>> {
    let mut scanned = Scanned::new();
    scan_rest(text, &mut scanned).map(|()| scanned)
}

/// Each file by itself, so that a string or a comment cannot run into the next.
pub fn scan_files(source: &Source) -> Result<Scanned, Box<Diagnostic>> {
    let mut scanned = Scanned::new();
    source.files().try_for_each(|file| scan_rest(&source.text()[..file.end()], &mut scanned))?;
    Ok(scanned)
}

/// Goes on in `text` from where `scanned` ends.
fn scan_rest(text: &str, scanned: &mut Scanned) -> Result<(), Box<Diagnostic>> {
    let start = scanned.code.len();
    scanned.code.reserve(text.len() - start);
    let mut doc_lines = Vec::new();
    let mut closers = Vec::new();
    let mut at = start;
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        if let Some(length) = comment_length(rest, at)? {
            let doc = rest[..length].strip_prefix("///").filter(|doc| !doc.starts_with('/'));
            doc_lines.extend(doc.map(|doc| doc.strip_prefix(' ').unwrap_or(doc).trim_end()));
            scanned.code.extend(std::iter::repeat_n(' ', length));
            at += length;
            continue;
        }
        if !first.is_whitespace() && !doc_lines.is_empty() {
            scanned.docs.insert(at, std::mem::take(&mut doc_lines).join("\n"));
        }
        let mut length = first.len_utf8();
        match first {
            '"' => length = string_length(rest).ok_or_else(|| unclosed_string(text, start, at))?,
            '(' => closers.push(')'),
            '{' => closers.push('}'),
            '[' => closers.push(']'),
            ')' | '}' | ']' => scanned.brackets_match &= closers.pop() == Some(first),
            _ => {}
        }
        if closers.len() > limits::NESTING {
            return Err(Box::new(too_deep(Span::new(at, at + 1))));
        }
        scanned.code.push_str(&rest[..length]);
        at += length;
    }
    scanned.brackets_match &= closers.is_empty();
    Ok(())
}

pub fn too_deep(span: Span) -> Diagnostic {
    Diagnostic::error(Code::Limit, format!("nesting is deeper than the limit of {} levels", limits::NESTING))
        .primary(span, "one level too many")
        .help("move the inner part into a procedure")
}

/// The innermost bracket that is open at the end of `code`, which holds no comments.
pub fn open_bracket(code: &str) -> Option<Span> {
    let mut open = Vec::new();
    let mut at = 0;
    while let Some(byte) = code.as_bytes().get(at) {
        match byte {
            b'"' => at += string_length(&code[at..])? - 1,
            b'(' | b'{' | b'[' => open.push(Span::new(at, at + 1)),
            b')' | b'}' | b']' => _ = open.pop(),
            _ => {}
        }
        at += 1;
    }
    open.pop()
}

/// Well-formed `text` without its layout: one space for each run of spaces and comments outside strings.
pub fn on_one_line(text: &str) -> String {
    let (mut line, mut rest) = (String::new(), text);
    while let Some(first) = rest.chars().next() {
        let comment = comment_length(rest, 0).ok().flatten();
        let string = (first == '"').then(|| string_length(rest)).flatten();
        let (token, after) = rest.split_at(comment.or(string).unwrap_or(first.len_utf8()));
        if comment.is_none() && !first.is_whitespace() {
            line.push_str(token);
        } else if !line.ends_with(' ') {
            line.push(' ');
        }
        rest = after;
    }
    line.trim().to_owned()
}

/// The length of the string literal that starts `text`, if it is closed.
pub fn string_length(text: &str) -> Option<usize> {
    let mut at = 1;
    loop {
        match text.as_bytes().get(at)? {
            b'"' => return Some(at + 1),
            b'\\' => at += 2,
            _ => at += 1,
        }
    }
}

/// Block comments nest, as in Rust, so that the macro reads them alike.
fn comment_length(rest: &str, offset: usize) -> Result<Option<usize>, Box<Diagnostic>> {
    if rest.starts_with("//") {
        return Ok(Some(rest.find('\n').unwrap_or(rest.len())));
    }
    if !rest.starts_with("/*") {
        return Ok(None);
    }
    let (mut depth, mut at) = (1, 2);
    while let Some(pair) = rest.as_bytes().get(at..at + 2) {
        match pair {
            b"/*" => (depth, at) = (depth + 1, at + 2),
            b"*/" if depth == 1 => return Ok(Some(at + 2)),
            b"*/" => (depth, at) = (depth - 1, at + 2),
            _ => at += 1,
        }
    }
    let problem = Diagnostic::error(Code::Syntax, "this comment is never closed")
        .primary(Span::new(offset, offset + 2), "it starts here")
        .help("end it with `*/`; comments nest, so each `/*` inside it needs one too");
    Err(Box::new(problem))
}

/// A missing quote pairs the later ones wrongly, so the first string that runs
/// past its line is a likelier culprit than the last quote of the file.
fn unclosed_string(text: &str, mut at: usize, last_quote: usize) -> Box<Diagnostic> {
    while at < last_quote {
        let rest = &text[at..];
        let length = match rest.chars().next() {
            Some('"') => string_length(rest),
            first => comment_length(rest, at).ok().flatten().or(first.map(char::len_utf8)),
        };
        match length {
            Some(length) if !(rest.starts_with('"') && rest[..length].contains('\n')) => at += length,
            _ => break,
        }
    }
    let problem = Diagnostic::error(Code::Syntax, "this string is never closed")
        .primary(Span::new(at, at + 1), "it starts here")
        .help(r#"end it with `"`, and write a quote inside it as `\"`"#);
    Box::new(problem)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_line_drops_the_layout_and_keeps_strings_whole() {
        let long = "x".repeat(200);
        let text = format!("check({{!s}},  // why\n\ts /* a /* b */ */ != \"a  // \\\" {long}\") ");
        assert_eq!(on_one_line(&text), format!("check({{!s}}, s != \"a  // \\\" {long}\")"));
    }
}
