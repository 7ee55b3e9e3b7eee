//! Resolves calls: those that run at once, and those that `schedule` stores.

use super::resolver::Resolver;
use super::tree::{Argument, ExprKind, Parameter, ProcedureId, ProcessKind, Schedule, Schema, Source};
use crate::diagnostic::{Code, Diagnostic, did_you_mean};
use crate::span::Span;
use crate::syntax::tree::{self as syntax, Word};
use crate::syntax::{SCHEDULE_FORM, STEPS};

impl<'s> Resolver<'s, '_> {
    /// There are no `arguments` if they could not be read.
    pub(super) fn call(
        &mut self,
        name: Word<'s>,
        arguments: Option<&[syntax::Expr<'s>]>,
        span: Span,
    ) -> ProcessKind {
        if name.text == "schedule" && !self.procedures.contains_key("schedule") {
            let problem = Diagnostic::error(Code::Syntax, "`schedule` needs a place for its call to run at")
                .primary(span, "no `@place` follows")
                .help(format!("the form is `{SCHEDULE_FORM}`, where the time may be left out"));
            self.report(problem);
            return ProcessKind::Invalid;
        }
        let arguments = arguments.map(|all| self.call_arguments(all));
        let Some((callee, arguments)) = self.callee(name).zip(arguments) else { return ProcessKind::Invalid };
        self.warn_of_column_order(callee, &arguments);
        ProcessKind::Call(callee, arguments)
    }

    pub(super) fn schedule(&mut self, schedule: &syntax::Schedule<'s>) -> Option<Schedule> {
        let (name, arguments) = (schedule.callee, self.call_arguments(&schedule.arguments));
        let (time, place) = (schedule.time.as_ref().map(|time| self.expr(time)), self.place(schedule.place));
        let callee = self.procedure_named(name)?;
        if let Some(result) = &self.names[callee].result {
            let problem =
                Diagnostic::error(Code::Emit, format!("the rows of `{}` have nowhere to go", name.text))
                    .primary(name.span, "a stored call has no caller")
                    .secondary(result.span, "what it emits")
                    .help("schedule a procedure with no result, which inserts the rows into a table");
            self.report(problem);
        }
        self.warn_of_column_order(callee, &arguments);
        Some(Schedule { callee, arguments, call: schedule.call, time, place })
    }

    fn call_arguments(&mut self, arguments: &[syntax::Expr<'s>]) -> Vec<Argument> {
        arguments.iter().map(|argument| self.argument(argument)).collect()
    }

    /// A table's columns go by position, so one with the name of another is likely a slip.
    fn warn_of_column_order(&mut self, callee: ProcedureId, arguments: &[Argument]) {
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

    /// `None` if there is none, or if there are two.
    fn procedure_named(&mut self, name: Word<'s>) -> Option<ProcedureId> {
        let Some(&(callee, is_ambiguous)) = self.procedures.get(name.text) else {
            let steps = STEPS.iter().map(|(step, _)| *step).chain(["nil", "fail", "upsert", "schedule"]);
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
        (!is_ambiguous).then_some(callee)
    }

    /// The procedure of a call that runs at once.
    fn callee(&mut self, name: Word<'s>) -> Option<ProcedureId> {
        let callee = self.procedure_named(name)?;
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
}
