//! Resolved tree to typed tree: the type system of the paper's section 5.
//!
//! Each node is visited once. A function returns `None` for a part with an
//! error, after it has checked all of that part. Whatever depends on such a
//! part is passed over in silence, so no error follows from another.

mod action;
mod aggregator;
mod checker;
mod expr;
mod function;
mod inferred;
mod mismatch;
mod narrowing;
mod operator;
mod query;
mod table;
mod term;
pub mod tree;

use indexmap::IndexSet;

use crate::diagnostic::{Code, Diagnostic};
use crate::resolve::tree::{self as resolved, ProcessKind};
use crate::span::Span;
use crate::types::Type;
use checker::{Binding, Checker, all, transposed};
use function::{type_name, wrong_count};
use mismatch::Expectation;
use table::plain_column;
use tree::{Argument, Atomic, Branch, Failure, Foreach, Holds, IfFound, Limit, Parameter, Process};

/// Checks a specification. The typed tree is whole only if `diagnostics` holds no error.
pub fn check(spec: &resolved::Spec, diagnostics: &mut Vec<Diagnostic>) -> Option<tree::Spec> {
    let names = &spec.names;
    let bindings = vec![None; names.variables.len()];
    let mut checker =
        Checker { names, bindings, narrowed: IndexSet::default(), result: None, operands: 0, diagnostics };
    let schemas = all(names.table_ids().map(|table| checker.table(table)));
    let bodies =
        all(names.procedure_ids().zip(&spec.bodies).map(|(id, body)| Some((id, checker.body(id, body)?))));
    checker.result = None;
    let tables = all(spec.tables.iter().map(|initial| {
        let rows = checker.constant_rows(&initial.rows, &names[initial.table].schema, true)?;
        Some(tree::InitialTable { table: initial.table, locality: initial.locality, rows })
    }));
    let processes = spec.processes.iter();
    let processes =
        all(processes.map(|(locality, process)| Some((*locality, checker.process(process)?, process.span))));
    Some(tree::Spec {
        names: checker.typed_names(schemas?)?,
        bodies: bodies?,
        tables: tables?,
        processes: processes?,
    })
}

fn parameter_type(parameter: &resolved::Parameter) -> String {
    match parameter {
        resolved::Parameter::Value(column) => type_name(column.ty),
        resolved::Parameter::Table(schema) => table_type(schema.columns.iter().map(|column| column.ty)),
    }
}

fn table_type(columns: impl Iterator<Item = Option<Type>>) -> String {
    format!("table({})", columns.map(type_name).collect::<Vec<_>>().join(", "))
}

impl Checker<'_, '_> {
    fn body(&mut self, id: resolved::ProcedureId, body: &resolved::Process) -> Option<Process> {
        let signature = &self.names[id];
        self.result = signature.result.as_ref();
        for (variable, parameter) in &signature.parameters {
            let holds = match parameter {
                resolved::Parameter::Value(column) => column.ty.map(Holds::Value),
                resolved::Parameter::Table(schema) => {
                    all(schema.columns.iter().map(|column| column.ty)).map(Holds::Rows)
                }
            };
            self.bind(*variable, holds);
        }
        self.process(body)
    }

    fn process(&mut self, process: &resolved::Process) -> Option<Process> {
        Some(match &process.kind {
            ProcessKind::Nil => Process::Nil,
            ProcessKind::Abort => Process::Abort,
            ProcessKind::Invalid => return None,
            ProcessKind::Prefix(actions, then) => self.guarded(|this| {
                let actions = all(actions.iter().map(|action| this.action(action)));
                let then = this.process(then);
                Some(Process::Prefix(actions?, Box::new(then?)))
            })?,
            ProcessKind::Sequence(steps) => {
                Process::Sequence(all(steps.iter().map(|step| self.process(step)))?)
            }
            ProcessKind::Call(callee, arguments) => Process::Call(
                *callee,
                self.arguments(&self.names[*callee], arguments, process.span)?,
                process.span,
            ),
            ProcessKind::Fail(name, message) => {
                let message = message
                    .as_ref()
                    .map(|text| self.expect(text, Expectation::Operand("fail", Type::STRING)));
                Process::Fail(Failure {
                    name: name.clone(),
                    message: transposed(message)?,
                    span: process.span,
                })
            }
            ProcessKind::Foreach(each) => Process::Foreach(Box::new(self.foreach(each)?)),
            ProcessKind::If(branches, otherwise) => self.guarded(|this| {
                let branches = all(branches.iter().map(|(test, then)| {
                    let (typed, then) =
                        (this.predicate(test), this.assuming(test, true, |this| this.process(then)));
                    this.assume(test, false);
                    Some(Branch { test: typed?, span: test.span, then: then? })
                }));
                let otherwise = this.process(otherwise);
                Some(Process::If(branches?, Box::new(otherwise?)))
            })?,
            ProcessKind::IfFound(test) => {
                let (find, found) =
                    self.guarded(|this| (this.find(&test.find, test.span), this.process(&test.found)));
                let missing = self.process(&test.missing)?;
                Process::IfFound(Box::new(IfFound { find: find?, span: test.span, found: found?, missing }))
            }
            ProcessKind::Atomic(block) => {
                let body = self.process(&block.body);
                let place = transposed(block.place.as_ref().map(|place| self.place(place)));
                let on_abort = self.process(&block.on_abort)?;
                Process::Atomic(Box::new(Atomic { body: body?, place: place?, on_abort, span: block.head }))
            }
        })
    }

    fn foreach(&mut self, each: &resolved::Foreach) -> Option<Foreach> {
        self.operands = 0;
        let limit = each.limit.as_ref().map(|limit| {
            let count = self.expect(&limit.count, Expectation::Operand("limit", Type::INT));
            let offset = limit
                .offset
                .as_ref()
                .map(|offset| self.expect(offset, Expectation::Operand("offset", Type::INT)));
            Some(Limit { count: count?, offset: transposed(offset)? })
        });
        let rows_and_order = self.query(&each.rows, each.head, |this, _| this.order(&each.order));
        let body = self.assuming(&each.rows.predicate, true, |this| this.process(&each.body))?;
        let (rows, order) = rows_and_order?;
        Some(Foreach { rows, order, limit: transposed(limit)?, body, head: each.head })
    }

    fn arguments(
        &mut self,
        callee: &resolved::Signature,
        arguments: &[resolved::Argument],
        call: Span,
    ) -> Option<Vec<Argument>> {
        let parameters = || callee.parameters.iter().map(|(_, parameter)| parameter);
        if arguments.len() != callee.parameters.len() {
            for argument in arguments {
                if let resolved::Argument::Value(value) = argument {
                    self.errors_within(value);
                }
            }
            let types = parameters().map(parameter_type).collect();
            return self.fail(wrong_count((&callee.name, callee.span), types, arguments.len(), call));
        }
        all(arguments
            .iter()
            .zip(parameters())
            .map(|(argument, parameter)| self.argument(&callee.name, argument, parameter)))
    }

    fn argument(
        &mut self,
        callee: &str,
        argument: &resolved::Argument,
        parameter: &resolved::Parameter,
    ) -> Option<Argument> {
        let (span, found) = match (argument, parameter) {
            (resolved::Argument::Value(value), resolved::Parameter::Value(column)) => {
                return self.expect(value, Expectation::Parameter(callee, column)).map(Argument::Value);
            }
            (resolved::Argument::Value(value), resolved::Parameter::Table(_)) => {
                (value.span, self.infer(value)?.describe())
            }
            (resolved::Argument::Table(source, span), _) => {
                let (origin, shape) = self.source(source);
                let types = all(shape?.columns.into_iter().map(|(ty, _)| ty))?;
                if let resolved::Parameter::Table(schema) = parameter
                    && types == all(schema.columns.iter().map(|column| column.ty))?
                {
                    return Some(Argument::Table(origin?, types));
                }
                (*span, format!("a {}", table_type(types.into_iter().map(Some))))
            }
        };
        let (wanted, declared, help) = match parameter {
            resolved::Parameter::Value(column) => (
                column.ty?.with_article(),
                column.span,
                "go through its rows with `foreach`, or reduce them with `aggr`",
            ),
            resolved::Parameter::Table(schema) => (
                format!("a {}", parameter_type(parameter)),
                schema.span,
                "give it a written table, or the result of a `select`, with exactly these types",
            ),
        };
        let problem =
            Diagnostic::error(Code::TypeMismatch, format!("`{callee}` takes {wanted} here, not {found}"));
        self.fail(
            problem.primary(span, format!("this is {found}")).secondary(declared, "declared here").help(help),
        )
    }

    fn typed_names(self, tables: Vec<tree::Table>) -> Option<tree::Names> {
        let columns = |schema: &resolved::Schema| all(schema.columns.iter().map(plain_column));
        let parameter = |parameter: &resolved::Parameter| match parameter {
            resolved::Parameter::Value(column) => column.ty.map(Parameter::Value),
            resolved::Parameter::Table(schema) => columns(schema).map(Parameter::Table),
        };
        let procedures = self.names.procedures.iter().map(|signature| {
            Some(tree::Signature {
                name: signature.name.clone(),
                doc: signature.doc.clone(),
                public: signature.public,
                parameters: all(signature
                    .parameters
                    .iter()
                    .map(|(id, written)| Some((*id, parameter(written)?))))?,
                result: transposed(signature.result.as_ref().map(columns))?,
                span: signature.span,
            })
        });
        let externs = self.names.externs.iter().map(|function| {
            let parameters = all(function.parameters.iter().map(|parameter| parameter.ty))?;
            Some(tree::Extern {
                name: function.name.clone(),
                is_aggregator: function.is_aggregator,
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
            tables,
            localities: self.names.localities.clone(),
            procedures: all(procedures)?,
            externs: all(externs)?,
            variables: all(variables)?,
        })
    }
}
