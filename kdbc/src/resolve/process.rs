//! Resolves processes, and keeps track of what encloses them.

use super::resolver::{Context, Resolver};
use super::tree::{
    Argument, Atomic, ExprKind, Find, Foreach, IfFound, Limit, Parameter, ProcedureId, Process, ProcessKind,
    Schema, Source,
};
use crate::diagnostic::{Code, Diagnostic, did_you_mean};
use crate::span::Span;
use crate::syntax::STEPS;
use crate::syntax::tree::{self as syntax, Place, Word};

impl<'s> Resolver<'s, '_> {
    pub(super) fn within<T>(&mut self, context: Context<'s>, inside: impl FnOnce(&mut Self) -> T) -> T {
        if context.eval.is_none() && !context.is_atomic {
            // A binder in another procedure explains nothing in this one.
            self.scope.forget_ended();
        }
        let outer = std::mem::replace(&mut self.context, context);
        let result = inside(self);
        self.context = outer;
        result
    }

    pub(super) fn process(&mut self, process: &syntax::Process<'s>) -> Process {
        let span = process.span;
        let kind = match &process.kind {
            syntax::ProcessKind::Nil => ProcessKind::Nil,
            syntax::ProcessKind::Prefix(actions, then) => self.scoped(|this| {
                let actions = actions.iter().map(|action| this.action(action)).collect();
                ProcessKind::Prefix(actions, Box::new(this.process(then)))
            }),
            syntax::ProcessKind::Sequence(steps) => {
                ProcessKind::Sequence(steps.iter().map(|step| self.process(step)).collect())
            }
            syntax::ProcessKind::Call(name, arguments)
                if name.text == "fail" && !self.procedures.contains_key("fail") =>
            {
                arguments.as_ref().map_or(ProcessKind::Invalid, |arguments| self.failure(arguments, span))
            }
            syntax::ProcessKind::Call(name, arguments) => {
                let arguments = arguments
                    .as_ref()
                    .map(|all| all.iter().map(|argument| self.argument(argument)).collect());
                match self.callee(*name).zip(arguments) {
                    Some((callee, arguments)) => self.call(callee, arguments),
                    None => ProcessKind::Invalid,
                }
            }
            syntax::ProcessKind::Foreach(head, body) => {
                self.scoped(|this| this.foreach(head.as_deref(), body))
            }
            syntax::ProcessKind::If(branches, otherwise) => {
                let branches =
                    branches.iter().map(|(test, branch)| (self.expr(test), self.process(branch))).collect();
                ProcessKind::If(branches, Box::new(self.process(otherwise)))
            }
            syntax::ProcessKind::IfFound { action, found, missing } => self.if_found(action, found, missing),
            syntax::ProcessKind::Atomic { body, place, on_abort, head } => {
                let keyword = Span::new(span.start(), span.start() + "atomic".len());
                self.refuse_in_placed_block(keyword, "another `atomic`", "hold other blocks");
                let inner = Context { is_atomic: true, block_place: *place, ..self.context };
                ProcessKind::Atomic(Box::new(Atomic {
                    body: self.within(inner, |this| this.process(body)),
                    place: place.map(|place| self.place(place)),
                    on_abort: self.process(on_abort),
                    head: place.map_or(*head, |place| span.to(span_of(place))),
                }))
            }
            syntax::ProcessKind::Abort => {
                if !self.context.is_atomic {
                    let problem = Diagnostic::error(Code::Atomic, "`abort` needs an `atomic` block to undo")
                        .primary(span, "not inside one")
                        .help("write `atomic(... abort ...)@place or P`; to end a process, write `nil`");
                    self.report(problem);
                }
                ProcessKind::Abort
            }
        };
        Process { kind, span }
    }

    fn foreach(&mut self, head: Option<&syntax::LoopHead<'s>>, body: &syntax::Process<'s>) -> ProcessKind {
        let Some(head) = head else {
            self.scope.is_incomplete = true;
            return self.process(body).kind;
        };
        let limit = head.limit.as_ref().map(|(count, offset)| {
            self.outside_template(
                &head.rows.template,
                "`limit` and `offset` are for all rows, so they cannot use the template",
                |this| Limit {
                    count: this.expr(count),
                    offset: offset.as_ref().map(|offset| this.expr(offset)),
                },
            )
        });
        let (rows, order) = (self.query(&head.rows), self.order(&head.order));
        ProcessKind::Foreach(Box::new(Foreach {
            rows,
            order,
            limit,
            body: self.process(body),
            head: head.span,
        }))
    }

    fn if_found(
        &mut self,
        action: &syntax::Action<'s>,
        found: &syntax::Process<'s>,
        missing: &syntax::Process<'s>,
    ) -> ProcessKind {
        let (find, found) = self.scoped(|this| {
            let find = if let syntax::ActionKind::Find { rows, order, removes } = &action.kind {
                Some(Find { rows: this.query(rows), order: this.order(order), removes: *removes })
            } else {
                this.scope.is_incomplete = true;
                None
            };
            (find, this.process(found))
        });
        let missing = self.process(missing);
        match find {
            Some(find) => ProcessKind::IfFound(Box::new(IfFound { find, span: action.span, found, missing })),
            None => ProcessKind::Sequence(vec![found, missing]),
        }
    }

    fn failure(&mut self, arguments: &[syntax::Expr<'s>], span: Span) -> ProcessKind {
        match arguments {
            [syntax::Expr { kind: syntax::ExprKind::Id(name), .. }, message @ ..] if message.len() <= 1 => {
                ProcessKind::Fail((*name).to_owned(), message.first().map(|message| self.expr(message)))
            }
            _ => {
                let problem = Diagnostic::error(
                    Code::ArgumentCount,
                    "`fail` takes a name, and perhaps a message",
                )
                .primary(span, "not in that form")
                .help(
                    "the name is a word that starts with a capital, as in `fail(NotFound, \"no such item\")`",
                );
                self.report(problem);
                ProcessKind::Invalid
            }
        }
    }

    /// A table's columns go by position, so one with the name of another is likely a slip.
    fn call(&mut self, callee: ProcedureId, arguments: Vec<Argument>) -> ProcessKind {
        for (argument, (_, parameter)) in arguments.iter().zip(&self.names[callee].parameters) {
            let (Argument::Table(source, span), Parameter::Table(wanted)) = (argument, parameter) else {
                continue;
            };
            let given = self.schema_of(source).filter(|given| given.named && wanted.named);
            let mut pairs = given.into_iter().flat_map(|given| &given.columns).zip(&wanted.columns);
            let is_misplaced = |name: &String| wanted.columns.iter().any(|other| other.name == *name);
            if let Some((given, taken)) =
                pairs.find(|(given, taken)| given.name != taken.name && is_misplaced(&given.name))
            {
                let message = format!("the column `{}` is passed as `{}`", given.name, taken.name);
                let warning = Diagnostic::warning(Code::ColumnOrder, message)
                    .primary(*span, "its columns go by position")
                    .secondary(wanted.span, "the parameter's columns");
                self.diagnostics.push(warning.help("put the columns in the parameter's order"));
            }
        }
        ProcessKind::Call(callee, arguments)
    }

    fn argument(&mut self, argument: &syntax::Expr<'s>) -> Argument {
        if let syntax::ExprKind::Table(columns, rows) = &argument.kind {
            return Argument::Table(
                Source::Literal(self.schema(columns), self.constant_rows(rows)),
                argument.span,
            );
        }
        let value = self.expr(argument);
        match value.kind {
            ExprKind::Variable(variable) if self.table_variables.contains_key(&variable) => {
                Argument::Table(Source::Variable(variable, value.span), value.span)
            }
            _ => Argument::Value(value),
        }
    }

    fn callee(&mut self, name: Word<'s>) -> Option<ProcedureId> {
        let Some(&(callee, is_ambiguous)) = self.procedures.get(name.text) else {
            let steps = STEPS.iter().map(|(step, _)| *step).chain(["nil", "fail", "upsert"]);
            let hint = match name.text {
                "upsert" => "the action's form is `upsert({column: value, ...}, Table@place)`".to_owned(),
                _ => did_you_mean(name.text, steps.chain(self.procedures.keys().copied()))
                    .unwrap_or_else(|| "define it between `let` and `in`".to_owned()),
            };
            let problem =
                Diagnostic::error(Code::UnknownProcedure, format!("there is no procedure `{}`", name.text));
            self.report(problem.primary(name.span, "not defined").help(hint));
            return None;
        };
        if is_ambiguous {
            return None;
        }
        self.refuse_in_placed_block(name.span, "a call", "call procedures that do not recurse");
        let signature = &self.names[callee];
        if let Some(result) = &signature.result {
            let types = |schema: &Schema| schema.columns.iter().map(|column| column.ty).collect::<Vec<_>>();
            let is_unknown = |schema: &Schema| types(schema).contains(&None);
            let fits = |own: &Schema| types(own) == types(result) || is_unknown(own) || is_unknown(result);
            let problem =
                Diagnostic::error(Code::Emit, format!("the rows of `{}` have nowhere to go", name.text));
            let problem = match self.context.eval {
                Some(eval) => problem
                    .primary(name.span, "this emits rows")
                    .secondary(eval, "a spawned process has no caller")
                    .help("call it outside the `eval`"),
                None if self.own_result().is_some_and(fits) => return Some(callee),
                None => problem
                    .primary(name.span, "the caller does not emit rows of these types")
                    .secondary(result.span, "what it emits")
                    .help("call it from outside the net, or from a procedure with the same types after `->`"),
            };
            self.report(problem);
        }
        Some(callee)
    }

    pub(super) fn own_result(&self) -> Option<&Schema> {
        self.names[self.context.procedure?].result.as_ref()
    }

    fn refuse_in_placed_block(&mut self, span: Span, what: &str, freedom: &str) {
        if let Some(block) = self.context.block_place {
            let problem = Diagnostic::error(Code::Atomic, format!("an `atomic` block cannot hold {what}"))
                .primary(span, "not allowed here")
                .secondary(span_of(block), "inside this block");
            let hint = format!("leave out the block's `@{}`, so that it may {freedom}", spelling(block));
            self.report(problem.help(hint));
        }
    }
}

pub(super) fn span_of(place: Place<'_>) -> Span {
    match place {
        Place::Here(span) => span,
        Place::Named(name) => name.span,
    }
}

pub(super) fn spelling(place: Place<'_>) -> &str {
    match place {
        Place::Here(_) => "self",
        Place::Named(name) => name.text,
    }
}
