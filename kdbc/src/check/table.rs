//! Types tables: their defaults, their rules, and the rows that they start with.

use super::checker::{Checker, all, transposed};
use super::mismatch::Expectation;
use super::tree::{self, ColumnDefault, Constant, Expr, ExprKind, Function, Rule, unit};
use crate::diagnostic::{Code, Diagnostic};
use crate::resolve::tree::{self as resolved, RuleKind, Schema, Tuple};
use crate::span::Span;
use crate::types::MAX_STORED_DIGITS;

impl Checker<'_, '_> {
    pub(super) fn table(&mut self, id: resolved::TableId) -> Option<tree::Table> {
        let table = &self.names[id];
        let columns = all(table.schema.columns.iter().map(|column| {
            let default = column.default.as_ref().map(|default| self.default(default, column));
            Some(tree::Column { default: transposed(default)?, ..plain_column(column)? })
        }));
        let rules = all(table.rules.iter().map(|rule| self.rule(rule, &table.schema)));
        Some(tree::Table {
            id,
            name: table.name.clone(),
            sql_name: table.sql_name.clone(),
            doc: table.doc.clone(),
            columns: columns?,
            rules: rules?,
        })
    }

    fn default(
        &mut self,
        default: &resolved::ColumnDefault,
        column: &resolved::Column,
    ) -> Option<ColumnDefault> {
        let resolved::ColumnDefault::Value(written) = default else { return Some(ColumnDefault::Auto) };
        let value = self.expect(written, Expectation::Column(column))?;
        Some(match written.kind {
            resolved::ExprKind::Call(..) if value.kind == ExprKind::Now => ColumnDefault::Now,
            resolved::ExprKind::Call(..) => ColumnDefault::Uuid,
            _ => ColumnDefault::Constant(self.constant(&value, written.span, true)?),
        })
    }

    fn rule(&mut self, rule: &resolved::Rule, schema: &Schema) -> Option<Rule> {
        Some(match &rule.kind {
            RuleKind::Key(columns) => Rule::Key(columns.clone()),
            RuleKind::Unique(columns) => Rule::Unique(columns.clone()),
            RuleKind::Index(columns) => Rule::Index(columns.clone()),
            RuleKind::Foreign(columns, table) => Rule::Foreign(columns.clone(), *table),
            RuleKind::Check(template, predicate) => {
                let (matches, mut holds) = self.on_one_row(schema, template, predicate, rule.span)?;
                if !matches.is_empty() {
                    holds = Expr::test(
                        Function::Or,
                        vec![Expr::test(Function::Not, vec![Expr::all(matches)]), holds],
                    );
                }
                Rule::Check(holds, rule.span)
            }
        })
    }

    /// `are_stored` says that they go into a database.
    pub(super) fn constant_rows(
        &mut self,
        rows: &[Tuple],
        schema: &Schema,
        are_stored: bool,
    ) -> Option<Vec<Vec<Constant>>> {
        all(rows.iter().map(|row| {
            let values = self.row(row, schema)?;
            all(values
                .iter()
                .zip(&row.fields)
                .map(|(value, written)| self.constant(value, written.span, are_stored)))
        }))
    }

    fn constant(&mut self, value: &Expr, span: Span, is_stored: bool) -> Option<Constant> {
        let (message, help) = match value.as_constant() {
            Some(constant) if !is_stored || can_be_stored(constant) => return Some(constant.clone()),
            Some(_) => (
                format!("a stored Decimal has at most {MAX_STORED_DIGITS} digits, its places included"),
                "give the column fewer places, or make it a Real",
            ),
            // Only a widening that overflows leaves a written value to be computed.
            None => {
                (format!("this does not fit in {}", value.ty.with_article()), "give the column fewer places")
            }
        };
        self.fail(Diagnostic::error(Code::Literal, message).primary(span, "too many digits").help(help))
    }
}

/// A column without a default.
pub(super) fn plain_column(column: &resolved::Column) -> Option<tree::Column> {
    Some(tree::Column {
        name: column.name.clone(),
        sql_name: column.sql_name.clone(),
        ty: column.ty?,
        default: None,
    })
}

fn can_be_stored(constant: &Constant) -> bool {
    if let Constant::Multiset(elements) = constant {
        return elements.iter().all(can_be_stored);
    }
    constant
        .exact()
        .is_none_or(|(count, places)| places == 0 || count.unsigned_abs() < unit(MAX_STORED_DIGITS) as u64)
}
