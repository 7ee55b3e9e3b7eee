//! Shows diagnostics, on the terminal and as JSON.

use std::io::Write as _;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use serde_json::Value;

use crate::diagnostic::{Diagnostic, Label, Severity, count};
use crate::source::Source;
use crate::span::Span;

/// More than this helps nobody on a terminal. `--json` has them all.
const MAX_SHOWN: usize = 100;

/// Writes diagnostics to standard error, in colour if that is a terminal.
pub fn show(source: &Source, diagnostics: &[Diagnostic]) {
    let errors = diagnostics.iter().filter(|diagnostic| diagnostic.is_error()).count();
    let mut text = String::new();
    for diagnostic in diagnostics.iter().take(MAX_SHOWN) {
        text += &render(source, diagnostic, &Renderer::styled());
        text += "\n\n";
    }
    to_standard_error(&text);
    let hidden = match diagnostics.len().saturating_sub(MAX_SHOWN) {
        0 => String::new(),
        more => format!("; `kdbc check --json` lists the {more} not shown"),
    };
    if errors > 0 {
        error(&format!("`{}` has {}{hidden}", source.name(), count(errors, "error")));
    }
}

/// Writes an error that has no place in a specification.
pub fn error(message: &str) {
    let style = anstream::stderr().current_choice() != anstream::ColorChoice::Never;
    let label = if style { "\x1b[1;91merror\x1b[0m" } else { "error" };
    to_standard_error(&format!("{label}: {message}\n"));
}

/// Tells the user what is going on.
pub fn note(message: &str) {
    to_standard_error(&format!("{message}\n"));
}

fn to_standard_error(text: &str) {
    // There is nowhere left to report a failure to write here.
    _ = anstream::stderr().write_all(text.as_bytes());
}

/// One diagnostic as the terminal shows it, without colour.
pub fn plain(source: &Source, diagnostic: &Diagnostic) -> String {
    render(source, diagnostic, &Renderer::plain())
}

fn render(source: &Source, diagnostic: &Diagnostic, renderer: &Renderer) -> String {
    let level = match diagnostic.severity {
        Severity::Error => Level::ERROR,
        Severity::Warning => Level::WARNING,
    };
    let mut labels = vec![(AnnotationKind::Primary, &diagnostic.primary)];
    labels.extend(diagnostic.secondary.iter().map(|label| (AnnotationKind::Context, label)));
    let mut group = Group::with_title(level.primary_title(&diagnostic.message).id(diagnostic.code.as_str()));
    let is_in_one_file = |(_, left): &(_, &Label), (_, right): &(_, &Label)| {
        source.file_at(left.span) == source.file_at(right.span)
    };
    for labels in labels.chunk_by(is_in_one_file).filter(|_| !source.text().is_empty()) {
        // The renderer reads all the text that it is given, so it gets only the lines it needs.
        let lines = || labels.iter().map(|(_, label)| source.lines_around(label.span));
        let start = lines().map(Span::start).min().unwrap_or(0);
        let shown = Span::new(start, lines().map(Span::end).max().unwrap_or(0));
        let annotations = labels.iter().map(|(kind, label)| {
            kind.span(label.span.start() - start..label.span.end() - start).label(label.text.as_str())
        });
        let snippet =
            Snippet::source(source.slice(shown)).line_start(source.line(shown)).path(source.name_at(shown));
        group = group.element(snippet.annotations(annotations));
    }
    if let Some(help) = &diagnostic.help {
        group = group.element(Level::HELP.message(help));
    }
    renderer.render(&[group])
}

/// The diagnostics as a JSON array, one on each line.
pub fn json(source: &Source, diagnostics: &[Diagnostic]) -> String {
    // Counting on from the last diagnostic keeps many errors on one long line linear.
    let mut last = (0, source.position(Span::default()));
    let entries = diagnostics.iter().map(|diagnostic| {
        let span = diagnostic.primary.span;
        let (offset, mut position) = last;
        if (source.lines_around(span).start()..=span.start()).contains(&offset) {
            position.column += source.text()[offset..span.start()].chars().count();
        } else {
            position = source.position(span);
        }
        last = (span.start(), position);
        format!(
            "\n  {{\"severity\": \"{}\", \"code\": \"{}\", \"message\": {}, \"file\": {}, \"line\": {}, \"column\": {}, \"help\": {}}}",
            diagnostic.severity.as_str(),
            diagnostic.code.as_str(),
            Value::from(diagnostic.message.as_str()),
            Value::from(source.name_at(span)),
            position.line,
            position.column,
            Value::from(diagnostic.help.as_deref()),
        )
    });
    let entries = entries.collect::<Vec<_>>().join(",");
    format!("[{entries}{}]\n", if entries.is_empty() { "" } else { "\n" })
}
