//! Emits statements.

use proc_macro2::{Ident, TokenStream};
use quote::quote;

use super::function::Body;
use super::tokens;
use crate::check::tree::{Argument, Expr, Failure, Origin, Parameter, Place, Schedule};
use crate::plan::tree::{Binding, Branch, Function, FunctionId, IfFound, Statement};
use crate::span::Span;

impl<'b> Body<'b> {
    /// If `is_last`, nothing follows in the function, and the tokens end with its result.
    pub fn statements(&mut self, body: &'b [Statement<'b>], is_last: bool) -> TokenStream {
        let mut tokens = TokenStream::new();
        for (index, statement) in body.iter().enumerate() {
            let is_last = is_last && index + 1 == body.len();
            if statement.exprs().into_iter().any(Expr::reads_clock) {
                let actor = self.actor();
                tokens.extend(quote!(let _now = #actor.now();));
            }
            tokens.extend(self.statement(statement, is_last));
        }
        if is_last && body.is_empty() { self.result() } else { tokens }
    }

    fn result(&self) -> TokenStream {
        if self.setting.is_atomic() { quote!(Ok(())) } else { quote!(Ok(Next::Return)) }
    }

    fn statement(&mut self, statement: &'b Statement<'b>, is_last: bool) -> TokenStream {
        let simple = match statement {
            Statement::Scope(body) => {
                let body = self.statements(body, is_last);
                return quote!({ #body });
            }
            Statement::If(branches, otherwise) => return self.conditional(branches, otherwise, is_last),
            Statement::IfFound(test) => return self.if_found(test, is_last),
            Statement::Fail(failure) => {
                let error = self.failure(failure);
                return if is_last { quote!(Err(#error)) } else { quote!(return Err(#error);) };
            }
            Statement::Let(variable, value, span) => {
                self.locate(*span, "let");
                let (name, ty) = (self.emitter.variable(*variable), self.emitter.type_of(*variable));
                let value = self.owned(value);
                quote!(let #name: #ty = #value;)
            }
            Statement::Atomic { block, place, on_abort } => {
                return self.atomic(*block, *place, on_abort, is_last);
            }
            Statement::Abort => {
                return if is_last { quote!(Err(Undo::ABORT)) } else { quote!(return Err(Undo::ABORT);) };
            }
            Statement::Call(callee, arguments, span) => {
                self.locate(*span, "call");
                let arguments = arguments.iter().zip(&self.emitter.plan.names[*callee].parameters);
                let arguments =
                    arguments.map(|(argument, (_, parameter))| self.argument(argument, parameter)).collect();
                let function = if self.setting.is_atomic() {
                    self.emitter.plan.called[callee]
                } else {
                    FunctionId::of(*callee)
                };
                return self.call(function, arguments, is_last);
            }
            Statement::Continue(rest) => {
                let function = &self.emitter.plan.functions[rest.index()];
                self.locate(function.span, "rest");
                let pass = |variable| {
                    if self.setting.is_atomic() { self.lend(variable) } else { self.give(variable) }
                };
                return self.call(*rest, function.parameters.iter().copied().map(pass).collect(), is_last);
            }
            Statement::Step(step, Binding::Nothing) => {
                let call = self.step(step, "change");
                quote!(#call;)
            }
            Statement::Step(step, Binding::Row(pattern)) => {
                let (call, ty) =
                    (self.step(step, "row"), tokens::row_type(pattern.iter().map(|(ty, _)| *ty)));
                let pattern = self.pattern(pattern, false);
                quote!(let #pattern: #ty = #call;)
            }
            Statement::Step(step, Binding::Rows(variable)) => {
                let (call, name, ty) = (
                    self.step(step, "rows"),
                    self.emitter.variable(*variable),
                    self.emitter.type_of(*variable),
                );
                quote!(let #name: #ty = Rows::new(#call);)
            }
            Statement::Step(step, Binding::Emitted(span)) => {
                let rows = self.step(step, "rows");
                self.locate(*span, "emit");
                let site = self.site();
                quote! {
                    let rows = #rows;
                    process.emit_all(&#site, &out, rows).await?;
                }
            }
            Statement::Loop(each) => self.foreach(each),
            Statement::Eval(spawned, place, span) => self.eval(*spawned, *place, *span),
            Statement::Schedule(schedule, span) => self.schedule(schedule, *span),
            Statement::Print(values, span) => {
                self.locate(*span, "print");
                let values = self.arguments(values);
                let site = (!self.setting.is_atomic()).then(|| self.site());
                site.map_or(quote!(tx.print(#values);), |site| quote!(process.print(&#site, #values).await?;))
            }
            Statement::Assert(test, span) => {
                self.locate(*span, "assert");
                let (site, test) = (self.site(), self.predicate(test));
                quote!(#site.assert(#test)?;)
            }
            Statement::Emit(values, span) => {
                self.locate(*span, "emit");
                let row = self.emitted(values);
                let site = (!self.setting.is_atomic()).then(|| self.site());
                site.map_or(quote!(tx.emit(#row);), |site| quote!(process.emit(&#site, &out, #row).await?;))
            }
        };
        let result = is_last.then(|| self.result());
        quote!(#simple #result)
    }

    fn emitted(&mut self, values: &[Expr]) -> TokenStream {
        let columns = values.iter().zip(self.emitter.emitted_types(self.setting));
        tokens::tuple(columns.map(|(value, ty)| self.owned_as(value, ty)).collect::<Vec<_>>())
    }

    fn argument(&mut self, argument: &Argument, parameter: &Parameter) -> TokenStream {
        match (argument, parameter) {
            (Argument::Value(value), Parameter::Value(ty)) => self.owned_as(value, *ty),
            (Argument::Value(_), Parameter::Table(_)) => {
                unreachable!("the checker refuses a value for a table")
            }
            (Argument::Table(Origin::Variable(rows), _), _) => self.give(*rows),
            (Argument::Table(written, columns), _) => self.memory_rows(written, columns.iter().copied()),
        }
    }

    fn failure(&mut self, Failure { name, message, span }: &Failure) -> TokenStream {
        self.locate(*span, "fail");
        let (site, message) =
            (self.site(), message.as_ref().map_or(quote!(""), |message| self.lent(message)));
        let error = quote!(#site.fail(#name, #message));
        if self.setting.is_atomic() { quote!(Undo::from(#error)) } else { error }
    }

    fn if_found(&mut self, test: &'b IfFound<'b>, is_last: bool) -> TokenStream {
        let (call, ty) =
            (self.step(&test.step, "try_row"), tokens::row_type(test.pattern.iter().map(|(ty, _)| *ty)));
        let (pattern, found) = (self.pattern(&test.pattern, false), self.statements(&test.found, is_last));
        let missing = self.otherwise(&test.missing, is_last);
        quote! {
            let _found: Option<#ty> = #call;
            if let Some(#pattern) = _found { #found } #missing
        }
    }

    fn otherwise(&mut self, body: &'b [Statement<'b>], is_last: bool) -> Option<TokenStream> {
        Some(self.statements(body, is_last))
            .filter(|body| !body.is_empty())
            .map(|body| quote!(else { #body }))
    }

    fn call(&mut self, callee: FunctionId, arguments: Vec<TokenStream>, is_last: bool) -> TokenStream {
        let name = &self.emitter.identifiers.functions[callee.index()];
        if self.setting.is_atomic() {
            let end = (!is_last).then(|| quote!(?;));
            return quote!(#name(tx, #(#arguments),*) #end);
        }
        let out = self.emitter.plan.functions[callee.index()].setting.emits.map(|_| quote!(out.clone(),));
        let frame = quote!(#name(process.clone(), #out #(#arguments),*));
        if is_last {
            return quote!(Ok(Next::Jump(#frame)));
        }
        let site = self.site();
        quote!(process.call(&#site, #frame).await;)
    }

    fn conditional(
        &mut self,
        branches: &'b [Branch<'b>],
        otherwise: &'b [Statement<'b>],
        is_last: bool,
    ) -> TokenStream {
        let branches: Vec<_> = (branches.iter())
            .map(|branch| {
                self.locate(branch.span, "if");
                let (test, then) = (self.predicate(branch.test), self.statements(&branch.then, is_last));
                quote!(if #test { #then })
            })
            .collect();
        let otherwise = self.otherwise(otherwise, is_last);
        quote!(#(#branches)else* #otherwise)
    }

    fn atomic(
        &mut self,
        block: FunctionId,
        place: Option<Place>,
        on_abort: &'b [Statement<'b>],
        is_last: bool,
    ) -> TokenStream {
        let (function, name) =
            (&self.emitter.plan.functions[block.index()], &self.emitter.identifiers.functions[block.index()]);
        self.locate(function.span, "atomic");
        let lent: Vec<_> = function.parameters.iter().map(|variable| self.lend(*variable)).collect();
        let (code, captured) = (quote!(|tx| #name(tx, #(#lent),*)), tokens::tuple(lent));
        let out = if self.setting.emits.is_some() { quote!(&out) } else { quote!(&Out::Nowhere) };
        let committed = if self.setting.is_atomic() {
            quote!(tx.nested(#code)?)
        } else if let Some(place) = place {
            let (site, place) = (self.placed_block(function, name), self.place(place));
            quote!(process.atomic(&#site, #place, #out, &#captured, #code).await?)
        } else {
            let site = self.site();
            quote!(process.atomic_anywhere(&#site, #out, #code).await?)
        };
        let result = is_last.then(|| self.result());
        if on_abort.is_empty() {
            return quote!(#committed; #result);
        }
        let (on_abort, otherwise) =
            (self.statements(on_abort, is_last), result.map(|result| quote!(else { #result })));
        quote! {
            let _committed = #committed;
            if !_committed { #on_abort } #otherwise
        }
    }

    /// Declares the static by which another node can run the block.
    fn placed_block(&mut self, function: &Function<'_>, name: &Ident) -> Ident {
        let (site, place_in_source) = self.name_site();
        let (pattern, ty) = self.emitter.captured(&function.parameters, true);
        let names = function.parameters.iter().map(|variable| self.emitter.variable(*variable));
        self.statics.push(quote! {
            static #site: Atomic = Atomic {
                site: #place_in_source,
                bind: |captured| Atomic::bound(captured, |tx, &#pattern: &#ty| #name(tx, #(#names),*)),
            };
        });
        self.emitter.registry.borrow_mut().blocks.add(
            function.span,
            quote!(#site),
            self.sent_values(function),
        );
        site
    }

    fn eval(&mut self, spawned: FunctionId, place: Place, span: Span) -> TokenStream {
        let (code, place) = (&self.emitter.identifiers.functions[spawned.index()], self.place(place));
        let function = &self.emitter.plan.functions[spawned.index()];
        let captured = tokens::tuple(function.parameters.iter().map(|variable| self.give(*variable)));
        self.locate(span, "eval");
        let (name, site) = self.name_site();
        self.statics.push(quote! {
            static #name: Eval = Eval { site: #site, bind: |captured| Eval::bound(captured, #code) };
        });
        self.emitter.registry.borrow_mut().evals.add(span, quote!(#name), self.sent_values(function));
        let (actor, finish) = (self.actor(), (!self.setting.is_atomic()).then(|| self.finish()));
        quote!(#actor.eval(&#name, #place, #captured, #code) #finish;)
    }

    fn schedule(&mut self, schedule: &Schedule, span: Span) -> TokenStream {
        self.locate(span, "schedule");
        let (site, place) = (self.site(), self.place(schedule.place));
        let position = self.emitter.plan.stored.binary_search(&schedule.callee);
        let procedure = tokens::index(position.expect("the plan lists each procedure that is scheduled"));
        let arguments = schedule.arguments.iter().map(|argument| match argument {
            Argument::Value(value) => self.lent(value),
            Argument::Table(Origin::Variable(rows), _) => self.lend(*rows),
            Argument::Table(written, columns) => self.memory_rows(written, columns.iter().copied()),
        });
        let arguments = tokens::tuple(arguments.collect::<Vec<_>>());
        let time = tokens::optional(schedule.time.as_ref().map(|time| self.owned(time)));
        let (actor, finish) = (self.actor(), self.finish());
        quote!(#actor.schedule(&#site, #procedure, #place, &#arguments, #time) #finish;)
    }

    /// The values that a function is sent, in their order.
    fn sent_values(&self, function: &Function<'_>) -> String {
        let names =
            function.parameters.iter().map(|variable| self.emitter.plan.names[*variable].name.as_str());
        names.collect::<Vec<_>>().join(",")
    }
}
