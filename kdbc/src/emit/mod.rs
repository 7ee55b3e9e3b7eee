//! Plan to Rust.
//!
//! Invariant: the code compiles without a warning, whatever the user's names are.

pub mod api;
mod description;
mod expr;
mod function;
mod loops;
mod names;
mod public;
mod registry;
mod statement;
mod step;
mod tokens;

use std::cell::RefCell;

use proc_macro2::{Ident, TokenStream};
use quote::quote;

use crate::check::tree::{Extern, Holds, VariableId};
use crate::plan::tree::Plan;
use crate::source::Source;
use crate::span::Span;
use crate::types::Type;
use names::Identifiers;

/// What differs between a program and a `klaim_db!` module.
pub struct Target<'a> {
    /// What reports call the specification.
    pub file: &'a str,
    /// The Rust path of an `extern`, from inside the generated module.
    pub extern_path: &'a dyn Fn(&Extern) -> TokenStream,
}

/// The lints that a specification, through no fault of its own, can set off.
pub fn allowed_lints() -> TokenStream {
    quote!(
        dead_code,
        non_snake_case,
        unreachable_code,
        unused_braces,
        unused_parens,
        unused_variables,
        unused_comparisons,
        clippy::all
    )
}

/// The items of a module that holds the specification's code, and describes it in the static `SPEC`.
pub fn code(plan: &Plan<'_>, source: &Source, target: &Target<'_>) -> TokenStream {
    crate::limits::with_deep_stack(|| Emitter::new(plan, source, target).code())
}

/// The Rust name of a word: itself, as a raw identifier, or with a suffix.
pub fn rust_name(word: &str) -> Ident {
    names::Namer::default().claim(word)
}

struct Emitter<'e> {
    plan: &'e Plan<'e>,
    source: &'e Source,
    target: &'e Target<'e>,
    identifiers: Identifiers,
    /// Hands out the names of statics.
    namer: RefCell<names::Namer>,
    registry: RefCell<registry::Registry>,
}

impl<'e> Emitter<'e> {
    fn new(plan: &'e Plan<'e>, source: &'e Source, target: &'e Target<'e>) -> Self {
        let (identifiers, namer) = Identifiers::of(plan, source);
        Self { plan, source, target, identifiers, namer: RefCell::new(namer), registry: RefCell::default() }
    }

    fn code(&self) -> TokenStream {
        let mut order: Vec<_> = self.plan.functions.iter().zip(&self.identifiers.functions).collect();
        // A function is lowered after its parts, and reads best before them.
        order.reverse();
        order.sort_by_key(|(function, _)| function.span.start());
        let functions: Vec<_> =
            order.into_iter().map(|(function, name)| self.function(function, name)).collect();
        let (file, description) = (self.target.file, self.description());
        quote! {
            use ::kdb_runtime::generated::*;

            const FILE: &str = #file;

            #(#functions)*
            #description
        }
    }

    /// Describes a place in the specification.
    fn site(&self, span: Span) -> TokenStream {
        let (line, text) = (tokens::index(self.source.line(span)), tokens::text(&self.source.excerpt(span)));
        quote!(Site { file: FILE, line: #line, text: #text })
    }

    fn variable(&self, variable: VariableId) -> &Ident {
        &self.identifiers.variables[variable.index()]
    }

    fn type_of(&self, variable: VariableId) -> TokenStream {
        match &self.plan.names[variable].holds {
            Holds::Value(ty) => tokens::rust_type(*ty),
            Holds::Rows(columns) => {
                let row = tokens::row_type(columns.iter().copied());
                quote!(Rows<#row>)
            }
        }
    }

    /// The values that a block or a process captures: the pattern of their tuple, and its type.
    fn captured(&self, variables: &[VariableId], by_reference: bool) -> (TokenStream, TokenStream) {
        let pattern = variables.iter().map(|variable| {
            let mode = (by_reference && !self.is_copy(*variable)).then(|| quote!(ref));
            let name = self.variable(*variable);
            quote!(#mode #name)
        });
        (tokens::tuple(pattern), tokens::tuple(variables.iter().map(|variable| self.type_of(*variable))))
    }

    /// `None` if it holds rows.
    fn value_type(&self, variable: VariableId) -> Option<Type> {
        if let Holds::Value(ty) = self.plan.names[variable].holds { Some(ty) } else { None }
    }

    /// These are passed by value; everything else by reference or by clone.
    fn is_copy(&self, variable: VariableId) -> bool {
        self.value_type(variable).is_some_and(Type::is_copy)
    }
}
