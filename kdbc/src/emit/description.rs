//! Emits `SPEC`: the tables, localities and entry points, for the runtime.

use proc_macro2::TokenStream;
use quote::quote;

use super::Emitter;
use super::tokens::{self, index, positions};
use crate::check::tree::{Column, ColumnDefault, Extern, Parameter, ProcedureId, Rule, Table};
use crate::plan::tree::{Role, Work};
use crate::plan::{check_sql, constant};
use crate::syntax::scan::on_one_line;

impl Emitter<'_> {
    pub(super) fn description(&self) -> TokenStream {
        let plan = self.plan;
        let places = self.identifiers.localities.iter().enumerate().map(|(position, name)| {
            let position = index(position);
            quote!(const #name: At<'static> = At::Fixed(#position);)
        });
        let tables =
            plan.names.tables.iter().zip(&plan.indexes).map(|(table, indexes)| self.table(table, indexes));
        let processes = plan.starts.iter().map(|(locality, function)| {
            let (locality, code) = (index(locality.index()), &self.identifiers.functions[function.index()]);
            quote!(Start { locality: #locality, code: #code })
        });
        let procedures = plan.functions.iter().filter_map(|function| match function.role {
            Role::Procedure(id) if plan.names[id].public => Some(self.procedure(id)),
            _ => None,
        });
        let stored_procedures = plan.stored.iter().map(|id| self.stored_procedure(*id));
        let stored_code = plan.stored.iter().map(|id| self.stored_code(*id));
        let externs = plan.names.externs.iter().map(|function| self.extern_function(function));
        // A join also has statements that fill its temporary tables.
        let statements = plan.steps().into_iter().map(|step| {
            step.work.statements().len()
                + if let Work::Join(sources, _) = &step.work { sources.len() } else { 0 }
        });
        let (localities, statements) = (self.localities(), index(statements.sum()));
        let analysed = plan.analysed.iter().map(|table| index(table.index()));
        let (shares_snapshots, has_blocks_anywhere) = (plan.shares_snapshots, plan.has_blocks_anywhere());
        let (fingerprint, for_nodes) = self.registry.take().fields(self.source);
        quote! {
            #(#places)*

            pub static SPEC: CompiledSpec = CompiledSpec {
                spec: Spec {
                    tables: &[#(#tables),*],
                    localities: &[#(#localities),*],
                    externs: &[#(#externs),*],
                    statements: #statements,
                    analysed: &[#(#analysed),*],
                    shares_snapshots: #shares_snapshots,
                    has_blocks_anywhere: #has_blocks_anywhere,
                    stored_procedures: &[#(#stored_procedures),*],
                    fingerprint: #fingerprint,
                },
                processes: &[#(#processes),*],
                procedures: &[#(#procedures),*],
                stored_code: &[#(#stored_code),*],
                #for_nodes
            };
        }
    }

    /// Initial rows are JSON text, which rustc compiles at once however many there are.
    fn localities(&self) -> Vec<TokenStream> {
        let mut tables = vec![Vec::new(); self.plan.names.localities.len()];
        for initial in self.plan.tables {
            let json = |row: &Vec<_>| {
                serde_json::Value::from_iter(row.iter().map(|value| constant::json(self.plan.names, value)))
            };
            let rows: Vec<_> = initial.rows.iter().map(|row| json(row).to_string()).collect();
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

    fn table(&self, table: &Table, indexes: &[Vec<usize>]) -> TokenStream {
        let Table { name, sql_name, doc, .. } = table;
        let (columns, indexes) =
            (self.columns(&table.columns), indexes.iter().map(|columns| positions(columns)));
        let rules = table.rules.iter().filter_map(|rule| match rule {
            Rule::Key(columns) => Some(positions(columns)).map(|columns| quote!(Rule::Key(#columns))),
            Rule::Unique(columns) => Some(positions(columns)).map(|columns| quote!(Rule::Unique(#columns))),
            Rule::Index(_) => None,
            Rule::Foreign(columns, target) => {
                let (columns, target) = (positions(columns), index(target.index()));
                Some(quote!(Rule::Foreign { columns: #columns, table: #target }))
            }
            Rule::Check(predicate, span) => {
                // The catalogue compares this text, so nothing that bears on the meaning may be left out.
                let text = tokens::text(&on_one_line(self.source.slice(*span)));
                let sql = tokens::sql(&check_sql(self.plan.names, table.id, predicate));
                Some(quote!(Rule::Check { text: #text, sql: #sql }))
            }
        });
        quote! {
            Table {
                name: #name, sql_name: #sql_name, doc: #doc, columns: #columns,
                indexes: &[#(#indexes),*], rules: &[#(#rules),*],
            }
        }
    }

    fn columns(&self, columns: &[Column]) -> TokenStream {
        let columns = columns.iter().map(|Column { name, sql_name, ty, default }| {
            let (ty, stored_as) =
                (tokens::type_value(*ty), (sql_name != name).then(|| quote!(.stored_as(#sql_name))));
            let default = default.iter().map(|default| match default {
                ColumnDefault::Constant(value) => {
                    let json = tokens::text(&constant::json(self.plan.names, value).to_string());
                    quote!(Constant(#json))
                }
                ColumnDefault::Now => quote!(Now),
                ColumnDefault::Uuid => quote!(Uuid),
                ColumnDefault::Auto => quote!(Auto),
            });
            quote!(Column::new(#name, #ty) #stored_as #(.with_default(ColumnDefault::#default))*)
        });
        quote!(&[#(#columns),*])
    }

    fn extern_function(&self, function: &Extern) -> TokenStream {
        let Extern { name, is_aggregator, parameters, result, .. } = function;
        let (path, result) = ((self.target.extern_path)(function), tokens::rust_type(*result));
        let (row, arity) = (tokens::row_type(parameters.iter().copied()), index(parameters.len()));
        let apply = if *is_aggregator {
            let row = if let [only] = parameters[..] { tokens::rust_type(only) } else { row };
            quote!(|rows| aggregate::<#row, #result>(rows, #arity, #path))
        } else {
            let names: Vec<_> =
                (1..=parameters.len()).map(|number| quote::format_ident!("_{number}")).collect();
            let pattern = tokens::tuple(names.iter().map(|name| quote!(#name)));
            quote!(|arguments| scalar::<#row, #result>(arguments, |#pattern| #path(#(Lend::lend(&#names)),*)))
        };
        let parameters = parameters.iter().copied().map(tokens::type_value);
        quote!(Extern { name: #name, parameters: &[#(#parameters),*], is_aggregator: #is_aggregator, apply: #apply })
    }

    fn parameters(&self, id: ProcedureId) -> TokenStream {
        let parameters = self.plan.names[id].parameters.iter().map(|(variable, parameter)| {
            let (name, ty) = match parameter {
                Parameter::Value(ty) => (quote!(Value), tokens::type_value(*ty)),
                Parameter::Table(columns) => (quote!(Table), self.columns(columns)),
            };
            let word = &self.plan.names[*variable].name;
            quote!(Parameter { name: #word, ty: ParameterType::#name(#ty) })
        });
        quote!(&[#(#parameters),*])
    }

    fn stored_procedure(&self, id: ProcedureId) -> TokenStream {
        let signature = &self.plan.names[id];
        let (site, name, parameters) = (self.site(signature.span), &signature.name, self.parameters(id));
        quote!(Signature { site: #site, name: #name, parameters: #parameters })
    }

    /// The block may run many times, so each run gets a copy of the arguments.
    fn stored_code(&self, id: ProcedureId) -> TokenStream {
        let function = self.plan.called[&id].index();
        let (code, parameters) =
            (&self.identifiers.functions[function], &self.plan.functions[function].parameters);
        let (pattern, ty) = self.captured(parameters, true);
        let values = parameters.iter().map(|variable| {
            let name = self.variable(*variable);
            if self.is_copy(*variable) { quote!(#name) } else { quote!(#name.clone()) }
        });
        quote!(|arguments| Atomic::bound(arguments, |tx, &#pattern: &#ty| #code::<()>(tx, #(#values),*)))
    }

    fn procedure(&self, id: ProcedureId) -> TokenStream {
        let (signature, code) = (&self.plan.names[id], &self.identifiers.functions[id.index()]);
        let (name, doc, failures) = (&signature.name, &signature.doc, self.plan.failures(id).into_iter());
        let (parameters, is_one_block) = (self.parameters(id), self.plan.is_one_block(id));
        let result = self.columns(signature.result.as_deref().unwrap_or_default());
        let out = signature.result.as_ref().map(|_| quote!(Out::Untyped(out),));
        let arguments = signature.parameters.iter().map(|_| quote!(arguments.read()?));
        quote! {
            Procedure {
                name: #name,
                doc: #doc,
                parameters: #parameters,
                result: #result,
                failures: &[#(#failures),*],
                is_one_block: #is_one_block,
                start: |process, out, arguments| Ok(#code(process, #out #(#arguments),*)),
            }
        }
    }
}
