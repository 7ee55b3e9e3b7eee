//! Plans the statements of each action.

use super::Optimisation;
use super::draft::Draft;
use super::lookup;
use super::sql::{Writer, quoted, select_list, where_clause};
use super::tree::{CopyLoop, Find, Step, Work};
use crate::check::tree::{
    Aggregator, Cell, Expr, ExprKind, Field, Foreach, Names, OrderKey, Query, TableId, TableRef, Term,
};
use crate::source::Span;
use crate::types::Type;

#[derive(Clone, Copy)]
pub(super) struct Planner<'t, 'w> {
    pub names: &'t Names,
    pub without: &'w [Optimisation],
}

impl<'t> Planner<'t, '_> {
    pub fn create(self, target: TableRef, span: Span) -> Step<'t> {
        step("create", Work::Create(target.table, target.place), span)
    }

    pub fn drop(self, target: TableRef, span: Span) -> Step<'t> {
        step("drop", Work::Drop(target.table, target.place), span)
    }

    /// The statement computes the values, so that a missing table is waited for before one can overflow.
    pub fn insert(self, target: TableRef, row: &[Expr], span: Span) -> Step<'t> {
        let mut writer = self.writer();
        let values: Vec<_> = row.iter().map(|value| writer.expr(value)).collect();
        let sql = format!("INSERT INTO {}\nVALUES ({})", self.table(target.table), values.join(", "));
        let applied = writer.applied().into_iter().collect();
        let arguments = writer.arguments.into_iter().collect();
        Step { arguments, applied, ..step("insert", Work::Insert(target.table, target.place, sql), span) }
    }

    pub fn delete(self, rows: &'t Query, span: Span) -> Step<'t> {
        let (target, mut draft) = self.draft_of_one(rows);
        let sql = format!("DELETE FROM {}{}", self.table(target.table), draft.where_clause());
        self.finish(draft, "delete", Work::Delete(target.table, target.place, sql), span)
    }

    pub fn update(self, rows: &'t Query, values: &[Option<Expr>], span: Span) -> Step<'t> {
        let (target, mut draft) = self.draft_of_one(rows);
        let (mut assignments, mut assigned) = (Vec::new(), Vec::new());
        for (column, value) in values.iter().enumerate() {
            let cell = Cell { source: 0, column };
            // Assigning a column to itself would still rewrite its indexes.
            if let Some(value) = value.as_ref().filter(|value| value.kind != ExprKind::Cell(cell)) {
                assignments.push(format!("{} = {}", draft.writer.column(cell), draft.writer.expr(value)));
                assigned.push(column);
            }
        }
        if assignments.is_empty() {
            assignments.push(format!("{0} = {0}", draft.writer.column(Cell { source: 0, column: 0 })));
        }
        let sql = format!(
            "UPDATE {}\nSET {}{}",
            self.table(target.table),
            assignments.join(", "),
            draft.where_clause()
        );
        Step { assigned, ..self.finish(draft, "update", Work::Update(target.table, target.place, sql), span) }
    }

    /// A `take` if it `removes`, or else a `read`, that binds `columns`.
    pub fn find(self, rows: &'t Query, columns: &[usize], removes: bool, span: Span) -> Step<'t> {
        let (TableRef { table, place }, mut draft) = self.draft_of_one(rows);
        let name = self.table(table);
        let filter = draft.condition(|_| true).unwrap_or_default();
        let results: String =
            columns.iter().map(|column| format!(", {}", draft.writer.columns[0][*column])).collect();
        let and = if filter.is_empty() { "" } else { " AND " };
        let cursor = draft.writer.arguments.len() + 1;
        let sql = format!(
            "SELECT _rowid_{results}\nFROM {name}\nWHERE {filter}{and}_rowid_ >= ?{cursor}\nORDER BY _rowid_ LIMIT 1"
        );
        let remove = removes.then(|| format!("DELETE FROM {name} WHERE _rowid_ = ?1"));

        let keys = draft.filter.terms.iter().flat_map(|term| lookup::equalities(term));
        // The runtime reads an inserted row back without its types, so it cannot tell a multiset from text.
        let mut keys = keys.filter(|(_, value)| matches!(value.ty, Type::One(_)));
        let key = keys.find_map(|(cell, value)| match value.kind {
            ExprKind::Variable(_) | ExprKind::Here if self.applies(Optimisation::KeyedWaiting) => {
                Some((cell.column, draft.writer.arguments.get_index_of(value)?))
            }
            _ => None,
        });
        if let Some((column, _)) = key {
            let note =
                format!("an insert wakes it only if `{}` matches", self.names[table].columns[column].name);
            draft.applied.push((Optimisation::KeyedWaiting, note));
        }
        self.finish(
            draft,
            if removes { "take" } else { "read" },
            Work::Find(Find { table, place, sql, filter, remove, key }),
            span,
        )
    }

    /// The reading of a `foreach` over a stored table, whose body uses `columns`.
    pub fn foreach(self, each: &'t Foreach, columns: &[usize]) -> Step<'t> {
        let (target, mut draft) = self.draft_of_one(&each.rows);
        let mut results: Vec<_> =
            columns.iter().map(|column| draft.writer.columns[0][*column].clone()).collect();
        let used = columns.iter().map(|column| Cell { source: 0, column: *column });
        // An index can be read backward, but not in both directions at once.
        let is_one_way = each.order.iter().all(|key| key.descending == each.order[0].descending);
        draft.reads(
            used.chain(each.order.iter().flat_map(|key| key.key.cells())),
            each.order.iter().map(|key| &key.key).filter(|_| is_one_way),
        );
        let mut keys = Vec::new();
        for key in &each.order {
            let mut sql = draft.writer.expr(&key.key);
            // As a result, a key is computed even where SQLite sees no need to sort.
            if key.key.can_overflow() {
                results.push(sql);
                sql = results.len().to_string();
            }
            // A constant orders nothing, and SQLite would read an integer as a column's number.
            if key.key.reads_row() {
                keys.push(sql + direction(key));
            }
        }
        let results = select_list(&results);
        let order = order_by(&keys);
        let sql =
            format!("SELECT {results}\nFROM {}{}{order}", self.table(target.table), draft.where_clause());
        self.finish(draft, "foreach", Work::Query(vec![target.table], target.place, sql), each.head)
    }

    /// A `foreach` whose body only inserts `row`, which is made of variables and constants, into `to`.
    pub fn copy(self, each: &'t Foreach, to: TableId, row: &[Expr]) -> Step<'t> {
        let (TableRef { table: from, place }, mut draft) = self.draft_of_one(&each.rows);
        let bound = &each.rows.sources[0].columns;
        let value = |value: &Expr| {
            let is_bound = |(_, variable): &(_, Option<_>)| {
                variable.is_some_and(|variable| value.kind == ExprKind::Variable(variable))
            };
            match bound.iter().position(is_bound) {
                Some(column) => draft.writer.column(Cell { source: 0, column }),
                None => draft.writer.expr(value),
            }
        };
        let values: Vec<_> = row.iter().map(value).collect();
        let rows = format!("FROM {}{}", self.table(from), draft.where_clause());
        let keys: Vec<_> =
            each.order.iter().map(|key| draft.writer.expr(&key.key) + direction(key)).collect();
        let sql = format!(
            "INSERT INTO {}\nSELECT {}\n{rows}{}",
            self.table(to),
            values.join(", "),
            order_by(&keys)
        );
        draft.applied.push((Optimisation::CopyLoops, "the whole loop is one statement".to_owned()));
        let copy = CopyLoop { from, to, place, sql, probe: format!("SELECT 1\n{rows}\nLIMIT 1") };
        self.finish(draft, "foreach", Work::Copy(copy), each.head)
    }

    pub fn select(self, rows: &'t Query, fields: &'t [Field], span: Span) -> Step<'t> {
        let exprs = fields.iter().flat_map(Field::exprs);
        let is_key = |field: &Field| matches!(field, Field::Value(value) if value.reads_row());
        let keys: Vec<_> = (1..)
            .zip(fields)
            .filter(|(_, field)| is_key(field))
            .map(|(number, _): (usize, _)| number.to_string())
            .collect();
        let is_grouped = fields.iter().any(|field| matches!(field, Field::Aggregate(_)));
        let grouping = match is_grouped {
            false => String::new(),
            // Without any GROUP BY there would be a row even when none passes.
            true if keys.is_empty() => "\nGROUP BY NULL".to_owned(),
            true => format!("\nGROUP BY {}", keys.join(", ")),
        };
        let group_keys = fields.iter().filter_map(|field| match field {
            Field::Value(value) if is_grouped => Some(value),
            _ => None,
        });
        let (exprs, mut draft): (Vec<_>, _) = (exprs.collect(), self.draft(rows));
        draft.reads(exprs.iter().flat_map(|expr| expr.cells()), group_keys);
        self.query("select", draft, exprs, &grouping, span, |writer| {
            let field = |field: &Field| match field {
                Field::Value(value) => writer.expr(value),
                Field::Aggregate(aggregator) => writer.aggregator(aggregator),
            };
            fields.iter().map(field).collect()
        })
    }

    pub fn aggr(self, rows: &'t Query, aggregators: Vec<&'t Aggregator>, span: Span) -> Step<'t> {
        let exprs: Vec<_> = aggregators.iter().flat_map(|aggregator| aggregator.exprs()).collect();
        let mut draft = self.draft(rows);
        draft.reads(exprs.iter().flat_map(|expr| expr.cells()), []);
        self.query("aggr", draft, exprs, "", span, |writer| {
            aggregators.iter().map(|one| writer.aggregator(one)).collect()
        })
    }

    /// `results` writes the select list, which is made of `exprs`.
    fn query(
        self,
        verb: &'static str,
        mut draft: Draft<'t>,
        exprs: Vec<&'t Expr>,
        ending: &str,
        span: Span,
        results: impl FnOnce(&mut Writer) -> Vec<String>,
    ) -> Step<'t> {
        let stored: Option<Vec<_>> = draft.rows.sources.iter().map(|source| source.origin.stored()).collect();
        let Some(targets) =
            stored.filter(|targets| targets.iter().all(|target| target.place == targets[0].place))
        else {
            let (sources, remains) = self.fetches(&mut draft, &exprs);
            let results = results(&mut draft.writer).join(", ");
            let from: Vec<_> = (1..=sources.len()).map(|number| format!("_{number}")).collect();
            let clause = where_clause(draft.condition(|term| remains[term]));
            let sql = format!("SELECT {results}\nFROM {}{clause}{ending}", from.join(", "));
            return self.finish(draft, verb, Work::Join(sources, sql), span);
        };

        let mut from = Vec::new();
        for (number, target) in (1..).zip(&targets) {
            let (prefix, alias) = if targets.len() == 1 {
                Default::default()
            } else {
                (format!("_{number}."), format!(" AS _{number}"))
            };
            draft.writer.columns.push(self.columns(target.table, &prefix));
            from.push(self.table(target.table) + &alias);
        }
        let results = results(&mut draft.writer).join(", ");
        let sql = format!("SELECT {results}\nFROM {}{}{ending}", from.join(", "), draft.where_clause());
        let tables = targets.iter().map(|target| target.table).collect();
        self.finish(draft, verb, Work::Query(tables, targets[0].place, sql), span)
    }

    pub fn writer(self) -> Writer {
        Writer { may_be_plain: self.applies(Optimisation::PlainArithmetic), ..Writer::default() }
    }

    pub fn applies(self, optimisation: Optimisation) -> bool {
        !self.without.contains(&optimisation)
    }

    pub fn table(self, table: TableId) -> String {
        quoted(&self.names[table].name)
    }

    pub fn columns(self, table: TableId, prefix: &str) -> Vec<String> {
        self.names[table].columns.iter().map(|column| format!("{prefix}{}", quoted(&column.name))).collect()
    }
}

pub(super) fn step<'t>(verb: &'static str, work: Work<'t>, span: Span) -> Step<'t> {
    Step {
        span,
        verb,
        work,
        arguments: Vec::new(),
        choice: 0,
        depends_on: 0,
        lookups: Vec::new(),
        assigned: Vec::new(),
        calls_extern: false,
        is_read_ahead: false,
        grouped: None,
        applied: Vec::new(),
    }
}

fn direction(key: &OrderKey) -> &'static str {
    if key.descending { " DESC" } else { "" }
}

fn order_by(keys: &[String]) -> String {
    if keys.is_empty() { String::new() } else { format!("\nORDER BY {}", keys.join(", ")) }
}
