//! Builds declarations, procedures and the net.

use pest::iterators::Pairs;

use super::tree::{Column, Columns, Component, ExternDecl, Node, Procedure, Row, Spec, TableDecl};
use super::{Builder, Pair, Parts, RESERVED, Rule, STEPS};
use crate::diagnostic::{Code, Diagnostic, did_you_mean};
use crate::limits;
use crate::types::{Base, Type};

impl<'s> Builder<'s, '_> {
    pub(super) fn spec(&mut self, pairs: Pairs<'_, Rule>) -> Spec<'s> {
        let mut spec = Spec::default();
        for pair in pairs {
            let doc = self.docs.remove(&pair.as_span().start()).unwrap_or_default();
            match pair.as_rule() {
                Rule::table_decl => {
                    let mut parts = Parts::of(pair);
                    let name = self.word(&parts.required());
                    spec.tables.extend(self.table_columns(parts.required()).map(|columns| TableDecl {
                        doc,
                        name,
                        columns,
                    }));
                }
                Rule::extern_decl => spec.externs.push(self.extern_decl(pair)),
                // Text above `let` documents the first procedure.
                Rule::kw_let if !doc.is_empty() => {
                    let rest = &self.code[pair.as_span().end()..];
                    self.docs.entry(self.code.len() - rest.trim_start().len()).or_insert(doc);
                }
                Rule::procedure => spec.procedures.push(self.procedure(pair, doc)),
                Rule::net => spec.net = self.net(pair),
                _ => {}
            }
        }
        Spec { has_broken_schema: self.has_broken_schema, ..spec }
    }

    fn extern_decl(&mut self, pair: Pair<'_>) -> ExternDecl<'s> {
        let span = self.span(&pair);
        let mut parts = Parts::of(pair);
        let name = self.word(&parts.required());
        let mut parameters: Vec<_> = parts.map(|ty| self.column(ty)).collect();
        let result = parameters.pop().expect("the grammar requires a result");
        self.limit(parameters.len(), limits::COLUMNS, span, "parameters");
        ExternDecl { name, parameters, result }
    }

    fn procedure(&mut self, pair: Pair<'_>, doc: String) -> Procedure<'s> {
        let mut parts = Parts::of(pair);
        let public = parts.optional(Rule::kw_pub).is_some();
        let name = self.word(&parts.required());
        if RESERVED.contains(&name.text) || STEPS.iter().any(|(step, _)| *step == name.text) {
            let problem = Diagnostic::error(
                Code::ReservedName,
                format!("a procedure cannot be called `{}`", name.text),
            )
            .primary(name.span, "this word is part of the language")
            .help("choose another name");
            self.report(problem);
        }
        let parameters: Vec<_> = match parts.optional(Rule::parameters) {
            Some(list) => list.into_inner().map(|parameter| self.column(parameter)).collect(),
            None => Vec::new(),
        };
        self.limit(parameters.len(), limits::COLUMNS, name.span, "parameters");
        let result = parts.optional(Rule::columns).map(|columns| self.columns(columns));
        Procedure { doc, public, name, parameters, result, body: self.process(parts.required()) }
    }

    fn table_columns(&mut self, pair: Pair<'_>) -> Option<Columns<'s>> {
        if pair.as_rule() == Rule::broken_columns {
            self.explain(Rule::columns, &pair);
            self.has_broken_schema = true;
            return None;
        }
        Some(self.columns(pair))
    }

    /// Reads `(a: Int, b: Id)` or `Int * Id`.
    pub(super) fn columns(&mut self, pair: Pair<'_>) -> Columns<'s> {
        let span = self.span(&pair);
        let mut columns: Vec<_> = pair.into_inner().map(|column| self.column(column)).collect();
        self.limit(columns.len(), limits::COLUMNS, span, "columns");
        if let Some(odd) = columns.iter().find(|column| column.name.is_some() != columns[0].name.is_some()) {
            let problem = Diagnostic::error(Code::Syntax, "some columns have names and some do not")
                .primary(odd.span, "unlike the first column")
                .help("name every column, as in `(item: String, count: Int)`, or none");
            self.report(problem);
            for column in &mut columns {
                (column.name, column.ty) = (None, None);
            }
        }
        Columns { columns, span }
    }

    /// Reads a type, with or without a name before it.
    fn column(&mut self, pair: Pair<'_>) -> Column<'s> {
        let span = self.span(&pair);
        if pair.as_rule() == Rule::r#type {
            return Column { name: None, ty: self.ty(pair), span };
        }
        let mut parts = Parts::of(pair);
        let name = parts.optional(Rule::word).or_else(|| parts.optional(Rule::name));
        Column { name: name.map(|name| self.word(&name)), ty: self.ty(parts.required()), span }
    }

    fn ty(&mut self, pair: Pair<'_>) -> Option<Type> {
        let mut parts = Parts::of(pair);
        let word = self.word(&parts.required());
        let Some(base) = Base::ALL.into_iter().find(|base| base.name() == word.text) else {
            let hint = did_you_mean(word.text, Base::ALL.map(Base::name)).unwrap_or_else(|| {
                "the types are `Int`, `String`, `Id` and `Loc`, each also as `... mset`".into()
            });
            let problem = Diagnostic::error(Code::UnknownType, format!("there is no type `{}`", word.text));
            self.report(problem.primary(word.span, "not a type").help(hint));
            return None;
        };
        Some(if parts.optional(Rule::kw_mset).is_some() { Type::Mset(base) } else { Type::One(base) })
    }

    fn net(&mut self, pair: Pair<'_>) -> Vec<Node<'s>> {
        let mut nodes = Vec::new();
        let mut private = Vec::new();
        for part in pair.into_inner() {
            let inner = match part.as_rule() {
                Rule::restriction => {
                    private.push(self.word(&Parts::of(part).required()));
                    continue;
                }
                Rule::located => {
                    let mut parts = Parts::of(part);
                    let name = self.word(&parts.required());
                    let mut components = Vec::new();
                    self.group(parts.required(), &mut components);
                    vec![Node::Located(name, components)]
                }
                Rule::net => self.net(part),
                _ => Vec::new(),
            };
            if private.is_empty() {
                nodes.extend(inner);
            } else {
                nodes.push(Node::Restricted(std::mem::take(&mut private), inner));
            }
        }
        nodes
    }

    fn group(&mut self, pair: Pair<'_>, components: &mut Vec<Component<'s>>) {
        for part in pair.into_inner() {
            if part.as_rule() == Rule::table {
                let mut parts = Parts::of(part);
                let name = self.word(&parts.required());
                let columns = parts.optional(Rule::columns).or_else(|| parts.optional(Rule::broken_columns));
                let columns = columns.and_then(|columns| self.table_columns(columns));
                components.push(Component::Table { name, columns, rows: self.rows(parts.required()) });
                continue;
            }
            let mut steps = part.clone().into_inner();
            match (steps.next(), steps.next()) {
                (Some(only), None) if only.as_rule() == Rule::group => self.group(only, components),
                _ => components.push(Component::Process(self.process(part))),
            }
        }
    }

    pub(super) fn rows(&mut self, pair: Pair<'_>) -> Vec<Row<'s>> {
        if pair.as_rule() == Rule::broken {
            self.explain(Rule::rows, &pair);
            return Vec::new();
        }
        pair.into_inner().map(|row| Row { span: self.span(&row), values: self.exprs(row) }).collect()
    }
}
