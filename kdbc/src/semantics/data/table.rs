//! A stored table: its rows, and what `auto` and its rules need to know of them.

use super::bag::Bag;
use super::value::{Row, Value};
use crate::resolve::tree::{self, ColumnDefault, RuleKind};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Table {
    pub rows: Bag,
    /// The greatest that an `auto` column has ever held, and at least 0.
    greatest: i64,
    /// For each rule, the [`projection`] of each row. So a write need not look at the other rows.
    projections: Box<[Bag]>,
}

impl Table {
    pub(crate) fn new(declared: &tree::Table) -> Self {
        Self {
            rows: Bag::default(),
            greatest: 0,
            projections: vec![Bag::default(); declared.rules.len()].into(),
        }
    }

    pub(crate) fn greatest(&self) -> i64 {
        self.greatest
    }

    /// How many rows have these values in the columns of a rule.
    pub(crate) fn rows_with(&self, rule: usize, values: &Row) -> usize {
        self.projections[rule].copies_of(values)
    }

    pub(crate) fn add(&mut self, declared: &tree::Table, row: &Row, copies: usize) {
        if let Some(Value::Int(key)) = auto_column(declared).map(|column| &row[column]) {
            self.greatest = self.greatest.max(*key);
        }
        for (rule, projections) in declared.rules.iter().zip(&mut self.projections) {
            projection(&rule.kind, row).into_iter().for_each(|values| projections.add(values, copies));
        }
        self.rows.add(row.clone(), copies);
    }

    /// The table must hold that many copies.
    pub(crate) fn remove(&mut self, declared: &tree::Table, row: &Row, copies: usize) {
        for (rule, projections) in declared.rules.iter().zip(&mut self.projections) {
            projection(&rule.kind, row).iter().for_each(|values| projections.remove(values, copies));
        }
        self.rows.remove(row, copies);
    }
}

/// What a row has in the columns of a `key`, a `unique` or a `foreign`. With a `none` there, the rule ignores it.
pub(crate) fn projection(rule: &RuleKind, row: &[Value]) -> Option<Row> {
    match rule {
        RuleKind::Key(columns) | RuleKind::Unique(columns) | RuleKind::Foreign(columns, _) => {
            columns.iter().map(|column| Some(row[*column].clone()).filter(|value| !value.is_none())).collect()
        }
        RuleKind::Index(_) | RuleKind::Check(..) => None,
    }
}

/// The position of its `key` among a table's rules.
pub(crate) fn key_rule(declared: &tree::Table) -> Option<usize> {
    declared.rules.iter().position(|rule| matches!(rule.kind, RuleKind::Key(_)))
}

pub(crate) fn auto_column(declared: &tree::Table) -> Option<usize> {
    declared.schema.columns.iter().position(|column| matches!(column.default, Some(ColumnDefault::Auto(_))))
}
