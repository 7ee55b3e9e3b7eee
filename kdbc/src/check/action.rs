//! Types actions.

use super::expr::{Expectation, into_constant};
use super::tree::{Action, ActionKind, Constant, Expr, Field, Holds};
use super::{Checker, all};
use crate::diagnostic::{Code, Diagnostic, count};
use crate::resolve::tree::{self as resolved, Schema, Tuple};
use crate::source::Span;

impl Checker<'_, '_> {
    pub(super) fn action(&mut self, action: &resolved::Action) -> Option<Action> {
        let (names, span) = (self.names, action.span);
        let nothing_more = |_: &mut Self, _: super::query::JoinedRow<'_>| Some(());
        self.operands = 0;
        let kind = match &action.kind {
            resolved::ActionKind::Invalid => return None,
            resolved::ActionKind::Insert(target, tuple) => {
                let (row, target) = (self.row(tuple, &names[target.table].schema), self.table_ref(target));
                self.require_few_operands(span)?;
                ActionKind::Insert(target?, row?)
            }
            resolved::ActionKind::Delete(rows) => ActionKind::Delete(self.query(rows, span, nothing_more)?.0),
            resolved::ActionKind::Take(rows) => ActionKind::Take(self.query(rows, span, nothing_more)?.0),
            resolved::ActionKind::Read(rows) => ActionKind::Read(self.query(rows, span, nothing_more)?.0),
            resolved::ActionKind::Update(rows, tuple) => {
                let (rows, values) = self.query(rows, span, |this, _| match &rows.sources[..] {
                    [resolved::Source::Stored(target)] => this.changes(tuple, &names[target.table].schema),
                    _ => None,
                })?;
                ActionKind::Update(rows, values)
            }
            resolved::ActionKind::Select(rows, tuple, result) => self.select(rows, tuple, *result, span)?,
            resolved::ActionKind::Aggr(rows, aggregators, results) => {
                self.aggr(rows, aggregators, results, span)?
            }
            resolved::ActionKind::Create(target) => ActionKind::Create(self.table_ref(target)?),
            resolved::ActionKind::Drop(target) => ActionKind::Drop(self.table_ref(target)?),
            resolved::ActionKind::Eval(spawned, place) => {
                let (spawned, place) = (self.process(spawned), self.place(place));
                ActionKind::Eval(Box::new(spawned?), place?)
            }
            resolved::ActionKind::Print(values) => {
                ActionKind::Print(all(values.iter().map(|value| self.value(value)))?)
            }
            resolved::ActionKind::Assert(test) => ActionKind::Assert(self.predicate(test)?),
            resolved::ActionKind::Emit(tuple) => ActionKind::Emit(self.row(tuple, self.result?)?),
        };
        Some(Action { kind, span })
    }

    fn select(
        &mut self,
        rows: &resolved::Query,
        tuple: &Tuple<resolved::Field>,
        result: resolved::VariableId,
        span: Span,
    ) -> Option<ActionKind> {
        let (rows, fields) = self.query(rows, span, |this, row| {
            let fields = all(tuple.fields.iter().map(|field| match field {
                resolved::Field::Value(value) => this.value(value).map(Field::Value),
                resolved::Field::Aggregate(aggregator) => {
                    this.aggregator(aggregator, row).map(Field::Aggregate)
                }
            }))?;
            // Bound even if the predicate is wrong, so that the continuation is checked.
            this.bind(result, Some(Holds::Rows(fields.iter().map(Field::ty).collect())));
            Some(fields)
        })?;
        Some(ActionKind::Select(rows, fields, result))
    }

    fn aggr(
        &mut self,
        rows: &resolved::Query,
        aggregators: &[resolved::Aggregator],
        results: &resolved::Fields,
        span: Span,
    ) -> Option<ActionKind> {
        let (rows, bound) = self.query(rows, span, |this, row| {
            let typed: Vec<_> =
                aggregators.iter().map(|aggregator| this.aggregator(aggregator, row)).collect();
            if typed.len() != results.fields.len() {
                let message = format!(
                    "{} for {}",
                    count(results.fields.len(), "binder"),
                    count(typed.len(), "aggregator")
                );
                let problem =
                    Diagnostic::error(Code::FieldCount, message).primary(results.span, "does not match");
                return this.fail(problem.help("write `!name` or `_` for each aggregator"));
            }
            all(typed.into_iter().zip(&results.fields).map(|(aggregator, binder)| {
                let aggregator = aggregator?;
                binder.inspect(|variable| this.bind(*variable, Some(Holds::Value(aggregator.ty))));
                Some((aggregator, *binder))
            }))
        })?;
        Some(ActionKind::Aggr(rows, bound))
    }

    pub(super) fn constant_rows(&mut self, rows: &[Tuple], schema: &Schema) -> Option<Vec<Vec<Constant>>> {
        all(rows.iter().map(|row| self.row(row, schema)?.into_iter().map(into_constant).collect()))
    }

    fn row(&mut self, tuple: &Tuple, schema: &Schema) -> Option<Vec<Expr>> {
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
