//! Resolves actions, and puts tuples with named columns in column order.

use super::resolver::{Context, Resolver, Usage, duplicate};
use super::tree::{
    Action, ActionKind, Binders, Column, Expr, Field, Find, Pattern, Query, Schema, Select, Source, TableId,
    TableRef, Tuple,
};
use crate::diagnostic::{Code, Diagnostic, list};
use crate::span::Span;
use crate::syntax::tree::{self as syntax, TemplateKind, Word};
use crate::types::Type;

impl<'s> Resolver<'s, '_> {
    /// Leaves in scope the names that the continuation sees.
    pub(super) fn action(&mut self, action: &syntax::Action<'s>) -> Action {
        let kind = self.action_kind(&action.kind, action.span).unwrap_or(ActionKind::Invalid);
        Action { kind, span: action.span }
    }

    fn action_kind(&mut self, kind: &syntax::ActionKind<'s>, span: Span) -> Option<ActionKind> {
        let keyword = |word: &str| Span::new(span.start(), span.start() + word.len());
        Some(match kind {
            syntax::ActionKind::Insert(target, tuple, template) => {
                let row = self.new_row(*target, tuple, "insert");
                let table = self.tables.get(target.table.text).copied();
                let binders = template.as_ref().map(|template| self.stored_row(table, template));
                let (target, values) = row?;
                ActionKind::Insert(target, values, binders.map_or(Some(None), |binders| binders.map(Some))?)
            }
            syntax::ActionKind::Upsert(target, tuple) => {
                let (target, values) = self.new_row(*target, tuple, "upsert")?;
                self.require_key(&target)?;
                ActionKind::Upsert(target, values)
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
            syntax::ActionKind::Select { rows, distinct, tuple, result } => {
                let (rows, fields) = self.scoped(|this| (this.query(rows), this.select_fields(tuple)));
                let (result, schema) = (self.bind(*result), self.result_schema(tuple));
                self.table_variables.insert(result, schema);
                ActionKind::Select(Select { rows, tuple: fields, distinct: *distinct, result })
            }
            syntax::ActionKind::Aggr(rows, aggregators, result) => {
                let (rows, aggregators) = self.aggregation(rows, aggregators);
                let TemplateKind::Positional(patterns) = &result.kind else {
                    let problem =
                        Diagnostic::error(Code::UnnamedColumns, "the results of `aggr` have no column names")
                            .primary(result.span, "not a list of binders")
                            .help("write one binder for each aggregator, as in `(!total, !largest)`");
                    self.report(problem);
                    self.bind_all(result);
                    return None;
                };
                let fields = Tuple { fields: self.patterns(patterns), span: result.span };
                ActionKind::Aggr(rows, aggregators, self.only_binders(fields, "aggr")?)
            }
            syntax::ActionKind::Create(target, _) => ActionKind::Create(self.table_ref(*target)?),
            syntax::ActionKind::Drop(target) => ActionKind::Drop(self.table_ref(*target)?),
            syntax::ActionKind::Eval(spawned, place) => {
                let inner = Context {
                    eval: Some(keyword("eval")),
                    is_atomic: false,
                    block_place: None,
                    ..self.context
                };
                ActionKind::Eval(
                    Box::new(self.within(inner, |this| this.process(spawned))),
                    self.place(*place),
                )
            }
            syntax::ActionKind::Schedule(schedule) => ActionKind::Schedule(self.schedule(schedule)?),
            syntax::ActionKind::Print(values) => ActionKind::Print(self.exprs(values)),
            syntax::ActionKind::Assert(test) => ActionKind::Assert(self.expr(test)),
            syntax::ActionKind::Find { rows, order, removes } => ActionKind::Find(Find {
                rows: self.used_as(Usage::Awaited, |this| this.query(rows)),
                order: self.order(order),
                removes: *removes,
            }),
            syntax::ActionKind::Let(name, value) => {
                let value = self.used_as(Usage::NewValue, |this| this.expr(value));
                ActionKind::Let(self.bind(*name), value)
            }
            syntax::ActionKind::Emit(values) => {
                let fields = self.exprs(values);
                self.require_caller(keyword("emit"))?;
                ActionKind::Emit(Tuple { fields, span })
            }
            syntax::ActionKind::Broken(word) => {
                self.scope.is_incomplete |= matches!(*word, "select" | "aggr" | "take" | "read" | "insert");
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
        Tuple {
            fields: tuple.fields.iter().map(|(_, value)| self.select_field(value)).collect(),
            span: tuple.span,
        }
    }

    fn result_schema(&mut self, tuple: &syntax::Tuple<'s>) -> Schema {
        let mut first_uses = rustc_hash::FxHashMap::default();
        let columns = tuple.fields.iter().map(|(name, value)| {
            if let Some((name, first)) =
                name.and_then(|name| Some((name, first_uses.insert(name.text, name.span)?)))
            {
                self.report(duplicate("column", name, first));
            }
            let name = name.map(|name| name.text.to_owned()).unwrap_or_default();
            Column { sql_name: name.clone(), name, ty: None, default: None, span: value.span }
        });
        Schema { columns: columns.collect(), named: !first_uses.is_empty(), span: tuple.span }
    }

    fn new_row(
        &mut self,
        target: syntax::TableRef<'s>,
        tuple: &syntax::Tuple<'s>,
        verb: &str,
    ) -> Option<(TableRef, Tuple<Option<Expr>>)> {
        let target = self.table_ref(target);
        let table = target.as_ref().map(|target| target.table);
        let values = self.used_as(Usage::NewValue, |this| this.row_values(table, tuple))?;
        self.require_values(table?, &values, verb)?;
        Some((target?, values))
    }

    /// The template of an `insert`.
    fn stored_row(&mut self, table: Option<TableId>, template: &syntax::Template<'s>) -> Option<Binders> {
        let fields = self.fields_of_table(table, template)?;
        self.only_binders(fields, "insert")
    }

    fn only_binders(&mut self, fields: Tuple<Pattern>, verb: &str) -> Option<Binders> {
        if let Some(value) = fields.fields.iter().find_map(Pattern::actual) {
            let problem =
                Diagnostic::error(Code::Misplaced, format!("the last template of `{verb}` only binds"))
                    .primary(value.span, "a value, with no rows to choose among");
            self.report(problem.help("write `!name` or `_`, and test the result with `if`"));
            return None;
        }
        Some(Tuple { fields: fields.fields.iter().map(Pattern::binder).collect(), span: fields.span })
    }

    fn require_key(&mut self, target: &TableRef) -> Option<()> {
        let table = &self.names[target.table];
        if table.key().is_some() {
            return Some(());
        }
        let problem =
            Diagnostic::error(Code::Rule, format!("`upsert` goes by a key, and `{}` has none", table.name))
                .primary(target.span, "has no key")
                .secondary(table.schema.span, "the columns")
                .help("add `key(column)` after the table's columns, or use `insert` or `update`");
        self.diagnostics.extend((!self.schemas_are_incomplete).then_some(problem));
        None
    }

    /// The values in column order, with gaps where a tuple with names gives none.
    fn row_values(
        &mut self,
        table: Option<TableId>,
        tuple: &syntax::Tuple<'s>,
    ) -> Option<Tuple<Option<Expr>>> {
        let values: Vec<_> = tuple.fields.iter().map(|(_, value)| Some(self.expr(value))).collect();
        let columns: Vec<_> = tuple.fields.iter().filter_map(|(name, _)| *name).collect();
        if columns.len() < values.len() {
            return Some(Tuple { fields: values, span: tuple.span });
        }
        let schema = &self.names[table?].schema;
        let positions = match columns[..] {
            [] => Vec::new(),
            _ => Self::column_positions(schema, &columns, tuple.span, self.diagnostics)?,
        };
        let mut fields: Vec<_> = schema.columns.iter().map(|_| None).collect();
        for (position, value) in positions.into_iter().zip(values) {
            fields[position] = value;
        }
        Some(Tuple { fields, span: tuple.span })
    }

    fn require_values(&mut self, table: TableId, values: &Tuple<Option<Expr>>, verb: &str) -> Option<()> {
        let table = &self.names[table];
        let is_required =
            |column: &Column| column.default.is_none() && !column.ty.is_some_and(Type::is_optional);
        let gaps = table.schema.columns.iter().zip(&values.fields);
        let gaps = gaps.filter(|(column, value)| value.is_none() && is_required(column));
        let missing = list(gaps.map(|(column, _)| format!("`{}`", column.name)), "and");
        if missing.is_empty() {
            return Some(());
        }
        let problem =
            Diagnostic::error(Code::MissingColumn, format!("this row of `{}` has no {missing}", table.name))
                .primary(values.span, "incomplete")
                .secondary(table.schema.span, "the columns");
        self.report(
            problem.help(format!(
                "`{verb}` needs a value for each column that is not optional and has no default"
            )),
        );
        None
    }

    /// Where each of `wanted` stands in `schema`, if all are there and none repeats.
    pub(super) fn column_positions(
        schema: &Schema,
        wanted: &[Word<'_>],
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
    if let (_, Source::Stored(target)) = rows.sources.first()? { Some(target.table) } else { None }
}

fn unknown_column(schema: &Schema, name: Word<'_>) -> Diagnostic {
    let names = || schema.columns.iter().map(|column| column.name.as_str());
    let hint = crate::diagnostic::did_you_mean(name.text, names())
        .unwrap_or_else(|| format!("the table has {}", list(names().map(|name| format!("`{name}`")), "and")));
    Diagnostic::error(Code::UnknownColumn, format!("there is no column `{}`", name.text))
        .primary(name.span, "not a column of this table")
        .secondary(schema.span, "the columns")
        .help(hint)
}
