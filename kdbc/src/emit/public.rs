//! The Rust types that the functions and rows of `klaim_db!` show, each by its absolute path.

use proc_macro2::{Ident, TokenStream};
use quote::quote;

use super::tokens;
use crate::types::{Base, Type};

fn base_type(base: Base) -> TokenStream {
    base.description().public.parse().expect("the description holds a path")
}

fn shaped(ty: Type, base: TokenStream) -> TokenStream {
    match ty {
        Type::One(_) => base,
        Type::Optional(_) => quote!(::std::option::Option<#base>),
        Type::Mset(_) => quote!(::kdb_runtime::Mset<#base>),
    }
}

/// The type of a row's field.
pub(super) fn field_type(ty: Type) -> TokenStream {
    shaped(ty, base_type(ty.base()))
}

/// The type that generated code holds the value in.
pub(super) fn internal_type(ty: Type) -> TokenStream {
    let own = tokens::base_type(ty.base());
    let base = match ty.base() {
        Base::Int | Base::Bool | Base::String | Base::Id | Base::Loc => base_type(ty.base()),
        Base::Decimal(_) | Base::Real | Base::Date | Base::Time | Base::Bytes => {
            quote!(::kdb_runtime::generated::#own)
        }
    };
    shaped(ty, base)
}

/// The type in which a function takes a parameter, and its value as a field would hold it.
pub(super) fn accept(parameter: &Ident, ty: Type) -> (TokenStream, TokenStream) {
    let owned = base_type(ty.base());
    let borrowed = match ty.base() {
        Base::Int | Base::Bool | Base::Decimal(_) | Base::Real | Base::Date | Base::Time => None,
        Base::String | Base::Id | Base::Loc => Some(quote!(str)),
        Base::Bytes => Some(quote!([u8])),
    };
    let multiset = |element: TokenStream| quote!(::kdb_runtime::Mset::__unsorted(#parameter.iter().map(|_element| #element).collect()));
    match (ty, borrowed) {
        (Type::One(_) | Type::Optional(_), None) => (field_type(ty), quote!(#parameter)),
        (Type::One(Base::Id | Base::Loc), _) => (
            quote!(impl ::std::convert::Into<#owned>),
            quote!(::std::convert::Into::<#owned>::into(#parameter)),
        ),
        (Type::One(_), Some(borrowed)) => (quote!(&#borrowed), quote!(<#owned>::from(#parameter))),
        // With `impl Into`, a `None` would have no type.
        (Type::Optional(_), Some(borrowed)) => {
            (quote!(::std::option::Option<&#borrowed>), quote!(#parameter.map(<#owned>::from)))
        }
        (Type::Mset(_), None) => (quote!(&[#owned]), multiset(quote!(*_element))),
        (Type::Mset(_), Some(borrowed)) => (
            quote!(&[impl ::std::convert::AsRef<#borrowed>]),
            multiset(quote!(<#owned>::from(_element.as_ref()))),
        ),
    }
}
