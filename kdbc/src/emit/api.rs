//! Emits the module of `klaim_db!`: a `Net`, and typed functions for the `pub` procedures.
//!
//! The user's names can hide anything here, so every other path is absolute.

use proc_macro2::{Ident, TokenStream};
use quote::quote;

use super::names::Namer;
use super::{Emitter, Target, allowed_lints, public, tokens};
use crate::check::tree::{Column, Names, Parameter, Signature};
use crate::plan::tree::Plan;
use crate::source::Source;
use crate::types::Base;

/// The items of the module.
pub fn module(plan: &Plan<'_>, source: &Source, target: &Target<'_>) -> TokenStream {
    crate::limits::with_deep_stack(|| {
        let emitter = Emitter::new(plan, source, target);
        let procedures = plan.names.procedures.iter().zip(&emitter.identifiers.functions);
        let public: Vec<_> = procedures.filter(|(signature, _)| signature.public).collect();
        let names = Namer::default().claim_all(public.iter().map(|(signature, _)| signature.name.as_str()));
        let mut structs = Namer::default();
        structs.claim_all(["Net", "Specification"]);
        let mut entries: Vec<_> = (public.into_iter().zip(names))
            .map(|((signature, code), name)| Entry::new(plan.names, signature, name, code, &mut structs))
            .collect();
        // After the results' structs, which keep their names whatever else there is.
        entries.iter_mut().for_each(|entry| entry.name_table_parameters(&mut structs));
        wrap(&entries, &emitter.code())
    })
}

fn wrap(entries: &[Entry<'_>], code: &TokenStream) -> TokenStream {
    let lints = allowed_lints();
    let rows = entries.iter().map(Entry::structs);
    let (asynchronous, blocking) =
        (entries.iter().map(Entry::asynchronous), entries.iter().map(Entry::blocking));
    let streaming = entries.iter().map(Entry::streaming);
    quote! {
        #![allow(#lints, non_camel_case_types, unreachable_pub, unused_qualifications, clippy::pedantic, clippy::nursery, clippy::restriction)]

        /// Tells this module's `Net` from those of other modules.
        #[derive(Clone, Copy, Debug)]
        pub enum Specification {}

        impl ::kdb_runtime::Specification for Specification {
            fn spec() -> &'static ::kdb_runtime::generated::CompiledSpec {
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
    inputs: Vec<Input<'e>>,
    /// The names of the net, the process and the outlet, which differ from every parameter's.
    own: [Ident; 3],
    row: Option<Row<'e>>,
}

struct Input<'e> {
    word: &'e str,
    name: Ident,
    parameter: &'e Parameter,
    /// For a table.
    row: Option<Row<'e>>,
}

/// The struct of a result's rows, or of a table parameter's.
struct Row<'e> {
    name: Ident,
    columns: &'e [Column],
    fields: Vec<Ident>,
}

impl<'e> Row<'e> {
    fn new(name: Ident, columns: &'e [Column]) -> Self {
        Self {
            name,
            columns,
            fields: Namer::default().claim_all(columns.iter().map(|column| column.name.as_str())),
        }
    }

    fn declaration(&self, doc: &str) -> TokenStream {
        let fields = self.fields.iter().zip(self.columns).map(|(field, Column { name, ty, .. })| {
            let (doc, ty) = (tokens::doc(&format!("The column `{name}: {ty}`.")), public::field_type(*ty));
            quote!(#doc pub #field: #ty = #name,)
        });
        let has_float = self.columns.iter().any(|column| column.ty.base() == Base::Real);
        let (name, doc, derives) =
            (&self.name, tokens::doc(doc), (!has_float).then(|| quote!(Eq, Hash, Ord)));
        quote!(::kdb_runtime::__row! { [#derives] #doc pub struct #name { #(#fields)* } })
    }
}

impl<'e> Entry<'e> {
    fn new(
        names: &'e Names,
        signature: &'e Signature,
        name: Ident,
        code: &'e Ident,
        structs: &mut Namer,
    ) -> Self {
        let mut locals = Namer::default();
        let words = || signature.parameters.iter().map(|(variable, _)| names[*variable].name.as_str());
        let inputs = (words().zip(locals.claim_all(words())).zip(&signature.parameters))
            .map(|((word, name), (_, parameter))| Input { word, name, parameter, row: None });
        let row = (signature.result.as_ref())
            .map(|columns| Row::new(structs.claim(&format!("{}Row", pascal_case(&signature.name))), columns));
        Self {
            signature,
            name,
            code,
            inputs: inputs.collect(),
            own: ["net", "process", "out"].map(|name| locals.claim(name)),
            row,
        }
    }

    fn name_table_parameters(&mut self, structs: &mut Namer) {
        for input in &mut self.inputs {
            if let Parameter::Table(columns) = input.parameter {
                let name = pascal_case(&self.signature.name) + &pascal_case(input.word);
                input.row = Some(Row::new(structs.claim(&name), columns));
            }
        }
    }

    fn structs(&self) -> TokenStream {
        let procedure = &self.signature.name;
        let result = self.row.iter().map(|row| row.declaration(&format!("A row that `{procedure}` emits.")));
        let tables = self.inputs.iter().filter_map(|input| {
            Some(
                input
                    .row
                    .as_ref()?
                    .declaration(&format!("A row of the parameter `{}` of `{procedure}`.", input.word)),
            )
        });
        result.chain(tables).collect()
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
        let row = &self.row.as_ref()?.name;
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
        let (parameters, conversions): (Vec<_>, Vec<_>) =
            self.inputs.iter().map(|input| input.accept(root, net)).unzip();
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
        let (code, [_, process, out]) = (self.code, &self.own);
        let parameters = self.inputs.iter().map(|input| &input.name);
        match self.row {
            Some(_) => quote!(move |#process, #out| #root::code::#code(#process, #out, #(#parameters),*)),
            None => {
                quote!(move |#process, _: ::kdb_runtime::generated::Out<()>| #root::code::#code(#process, #(#parameters),*))
            }
        }
    }

    fn gathered_type(&self, root: &TokenStream) -> TokenStream {
        self.row.as_ref().map_or(quote!(()), |Row { name, .. }| quote!(::std::vec::Vec<#root::#name>))
    }

    fn gather(&self, call: &TokenStream, root: &TokenStream) -> TokenStream {
        match self.convert(root) {
            Some(convert) => quote!(#call.into_iter().map(#convert).collect()),
            None => quote!(#call; ::std::result::Result::Ok(())),
        }
    }

    /// A closure from the emitted tuple to the row's struct. It fails on a value that Rust's type cannot hold.
    fn convert(&self, root: &TokenStream) -> Option<TokenStream> {
        let Row { name, fields, .. } = self.row.as_ref()?;
        // A column may be called `None`, which would not bind in a pattern.
        let values: Vec<_> =
            (0..fields.len()).map(|position| quote::format_ident!("field_{position}")).collect();
        let pattern = tokens::tuple(values.iter().map(|value| quote!(#value)));
        Some(
            quote!(|row| ::kdb_runtime::generated::Public::into_rust(row).map(|#pattern| #root::#name { #(#fields: #values),* })),
        )
    }
}

impl Input<'_> {
    /// The parameter as a function declares it, and the statement that checks and converts it.
    fn accept(&self, root: &TokenStream, net: &Ident) -> (TokenStream, TokenStream) {
        let Self { word, name, .. } = self;
        let (accepted, value) = match (self.parameter, &self.row) {
            (Parameter::Value(ty), _) => {
                let ((accepted, value), internal) = (public::accept(name, *ty), public::internal_type(*ty));
                (accepted, quote!(__admit::<#internal>(#word, #value)))
            }
            (Parameter::Table(_), None) => unreachable!("each table parameter has been named"),
            (Parameter::Table(columns), Some(Row { name: row, fields, .. })) => {
                let internal = tokens::tuple(columns.iter().map(|column| public::internal_type(column.ty)));
                let values = tokens::tuple(
                    fields.iter().map(|field| quote!(::std::clone::Clone::clone(&_row.#field))),
                );
                (
                    quote!(&[#root::#row]),
                    quote!(__admit_rows::<#internal>(#word, #name.iter().map(|_row| #values).collect())),
                )
            }
        };
        (quote!(#name: #accepted), quote!(let #name = #net.#value?;))
    }
}

fn pascal_case(word: &str) -> String {
    let spelled = word.replace('\'', "_prime");
    let parts = spelled.split('_').filter_map(|part| part.split_at_checked(1));
    parts.map(|(first, rest)| first.to_ascii_uppercase() + rest).collect()
}
