//! The state that every part of name resolution shares.

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::scope::Scope;
use super::tree::{ExternId, Names, ProcedureId, Schema, TableId, VariableId};
use crate::diagnostic::{Code, Diagnostic};
use crate::span::Span;
use crate::syntax::tree::{Place, Word};

/// Ordered, so that hints do not depend on hashing.
pub(super) type ByName<'s, T> = IndexMap<&'s str, T, FxBuildHasher>;

pub(super) struct Resolver<'s, 'd> {
    pub names: Names,
    pub tables: ByName<'s, TableId>,
    /// With whether the name is defined twice, so that a call could mean either.
    pub procedures: ByName<'s, (ProcedureId, bool)>,
    pub externs: ByName<'s, ExternId>,
    /// The tables that have a declaration.
    pub declared: Vec<TableId>,
    /// The variables that hold rows. The columns of a `select` have no types here.
    pub table_variables: FxHashMap<VariableId, Schema>,
    pub scope: Scope<'s>,
    pub usage: Usage,
    pub context: Context<'s>,
    /// Text with a syntax error may have given the schema that seems to be missing.
    pub schemas_are_incomplete: bool,
    pub diagnostics: &'d mut Vec<Diagnostic>,
}

/// What an expression is for, which decides whether it may depend on more than its variables.
#[derive(Clone, Copy, PartialEq)]
pub enum Usage {
    Plain,
    /// A `let`, an inserted tuple or a default.
    NewValue,
    /// The template or the predicate of a `take` or a `read` that waits.
    Awaited,
    Check,
}

#[derive(Clone, Copy, Default)]
pub struct Context<'s> {
    /// The procedure whose text this is.
    pub procedure: Option<ProcedureId>,
    /// The innermost `eval`.
    pub eval: Option<Span>,
    /// Whether an `atomic` block is around this process, in its own text.
    pub is_atomic: bool,
    /// The place of the innermost block, if it has one.
    pub block_place: Option<Place<'s>>,
}

impl Context<'_> {
    pub fn procedure(id: ProcedureId) -> Self {
        Self { procedure: Some(id), ..Self::default() }
    }
}

impl Resolver<'_, '_> {
    pub fn report(&mut self, diagnostic: Diagnostic) {
        self.diagnostics.push(diagnostic);
    }
}

pub(super) fn duplicate(what: &str, again: Word<'_>, first: Span) -> Diagnostic {
    Diagnostic::error(Code::Duplicate, format!("the {what} `{}` is given twice", again.text))
        .primary(again.span, "again here")
        .secondary(first, "first here")
        .help("remove or rename one of them")
}

pub(super) fn case_clash(what: &str, again: Word<'_>, first: &str, first_span: Span) -> Diagnostic {
    Diagnostic::error(
        Code::CaseClash,
        format!("the {what} `{first}` and `{}` differ only in letter case", again.text),
    )
    .primary(again.span, "the second spelling")
    .secondary(first_span, "the first spelling")
    .help("these become SQL and file names, which ignore case; rename one of them")
}
