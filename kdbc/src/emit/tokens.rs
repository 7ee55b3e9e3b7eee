//! Small pieces of Rust: types, tuples and literals.

use proc_macro2::{Ident, Literal, Span, TokenStream};
use quote::quote;

use crate::types::{Base, Type};

/// The widest tuple for which the runtime and the standard library implement their traits.
const MAX_TUPLE_WIDTH: usize = 12;

/// It stands as a type, and as a path in an expression.
pub(super) fn base_type(base: Base) -> TokenStream {
    let name = Ident::new(base.description().rust, Span::call_site());
    places(base).map_or(quote!(#name), |places| quote!(#name::<#places>))
}

fn places(base: Base) -> Option<Literal> {
    base.places().filter(|_| base.is_decimal()).map(Literal::u8_unsuffixed)
}

pub(super) fn rust_type(ty: Type) -> TokenStream {
    let base = base_type(ty.base());
    match ty {
        Type::One(_) => base,
        Type::Optional(_) => quote!(Option<#base>),
        Type::Mset(_) => quote!(Mset<#base>),
    }
}

/// The runtime's description of a type.
pub(super) fn type_value(ty: Type) -> TokenStream {
    let name = Ident::new(ty.base().description().name, Span::call_site());
    let base = places(ty.base()).map_or(quote!(Base::#name), |places| quote!(Base::#name(#places)));
    match ty {
        Type::One(_) => quote!(Type::One(#base)),
        Type::Optional(_) => quote!(Type::Optional(#base)),
        Type::Mset(_) => quote!(Type::Mset(#base)),
    }
}

pub(super) fn row_type(columns: impl IntoIterator<Item = Type>) -> TokenStream {
    tuple(columns.into_iter().map(rust_type))
}

/// A tuple of values, types or patterns, nested if it is wide.
pub(super) fn tuple(fields: impl IntoIterator<Item = TokenStream>) -> TokenStream {
    let fields: Vec<_> = fields.into_iter().collect();
    match &fields[..] {
        [only] => quote!((#only,)),
        _ if fields.len() <= MAX_TUPLE_WIDTH => quote!((#(#fields),*)),
        _ => tuple(fields.chunks(MAX_TUPLE_WIDTH).map(|chunk| tuple(chunk.to_vec())).collect::<Vec<_>>()),
    }
}

pub(super) fn optional(value: Option<TokenStream>) -> TokenStream {
    value.map_or(quote!(None), |value| quote!(Some(#value)))
}

pub(super) fn int(number: i64) -> TokenStream {
    // Where nothing else gives the type, rustc takes `i32`.
    let literal = if i32::try_from(number).is_ok() {
        Literal::i64_unsuffixed(number)
    } else {
        Literal::i64_suffixed(number)
    };
    quote!(#literal)
}

pub(super) fn positions(positions: &[usize]) -> TokenStream {
    let positions = positions.iter().copied().map(index);
    quote!(&[#(#positions),*])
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
    let between_clauses = if statement.len() <= ONE_LINE { " " } else { "\n                " };
    let (mut laid_out, mut quote) = (String::new(), None);
    for character in statement.chars() {
        match (character, quote) {
            ('\n', None) => laid_out.push_str(between_clauses),
            // Raw, a name's next line could pass for the start of an item.
            ('\n', Some(_)) => return Literal::string(statement),
            _ => laid_out.push(character),
        }
        if matches!(character, '"' | '\'') && quote.is_none_or(|open| open == character) {
            quote = quote.xor(Some(character));
        }
    }
    text(&laid_out)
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
