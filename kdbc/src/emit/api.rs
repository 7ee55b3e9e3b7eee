//! Emits the module of `klaim_db!`: a `Net`, and typed functions for the `pub` procedures.
//!
//! The user's names can hide anything here, so every other path is absolute.

use proc_macro2::{Ident, TokenStream};
use quote::quote;

use super::names::Namer;
use super::{Emitter, Target, allowed_lints, tokens};
use crate::check::tree::{Column, Signature};
use crate::plan::tree::Plan;
use crate::source::Source;
use crate::types::{Base, Type};

/// The items of the module.
pub fn module(plan: &Plan<'_>, source: &Source, target: &Target<'_>) -> TokenStream {
    crate::limits::with_deep_stack(|| {
        let emitter = Emitter::new(plan, source, target);
        let procedures = plan.names.procedures.iter().zip(&emitter.identifiers.functions);
        let public: Vec<_> = procedures.filter(|(signature, _)| signature.public).collect();
        let names = Namer::default().claim_all(public.iter().map(|(signature, _)| signature.name.as_str()));
        let mut rows = Namer::default();
        let entries: Vec<_> = (public.into_iter().zip(names))
            .map(|((signature, code), name)| Entry::new(signature, name, code, &mut rows))
            .collect();
        wrap(&entries, &emitter.code())
    })
}

fn wrap(entries: &[Entry<'_>], code: &TokenStream) -> TokenStream {
    let lints = allowed_lints();
    let rows = entries.iter().map(Entry::row_struct);
    let (asynchronous, blocking) =
        (entries.iter().map(Entry::asynchronous), entries.iter().map(Entry::blocking));
    let streaming = entries.iter().map(Entry::streaming);
    quote! {
        #![allow(#lints, non_camel_case_types, unreachable_pub, unused_qualifications, clippy::pedantic, clippy::nursery, clippy::restriction)]

        /// Tells this module's `Net` from those of other modules.
        #[derive(Clone, Copy, Debug)]
        pub enum Specification {}

        impl ::kdb_runtime::Specification for Specification {
            fn spec() -> &'static ::kdb_runtime::generated::Spec {
                &code::SPEC
            }
        }

        /// The open databases of this specification.
        pub type Net = ::kdb_runtime::Net<Specification>;

        #(#rows)*
        #(#asynchronous)*

        /// The same procedures, run on the caller's thread with no async runtime.
        pub mod blocking {
            #(#blocking)*
        }

        /// The procedures that emit, with their rows handed over as they come.
        pub mod streaming {
            #(#streaming)*
        }

        mod code {
            #code
        }
    }
}

/// A `pub` procedure, with its Rust names.
struct Entry<'e> {
    signature: &'e Signature,
    name: Ident,
    code: &'e Ident,
    parameters: Vec<Ident>,
    /// The names of the net, the process and the outlet, which differ from every parameter's.
    own: [Ident; 3],
    /// The struct of its rows, and that struct's fields.
    row: Option<(Ident, Vec<Ident>)>,
}

impl<'e> Entry<'e> {
    fn new(signature: &'e Signature, name: Ident, code: &'e Ident, rows: &mut Namer) -> Self {
        let mut locals = Namer::default();
        let parameters =
            locals.claim_all(signature.parameters.iter().map(|(_, parameter)| parameter.name.as_str()));
        let row = signature.result.as_ref().map(|columns| {
            let fields = Namer::default().claim_all(columns.iter().map(|column| column.name.as_str()));
            (rows.claim(&format!("{}Row", pascal_case(&signature.name))), fields)
        });
        Self {
            signature,
            name,
            code,
            parameters,
            own: ["net", "process", "out"].map(|name| locals.claim(name)),
            row,
        }
    }

    fn row_struct(&self) -> Option<TokenStream> {
        let ((name, fields), columns) = (self.row.as_ref()?, self.signature.result.as_ref()?);
        let doc = tokens::doc(&format!("A row that `{}` emits.", self.signature.name));
        let fields = fields.iter().zip(columns).map(|(field, Column { name, ty })| {
            let (doc, ty) = (tokens::doc(&format!("The column `{name}: {ty}`.")), field_type(*ty));
            quote!(#doc pub #field: #ty = #name,)
        });
        Some(quote!(::kdb_runtime::__row! { #doc pub struct #name { #(#fields)* } }))
    }

    fn asynchronous(&self) -> TokenStream {
        let (net, start) = (&self.own[0], self.start(&quote!(self)));
        let body = self.gather(&quote!(#net.__call(#start).await?), &quote!(self));
        self.function(&quote!(async), &quote!(self), &self.gathered_type(&quote!(self)), &body)
    }

    fn blocking(&self) -> TokenStream {
        let (net, start) = (&self.own[0], self.start(&quote!(super)));
        let body = self.gather(&quote!(#net.__call_blocking(#start)?), &quote!(super));
        self.function(&quote!(), &quote!(super), &self.gathered_type(&quote!(super)), &body)
    }

    fn streaming(&self) -> Option<TokenStream> {
        let (net, start, convert) = (&self.own[0], self.start(&quote!(super)), self.convert(&quote!(super))?);
        let (row, _) = self.row.as_ref()?;
        let result = quote!(::kdb_runtime::RowStream<super::#row>);
        Some(self.function(&quote!(), &quote!(super), &result, &quote!(#net.__stream(#start, #convert))))
    }

    /// `root` is the path of the module's top from where the function stands.
    fn function(
        &self,
        qualifier: &TokenStream,
        root: &TokenStream,
        result: &TokenStream,
        body: &TokenStream,
    ) -> TokenStream {
        let (name, net) = (&self.name, &self.own[0]);
        let doc = match self.signature.doc.as_str() {
            "" => tokens::doc(&format!("Calls the procedure `{}`.", self.signature.name)),
            text => tokens::doc(text),
        };
        let columns = self.signature.parameters.iter().map(|(_, parameter)| parameter);
        let (parameters, conversions): (Vec<_>, Vec<_>) = (self.parameters.iter().zip(columns))
            .map(|(parameter, Column { name, ty })| {
                let (accepted, value) = accept(parameter, *ty);
                (quote!(#parameter: #accepted), quote!(let #parameter = #net.__admit(#name, #value)?;))
            })
            .unzip();
        quote! {
            #doc
            pub #qualifier fn #name(#net: &#root::Net, #(#parameters),*) -> ::std::result::Result<#result, ::kdb_runtime::Error> {
                #(#conversions)*
                #body
            }
        }
    }

    /// A closure that makes the procedure's first frame.
    fn start(&self, root: &TokenStream) -> TokenStream {
        let (code, parameters, [_, process, out]) = (self.code, &self.parameters, &self.own);
        match self.row {
            Some(_) => quote!(move |#process, #out| #root::code::#code(#process, #out, #(#parameters),*)),
            None => {
                quote!(move |#process, _: ::kdb_runtime::generated::Out<()>| #root::code::#code(#process, #(#parameters),*))
            }
        }
    }

    fn gathered_type(&self, root: &TokenStream) -> TokenStream {
        self.row.as_ref().map_or(quote!(()), |(row, _)| quote!(::std::vec::Vec<#root::#row>))
    }

    fn gather(&self, call: &TokenStream, root: &TokenStream) -> TokenStream {
        match self.convert(root) {
            Some(convert) => quote!(::std::result::Result::Ok(#call.into_iter().map(#convert).collect())),
            None => quote!(#call; ::std::result::Result::Ok(())),
        }
    }

    /// A closure from the emitted tuple to the row's struct.
    fn convert(&self, root: &TokenStream) -> Option<TokenStream> {
        let (row, fields) = self.row.as_ref()?;
        // A column may be called `None`, which would not bind in a pattern.
        let values: Vec<_> =
            (0..fields.len()).map(|position| quote::format_ident!("field_{position}")).collect();
        let pattern = tokens::tuple(values.iter().map(|value| quote!(#value)));
        Some(quote!(|#pattern| #root::#row { #(#fields: #values),* }))
    }
}

fn base_type(base: Base) -> TokenStream {
    match base {
        Base::Int => quote!(i64),
        Base::String => quote!(::std::string::String),
        Base::Id => quote!(::kdb_runtime::Id),
        Base::Loc => quote!(::kdb_runtime::Loc),
    }
}

fn field_type(ty: Type) -> TokenStream {
    match ty {
        Type::One(base) => base_type(base),
        Type::Mset(base) => {
            let element = base_type(base);
            quote!(::kdb_runtime::Mset<#element>)
        }
    }
}

/// The type in which a function takes a parameter, and the value that the procedure gets.
fn accept(parameter: &Ident, ty: Type) -> (TokenStream, TokenStream) {
    let owned = field_type(ty);
    match ty {
        Type::INT => (owned, quote!(#parameter)),
        Type::STRING => (quote!(&str), quote!(<#owned>::from(#parameter))),
        Type::One(_) => (
            quote!(impl ::std::convert::Into<#owned>),
            quote!(::std::convert::Into::<#owned>::into(#parameter)),
        ),
        Type::Mset(Base::Int) => (quote!(&[i64]), quote!(#parameter.iter().copied().collect::<#owned>())),
        Type::Mset(base) => {
            let element = base_type(base);
            let value = quote!(#parameter.iter().map(|element| <#element>::from(element.as_ref())).collect::<#owned>());
            (quote!(&[impl ::std::convert::AsRef<str>]), value)
        }
    }
}

fn pascal_case(word: &str) -> String {
    let spelled = word.replace('\'', "_prime");
    let parts = spelled.split('_').filter_map(|part| part.split_at_checked(1));
    parts.map(|(first, rest)| first.to_ascii_uppercase() + rest).collect()
}
