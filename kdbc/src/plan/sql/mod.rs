//! The one SQL printer: statements here, and what stands in them in the files beside this one.
//!
//! The user's text reaches a statement only as a quoted name or a bound parameter. A `check` can
//! have no parameter, so there it is a literal. A line end outside quotes stands between clauses.

mod aggregate;
mod condition;
pub(super) mod quote;
mod value;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::optimisation::Optimisation;
use super::relational::relation::{Duplicates, Extent, Input, Output, Relation, Scan, Select, Statement};
use crate::check::tree::{Cell, Expr, ExprKind, Join, Names, OrderKey, TableId};
use crate::types::Base;
use quote::{quoted, text_literal};

/// Prints the statements of one action, which share its parameters.
pub(super) struct Printer<'n> {
    names: &'n Names,
    pub arguments: IndexSet<Expr, FxBuildHasher>,
    /// Whether SQLite's own operators may stand for checked functions, and whether any does.
    may_be_plain: bool,
    has_been_plain: bool,
    pub calls_extern: bool,
    has_parameters: bool,
    /// The sources of the statement being printed, each with what stands before the names of its columns.
    scope: Vec<(Input, String)>,
}

impl<'n> Printer<'n> {
    pub fn new(names: &'n Names, may_be_plain: bool) -> Self {
        Self {
            names,
            arguments: IndexSet::default(),
            may_be_plain,
            has_been_plain: false,
            calls_extern: false,
            has_parameters: true,
            scope: Vec::new(),
        }
    }

    /// For `explain`.
    pub fn applied(&self) -> Option<(Optimisation, String)> {
        let note = "SQLite's own operators, where no overflow can go unseen";
        self.has_been_plain.then(|| (Optimisation::PlainArithmetic, note.to_owned()))
    }

    /// The predicate of a `check`, on a row that is called `NEW`.
    pub fn check(mut self, table: TableId, predicate: &Expr) -> String {
        self.has_parameters = false;
        self.scope = vec![(Input::Table(table), "NEW.".to_owned())];
        self.value(predicate)
    }

    /// Only the filter, or nothing if every row passes.
    pub fn filter(&mut self, rows: &Relation) -> String {
        self.enter(rows);
        self.condition(rows).unwrap_or_default()
    }

    pub fn statement(&mut self, statement: &Statement) -> String {
        match statement {
            Statement::Select(select) => self.select(select, false),
            Statement::Insert { table, values, returning } => self.insert(*table, values, returning),
            Statement::InsertSelected(table, rows) => {
                format!("{}\n{}", self.insert_into(*table), self.select(rows, false))
            }
            Statement::Update(rows, changes) => {
                let table = self.enter(rows);
                let mut assignments: Vec<_> = (changes.iter())
                    .map(|(column, value)| format!("{} = {}", self.column(cell(*column)), self.stored(value)))
                    .collect();
                if assignments.is_empty() {
                    assignments.push(format!("{0} = {0}", self.column(cell(0))));
                }
                format!(
                    "UPDATE {table}\nSET {}{}",
                    assignments.join(", "),
                    where_clause(self.condition(rows))
                )
            }
            Statement::Delete(rows) => {
                format!("DELETE FROM {}{}", self.enter(rows), where_clause(self.condition(rows)))
            }
            Statement::DeleteRow(table) => format!("DELETE FROM {} WHERE _rowid_ = ?1", self.table(*table)),
        }
    }

    /// It names the columns, since an adopted table may have more, or another order.
    fn insert_into(&self, table: TableId) -> String {
        let columns: Vec<_> =
            self.names[table].columns.iter().map(|column| quoted(&column.sql_name)).collect();
        format!("INSERT INTO {} ({})", self.table(table), columns.join(", "))
    }

    fn insert(&mut self, table: TableId, values: &[Option<Expr>], returning: &[usize]) -> String {
        self.scope = vec![(Input::Table(table), String::new())];
        let values: Vec<_> = (values.iter().enumerate())
            .map(|(column, value)| match value {
                Some(value) => self.stored(value),
                None => self.next_key(table, column),
            })
            .collect();
        let columns = &self.names[table].columns;
        let returned = returning
            .iter()
            .map(|column| Expr { kind: ExprKind::Cell(cell(*column)), ty: columns[*column].ty });
        let returned: Vec<_> = returned.map(|value| self.value(&value)).collect();
        let returning =
            if returned.is_empty() { String::new() } else { format!("\nRETURNING {}", returned.join(", ")) };
        format!("{}\nVALUES ({}){returning}", self.insert_into(table), values.join(", "))
    }

    /// `_kdb_auto` has the greatest key that has left the table, so an insert need not write to it.
    fn next_key(&self, table: TableId, column: usize) -> String {
        let present =
            format!("ifnull((SELECT max({}) FROM {}), 0)", self.column(cell(column)), self.table(table));
        let name = text_literal(&self.names[table].sql_name);
        format!("(SELECT kdb_plus(max(greatest, {present}), 1) FROM _kdb_auto WHERE name = {name})")
    }

    /// If it `is_source`, its results are called `c1`, `c2`, ...
    fn select(&mut self, select: &Select, is_source: bool) -> String {
        let from = self.enter(&select.rows);
        let compares = select.duplicates != Duplicates::Kept;
        let mut results: Vec<_> = (select.outputs.iter())
            .map(|output| match output {
                Output::Value(value) if compares => self.value(value) + self.collation(value),
                Output::Value(value) => self.value(value),
                Output::Stored(value) => self.stored(value),
                Output::Aggregate(aggregator) => self.aggregator(aggregator),
                Output::RowId => "_rowid_".to_owned(),
            })
            .collect();
        if is_source {
            (1..)
                .zip(&mut results)
                .for_each(|(number, result): (usize, _)| *result += &format!(" AS c{number}"));
        }
        let mut condition = self.condition(&select.rows);
        let mut keys = self.order(&select.order, &mut results);
        let limit = match &select.extent {
            Extent::All => String::new(),
            Extent::Page(limit) => {
                let count = self.value(&limit.count);
                let offset = limit.offset.as_ref().map(|offset| self.value(offset));
                // SQLite takes a negative one for none, and after a limit of 0 never computes the offset.
                let checked = format!("\nLIMIT kdb_limit({count}, {})", offset.as_deref().unwrap_or("0"));
                checked + &offset.map(|offset| format!(" OFFSET {offset}")).unwrap_or_default()
            }
            Extent::First | Extent::NextOfFirst => {
                if matches!(select.extent, Extent::NextOfFirst) {
                    condition = Some(self.later_ties(select, &from, condition));
                    keys.clear();
                }
                keys.extend(keys.is_empty().then(|| "_rowid_".to_owned()));
                " LIMIT 1".to_owned()
            }
        };
        let distinct = if select.duplicates == Duplicates::Removed { "DISTINCT " } else { "" };
        // SQL has no row without a column.
        let results = if results.is_empty() { "1".to_owned() } else { results.join(", ") };
        let order = if keys.is_empty() { String::new() } else { format!("\nORDER BY {}", keys.join(", ")) };
        format!(
            "SELECT {distinct}{results}\nFROM {from}{}{}{order}{limit}",
            where_clause(condition),
            grouping(select)
        )
    }

    /// The terms of an ORDER BY. As a result, a key is computed even where SQLite sees no need to sort.
    fn order(&mut self, order: &[OrderKey], results: &mut Vec<String>) -> Vec<String> {
        let mut keys = Vec::new();
        for OrderKey { key, descending } in order {
            let mut sql = self.comparable(key);
            if key.can_fault() {
                results.push(sql);
                sql = results.len().to_string();
            } else if key.ty.base() == Base::Bool && key.as_cell().is_none() {
                // SQLite's parser folds `0 AND x` to 0, which it would then read as a column's number.
                sql = format!("({sql}) + 0");
            }
            // A constant orders nothing, and SQLite would read an integer as a column's number.
            if key.reads_row() {
                keys.push(sql + if *descending { " DESC" } else { "" });
            }
        }
        keys
    }

    fn later_ties(&mut self, select: &Select, from: &str, passes: Option<String>) -> String {
        let order: Vec<_> = select.order.iter().filter(|key| key.key.reads_row()).collect();
        let keys: Vec<_> = order.iter().map(|key| self.comparable(&key.key)).collect();
        let cursor = format!("_rowid_ >= ?{}", self.arguments.len() + 1);
        let mut terms = Vec::from_iter(passes.clone());
        if !keys.is_empty() {
            let sorted = (1..).zip(&order).map(|(number, key): (usize, _)| {
                format!("{number}{}", if key.descending { " DESC" } else { "" })
            });
            let (keys, sorted) = (keys.join(", "), sorted.collect::<Vec<_>>().join(", "));
            let first = format!(
                "SELECT {keys} FROM {from}{} ORDER BY {sorted} LIMIT 1",
                where_clause(passes.clone())
            );
            let ties = format!("({keys}) IS ({first})");
            terms.push(match passes.filter(|_| order.iter().any(|key| key.key.can_fault())) {
                Some(passes) => format!("CASE WHEN {passes} THEN {ties} END"),
                None => ties,
            });
        }
        terms.push(cursor);
        terms.join(" AND ")
    }

    /// Brings the sources into scope, and gives what stands after FROM.
    fn enter(&mut self, rows: &Relation) -> String {
        let is_alone = matches!(rows.scans[..], [Scan { input: Input::Table(_), .. }]);
        let prefix = |source: usize| if is_alone { String::new() } else { format!("_{}.", source + 1) };
        self.scope = rows
            .scans
            .iter()
            .enumerate()
            .map(|(source, scan)| (scan.input.clone(), prefix(source)))
            .collect();
        let mut from = self.source(0);
        for (source, scan) in rows.scans.iter().enumerate().skip(1) {
            match scan.join {
                Join::Inner => from += &format!(", {}", self.source(source)),
                Join::Left => {
                    let on =
                        self.all_of(&scan.on, Vec::new()).map(|on| format!(" ON {on}")).unwrap_or_default();
                    from += &format!("\nLEFT JOIN {}{on}", self.source(source));
                }
                // It is a part of the condition.
                Join::Anti => {}
            }
        }
        from
    }

    fn source(&mut self, source: usize) -> String {
        match &self.scope[source] {
            (Input::Derived(select), _) => {
                let (select, outer) = (select.clone(), self.scope.clone());
                let sql = self.select(&select, true);
                self.scope = outer;
                format!("({sql}) AS _{}", source + 1)
            }
            (Input::Table(table), prefix) if prefix.is_empty() => self.table(*table),
            (Input::Table(table), _) => format!("{} AS _{}", self.table(*table), source + 1),
            (Input::Sent(_), _) => format!("_{}", source + 1),
        }
    }

    fn table(&self, table: TableId) -> String {
        quoted(&self.names[table].sql_name)
    }

    fn column(&self, cell: Cell) -> String {
        match &self.scope[cell.source] {
            (Input::Table(table), prefix) => {
                format!("{prefix}{}", quoted(&self.names[*table].columns[cell.column].sql_name))
            }
            (Input::Derived(_), prefix) => format!("{prefix}c{}", cell.column + 1),
            (Input::Sent(columns), prefix) => {
                format!("{prefix}c{}", columns.partition_point(|sent| *sent < cell.column) + 1)
            }
        }
    }
}

fn cell(column: usize) -> Cell {
    Cell { source: 0, column }
}

fn where_clause(condition: Option<String>) -> String {
    condition.map(|condition| format!("\nWHERE {condition}")).unwrap_or_default()
}

fn grouping(select: &Select) -> String {
    let is_key = |(_, output): &(usize, &Output)| matches!(output, Output::Value(value) if value.reads_row());
    let keys: Vec<_> =
        (1..).zip(&select.outputs).filter(is_key).map(|(number, _)| number.to_string()).collect();
    match select.duplicates {
        Duplicates::Kept | Duplicates::Removed => String::new(),
        // Without any GROUP BY there would be a row even when none passes.
        Duplicates::Grouped if keys.is_empty() => "\nGROUP BY NULL".to_owned(),
        Duplicates::Grouped => format!("\nGROUP BY {}", keys.join(", ")),
    }
}
