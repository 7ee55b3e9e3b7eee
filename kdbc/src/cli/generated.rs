//! Generated code as formatted text.

use std::path::Path;

use proc_macro2::TokenStream;
use quote::quote;

use crate::check::tree::{Extern, Spec};
use crate::emit::{self, Target};
use crate::plan::{self, Optimisation};
use crate::source::Source;

/// The generated module of a specification, formatted.
pub fn net_module(source: &Source, spec: &Spec, without: &[Optimisation]) -> String {
    let file = Path::new(source.name()).file_name().unwrap_or_default().to_string_lossy();
    let extern_path = |function: &Extern| {
        let name = emit::rust_name(&function.name);
        quote!(super::#name)
    };
    let code =
        emit::code(&plan::plan(spec, without), source, &Target { file: &file, extern_path: &extern_path });
    let lints = emit::allowed_lints();
    format_rust(quote! {
        //! The specification as Rust. After each function stand its actions, with their SQL.
        #![allow(#lints)]
        #code
    })
}

pub(super) fn format_rust(tokens: TokenStream) -> String {
    let text = crate::limits::with_deep_stack(|| {
        prettyplease::unparse(&syn::parse2(tokens).expect("generated code is valid Rust"))
    });
    // A token stream has no blank lines. No generated string has a line that starts like an item.
    let mut spaced = String::with_capacity(text.len());
    let mut is_attached = true;
    for line in text.lines() {
        let starts_item = ["///", "fn ", "static ", "pub ", "use ", "mod ", "const FILE"]
            .iter()
            .any(|start| line.starts_with(start));
        if starts_item && !is_attached {
            spaced.push('\n');
        }
        is_attached = line.starts_with("///");
        spaced.push_str(line);
        spaced.push('\n');
    }
    spaced
}
