//! Prints predicates.
//!
//! SQL has three truth values and the language two. A *test* may give NULL for false, which is
//! right wherever rows are chosen, and lets it use an index. As a value it is made 0 or 1.

use super::Printer;
use super::quote::text_literal;
use super::value::is_scaled;
use crate::builtins::Gives;
use crate::check::tree::{Constant, Expr, ExprKind, Function, Join, Relation, unit};
use crate::plan::relational::keys::short_list;
use crate::plan::relational::relation::{self, Term};
use crate::types::Type;

const MAX_LISTED_PARAMETERS: usize = 1000;

/// Joins terms as a balanced tree, since a flat chain counts toward SQLite's limit on depth.
fn balanced(terms: &[String], operator: &str) -> String {
    const FLAT: usize = 4;
    if terms.len() <= FLAT {
        return terms.join(operator);
    }
    let (left, right) = terms.split_at(terms.len().div_ceil(2));
    [left, right].map(|half| format!("({})", balanced(half, operator))).join(operator)
}

/// Whether its test can give NULL.
fn is_three_valued(test: &Expr) -> bool {
    let ExprKind::Apply(function, operands) = &test.kind else { return false };
    let has_optional = operands.iter().any(|operand| operand.ty.is_optional());
    match function {
        Function::Compare(relation) => has_optional && !is_about_none(*relation, operands),
        Function::In => has_optional,
        Function::Builtin(overload) => has_optional && overload.result == Gives::Test,
        Function::And | Function::Or => operands.iter().any(is_three_valued),
        Function::Not
        | Function::If
        | Function::Coalesce
        | Function::Extern(_)
        | Function::Widen
        | Function::Multiset => false,
    }
}

/// Whether a comparison can hold of a `none`, and so needs `IS`.
fn is_about_none(relation: Relation, operands: &[Expr]) -> bool {
    match relation {
        Relation::Equal => operands.iter().all(|operand| operand.ty.is_optional()),
        Relation::NotEqual => operands.iter().any(|operand| operand.ty.is_optional()),
        Relation::Less | Relation::LessOrEqual | Relation::Greater | Relation::GreaterOrEqual => false,
    }
}

/// The column and the values of `c = a or c = b or ...`, where no value can be `none`, fault or read the row.
fn alternatives(terms: &[Expr]) -> Option<(&Expr, Vec<&Expr>)> {
    let (mut column, mut values) = (None, Vec::new());
    for term in terms {
        let ExprKind::Apply(Function::Compare(Relation::Equal), sides) = &term.kind else { return None };
        let (left, right) = (&sides[0], &sides[1]);
        let (cell, value) = if left.as_cell().is_some() { (left, right) } else { (right, left) };
        let is_plain = !value.ty.is_optional() && !value.can_fault() && !value.reads_row();
        if !is_plain || Some(cell.as_cell()?) != column.get_or_insert(cell).as_cell() {
            return None;
        }
        values.push(value);
    }
    Some((column?, values))
}

impl Printer<'_> {
    /// What stands after WHERE. The sources must be in scope.
    pub(super) fn condition(&mut self, rows: &relation::Relation) -> Option<String> {
        let absent = rows.scans.iter().enumerate().filter(|(_, scan)| scan.join == Join::Anti);
        let absent = absent.map(|(source, scan)| {
            let on = self.all_of(&scan.on, Vec::new()).map(|on| format!(" WHERE {on}")).unwrap_or_default();
            format!("NOT EXISTS (SELECT 1 FROM {}{on})", self.source(source))
        });
        let absent = absent.collect();
        self.all_of(&rows.filter, absent)
    }

    /// `None` if there is nothing to test. `absent` are the tests of the sources with `not`.
    ///
    /// SQLite reorders the terms of a WHERE, and runs some before any row. So those that
    /// can fault go inside a CASE, behind the terms that were written before them.
    pub(super) fn all_of(&mut self, terms: &[Term], absent: Vec<String>) -> Option<String> {
        let written: Vec<_> = terms.iter().map(|term| self.test(&term.test)).collect();
        let free = terms.iter().zip(&written).filter(|(term, _)| term.is_free);
        let mut parts: Vec<_> = free.map(|(_, sql)| sql.clone()).collect();
        match terms.iter().rposition(|term| !term.is_free) {
            Some(last) => {
                // They come before the predicate, and after any actual field that can fault.
                let first = terms.iter().take_while(|term| term.is_free).count();
                let in_order = [&written[..first], &absent, &written[first..=last]].concat();
                parts.push(format!("CASE WHEN {} THEN 1 END", balanced(&in_order, " AND ")));
            }
            None => parts.extend(absent),
        }
        (!parts.is_empty()).then(|| balanced(&parts, " AND "))
    }

    /// Safe to join with `AND`.
    pub(super) fn test(&mut self, test: &Expr) -> String {
        let ExprKind::Apply(function, operands) = &test.kind else { return self.value(test) };
        match function {
            Function::Not if is_three_valued(&operands[0]) => {
                format!("CASE WHEN {} THEN 0 ELSE 1 END", self.test(&operands[0]))
            }
            Function::Not => format!("NOT ({})", self.test(&operands[0])),
            Function::And | Function::Or => {
                // SQLite makes a list of such terms itself, for an index, but not if they have a COLLATE.
                let list = (*function == Function::Or).then(|| alternatives(operands)).flatten();
                if let Some((column, values)) = list.filter(|(column, _)| !self.collation(column).is_empty())
                {
                    let values: Vec<_> = values.into_iter().map(|value| self.value(value)).collect();
                    return format!("{} IN ({})", self.comparable(column), values.join(", "));
                }
                let terms: Vec<_> = operands.iter().map(|term| self.test(term)).collect();
                format!("({})", balanced(&terms, if *function == Function::And { " AND " } else { " OR " }))
            }
            Function::Compare(relation) => self.comparison(*relation, operands),
            Function::In => self.membership(&operands[0], &operands[1]),
            Function::Builtin(overload) => self.call(overload, operands, test.ty),
            Function::If
            | Function::Coalesce
            | Function::Extern(_)
            | Function::Widen
            | Function::Multiset => self.value(test),
        }
    }

    /// As a value, AND and OR compute both sides. In a CASE they stop as soon as they can.
    pub(super) fn truth(&mut self, test: &Expr) -> String {
        if is_three_valued(test) || test.can_fault() {
            format!("CASE WHEN {} THEN 1 ELSE 0 END", self.test(test))
        } else {
            format!("({})", self.test(test))
        }
    }

    fn comparison(&mut self, relation: Relation, operands: &[Expr]) -> String {
        let sign = match (relation, is_about_none(relation, operands)) {
            (Relation::Equal, false) => "=",
            (Relation::Equal, true) => "IS",
            (Relation::NotEqual, false) => "<>",
            (Relation::NotEqual, true) => "IS NOT",
            (Relation::Less, _) => "<",
            (Relation::LessOrEqual, _) => "<=",
            (Relation::Greater, _) => ">",
            (Relation::GreaterOrEqual, _) => ">=",
        };
        let as_stored = operands.iter().any(|operand| self.is_stored_decimal(operand));
        let [left, right] = [0, 1].map(|side| self.side(&operands[side], as_stored));
        // An explicit collation on either side holds for both.
        match self.collation(&operands[0]) {
            _ if operands.iter().any(|operand| operand.as_constant() == Some(&Constant::None)) => {
                format!("{left} {sign} {right}")
            }
            "" => format!("{left} {sign} {right}{}", self.collation(&operands[1])),
            collation => format!("{left}{collation} {sign} {right}"),
        }
    }

    /// A stored Decimal is compared as it is, so that an index can serve. The division keeps the order
    /// of all counts, gives each storable one its stored value, and puts every other beyond those.
    fn side(&mut self, operand: &Expr, as_stored: bool) -> String {
        match (operand.as_cell().filter(|_| self.is_stored_decimal(operand)), is_scaled(operand.ty)) {
            (Some(cell), _) => self.column(cell),
            (None, Some(places)) if as_stored && operand.as_constant() != Some(&Constant::None) => {
                format!("(CAST({} AS REAL) / {})", self.value(operand), unit(places))
            }
            (None, _) => self.value(operand),
        }
    }

    fn membership(&mut self, element: &Expr, multiset: &Expr) -> String {
        let base = multiset.ty.base();
        let has_room = base.places().is_some() || self.arguments.len() < MAX_LISTED_PARAMETERS;
        let Some(constants) = short_list(multiset).filter(|_| has_room) else {
            let (element, multiset) = (self.value(element), self.value(multiset));
            return format!("kdb_in({element}, {multiset}, {})", text_literal(&base.to_string()));
        };
        let (as_stored, column) = (self.is_stored_decimal(element), self.comparable(element));
        let listed = constants.iter().map(|constant| Expr::constant(constant.clone(), Type::One(base)));
        let listed: Vec<_> = listed.map(|constant| self.side(&constant, as_stored)).collect();
        format!("{column} IN ({})", listed.join(", "))
    }
}
