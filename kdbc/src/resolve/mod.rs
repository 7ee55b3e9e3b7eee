//! Tree to resolved tree: names, scopes and schemas.
//!
//! This stage also holds the rules about where a construct may stand, such as
//! no call inside `atomic(P)@l`. Types are left to `check`.

mod action;
pub(crate) mod aggregator;
mod binding;
mod call;
mod expr;
mod net;
pub mod passes;
mod process;
mod query;
mod resolver;
mod rule;
mod schema;
mod scope;
pub mod tree;

use rustc_hash::FxHashMap;

use crate::diagnostic::{Code, Diagnostic};
use crate::syntax::tree as syntax;
use resolver::{ByName, Context, Resolver, Usage, duplicate};
use scope::Scope;
use tree::{Extern, ExternId, Names, Parameter, ProcedureId, Signature, Spec, VariableId};

/// Resolves every name, going on after errors.
pub fn resolve(spec: &syntax::Spec<'_>, diagnostics: &mut Vec<Diagnostic>) -> Spec {
    let mut resolver = Resolver {
        names: Names::default(),
        tables: ByName::default(),
        procedures: ByName::default(),
        externs: ByName::default(),
        declared: Vec::new(),
        table_variables: FxHashMap::default(),
        scope: Scope::default(),
        usage: Usage::Plain,
        context: Context::default(),
        schemas_are_incomplete: spec.has_broken_schema,
        diagnostics,
    };
    resolver.collect_schemas(spec);
    resolver.collect_localities(&spec.net);
    for declaration in &spec.externs {
        resolver.declare_extern(declaration);
    }
    resolver.describe_tables(&spec.tables);
    for procedure in &spec.procedures {
        resolver.declare_procedure(procedure);
    }
    let ids = resolver.names.procedure_ids();
    let bodies = ids.zip(&spec.procedures).map(|(id, procedure)| resolver.body(id, procedure)).collect();
    let (tables, processes) = resolver.net(&spec.net);
    let spec = Spec { names: resolver.names, bodies, tables, processes };
    passes::blocks::check(&spec, diagnostics);
    spec
}

impl<'s> Resolver<'s, '_> {
    fn declare_extern(&mut self, declaration: &syntax::ExternDecl<'s>) {
        let name = declaration.name;
        if declaration.is_aggregator && (aggregator::is_built_in(name.text) || name.text == "size") {
            let problem = Diagnostic::error(Code::ReservedName, format!("`{}` is built in", name.text));
            self.report(problem.primary(name.span, "cannot be declared again").help("choose another name"));
        }
        match self.externs.get(name.text) {
            Some(&first) => self.report(duplicate("`extern`", name, self.names[first].span)),
            None => _ = self.externs.insert(name.text, ExternId::new(self.names.externs.len())),
        }
        self.names.externs.push(Extern {
            name: name.text.to_owned(),
            is_aggregator: declaration.is_aggregator,
            parameters: schema::columns(&declaration.parameters),
            result: declaration.result.ty,
            span: name.span,
        });
    }

    fn declare_procedure(&mut self, procedure: &syntax::Procedure<'s>) {
        let name = procedure.name;
        let id = ProcedureId::new(self.names.procedures.len());
        let (first, is_ambiguous) = self.procedures.entry(name.text).or_insert((id, false));
        if *first != id {
            *is_ambiguous = true;
            self.diagnostics.push(duplicate("procedure", name, self.names[*first].span));
        }
        let parameters = procedure.parameters.iter().map(|parameter| self.parameter(parameter)).collect();
        let signature = Signature {
            name: name.text.to_owned(),
            doc: procedure.doc.clone(),
            public: procedure.public,
            parameters,
            result: procedure.result.as_ref().map(|columns| self.schema(columns)),
            span: name.span,
        };
        self.names.procedures.push(signature);
    }

    fn parameter(&mut self, parameter: &syntax::Parameter<'s>) -> (VariableId, Parameter) {
        let variable = self.new_variable(parameter.name());
        match parameter {
            syntax::Parameter::Value(_, column) => (variable, Parameter::Value(schema::column(0, column))),
            syntax::Parameter::Table(_, columns) => {
                let schema = self.schema(columns);
                self.table_variables.insert(variable, schema.clone());
                (variable, Parameter::Table(schema))
            }
        }
    }

    fn body(&mut self, id: ProcedureId, procedure: &syntax::Procedure<'s>) -> tree::Process {
        self.scoped(|this| {
            for (index, parameter) in procedure.parameters.iter().enumerate() {
                this.bring_into_scope(parameter.name(), this.names[id].parameters[index].0);
            }
            this.within(Context::procedure(id), |this| this.process(&procedure.body))
        })
    }
}
