//! Builds processes.

use super::tree::{LoopHead, OrderKey, Process, ProcessKind};
use super::{Builder, Pair, Parts, Rule, scan, unexpected};
use crate::diagnostic::{Code, Diagnostic};
use crate::limits;
use crate::source::Span;

impl<'s> Builder<'s, '_> {
    /// Reads steps joined by `;`.
    pub(super) fn process(&mut self, pair: Pair<'_>) -> Process<'s> {
        let span = self.span(&pair);
        let steps: Vec<_> = pair.into_inner().map(|step| self.nested_step(step)).collect();
        match <[_; 1]>::try_from(steps) {
            Ok([only]) => only,
            Err(steps) => Process { kind: ProcessKind::Sequence(steps), span },
        }
    }

    fn nested_step(&mut self, pair: Pair<'_>) -> Process<'s> {
        if self.depth > limits::NESTING {
            let start = pair.as_span().start();
            let span = Span::new(start, start + unexpected::token_at(pair.as_str()).len());
            if self.diagnostics.last().is_none_or(|last| last.code != Code::Limit) {
                self.report(scan::too_deep(span));
            }
            return nil(span);
        }
        self.depth += 1;
        let step = self.step(pair);
        self.depth -= 1;
        step
    }

    fn step(&mut self, pair: Pair<'_>) -> Process<'s> {
        let span = self.span(&pair);
        let rule = pair.as_rule();
        let mut parts = Parts::of(pair);
        let kind = match rule {
            Rule::chain => self.chain(parts, span),
            Rule::group => return self.parenthesised(parts),
            Rule::abort => ProcessKind::Abort,
            Rule::call => {
                let name = self.word(&parts.required());
                let arguments = match parts.next() {
                    Some(broken) if broken.as_rule() == Rule::broken => {
                        self.explain(Rule::arguments, &broken);
                        None
                    }
                    list => Some(list.map(|list| self.exprs(list)).unwrap_or_default()),
                };
                ProcessKind::Call(name, arguments)
            }
            Rule::foreach => {
                let head = self.loop_head(parts.required(), span);
                ProcessKind::Foreach(head, Box::new(self.nested_step(parts.required())))
            }
            Rule::conditional => {
                let mut branches = Vec::new();
                while let Some(branch) = parts.optional(Rule::branch) {
                    let mut branch = Parts::of(branch);
                    branches.push((self.expr(branch.required()), self.nested_step(branch.required())));
                }
                ProcessKind::If(branches, self.step_or_nil(parts.next(), span))
            }
            Rule::atomic => ProcessKind::Atomic {
                body: Box::new(self.process(parts.required())),
                place: self.place(parts.required()),
                on_abort: self.step_or_nil(parts.next(), span),
            },
            _ => ProcessKind::Nil,
        };
        Process { kind, span }
    }

    fn step_or_nil(&mut self, pair: Option<Pair<'_>>, whole: Span) -> Box<Process<'s>> {
        Box::new(pair.map_or_else(|| nil(whole), |step| self.nested_step(step)))
    }

    fn chain(&mut self, parts: Parts<'_>, span: Span) -> ProcessKind<'s> {
        let mut actions = Vec::new();
        let mut then = nil(span);
        let mut previous = span;
        for part in parts {
            match part.as_rule() {
                Rule::missing_dot => self.missing_dot(previous, part.as_span().start()),
                Rule::nil
                | Rule::abort
                | Rule::foreach
                | Rule::conditional
                | Rule::atomic
                | Rule::group
                | Rule::call => {
                    then = self.step(part);
                }
                _ => {
                    previous = self.span(&part);
                    actions.push(self.action(part));
                }
            }
        }
        ProcessKind::Prefix(actions, Box::new(then))
    }

    fn missing_dot(&mut self, previous: Span, at: usize) {
        let next = unexpected::token_at(&self.code[at..]);
        let problem = Diagnostic::error(Code::Syntax, format!("a `.` is missing before `{next}`"))
            .primary(Span::new(at, at + next.len()), "nothing joins this to the action before it")
            .secondary(Span::new(previous.end() - 1, previous.end()), "add `.` after this")
            .help("`a.P` does `a` and then `P`; `P; Q` runs two processes in turn");
        self.report(problem);
    }

    /// Inside a process, parentheses hold one process and no group.
    fn parenthesised(&mut self, mut parts: Parts<'_>) -> Process<'s> {
        let first = parts.required();
        let stray = if first.as_rule() == Rule::table { Some(first.clone()) } else { parts.next() };
        if let Some(stray) = stray {
            let problem = Diagnostic::error(Code::Syntax, "tables and `|` cannot stand inside a process")
                .primary(self.span(&stray), "this belongs directly after `locality ::`")
                .help("a process starts another with `eval(P)@self`, and makes a table with `create`");
            self.report(problem);
        }
        if first.as_rule() == Rule::table { nil(self.span(&first)) } else { self.process(first) }
    }

    fn loop_head(&mut self, pair: Pair<'_>, whole: Span) -> Option<Box<LoopHead<'s>>> {
        if pair.as_rule() == Rule::broken {
            self.explain(Rule::loop_head, &pair);
            return None;
        }
        let span = whole.to(self.span(&pair));
        let mut parts = Parts::of(pair);
        let rows = self.query(&mut parts);
        let mut keys = Parts::of(parts.required());
        let mut order = Vec::new();
        while let Some(key) = keys.next() {
            order.push(OrderKey {
                key: self.expr(key),
                descending: keys.optional(Rule::descending).is_some(),
            });
        }
        self.limit(order.len(), limits::COLUMNS, span, "keys");
        Some(Box::new(LoopHead { rows, order, span }))
    }
}

fn nil<'s>(span: Span) -> Process<'s> {
    Process { kind: ProcessKind::Nil, span }
}
