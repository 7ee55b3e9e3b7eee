//! Builds processes.

use super::grammar::Rule;
use super::tree::{LoopHead, Process, ProcessKind};
use super::{Builder, Pair, Parts, scan, unexpected};
use crate::diagnostic::{Code, Diagnostic};
use crate::limits;
use crate::span::Span;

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
        self.nested(&pair.clone(), |this| this.step(pair))
    }

    /// Builds the process that starts with `first`, one level deeper.
    fn nested(&mut self, first: &Pair<'_>, build: impl FnOnce(&mut Self) -> Process<'s>) -> Process<'s> {
        if self.depth > limits::NESTING {
            let start = self.span(first).start();
            let span = Span::new(start, start + unexpected::token_at(first.as_str()).len());
            if self.diagnostics.last().is_none_or(|last| last.code != Code::Limit) {
                self.report(scan::too_deep(span));
            }
            return nil(span);
        }
        self.depth += 1;
        let step = build(self);
        self.depth -= 1;
        step
    }

    fn step(&mut self, pair: Pair<'_>) -> Process<'s> {
        let span = self.span(&pair);
        let rule = pair.as_rule();
        let mut parts = Parts::of(pair.clone());
        let kind = match rule {
            Rule::chain => self.chain(parts, span),
            Rule::group => return self.parenthesised(parts),
            Rule::abort => ProcessKind::Abort,
            Rule::call => {
                let name = self.word(&parts.required());
                let arguments = match parts.next() {
                    Some(broken) if broken.as_rule() == Rule::broken && is_upsert(&pair) => {
                        self.explain(Rule::upsert, &pair);
                        return nil(span);
                    }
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
            Rule::conditional => return self.conditional(&mut parts, span),
            Rule::atomic => self.atomic(parts, span),
            _ => ProcessKind::Nil,
        };
        Process { kind, span }
    }

    fn atomic(&mut self, mut parts: Parts<'_>, span: Span) -> ProcessKind<'s> {
        let body = parts.required();
        let end = self.span(&body).end();
        let closed = self.code[end..].find(')').map_or(end, |gap| end + gap + 1);
        ProcessKind::Atomic {
            body: Box::new(self.process(body)),
            place: parts.optional(Rule::place).map(|place| self.place(place)),
            on_abort: self.step_or_nil(parts.next(), span),
            head: Span::new(span.start(), closed),
        }
    }

    /// Reads the branches that are left. A chain is flat, except that those after an `if read` are inside it.
    fn conditional(&mut self, parts: &mut Parts<'_>, span: Span) -> Process<'s> {
        let mut branches = Vec::new();
        let last = loop {
            let Some(branch) = parts.optional(Rule::branch) else {
                break self.step_or_nil(parts.next(), span);
            };
            let mut inner = Parts::of(branch.clone());
            let Some(found) = inner.optional(Rule::found) else {
                branches.push((self.expr(inner.required()), self.nested_step(inner.required())));
                continue;
            };
            let mut test = Parts::of(found);
            let is_negated = test.optional(Rule::kw_not).is_some();
            let (action, then) = (Box::new(self.action(test.required())), self.nested_step(inner.required()));
            let otherwise = self.nested(&branch, |this| this.conditional(parts, span));
            let (found, missing) = if is_negated { (otherwise, then) } else { (then, otherwise) };
            let kind = ProcessKind::IfFound { action, found: Box::new(found), missing: Box::new(missing) };
            break Box::new(Process { kind, span: self.span(&branch).to(span) });
        };
        if branches.is_empty() { *last } else { Process { kind: ProcessKind::If(branches, last), span } }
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
                Rule::missing_dot => self.missing_dot(previous, self.span(&part).start()),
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
        let is_table = matches!(first.as_rule(), Rule::table | Rule::all_tables);
        let stray = if is_table { Some(first.clone()) } else { parts.next() };
        if let Some(stray) = stray {
            let problem = Diagnostic::error(Code::Syntax, "tables and `|` cannot stand inside a process")
                .primary(self.span(&stray), "this belongs directly after `locality ::`")
                .help("a process starts another with `eval(P)@self`, and makes a table with `create`");
            self.report(problem);
        }
        if is_table { nil(self.span(&first)) } else { self.process(first) }
    }

    fn loop_head(&mut self, pair: Pair<'_>, whole: Span) -> Option<Box<LoopHead<'s>>> {
        if pair.as_rule() == Rule::broken {
            self.explain(Rule::loop_head, &pair);
            return None;
        }
        let span = whole.to(self.span(&pair));
        let mut parts = Parts::of(pair);
        let (rows, order) = (self.query(&mut parts), self.order(&mut parts));
        let limit = parts.next().map(|limit| {
            let mut parts = Parts::of(limit);
            (self.expr(parts.required()), parts.next().map(|offset| self.expr(offset)))
        });
        Some(Box::new(LoopHead { rows, order, limit, span }))
    }
}

/// Whether a call that cannot be read was meant as the action.
fn is_upsert(call: &Pair<'_>) -> bool {
    unexpected::token_at(call.as_str()) == "upsert" && call.as_str().contains(['@', '{'])
}

fn nil<'s>(span: Span) -> Process<'s> {
    Process { kind: ProcessKind::Nil, span }
}
