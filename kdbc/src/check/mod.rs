//! Resolved tree to typed tree: the type system of the paper's section 5.
//!
//! Each node is visited once. A function returns `None` for a part with an
//! error, after it has checked all of that part. Whatever depends on such a
//! part is passed over in silence, so no error follows from another.

mod action;
mod aggregator;
mod expr;
mod predicate;
mod query;
pub mod tree;

use crate::diagnostic::{Code, Diagnostic, count};
use crate::resolve::tree::{self as resolved, ProcessKind, VariableId};
use crate::source::Span;
use crate::types::Type;
use expr::Expectation;
use tree::{Atomic, Branch, Cell, Column, Foreach, Holds, OrderKey, Process};

/// Checks a specification. The typed tree is whole only if `diagnostics` holds no error.
pub fn check(spec: &resolved::Spec, diagnostics: &mut Vec<Diagnostic>) -> Option<tree::Spec> {
    let names = &spec.names;
    let bindings = vec![None; names.variables.len()];
    let mut checker = Checker { names, bindings, result: None, operands: 0, diagnostics };
    let bodies =
        all(names.procedure_ids().zip(&spec.bodies).map(|(id, body)| Some((id, checker.body(id, body)?))));
    checker.result = None;
    let tables = all(spec.tables.iter().map(|initial| {
        let rows = checker.constant_rows(&initial.rows, &names[initial.table].schema)?;
        Some(tree::InitialTable { table: initial.table, locality: initial.locality, rows })
    }));
    let processes = spec.processes.iter();
    let processes =
        all(processes.map(|(locality, process)| Some((*locality, checker.process(process)?, process.span))));
    Some(tree::Spec {
        names: checker.typed_names()?,
        bodies: bodies?,
        tables: tables?,
        processes: processes?,
    })
}

/// Like collecting into an `Option`, but goes on after a `None`, to find every error.
fn all<T>(parts: impl IntoIterator<Item = Option<T>>) -> Option<Vec<T>> {
    parts.into_iter().collect::<Vec<_>>().into_iter().collect()
}

#[derive(Clone)]
enum Binding {
    Holds(Holds),
    /// A template's variable, while its own action is being checked.
    Cell(Cell, Type),
}

struct Checker<'r, 'd> {
    names: &'r resolved::Names,
    /// The paper's Γ. Variables are unique, so nothing ever has to leave it.
    bindings: Vec<Option<Binding>>,
    /// What the current procedure emits.
    result: Option<&'r resolved::Schema>,
    /// How many operands the current action has had so far.
    operands: usize,
    diagnostics: &'d mut Vec<Diagnostic>,
}

impl Checker<'_, '_> {
    fn fail<T>(&mut self, diagnostic: Diagnostic) -> Option<T> {
        self.diagnostics.push(diagnostic);
        None
    }

    fn bind(&mut self, variable: VariableId, holds: Option<Holds>) {
        self.bindings[variable.index()] = holds.map(Binding::Holds);
    }

    fn body(&mut self, id: resolved::ProcedureId, body: &resolved::Process) -> Option<Process> {
        let signature = &self.names[id];
        self.result = signature.result.as_ref();
        for (variable, parameter) in &signature.parameters {
            self.bind(*variable, parameter.ty.map(Holds::Value));
        }
        self.process(body)
    }

    fn process(&mut self, process: &resolved::Process) -> Option<Process> {
        Some(match &process.kind {
            ProcessKind::Nil => Process::Nil,
            ProcessKind::Abort => Process::Abort,
            ProcessKind::Invalid => return None,
            ProcessKind::Prefix(actions, then) => {
                let actions = all(actions.iter().map(|action| self.action(action)));
                let then = self.process(then);
                Process::Prefix(actions?, Box::new(then?))
            }
            ProcessKind::Sequence(steps) => {
                Process::Sequence(all(steps.iter().map(|step| self.process(step)))?)
            }
            ProcessKind::Call(callee, arguments) => {
                let signature = &self.names[*callee];
                let parameters: Vec<_> =
                    signature.parameters.iter().map(|(_, parameter)| parameter).collect();
                let callee_name = (signature.name.as_str(), signature.span);
                Process::Call(
                    *callee,
                    self.arguments(arguments, &parameters, callee_name, process.span)?,
                    process.span,
                )
            }
            ProcessKind::Foreach(each) => Process::Foreach(Box::new(self.foreach(each)?)),
            ProcessKind::If(branches, otherwise) => {
                let branches = all(branches.iter().map(|(test, then)| {
                    let (span, test, then) = (test.span, self.predicate(test), self.process(then));
                    Some(Branch { test: test?, span, then: then? })
                }));
                let otherwise = self.process(otherwise);
                Process::If(branches?, Box::new(otherwise?))
            }
            ProcessKind::Atomic(block) => {
                let (body, place) = (self.process(&block.body), self.place(&block.place));
                let on_abort = self.process(&block.on_abort)?;
                let span = process.span.to(block.place.span);
                Process::Atomic(Box::new(Atomic { body: body?, place: place?, on_abort, span }))
            }
        })
    }

    fn foreach(&mut self, each: &resolved::Foreach) -> Option<Foreach> {
        self.operands = 0;
        let rows_and_order = self.query(&each.rows, each.head, |this, _| {
            all(each.order.iter().map(|written| {
                let key = this.value(&written.key)?;
                if let Type::Mset(_) = key.ty {
                    let problem = Diagnostic::error(Code::TypeMismatch, "multisets have no order")
                        .primary(written.key.span, format!("this is {}", key.ty.with_article()));
                    return this.fail(problem.help("order by `size(...)`, or by another column"));
                }
                Some(OrderKey { key, descending: written.descending })
            }))
        });
        let body = self.process(&each.body)?;
        let (rows, order) = rows_and_order?;
        Some(Foreach { rows, order, body, head: each.head })
    }

    fn arguments(
        &mut self,
        arguments: &[resolved::Expr],
        parameters: &[&resolved::Column],
        (callee, declared): (&str, Span),
        call: Span,
    ) -> Option<Vec<tree::Expr>> {
        if arguments.len() != parameters.len() {
            arguments.iter().for_each(|argument| self.errors_within(argument));
            let message = format!("`{callee}` takes {}", count(parameters.len(), "argument"));
            let types =
                parameters.iter().map(|parameter| parameter.ty.map_or("?".into(), |ty| ty.to_string()));
            let problem = Diagnostic::error(Code::ArgumentCount, message)
                .primary(call, format!("given {}", arguments.len()))
                .secondary(declared, "declared here");
            return self.fail(
                problem.help(format!("the form is `{callee}({})`", types.collect::<Vec<_>>().join(", "))),
            );
        }
        let pairs = arguments.iter().zip(parameters);
        all(pairs
            .map(|(argument, parameter)| self.expect(argument, Expectation::Parameter(callee, parameter))))
    }

    fn typed_names(self) -> Option<tree::Names> {
        let column = |column: &resolved::Column| Some(Column { name: column.name.clone(), ty: column.ty? });
        let columns = |schema: &resolved::Schema| all(schema.columns.iter().map(column));
        let tables = self.names.tables.iter().map(|table| {
            Some(tree::Table {
                name: table.name.clone(),
                doc: table.doc.clone(),
                columns: columns(&table.schema)?,
            })
        });
        let procedures = self.names.procedures.iter().map(|signature| {
            Some(tree::Signature {
                name: signature.name.clone(),
                doc: signature.doc.clone(),
                public: signature.public,
                parameters: all(signature
                    .parameters
                    .iter()
                    .map(|(id, parameter)| Some((*id, column(parameter)?))))?,
                result: signature.result.as_ref().map_or(Some(None), |result| columns(result).map(Some))?,
                span: signature.span,
            })
        });
        let externs = self.names.externs.iter().map(|function| {
            let parameters = all(function.parameters.iter().map(|parameter| parameter.ty))?;
            Some(tree::Extern {
                name: function.name.clone(),
                parameters,
                result: function.result?,
                span: function.span,
            })
        });
        let variables =
            self.names.variables.iter().zip(self.bindings).map(|(variable, binding)| match binding? {
                Binding::Holds(holds) => Some(tree::Variable { name: variable.name.clone(), holds }),
                Binding::Cell(..) => None,
            });
        Some(tree::Names {
            tables: all(tables)?,
            localities: self.names.localities.clone(),
            procedures: all(procedures)?,
            externs: all(externs)?,
            variables: all(variables)?,
        })
    }
}
