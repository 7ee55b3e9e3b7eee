//! Errors and warnings: one type behind the terminal, `--json` and the macro.

use crate::span::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Error,
    Warning,
}

impl Severity {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Error => "error",
            Self::Warning => "warning",
        }
    }
}

macro_rules! codes {
    ($($variant:ident => $text:literal,)*) => {
        /// The kind of a diagnostic. Scripts match on its text, so that never changes.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Code {
            $($variant,)*
        }

        impl Code {
            pub const ALL: &[Code] = &[$(Code::$variant,)*];

            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)*
                }
            }
        }
    };
}

codes! {
    Encoding => "encoding",
    Limit => "limit",
    Syntax => "syntax",
    IntegerRange => "integer-range",
    ReservedName => "reserved-name",
    UnknownName => "unknown-name",
    UnknownTable => "unknown-table",
    UnknownColumn => "unknown-column",
    UnknownProcedure => "unknown-procedure",
    UnknownFunction => "unknown-function",
    UnknownType => "unknown-type",
    NameInUse => "name-in-use",
    Duplicate => "duplicate",
    CaseClash => "case-clash",
    SchemaConflict => "schema-conflict",
    NotConstant => "not-constant",
    UnnamedColumns => "unnamed-columns",
    MissingColumn => "missing-column",
    Aggregator => "aggregator",
    Atomic => "atomic",
    Emit => "emit",
    TypeMismatch => "type-mismatch",
    FieldCount => "field-count",
    ArgumentCount => "argument-count",
    UntypedMultiset => "untyped-multiset",
    Include => "include",
    Literal => "literal",
    Rule => "rule",
    BrokenRule => "broken-rule",
    Join => "join",
    Misplaced => "misplaced",
    UnusedProcedure => "unused-procedure",
    ColumnOrder => "column-order",
    WaitsForEver => "waits-for-ever",
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Label {
    pub span: Span,
    pub text: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Diagnostic {
    pub severity: Severity,
    pub code: Code,
    pub message: String,
    /// Where the problem is.
    pub primary: Label,
    /// The other place that explains it: the schema, the earlier binder.
    pub secondary: Option<Label>,
    pub help: Option<String>,
}

impl Diagnostic {
    pub fn error(code: Code, message: impl Into<String>) -> Self {
        Self {
            severity: Severity::Error,
            code,
            message: message.into(),
            primary: Label::default(),
            secondary: None,
            help: None,
        }
    }

    pub fn warning(code: Code, message: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, ..Self::error(code, message) }
    }

    pub fn primary(mut self, span: Span, text: impl Into<String>) -> Self {
        self.primary = Label { span, text: text.into() };
        self
    }

    pub fn secondary(mut self, span: Span, text: impl Into<String>) -> Self {
        self.secondary = Some(Label { span, text: text.into() });
        self
    }

    pub fn help(mut self, text: impl Into<String>) -> Self {
        self.help = Some(text.into());
        self
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }
}

/// "1 column", "2 columns".
pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// "a", "a or b", "a, b or c", with `last` as the last joint.
pub(crate) fn list(items: impl IntoIterator<Item = impl Into<String>>, last: &str) -> String {
    const MAX_ITEMS: usize = 12;
    let mut items: Vec<String> = items.into_iter().take(MAX_ITEMS + 1).map(Into::into).collect();
    if let Some(beyond) = items.get_mut(MAX_ITEMS) {
        *beyond = "more".to_owned();
    }
    match items.split_last() {
        None => String::new(),
        Some((only, [])) => only.clone(),
        Some((end, rest)) => format!("{} {last} {end}", rest.join(", ")),
    }
}

/// A hint that names the candidate nearest to `word`, if one is near enough to be a slip.
/// Of equally near ones, the first wins.
pub(crate) fn did_you_mean<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<String> {
    // Bounded, so that many errors among many names take linear time.
    const MAX_CANDIDATES: usize = 500;
    let lower = word.to_ascii_lowercase();
    let allowed = (word.len() / 3).max(1);
    let (_, nearest) = candidates
        .into_iter()
        .take(MAX_CANDIDATES)
        .filter(|candidate| *candidate != word && candidate.len().abs_diff(word.len()) <= allowed)
        .map(|candidate| (strsim::osa_distance(&lower, &candidate.to_ascii_lowercase()), candidate))
        .filter(|(distance, _)| *distance <= allowed)
        .min_by_key(|(distance, _)| *distance)?;
    Some(format!("did you mean `{nearest}`?"))
}
