//! Plans the actions that change a table.

use super::loops;
use super::planner::{Planner, only_table};
use crate::builtins::Builtin;
use crate::check::tree::{
    self as typed, Cell, Column, ColumnDefault, Constant, Expr, ExprKind, Foreach, Function, NewRow, Query,
    TableRef,
};
use crate::plan::optimisation::Optimisation;
use crate::plan::relational::lookup::{self, Purpose};
use crate::plan::relational::relation::{Output, Relation, Select, Statement, Term};
use crate::plan::tree::{CopyLoop, Step, Work};
use crate::span::Span;
use crate::types::Type;

impl<'t> Planner<'t, '_> {
    pub fn create(self, target: TableRef, span: Span) -> Step<'t> {
        self.draft().finish("create", Work::Create(target.table, target.place), span)
    }

    pub fn drop(self, target: TableRef, span: Span) -> Step<'t> {
        self.draft().finish("drop", Work::Drop(target.table, target.place), span)
    }

    /// A value for each column but an `auto` key that the tuple leaves out.
    pub fn filled(self, row: &NewRow) -> Vec<Option<Expr>> {
        let columns = self.names[row.target.table].columns.iter().zip(&row.values);
        columns.map(|(column, value)| value.clone().or_else(|| default(column))).collect()
    }

    /// The statement computes the values, so that a missing table is waited for before one can fault.
    /// `repeats` says that it is likely to run many times in a row.
    pub fn insert(self, row: &NewRow, returning: Vec<usize>, repeats: bool, span: Span) -> Step<'t> {
        let (TableRef { table, place }, values) = (row.target, self.filled(row));
        // A row that is stored later must not be able to fail, since its step will have happened.
        let may_wait = repeats && returning.is_empty() && !self.names[table].has_constraints();
        let grouped = values.iter().cloned().collect::<Option<_>>().filter(|_| may_wait);
        let mut draft = self.draft();
        let sql = draft.print(&Statement::Insert { table, values, returning });
        let assigned = changes(&row.values).map(|(column, _)| column).collect();
        let mut step = Step { assigned, ..draft.finish("insert", Work::Insert(table, place, sql), span) };
        if let Some(row) = grouped.filter(|_| self.applies(Optimisation::GroupedInserts)) {
            loops::group(&mut step, row);
        }
        step
    }

    /// Two statements, not `ON CONFLICT`: an adopted table's own key may ignore letter case, or be another.
    pub fn upsert(self, row: &NewRow, span: Span) -> Step<'t> {
        let (TableRef { table, place }, values) = (row.target, self.filled(row));
        let (columns, key) = (&self.names[table].columns, self.names[table].key().unwrap_or_default());
        let has_key = |column: &usize| {
            let own =
                Expr { kind: ExprKind::Cell(Cell { source: 0, column: *column }), ty: columns[*column].ty };
            let test =
                Expr::test(Function::Compare(typed::Relation::Equal), vec![own, values[*column].clone()?]);
            Some(Term { test, is_free: true })
        };
        let mut draft = self.draft();
        // A new `auto` key is in no row.
        let Some(filter) = key.iter().map(has_key).collect() else {
            let sql = draft.print(&Statement::Insert { table, values, returning: Vec::new() });
            return draft.finish("upsert", Work::Insert(table, place, sql), span);
        };
        let changes = changes(&row.values).filter(|(column, _)| !key.contains(column)).collect::<Vec<_>>();
        let assigned = changes.iter().map(|(column, _)| *column).collect();
        let update = draft.print(&Statement::Update(Relation::of_table(table, filter), changes));
        let insert = draft.print(&Statement::Insert { table, values, returning: Vec::new() });
        Step { assigned, ..draft.finish("upsert", Work::Upsert { table, place, update, insert }, span) }
    }

    pub fn delete(self, query: &Query, span: Span) -> Step<'t> {
        let (TableRef { table, place }, rows) = (only_table(query), self.relation(query));
        let mut draft = self.draft_with(|| lookup::of_rows(self.names, &rows, Purpose::Change));
        let sql = draft.print(&Statement::Delete(rows));
        draft.finish("delete", Work::Delete(table, place, sql), span)
    }

    pub fn update(self, query: &Query, values: &[Option<Expr>], span: Span) -> Step<'t> {
        let (TableRef { table, place }, rows) = (only_table(query), self.relation(query));
        // Assigning a column to itself would still rewrite its indexes.
        let is_change =
            |(column, value): &(usize, Expr)| value.as_cell().is_none_or(|cell| cell.column != *column);
        let changes: Vec<_> = changes(values).filter(is_change).collect();
        let assigned = changes.iter().map(|(column, _)| *column).collect();
        let mut draft = self.draft_with(|| lookup::of_rows(self.names, &rows, Purpose::Change));
        let sql = draft.print(&Statement::Update(rows, changes));
        Step { assigned, ..draft.finish("update", Work::Update(table, place, sql), span) }
    }

    /// A `foreach` whose body only inserts `row`, which is made of its cells, variables and constants, into `to`.
    pub fn copy(self, each: &Foreach, to: typed::TableId, row: Vec<Expr>) -> Step<'t> {
        let TableRef { table: from, place } = only_table(&each.rows);
        let rows = Select {
            order: each.order.clone(),
            ..Select::of(self.relation(&each.rows), row.into_iter().map(Output::Stored))
        };
        let mut draft = self.draft_with(|| lookup::of_rows(self.names, &rows.rows, Purpose::Report));
        let (probe, sql) = (
            draft.print(&Statement::Select(rows.clone())),
            draft.print(&Statement::InsertSelected(to, rows)),
        );
        draft.applied.push((Optimisation::CopyLoops, "the whole loop is one statement".to_owned()));
        draft.finish("foreach", Work::Copy(CopyLoop { from, to, place, sql, probe }), each.head)
    }
}

fn changes(values: &[Option<Expr>]) -> impl Iterator<Item = (usize, Expr)> {
    values.iter().enumerate().filter_map(|(column, value)| Some((column, value.clone()?)))
}

fn default(column: &Column) -> Option<Expr> {
    Some(match &column.default {
        None | Some(ColumnDefault::Constant(Constant::None)) => Expr::constant(Constant::None, column.ty),
        Some(ColumnDefault::Constant(constant)) => Expr::constant(constant.clone(), column.ty.required()),
        Some(ColumnDefault::Now) => Expr { kind: ExprKind::Now, ty: Type::TIME },
        Some(ColumnDefault::Uuid) => {
            Expr::apply(Function::Builtin(&Builtin::Uuid.overloads()[0]), Vec::new(), Type::STRING)
        }
        Some(ColumnDefault::Auto) => return None,
    })
}
