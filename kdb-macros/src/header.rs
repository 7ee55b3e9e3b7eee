//! The macro's first line: `pub mod shop;` or `pub mod shop = "shop.kdb";`.

use proc_macro2::TokenStream;
use syn::parse::{Parse, ParseStream};
use syn::{Attribute, Ident, LitStr, Token, Visibility};

pub struct Header {
    pub attributes: Vec<Attribute>,
    pub visibility: Visibility,
    pub name: Ident,
    pub specification: Specification,
}

pub enum Specification {
    Inline(TokenStream),
    File(LitStr),
}

impl Parse for Header {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let (attributes, visibility) = (input.call(Attribute::parse_outer)?, input.parse()?);
        if input.parse::<Option<Token![mod]>>()?.is_none() {
            return Err(
                input.error("name the module first, as in `pub mod shop;` or `pub mod shop = \"shop.kdb\";`")
            );
        }
        let name = input.parse()?;
        let path: Option<LitStr> = input.parse::<Option<Token![=]>>()?.map(|_| input.parse()).transpose()?;
        if path.is_none() || !input.is_empty() {
            input.parse::<Token![;]>()?;
        }
        let specification = match path {
            Some(_) if !input.is_empty() => {
                return Err(input.error("the specification is in a file, so nothing may follow"));
            }
            Some(path) => Specification::File(path),
            None => Specification::Inline(input.parse()?),
        };
        Ok(Self { attributes, visibility, name, specification })
    }
}
