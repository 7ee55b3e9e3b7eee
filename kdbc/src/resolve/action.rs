//! Resolves actions, and puts tuples with named columns in column order.

use super::process::Context;
use super::tree::{Action, ActionKind, Expr, Field, Query, Schema, Source, TableId, Tuple};
use super::{Resolver, duplicate};
use crate::diagnostic::{Code, Diagnostic, list};
use crate::source::Span;
use crate::syntax::tree::{self as syntax, TemplateKind};

impl<'s> Resolver<'s, '_> {
    /// Leaves in scope the names that the continuation sees.
    pub(super) fn action(&mut self, action: &syntax::Action<'s>) -> Action {
        let kind = self.action_kind(&action.kind, action.span).unwrap_or(ActionKind::Invalid);
        Action { kind, span: action.span }
    }

    fn action_kind(&mut self, kind: &syntax::ActionKind<'s>, span: Span) -> Option<ActionKind> {
        let keyword = |word: &str| Span::new(span.start(), span.start() + word.len());
        Some(match kind {
            syntax::ActionKind::Insert(target, tuple) => {
                let target = self.table_ref(*target);
                let values = self.row_values(target.as_ref().map(|target| target.table), tuple);
                let target = target?;
                let values = self.require_every_column(target.table, values?)?;
                ActionKind::Insert(target, values)
            }
            syntax::ActionKind::Delete(rows) => ActionKind::Delete(self.scoped(|this| this.query(rows))),
            syntax::ActionKind::Update(rows, tuple) => self.scoped(|this| {
                let rows = this.query(rows);
                Some(match this.row_values(stored_table(&rows), tuple) {
                    Some(values) => ActionKind::Update(rows, values),
                    // The rest of the action can still be checked.
                    None => ActionKind::Delete(rows),
                })
            })?,
            syntax::ActionKind::Select(rows, tuple, result) => {
                let (rows, fields) = self.scoped(|this| (this.query(rows), this.select_fields(tuple)));
                ActionKind::Select(rows, fields, self.bind(*result))
            }
            syntax::ActionKind::Aggr(rows, aggregators, result) => {
                let (rows, aggregators) = self.aggregation(rows, aggregators);
                let TemplateKind::Positional(binders) = &result.kind else {
                    let problem =
                        Diagnostic::error(Code::UnnamedColumns, "the results of `aggr` have no column names")
                            .primary(result.span, "not a list of binders")
                            .help("write one binder for each aggregator, as in `(!total, !largest)`");
                    self.report(problem);
                    self.bind_all(result);
                    return None;
                };
                ActionKind::Aggr(rows, aggregators, self.positional_fields(binders, result.span))
            }
            syntax::ActionKind::Create(target, _) => ActionKind::Create(self.table_ref(*target)?),
            syntax::ActionKind::Drop(target) => ActionKind::Drop(self.table_ref(*target)?),
            syntax::ActionKind::Eval(spawned, place) => {
                let inner = Context { eval: Some(keyword("eval")), atomic: None, ..self.context };
                ActionKind::Eval(
                    Box::new(self.within(inner, |this| this.process(spawned))),
                    self.place(*place),
                )
            }
            syntax::ActionKind::Print(values) => ActionKind::Print(self.exprs(values)),
            syntax::ActionKind::Assert(test) => ActionKind::Assert(self.expr(test)),
            syntax::ActionKind::Take(rows) => ActionKind::Take(self.query(rows)),
            syntax::ActionKind::Read(rows) => ActionKind::Read(self.query(rows)),
            syntax::ActionKind::Emit(values) => {
                let fields = self.exprs(values);
                self.require_caller(keyword("emit"))?;
                ActionKind::Emit(Tuple { fields, span })
            }
            syntax::ActionKind::Broken(word) => {
                self.scope.is_incomplete |= matches!(*word, "select" | "aggr" | "take" | "read");
                return None;
            }
        })
    }

    fn require_caller(&mut self, emit: Span) -> Option<()> {
        let problem = Diagnostic::error(Code::Emit, "`emit` has no caller to send its row to");
        let problem = match (self.context.eval, self.context.procedure) {
            (Some(eval), _) => problem
                .primary(emit, "inside `eval`")
                .secondary(eval, "a spawned process has no caller")
                .help("emit outside the `eval`, or insert the row into a table"),
            (None, Some(_)) if self.own_result().is_some() => return Some(()),
            (None, Some(procedure)) => problem
                .primary(emit, "emits a row")
                .secondary(self.names[procedure].span, "this procedure declares no result")
                .help("declare one before the `=`, as in `-> (count: Int)`"),
            (None, None) => {
                problem.primary(emit, "outside any procedure").help("use `print` in the net's own processes")
            }
        };
        self.report(problem);
        None
    }

    fn select_fields(&mut self, tuple: &syntax::Tuple<'s>) -> Tuple<Field> {
        if matches!(tuple.fields.first(), Some((Some(_), _))) {
            let problem =
                Diagnostic::error(Code::UnnamedColumns, "the result of `select` has no column names")
                    .primary(tuple.span, "names its fields")
                    .help("list the values in parentheses");
            self.report(problem);
        }
        Tuple {
            fields: tuple.fields.iter().map(|(_, value)| self.select_field(value)).collect(),
            span: tuple.span,
        }
    }

    /// The values in column order, with gaps where a tuple with names gives none.
    fn row_values(
        &mut self,
        table: Option<TableId>,
        tuple: &syntax::Tuple<'s>,
    ) -> Option<Tuple<Option<Expr>>> {
        let values: Vec<_> = tuple.fields.iter().map(|(_, value)| Some(self.expr(value))).collect();
        let columns: Vec<_> = tuple.fields.iter().filter_map(|(name, _)| *name).collect();
        if columns.is_empty() {
            return Some(Tuple { fields: values, span: tuple.span });
        }
        let schema = &self.names[table?].schema;
        let positions = Self::column_positions(schema, &columns, tuple.span, self.diagnostics)?;
        let mut fields: Vec<_> = schema.columns.iter().map(|_| None).collect();
        for (position, value) in positions.into_iter().zip(values) {
            fields[position] = value;
        }
        Some(Tuple { fields, span: tuple.span })
    }

    fn require_every_column(&mut self, table: TableId, values: Tuple<Option<Expr>>) -> Option<Tuple> {
        let table = &self.names[table];
        let gaps = table.schema.columns.iter().zip(&values.fields).filter(|(_, value)| value.is_none());
        let missing = list(gaps.map(|(column, _)| format!("`{}`", column.name)), "and");
        if missing.is_empty() {
            return Some(Tuple { fields: values.fields.into_iter().flatten().collect(), span: values.span });
        }
        let problem =
            Diagnostic::error(Code::MissingColumn, format!("this row of `{}` has no {missing}", table.name))
                .primary(values.span, "incomplete")
                .secondary(table.schema.span, "the columns");
        self.report(problem.help("`insert` needs a value for every column"));
        None
    }

    /// Where each of `wanted` stands in `schema`, if all are there and none repeats.
    pub(super) fn column_positions(
        schema: &Schema,
        wanted: &[syntax::Word<'_>],
        whole: Span,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Option<Vec<usize>> {
        if !schema.named {
            if schema.columns.iter().any(|column| column.ty.is_some()) {
                let problem = Diagnostic::error(Code::UnnamedColumns, "these columns have no names")
                    .primary(whole, "goes by name")
                    .secondary(schema.span, "types only");
                diagnostics
                    .push(problem.help("name the columns in the schema, or go by position with `( )`"));
            }
            return None;
        }
        let mut first_use = vec![None; schema.columns.len()];
        let mut positions = Vec::new();
        for name in wanted {
            match schema.columns.iter().position(|column| column.name == name.text) {
                None => diagnostics.push(unknown_column(schema, *name)),
                Some(position) => match first_use[position].replace(name.span) {
                    Some(first) => diagnostics.push(duplicate("column", *name, first)),
                    None => positions.push(position),
                },
            }
        }
        (positions.len() == wanted.len()).then_some(positions)
    }
}

fn stored_table(rows: &Query) -> Option<TableId> {
    match rows.sources.first()? {
        Source::Stored(target) => Some(target.table),
        _ => None,
    }
}

fn unknown_column(schema: &Schema, name: syntax::Word<'_>) -> Diagnostic {
    let names = || schema.columns.iter().map(|column| column.name.as_str());
    let hint = crate::diagnostic::did_you_mean(name.text, names())
        .unwrap_or_else(|| format!("the table has {}", list(names().map(|name| format!("`{name}`")), "and")));
    Diagnostic::error(Code::UnknownColumn, format!("there is no column `{}`", name.text))
        .primary(name.span, "not a column of this table")
        .secondary(schema.span, "the columns")
        .help(hint)
}
