//! Emits an action on tables: its static, with the SQL, and the call that performs it.

use proc_macro2::{Literal, TokenStream};
use quote::{format_ident, quote};

use super::function::Body;
use super::tokens::{self, index, optional, sql};
use crate::check::tree::{Constant, Origin, Place, TableId};
use crate::plan::tree::{CopyLoop, Enclosure, Find, JoinSource, Step, Work};
use crate::types::Type;

impl Body<'_> {
    /// `method` is the runtime's function for the form of result: `change`, `row`, `try_row` or `rows`.
    pub fn step(&mut self, step: &Step<'_>, method: &str) -> TokenStream {
        self.locate(step.span, step.verb);
        let ((name, site), work) = (self.name_site(), work(&step.work));
        let (choice, depends_on) =
            (Literal::u64_unsuffixed(step.choice), Literal::u64_unsuffixed(step.depends_on));
        let in_atomic =
            (step.choice | step.depends_on != 0).then(|| quote!(.in_atomic(#choice, #depends_on)));
        // A placed block is sent whole, so its actions are never asked for one by one and need no types.
        let is_placed = self.setting.enclosure == Enclosure::Placed;
        let types = step.arguments.iter().map(|argument| tokens::type_value(argument.ty));
        let taking = (!is_placed && !step.arguments.is_empty()).then(|| quote!(.taking(&[#(#types),*])));
        self.statics.push(quote!(static #name: Action = Action::new(#site, #work) #in_atomic #taking;));
        if is_placed {
            self.emitter.registry.borrow_mut().sites.add(step.span, quote!(#name.site), String::new());
        } else {
            // The SQL settles the order of its arguments and its results.
            self.emitter.registry.borrow_mut().actions.add(
                step.span,
                quote!(#name),
                step.work.statements().concat(),
            );
        }

        let (actor, finish, arguments) = (self.actor(), self.finish(), self.arguments(&step.arguments));
        let places: Vec<_> = match &step.work {
            Work::Join(sources, _) => sources.iter().map(|source| self.join_input(source)).collect(),
            work => work.place().map(|at| self.table_place(at)).into_iter().collect(),
        };
        if let Some(row) = &step.grouped {
            // The closure only borrows.
            let movable = std::mem::take(&mut self.movable);
            let row = self.arguments(row);
            self.movable = movable;
            return quote!(process.append(&#name, #(#places,)* #arguments, &|_add| _add(#row)).await?);
        }
        let (method, at) = match &step.work {
            _ if step.is_read_ahead => {
                self.read_ahead = Some((name, quote!(_reads.add(&[#(#places),*], #arguments);)));
                let method = format_ident!("{method}");
                return quote!(_ahead.#method() #finish);
            }
            Work::Join(..) => (format_ident!("joined_{method}"), quote!(&[#(#places),*],)),
            _ => (format_ident!("{method}"), quote!(#(#places,)*)),
        };
        quote!(#actor.#method(&#name, #at #arguments) #finish)
    }

    /// A placed block takes all its tables to be where it runs.
    fn table_place(&mut self, place: Place) -> TokenStream {
        self.place(if self.setting.enclosure == Enclosure::Placed { Place::Here } else { place })
    }

    fn join_input(&mut self, source: &JoinSource<'_>) -> TokenStream {
        let rows = match source.origin {
            Origin::Stored(target) => return self.table_place(target.place),
            Origin::Variable(variable) if self.emitter.value_type(*variable).is_none() => {
                self.lend(*variable)
            }
            Origin::Variable(_) | Origin::Literal(_) => {
                let rows = self.memory_rows(source.origin, source.columns.iter().copied());
                quote!(&#rows)
            }
        };
        quote!(At::Memory(#rows))
    }

    /// A source that is not stored, as something to call a method on.
    pub fn memory_rows(
        &mut self,
        origin: &Origin,
        columns: impl Iterator<Item = Type> + Clone,
    ) -> TokenStream {
        match origin {
            Origin::Variable(variable) => {
                let name = self.emitter.variable(*variable);
                if self.emitter.value_type(*variable).is_some() {
                    quote!(#name.rows())
                } else {
                    quote!(#name)
                }
            }
            Origin::Literal(rows) => {
                let field = |(value, ty): (&Constant, Type)| {
                    let written = self.constant(value, ty);
                    if ty.is_optional() && *value != Constant::None {
                        quote!(Some(#written))
                    } else {
                        written
                    }
                };
                let row = |row: &Vec<_>| tokens::tuple(row.iter().zip(columns.clone()).map(field));
                let (rows, ty) = (rows.iter().map(row), tokens::row_type(columns.clone()));
                quote!(Rows::<#ty>::new(vec![#(#rows),*]))
            }
            Origin::Stored(_) => unreachable!("a stored source is read by a step"),
        }
    }
}

fn table(table: &TableId) -> Literal {
    index(table.index())
}

fn work(work: &Work<'_>) -> TokenStream {
    let on_table = |kind: &str, id: &TableId, statement: Option<&String>| {
        let (kind, table, statement) =
            (format_ident!("{kind}"), table(id), statement.map(|statement| sql(statement)).into_iter());
        quote!(Work::#kind { table: #table #(, sql: #statement)* })
    };
    match work {
        Work::Create(id, _) => on_table("Create", id, None),
        Work::Drop(id, _) => on_table("Drop", id, None),
        Work::Insert(id, _, statement) => on_table("Insert", id, Some(statement)),
        Work::Upsert { table: id, update, insert, .. } => {
            let (table, update, insert) = (table(id), sql(update), sql(insert));
            quote!(Work::Upsert { table: #table, update: #update, insert: #insert })
        }
        Work::Update(id, _, statement) => on_table("Update", id, Some(statement)),
        Work::Delete(id, _, statement) => on_table("Delete", id, Some(statement)),
        Work::Query(ids, _, statement) => {
            let (tables, statement) = (ids.iter().map(table), sql(statement));
            quote!(Work::Query { tables: &[#(#tables),*], sql: #statement })
        }
        Work::Join(sources, statement) => {
            let (sources, statement) = (sources.iter().map(join_source), sql(statement));
            quote!(Work::Join { sources: &[#(#sources),*], sql: #statement })
        }
        Work::Copy(CopyLoop { from, to, sql: statement, probe, .. }) => {
            let (from, to, statement, probe) = (table(from), table(to), sql(statement), sql(probe));
            quote!(Work::Copy(CopyLoop { from: #from, to: #to, sql: #statement, probe: #probe }))
        }
        Work::Find(Find {
            table: id, sql: statement, next, filter, remove, key, is_ordered, waits, ..
        }) => {
            let (table, statement, filter) = (table(id), sql(statement), sql(filter));
            let next = sql(next.as_deref().unwrap_or_default());
            let remove = optional(remove.as_deref().map(sql).map(|remove| quote!(#remove)));
            let key = optional(
                key.map(|(column, argument)| (index(column), index(argument)))
                    .map(|(column, argument)| quote!((#column, #argument))),
            );
            quote! {
                Work::Find(Find {
                    table: #table, sql: #statement, next: #next, filter: #filter, remove: #remove, key: #key,
                    is_ordered: #is_ordered, waits: #waits,
                })
            }
        }
    }
}

fn join_source(source: &JoinSource<'_>) -> TokenStream {
    let stored = match (source.origin, &source.fetch) {
        (Origin::Stored(target), Some(fetch)) => {
            let (table, fetch) = (table(&target.table), sql(fetch));
            quote!(Some((#table, #fetch)))
        }
        _ => quote!(None),
    };
    let shape: String = source.columns.iter().map(|ty| &ty.computed().name()[..1]).collect();
    let is_filtered = source.is_filtered;
    quote!(Source { stored: #stored, is_filtered: #is_filtered, shape: #shape })
}
