//! Gives each table identifier its one schema: the paper's ∇.

use rustc_hash::FxHashMap;

use super::resolver::{Resolver, case_clash, duplicate};
use super::tree::{Column, Schema, Table, TableId};
use crate::diagnostic::{Code, Diagnostic, count, did_you_mean};
use crate::syntax::tree::{self as syntax, ActionKind, Component, Node, ProcessKind, Word};

/// The first spelling of each name, by its lower-case form.
type Spellings<'s> = FxHashMap<String, Word<'s>>;

impl<'s> Resolver<'s, '_> {
    /// Visits everything that gives a schema, in source order.
    pub(super) fn collect_schemas(&mut self, spec: &syntax::Spec<'s>) {
        let spellings = &mut Spellings::default();
        for declaration in &spec.tables {
            let table = self.give_schema(declaration.name, &declaration.columns, spellings);
            self.declared.push(table);
            if !declaration.doc.is_empty() {
                self.names.tables[table.index()].doc.clone_from(&declaration.doc);
            }
        }
        for procedure in &spec.procedures {
            self.schemas_in_process(&procedure.body, spellings);
        }
        self.schemas_in_net(&spec.net, spellings);
    }

    fn schemas_in_net(&mut self, nodes: &[Node<'s>], spellings: &mut Spellings<'s>) {
        for node in nodes {
            match node {
                Node::Restricted(_, inner) => self.schemas_in_net(inner, spellings),
                Node::Located(_, components) => components.iter().for_each(|component| match component {
                    Component::Table { name, columns: Some(columns), .. } => {
                        self.give_schema(*name, columns, spellings);
                    }
                    Component::Table { .. } | Component::AllTables(_) => {}
                    Component::Process(process) => self.schemas_in_process(process, spellings),
                }),
            }
        }
    }

    fn schemas_in_process(&mut self, process: &syntax::Process<'s>, spellings: &mut Spellings<'s>) {
        match &process.kind {
            ProcessKind::Nil | ProcessKind::Abort | ProcessKind::Call(..) => {}
            ProcessKind::Prefix(actions, then) => {
                for action in actions {
                    if let ActionKind::Create(target, Some(columns)) = &action.kind {
                        self.give_schema(target.table, columns, spellings);
                    } else if let ActionKind::Eval(spawned, _) = &action.kind {
                        self.schemas_in_process(spawned, spellings);
                    }
                    self.schemas_are_incomplete |= matches!(action.kind, ActionKind::Broken("create"));
                }
                self.schemas_in_process(then, spellings);
            }
            ProcessKind::Sequence(steps) => {
                steps.iter().for_each(|step| self.schemas_in_process(step, spellings))
            }
            ProcessKind::Foreach(_, body) => self.schemas_in_process(body, spellings),
            ProcessKind::If(branches, otherwise) => {
                branches.iter().for_each(|(_, branch)| self.schemas_in_process(branch, spellings));
                self.schemas_in_process(otherwise, spellings);
            }
            ProcessKind::IfFound { found: first, missing: second, .. }
            | ProcessKind::Atomic { body: first, on_abort: second, .. } => {
                self.schemas_in_process(first, spellings);
                self.schemas_in_process(second, spellings);
            }
        }
    }

    fn give_schema(
        &mut self,
        name: Word<'s>,
        columns: &syntax::Columns<'s>,
        spellings: &mut Spellings<'s>,
    ) -> TableId {
        let schema = self.schema(columns);
        if let Some(&table) = self.tables.get(name.text) {
            let known = &mut self.names.tables[table.index()].schema;
            match conflict(name, known, &schema) {
                Some(problem) => self.report(problem),
                None if schema.named && !known.named => *known = schema,
                None => {}
            }
            return table;
        }
        let lower = name.text.to_ascii_lowercase();
        if lower.starts_with("sqlite_") {
            let problem =
                Diagnostic::error(Code::ReservedName, format!("a table cannot be called `{}`", name.text))
                    .primary(name.span, "SQLite keeps names that start with `sqlite_` for itself");
            self.report(problem.help("choose another name"));
        }
        let first = *spellings.entry(lower).or_insert(name);
        if first.text != name.text {
            self.report(case_clash("tables", name, first.text, first.span));
        }
        let table = TableId::new(self.names.tables.len());
        self.names.tables.push(Table {
            name: name.text.to_owned(),
            sql_name: name.text.to_owned(),
            doc: String::new(),
            schema,
            rules: Vec::new(),
        });
        self.tables.insert(name.text, table);
        table
    }

    pub(super) fn schema(&mut self, written: &syntax::Columns<'s>) -> Schema {
        let mut spellings = Spellings::default();
        let errors_before = self.diagnostics.len();
        for name in written.columns.iter().filter_map(|column| column.name) {
            match spellings.insert(name.text.to_ascii_lowercase(), name) {
                Some(first) if first.text == name.text => self.report(duplicate("column", name, first.span)),
                Some(first) => self.report(case_clash("columns", name, first.text, first.span)),
                None => {}
            }
        }
        let mut schema =
            Schema { columns: columns(&written.columns), named: !spellings.is_empty(), span: written.span };
        if self.diagnostics.len() > errors_before {
            // A name could mean either column. With no names and no types, uses raise no further errors.
            schema.named = false;
            schema.columns.iter_mut().for_each(|column| column.ty = None);
        }
        schema
    }

    pub(super) fn table(&mut self, name: Word<'_>) -> Option<TableId> {
        let table = self.tables.get(name.text).copied();
        if table.is_none() && !self.schemas_are_incomplete {
            let hint = did_you_mean(name.text, self.tables.keys().copied())
                .unwrap_or_else(|| format!("declare it at the top, as in `table {}(count: Int)`", name.text));
            let problem =
                Diagnostic::error(Code::UnknownTable, format!("the table `{}` has no schema", name.text));
            self.report(problem.primary(name.span, "nothing gives its columns").help(hint));
        }
        table
    }
}

pub(super) fn columns(written: &[syntax::Column<'_>]) -> Vec<Column> {
    written.iter().enumerate().map(|(position, written)| column(position, written)).collect()
}

/// Without its name in SQL and its default, which `rule.rs` adds.
pub(super) fn column(position: usize, written: &syntax::Column<'_>) -> Column {
    let name = written.name.map_or_else(|| format!("c{}", position + 1), |name| name.text.to_owned());
    Column { sql_name: name.clone(), name, ty: written.ty, default: None, span: written.span }
}

fn conflict(table: Word<'_>, known: &Schema, given: &Schema) -> Option<Diagnostic> {
    let problem =
        Diagnostic::error(Code::SchemaConflict, format!("the table `{}` has two schemas", table.text))
            .help("one identifier has one schema at every locality; make them agree, or rename one table");
    if known.columns.len() != given.columns.len() {
        let problem = problem.primary(given.span, format!("{} here", count(given.columns.len(), "column")));
        return Some(problem.secondary(known.span, format!("{} here", count(known.columns.len(), "column"))));
    }
    let (first, second, was, now) =
        known.columns.iter().zip(&given.columns).find_map(|(first, second)| {
            match first.ty.zip(second.ty) {
                Some((was, now)) if was != now => {
                    Some((first, second, was.with_article(), now.with_article()))
                }
                _ if known.named && given.named && first.name != second.name => {
                    Some((first, second, format!("`{}`", first.name), format!("`{}`", second.name)))
                }
                _ => None,
            }
        })?;
    Some(problem.primary(second.span, format!("{now} here")).secondary(first.span, format!("{was} here")))
}
