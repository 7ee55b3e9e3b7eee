//! Types actions.

use super::checker::{Checker, all, transposed};
use super::mismatch::Expectation;
use super::query::Shape;
use super::tree::{Action, ActionKind, Expr, Field, Find, Holds, NewRow, Schedule, Select, VariableId};
use crate::diagnostic::{Code, Diagnostic, count};
use crate::resolve::tree::{self as resolved, Schema, Tuple};
use crate::span::Span;
use crate::types::{Base, Type};

impl Checker<'_, '_> {
    /// What its predicate shows holds for the continuation.
    pub(super) fn action(&mut self, action: &resolved::Action) -> Option<Action> {
        let (names, span) = (self.names, action.span);
        let nothing_more = |_: &mut Self, _: super::query::JoinedRow<'_>| Some(());
        self.operands = 0;
        let kind = match &action.kind {
            resolved::ActionKind::Invalid => return None,
            resolved::ActionKind::Insert(target, tuple, template) => {
                let row = self.new_row(target, tuple, span);
                let binders = match template {
                    Some(template) => self.stored_row(template, &names[target.table].schema)?,
                    None => Vec::new(),
                };
                ActionKind::Insert(row?, binders)
            }
            resolved::ActionKind::Upsert(target, tuple) => {
                ActionKind::Upsert(self.new_row(target, tuple, span)?)
            }
            resolved::ActionKind::Delete(rows) => ActionKind::Delete(self.query(rows, span, nothing_more)?.0),
            resolved::ActionKind::Find(find) => ActionKind::Find(self.find(find, span)?),
            resolved::ActionKind::Update(rows, tuple) => {
                let (rows, values) = self.query(rows, span, |this, _| match &rows.sources[..] {
                    [(_, resolved::Source::Stored(target))] => {
                        this.changes(tuple, &names[target.table].schema)
                    }
                    _ => None,
                })?;
                ActionKind::Update(rows, values)
            }
            resolved::ActionKind::Select(select) => ActionKind::Select(self.select(select, span)?),
            resolved::ActionKind::Aggr(rows, aggregators, results) => {
                self.aggr(rows, aggregators, results, span)?
            }
            resolved::ActionKind::Create(target) => ActionKind::Create(self.table_ref(target)?),
            resolved::ActionKind::Drop(target) => ActionKind::Drop(self.table_ref(target)?),
            resolved::ActionKind::Eval(spawned, place) => {
                let (spawned, place) = (self.process(spawned), self.place(place));
                ActionKind::Eval(Box::new(spawned?), place?)
            }
            resolved::ActionKind::Schedule(schedule) => ActionKind::Schedule(self.schedule(schedule)?),
            resolved::ActionKind::Print(values) => {
                ActionKind::Print(all(values.iter().map(|value| self.value(value)))?)
            }
            resolved::ActionKind::Assert(test) => {
                let typed = self.predicate(test);
                self.assume(test, true);
                ActionKind::Assert(typed?)
            }
            resolved::ActionKind::Let(variable, value) => {
                let value = self.value(value)?;
                self.bind(*variable, Some(Holds::Value(value.ty)));
                ActionKind::Let(*variable, value)
            }
            resolved::ActionKind::Emit(tuple) => ActionKind::Emit(self.row(tuple, self.result?)?),
        };
        Some(Action { kind, span })
    }

    /// Leaves its predicate assumed.
    pub(super) fn find(&mut self, find: &resolved::Find, span: Span) -> Option<Find> {
        self.operands = 0;
        let typed = self.query(&find.rows, span, |this, _| this.order(&find.order));
        self.assume(&find.rows.predicate, true);
        typed.map(|(rows, order)| Find { rows, order, removes: find.removes })
    }

    fn schedule(&mut self, schedule: &resolved::Schedule) -> Option<Schedule> {
        let arguments = self.arguments(&self.names[schedule.callee], &schedule.arguments, schedule.call);
        let wanted = Expectation::Operand("schedule", Type::One(Base::Time));
        let time = schedule.time.as_ref().map(|time| self.expect(time, wanted));
        let place = self.place(&schedule.place);
        Some(Schedule {
            callee: schedule.callee,
            arguments: arguments?,
            time: transposed(time)?,
            place: place?,
        })
    }

    fn new_row(
        &mut self,
        target: &resolved::TableRef,
        tuple: &Tuple<Option<resolved::Expr>>,
        span: Span,
    ) -> Option<NewRow> {
        let (values, target) =
            (self.changes(tuple, &self.names[target.table].schema), self.table_ref(target));
        self.require_few_operands(span)?;
        Some(NewRow { target: target?, values: values? })
    }

    fn stored_row(
        &mut self,
        template: &resolved::Binders,
        schema: &Schema,
    ) -> Option<Vec<Option<VariableId>>> {
        self.require_width(template, &[&Shape::of(schema)])?;
        for (variable, column) in template.fields.iter().zip(&schema.columns) {
            variable.inspect(|variable| self.bind(*variable, column.ty.map(Holds::Value)));
        }
        Some(template.fields.clone())
    }

    fn select(&mut self, select: &resolved::Select, span: Span) -> Option<Select> {
        let (rows, fields) = self.query(&select.rows, span, |this, row| {
            let fields = all(select.tuple.fields.iter().map(|field| match field {
                resolved::Field::Value(value) => this.value(value).map(Field::Value),
                resolved::Field::Aggregate(aggregator) => {
                    this.aggregator(aggregator, row).map(Field::Aggregate)
                }
            }))?;
            // Bound even if the predicate is wrong, so that the continuation is checked.
            this.bind(select.result, Some(Holds::Rows(fields.iter().map(Field::ty).collect())));
            Some(fields)
        })?;
        Some(Select { rows, fields, distinct: select.distinct, result: select.result })
    }

    fn aggr(
        &mut self,
        rows: &resolved::Query,
        aggregators: &[resolved::Aggregator],
        results: &resolved::Binders,
        span: Span,
    ) -> Option<ActionKind> {
        let mut typed = Vec::new();
        let rows = self.query(rows, span, |this, row| {
            typed.extend(aggregators.iter().map(|aggregator| this.aggregator(aggregator, row)));
            Some(())
        });
        let typed: Vec<_> = typed
            .into_iter()
            .zip(aggregators)
            .map(|(typed, written)| self.over_no_rows(typed, written))
            .collect();
        if typed.len() != results.fields.len() {
            let message =
                format!("{} for {}", count(results.fields.len(), "binder"), count(typed.len(), "aggregator"));
            let problem =
                Diagnostic::error(Code::FieldCount, message).primary(results.span, "does not match");
            return self.fail(problem.help("write `!name` or `_` for each aggregator"));
        }
        let bound = all(typed.into_iter().zip(&results.fields).map(|(aggregator, binder)| {
            let aggregator = aggregator?;
            binder.inspect(|variable| self.bind(*variable, Some(Holds::Value(aggregator.ty))));
            Some((aggregator, *binder))
        }));
        let (rows, ()) = rows?;
        self.require_few_operands(span)?;
        Some(ActionKind::Aggr(rows, bound?))
    }

    pub(super) fn row(&mut self, tuple: &Tuple, schema: &Schema) -> Option<Vec<Expr>> {
        if !self.has_length_of(tuple, schema) {
            tuple.fields.iter().for_each(|value| self.errors_within(value));
            return None;
        }
        all(tuple
            .fields
            .iter()
            .zip(&schema.columns)
            .map(|(value, column)| self.expect(value, Expectation::Column(column))))
    }

    fn changes(
        &mut self,
        tuple: &Tuple<Option<resolved::Expr>>,
        schema: &Schema,
    ) -> Option<Vec<Option<Expr>>> {
        if !self.has_length_of(tuple, schema) {
            tuple.fields.iter().flatten().for_each(|value| self.errors_within(value));
            return None;
        }
        all(tuple.fields.iter().zip(&schema.columns).map(|(value, column)| match value {
            Some(value) => self.expect(value, Expectation::Column(column)).map(Some),
            None => Some(None),
        }))
    }

    fn has_length_of<T>(&mut self, tuple: &Tuple<T>, schema: &Schema) -> bool {
        let (values, columns) = (tuple.fields.len(), schema.columns.len());
        if values != columns {
            let message = format!("{} for {}", count(values, "value"), count(columns, "column"));
            let problem = Diagnostic::error(Code::FieldCount, message)
                .primary(tuple.span, if values < columns { "too few" } else { "too many" })
                .secondary(schema.span, count(columns, "column"));
            self.diagnostics.push(problem.help("give one value for each column, in order"));
        }
        values == columns
    }
}
