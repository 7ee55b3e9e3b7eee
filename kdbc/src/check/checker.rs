//! The state that every part of type checking shares, and how parts with errors combine.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::tree::{Cell, Holds};
use crate::diagnostic::Diagnostic;
use crate::resolve::tree::{self as resolved, VariableId};
use crate::types::Type;

pub(super) struct Checker<'r, 'd> {
    pub names: &'r resolved::Names,
    /// The paper's Γ. Variables are unique, so nothing ever has to leave it.
    pub bindings: Vec<Option<Binding>>,
    /// The variables that are known not to be `none` here, oldest first.
    pub narrowed: IndexSet<VariableId, FxBuildHasher>,
    /// What the current procedure emits.
    pub result: Option<&'r resolved::Schema>,
    /// How many operands the current action has had so far.
    pub operands: usize,
    pub diagnostics: &'d mut Vec<Diagnostic>,
}

#[derive(Clone)]
pub(super) enum Binding {
    Holds(Holds),
    /// A template's variable, while its own action is being checked.
    Cell(Cell, Type),
}

impl Checker<'_, '_> {
    pub fn fail<T>(&mut self, diagnostic: Diagnostic) -> Option<T> {
        self.diagnostics.push(diagnostic);
        None
    }

    pub fn bind(&mut self, variable: VariableId, holds: Option<Holds>) {
        self.bindings[variable.index()] = holds.map(Binding::Holds);
    }
}

/// Like collecting into an `Option`, but goes on after a `None`, to find every error.
pub(super) fn all<T>(parts: impl IntoIterator<Item = Option<T>>) -> Option<Vec<T>> {
    parts.into_iter().collect::<Vec<_>>().into_iter().collect()
}

/// For a part that may be absent: `None` if it is there and has an error.
pub(super) fn transposed<T>(part: Option<Option<T>>) -> Option<Option<T>> {
    part.map_or(Some(None), |typed| typed.map(Some))
}
