//! Builds declarations, procedures and the net.

use pest::iterators::Pairs;

use super::grammar::{RESERVED, Rule};
use super::tree::{Component, ExternDecl, Node, Parameter, Procedure, Row, Spec};
use super::{Builder, Pair, Parts, STEPS};
use crate::diagnostic::{Code, Diagnostic};
use crate::limits;

impl<'s> Builder<'s, '_> {
    /// Adds what one file holds to `spec`. `None` if an included file cannot be read.
    pub(super) fn file(&mut self, pairs: Pairs<'_, Rule>, spec: &mut Spec<'s>) -> Option<()> {
        for pair in pairs {
            let span = self.span(&pair);
            let doc = self.docs.remove(&span.start()).unwrap_or_default();
            match pair.as_rule() {
                Rule::include => {
                    let path = self.span(&Parts::of(pair).required());
                    self.include(path, spec)?;
                }
                Rule::table_decl => spec.tables.extend(self.table_decl(pair, doc)),
                Rule::extern_decl => spec.externs.push(self.extern_decl(pair)),
                // Text above `let` documents the first procedure.
                Rule::kw_let if !doc.is_empty() => {
                    let rest = &self.code[span.end()..];
                    self.docs.entry(self.code.len() - rest.trim_start().len()).or_insert(doc);
                }
                Rule::procedure => spec.procedures.push(self.procedure(pair, doc)),
                Rule::net => spec.net = self.net(pair),
                _ => {}
            }
        }
        Some(())
    }

    fn extern_decl(&mut self, pair: Pair<'_>) -> ExternDecl<'s> {
        let span = self.span(&pair);
        let mut parts = Parts::of(pair);
        let is_aggregator = parts.optional(Rule::kw_fn).is_none();
        let name = self.word(&parts.required());
        let mut parameters: Vec<_> = parts.map(|ty| self.column(ty)).collect();
        let result = parameters.pop().expect("the grammar requires a result");
        self.limit(parameters.len(), limits::COLUMNS, span, "parameters");
        ExternDecl { name, is_aggregator, parameters, result }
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
            Some(list) => list.into_inner().map(|parameter| self.parameter(parameter)).collect(),
            None => Vec::new(),
        };
        self.limit(parameters.len(), limits::COLUMNS, name.span, "parameters");
        let result = parts.optional(Rule::columns).map(|columns| self.columns(columns));
        Procedure { doc, public, name, parameters, result, body: self.process(parts.required()) }
    }

    fn parameter(&mut self, pair: Pair<'_>) -> Parameter<'s> {
        let mut parts = Parts::of(pair.clone());
        let name = self.word(&parts.required());
        match parts.optional(Rule::columns) {
            Some(columns) => Parameter::Table(name, self.columns(columns)),
            None => Parameter::Value(name, self.column(pair)),
        }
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
            if part.as_rule() == Rule::all_tables {
                components.push(Component::AllTables(self.span(&part)));
                continue;
            }
            if part.as_rule() == Rule::table {
                let mut parts = Parts::of(part);
                let name = self.word(&parts.required());
                let columns = parts.optional(Rule::columns).or_else(|| parts.optional(Rule::broken_columns));
                let columns =
                    columns.and_then(|columns| self.table_columns(columns)).map(|all| self.plain(all));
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
