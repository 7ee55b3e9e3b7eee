//! The Klaim-DB compiler, as a library whose only I/O is to read included files.
//!
//! Each stage uses only those before it:
//!
//! | Stage | From | To |
//! |---|---|---|
//! | [`syntax`] | text | tree |
//! | [`resolve`] | tree | resolved tree |
//! | [`check`] | resolved tree | typed tree |
//! | [`plan`] | typed tree | functions, SQL and indexes |
//! | [`emit`] | plan | Rust |
//! | [`semantics`] | resolved tree | outcomes |
//!
//! The stable interface is the `kdbc` command. These modules serve it, the
//! macro and the tests, and change with them.

#![doc(hidden)]

pub mod builtins;
pub mod check;
#[cfg(feature = "cli")]
pub mod cli;
pub mod diagnostic;
pub mod emit;
pub mod limits;
pub mod plan;
pub mod resolve;
pub mod semantics;
pub mod source;
pub mod span;
pub mod syntax;
pub mod types;

use diagnostic::Diagnostic;
use source::Source;

/// What the front end made of a specification.
pub struct Analysis {
    /// Present if there is no error before type checking.
    pub resolved: Option<resolve::tree::Spec>,
    /// Present if there is no error at all.
    pub typed: Option<check::tree::Spec>,
    /// In source order.
    pub diagnostics: Vec<Diagnostic>,
}

/// Parses, resolves and checks a specification.
pub fn analyse(source: &Source) -> Analysis {
    let has_error = |diagnostics: &[Diagnostic]| diagnostics.iter().any(Diagnostic::is_error);
    limits::with_deep_stack(|| {
        let mut diagnostics = Vec::new();
        let resolved =
            syntax::parse(source, &mut diagnostics).map(|tree| resolve::resolve(&tree, &mut diagnostics));
        let is_resolved = !has_error(&diagnostics);
        let typed = resolved.as_ref().and_then(|resolved| check::check(resolved, &mut diagnostics));
        debug_assert!(typed.is_some() || has_error(&diagnostics), "a refusal must say why");
        let resolved = resolved.filter(|_| is_resolved);
        if let Some(resolved) = resolved.as_ref().filter(|_| !has_error(&diagnostics)) {
            diagnostics.extend(semantics::broken_rules(resolved));
        }
        let typed = typed.filter(|_| !has_error(&diagnostics));
        if let (Some(resolved), Some(_)) = (&resolved, &typed) {
            resolve::passes::warnings::warn(resolved, &mut diagnostics);
        }
        diagnostics.sort_by_key(|diagnostic| diagnostic.primary.span.start());
        diagnostics.dedup();
        Analysis { resolved, typed, diagnostics }
    })
}
