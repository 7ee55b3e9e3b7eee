//! Resolves processes, and keeps track of what encloses them.

use super::resolver::{Context, Resolver};
use super::tree::{Atomic, Find, Foreach, IfFound, Limit, Process, ProcessKind, Schema};
use crate::diagnostic::{Code, Diagnostic};
use crate::span::Span;
use crate::syntax::tree::{self as syntax, Place};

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
            syntax::ProcessKind::Call(name, arguments) => self.call(*name, arguments.as_deref(), span),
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

    pub(super) fn own_result(&self) -> Option<&Schema> {
        self.names[self.context.procedure?].result.as_ref()
    }

    pub(super) fn refuse_in_placed_block(&mut self, span: Span, what: &str, freedom: &str) {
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
