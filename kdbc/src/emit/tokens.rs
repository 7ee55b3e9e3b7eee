//! Small pieces of Rust: types, tuples and literals.

use proc_macro2::{Ident, Literal, Span, TokenStream};
use quote::quote;

use crate::types::{Base, Type};

/// The widest tuple for which the runtime and the standard library implement their traits.
const WIDEST_TUPLE: usize = 12;

pub(super) fn base_type(base: Base) -> TokenStream {
    match base {
        Base::Int => quote!(i64),
        Base::String => quote!(String),
        Base::Id => quote!(Id),
        Base::Loc => quote!(Loc),
    }
}

pub(super) fn rust_type(ty: Type) -> TokenStream {
    match ty {
        Type::One(base) => base_type(base),
        Type::Mset(base) => {
            let element = base_type(base);
            quote!(Mset<#element>)
        }
    }
}

/// The runtime's description of a type.
pub(super) fn type_value(ty: Type) -> TokenStream {
    let (Type::One(base) | Type::Mset(base)) = ty;
    let base = Ident::new(base.name(), Span::call_site());
    if let Type::One(_) = ty { quote!(Type::One(Base::#base)) } else { quote!(Type::Mset(Base::#base)) }
}

pub(super) fn row_type(columns: impl IntoIterator<Item = Type>) -> TokenStream {
    tuple(columns.into_iter().map(rust_type))
}

/// A tuple of values, types or patterns, nested if it is wide.
pub(super) fn tuple(fields: impl IntoIterator<Item = TokenStream>) -> TokenStream {
    let fields: Vec<_> = fields.into_iter().collect();
    match &fields[..] {
        [only] => quote!((#only,)),
        _ if fields.len() <= WIDEST_TUPLE => quote!((#(#fields),*)),
        _ => tuple(fields.chunks(WIDEST_TUPLE).map(|chunk| tuple(chunk.to_vec())).collect::<Vec<_>>()),
    }
}

pub(super) fn int(number: i64) -> Literal {
    // Where nothing else gives the type, rustc takes `i32`.
    if i32::try_from(number).is_ok() {
        Literal::i64_unsuffixed(number)
    } else {
        Literal::i64_suffixed(number)
    }
}

pub(super) fn index(number: usize) -> Literal {
    Literal::usize_unsuffixed(number)
}

/// A string literal, raw if that spares the reader escapes and is safe.
pub(super) fn text(text: &str) -> Literal {
    let is_plain = |character: char| matches!(character, ' '..='~' | '\n') || character.is_alphanumeric();
    let reads_better_raw = text.contains(['"', '\n']) && !text.contains("\"#") && text.chars().all(is_plain);
    reads_better_raw
        .then(|| format!("r#\"{text}\"#").parse().ok())
        .flatten()
        .unwrap_or_else(|| Literal::string(text))
}

/// A statement on one line, or with a line for each clause if it is long.
pub(super) fn sql(statement: &str) -> Literal {
    const ONE_LINE: usize = 72;
    text(&statement.replace('\n', if statement.len() <= ONE_LINE { " " } else { "\n                " }))
}

/// Doc comments for `text`, which may have several lines.
pub(super) fn doc(text: &str) -> TokenStream {
    // rustc refuses a comment that could reorder the text around it.
    let is_safe = |character: &char| {
        !character.is_control() && !matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    let lines = text.lines().map(|line| format!(" {}", line.chars().filter(is_safe).collect::<String>()));
    quote!(#(#[doc = #lines])*)
}
