//! Tree to resolved tree: names, scopes and schemas.
//!
//! This stage also holds the rules about where a construct may stand, such as
//! no call inside `atomic`. Types are left to `check`.

mod action;
pub(crate) mod aggregator;
mod expr;
mod net;
mod process;
mod query;
mod rule;
mod schema;
mod scope;
pub mod tree;
pub mod warnings;

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::diagnostic::{Code, Diagnostic};
use crate::source::Span;
use crate::syntax::tree::{self as syntax, Word};
use expr::Usage;
use process::Context;
use scope::Scope;
use tree::{Extern, ExternId, Names, Parameter, ProcedureId, Schema, Signature, Spec, TableId, VariableId};

/// Ordered, so that hints do not depend on hashing.
type ByName<'s, T> = IndexMap<&'s str, T, FxBuildHasher>;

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
    Spec { names: resolver.names, bodies, tables, processes }
}

struct Resolver<'s, 'd> {
    names: Names,
    tables: ByName<'s, TableId>,
    /// With whether the name is defined twice, so that a call could mean either.
    procedures: ByName<'s, (ProcedureId, bool)>,
    externs: ByName<'s, ExternId>,
    /// The tables that have a declaration.
    declared: Vec<TableId>,
    /// The variables that hold rows. The columns of a `select` have no types here.
    table_variables: FxHashMap<VariableId, Schema>,
    scope: Scope<'s>,
    usage: Usage,
    context: Context<'s>,
    /// Text with a syntax error may have given the schema that seems to be missing.
    schemas_are_incomplete: bool,
    diagnostics: &'d mut Vec<Diagnostic>,
}

impl<'s> Resolver<'s, '_> {
    fn report(&mut self, diagnostic: Diagnostic) {
        self.diagnostics.push(diagnostic);
    }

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

fn duplicate(what: &str, again: Word<'_>, first: Span) -> Diagnostic {
    Diagnostic::error(Code::Duplicate, format!("the {what} `{}` is given twice", again.text))
        .primary(again.span, "again here")
        .secondary(first, "first here")
        .help("remove or rename one of them")
}

fn case_clash(what: &str, again: Word<'_>, first: &str, first_span: Span) -> Diagnostic {
    Diagnostic::error(
        Code::CaseClash,
        format!("the {what} `{first}` and `{}` differ only in letter case", again.text),
    )
    .primary(again.span, "the second spelling")
    .secondary(first_span, "the first spelling")
    .help("these become SQL and file names, which ignore case; rename one of them")
}
