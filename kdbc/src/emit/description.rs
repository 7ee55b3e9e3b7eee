//! Emits `SPEC`: the tables, localities and entry points, for the runtime.

use proc_macro2::TokenStream;
use quote::quote;
use serde_json::Value as Json;

use super::Emitter;
use super::tokens::{self, index};
use crate::check::tree::{Column, Constant, Extern, Signature};
use crate::plan::tree::Work;

impl Emitter<'_> {
    pub(super) fn description(&self) -> TokenStream {
        let plan = self.plan;
        let places = self.identifiers.localities.iter().enumerate().map(|(position, name)| {
            let position = index(position);
            quote!(const #name: At<'static> = At::Fixed(#position);)
        });
        let tables = plan.names.tables.iter().zip(&plan.indexes).map(|(table, indexes)| {
            let (name, doc, columns) = (&table.name, &table.doc, columns(&table.columns));
            let indexes = indexes
                .iter()
                .map(|columns| columns.iter().copied().map(index))
                .map(|columns| quote!(&[#(#columns),*]));
            quote!(Table { name: #name, doc: #doc, columns: #columns, indexes: &[#(#indexes),*] })
        });
        let processes = plan.starts.iter().map(|(locality, function)| {
            let (locality, code) = (index(locality.index()), &self.identifiers.functions[function.index()]);
            quote!(Start { locality: #locality, code: #code })
        });
        let procedures = plan.names.procedures.iter().zip(&self.identifiers.functions);
        let procedures = procedures
            .filter(|(signature, _)| signature.public)
            .map(|(signature, code)| procedure(signature, code));
        let externs = plan.names.externs.iter().map(|function| self.extern_aggregator(function));
        let statements = plan.steps().into_iter().map(|step| match &step.work {
            Work::Join(sources, _) => 2 * sources.len(),
            Work::Find(_) | Work::Copy(_) => 2,
            _ => 1,
        });
        let (localities, statements) = (self.localities(), index(statements.sum()));
        let analysed = plan.analysed.iter().map(|table| index(table.index()));
        let shares_snapshots = plan.shares_snapshots;
        let for_nodes = self.registry.take().fields(self.source);
        quote! {
            #(#places)*

            pub static SPEC: Spec = Spec {
                tables: &[#(#tables),*],
                localities: &[#(#localities),*],
                processes: &[#(#processes),*],
                procedures: &[#(#procedures),*],
                externs: &[#(#externs),*],
                statements: #statements,
                analysed: &[#(#analysed),*],
                shares_snapshots: #shares_snapshots,
                #for_nodes
            };
        }
    }

    /// Initial rows are JSON text, which rustc compiles at once however many there are.
    fn localities(&self) -> Vec<TokenStream> {
        let mut tables = vec![Vec::new(); self.plan.names.localities.len()];
        for initial in self.plan.tables {
            let rows: Vec<_> = initial.rows.iter().map(|row| self.json_array(row).to_string()).collect();
            let rows = format!("[{}]", rows.join(",\n                        "));
            let (table, rows) = (index(initial.table.index()), tokens::text(&rows));
            tables[initial.locality.index()].push(quote!((#table, #rows)));
        }
        let names = self.plan.names.localities.iter().map(|locality| &locality.name);
        names
            .zip(tables)
            .map(|(name, tables)| quote!(Locality { name: #name, tables: &[#(#tables),*] }))
            .collect()
    }

    fn json_array(&self, constants: &[Constant]) -> Json {
        let json = |constant: &Constant| match constant {
            Constant::Int(number) => Json::from(*number),
            Constant::String(text) | Constant::Id(text) => Json::from(text.as_str()),
            Constant::Loc(locality) => Json::from(self.plan.names[*locality].name.as_str()),
            Constant::Multiset(elements) => self.json_array(elements),
        };
        constants.iter().map(json).collect()
    }

    fn extern_aggregator(&self, function: &Extern) -> TokenStream {
        let row = match function.parameters[..] {
            [only] => tokens::rust_type(only),
            _ => tokens::row_type(function.parameters.iter().copied()),
        };
        let (name, arity, result) =
            (&function.name, index(function.parameters.len()), tokens::rust_type(function.result));
        let path = (self.target.extern_path)(function);
        quote!(Extern { name: #name, arity: #arity, apply: |rows| aggregate::<#row, #result>(rows, #arity, #path) })
    }
}

fn columns<'c>(columns: impl IntoIterator<Item = &'c Column>) -> TokenStream {
    let columns = columns.into_iter().map(|Column { name, ty }| {
        let ty = tokens::type_value(*ty);
        quote!(Column { name: #name, ty: #ty })
    });
    quote!(&[#(#columns),*])
}

fn procedure(signature: &Signature, code: &proc_macro2::Ident) -> TokenStream {
    let Signature { name, doc, .. } = signature;
    let parameters = columns(signature.parameters.iter().map(|(_, parameter)| parameter));
    let result = columns(signature.result.iter().flatten());
    let out = signature.result.as_ref().map(|_| quote!(Out::Untyped(out),));
    let arguments = signature.parameters.iter().map(|_| quote!(arguments.read()?));
    quote! {
        Procedure {
            name: #name,
            doc: #doc,
            parameters: #parameters,
            result: #result,
            start: |process, out, arguments| Ok(#code(process, #out #(#arguments),*)),
        }
    }
}
