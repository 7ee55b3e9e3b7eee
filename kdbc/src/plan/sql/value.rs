//! Prints values. Each is safe as an operand.
//!
//! A Decimal is a REAL in a column, and the INTEGER count of its last place everywhere else.

use super::Printer;
use super::quote::{blob_literal, text_literal};
use crate::builtins::{Gives, Overload};
use crate::check::tree::{Constant, Expr, ExprKind, Function, Holds, unit};
use crate::plan::constant;
use crate::plan::relational::relation::Input;
use crate::types::{Base, Type};

/// SQLite's functions take at most 1000 arguments.
const MAX_ARGUMENTS: usize = 500;

fn type_name(base: Base) -> String {
    format!("'{base}'")
}

/// The places of a single Decimal.
pub(super) fn is_scaled(ty: Type) -> Option<u8> {
    ty.scalar().filter(|base| base.is_decimal())?.places()
}

/// The count of a stored Decimal. With 15 digits the product is within a quarter of it.
pub(super) fn count_of(stored: &str, places: u8) -> String {
    format!("CAST(round({stored} * {}) AS INTEGER)", unit(places))
}

pub(super) fn widened(sql: String, from: Type, to: Base) -> String {
    match (from.base().places(), to.places()) {
        _ if from.base() == to => sql,
        _ if from.is_multiset() => format!("kdb_widen({sql}, {}, {})", type_name(from.base()), type_name(to)),
        (Some(own), Some(more)) => format!("kdb_decimal_times({sql}, {})", unit(more - own)),
        (Some(places @ 1..), None) => format!("kdb_decimal_to_real({sql}, {places})"),
        _ => format!("CAST({sql} AS REAL)"),
    }
}

/// Whether SQLite's own `/` or `%` can neither overflow nor give NULL with this divisor.
pub(super) fn is_safe_divisor(divisor: &Expr) -> bool {
    divisor.as_constant().is_some_and(|constant| {
        matches!(constant, Constant::Int(1..))
            || matches!(constant, Constant::Real(bits) if f64::from_bits(*bits) >= 1.0)
    })
}

impl Printer<'_> {
    pub(super) fn value(&mut self, expr: &Expr) -> String {
        match &expr.kind {
            ExprKind::Constant(constant) => self.constant(constant, expr),
            ExprKind::Cell(cell) => match is_scaled(expr.ty).filter(|_| self.is_stored_decimal(expr)) {
                Some(places) => count_of(&self.column(*cell), places),
                None => self.column(*cell),
            },
            // It is bound before any predicate has shown that it holds a value.
            ExprKind::Variable(variable) => match self.names[*variable].holds {
                Holds::Value(ty) => self.parameter(&Expr { ty, ..expr.clone() }),
                Holds::Rows(_) => unreachable!("the checker refuses a table as a value"),
            },
            ExprKind::Here | ExprKind::Now => self.parameter(expr),
            ExprKind::Apply(function, operands) => self.application(*function, operands, expr),
        }
    }

    /// In the form that a column holds.
    pub(super) fn stored(&mut self, expr: &Expr) -> String {
        match (expr.as_cell(), expr.ty.base()) {
            (Some(cell), _) if self.is_stored_decimal(expr) => self.column(cell),
            (_, base) if !base.is_decimal() || expr.as_constant() == Some(&Constant::None) => {
                self.value(expr)
            }
            _ => match is_scaled(expr.ty) {
                Some(places) => format!("kdb_store_decimal({}, {places})", self.value(expr)),
                None => format!("kdb_store_decimals({})", self.value(expr)),
            },
        }
    }

    /// In a form that sorts as the value does, and that an index can give.
    pub(super) fn comparable(&mut self, expr: &Expr) -> String {
        match expr.as_cell() {
            Some(cell) => self.column(cell) + self.collation(expr),
            None => self.value(expr),
        }
    }

    /// A column of an adopted table may compare its text in another way.
    pub(super) fn collation(&self, expr: &Expr) -> &'static str {
        let is_text = expr.ty.scalar().is_none_or(|base| base.description().has_collation);
        if is_text && expr.as_cell().is_some() { " COLLATE BINARY" } else { "" }
    }

    pub(super) fn is_stored_decimal(&self, expr: &Expr) -> bool {
        let is_stored =
            expr.as_cell().is_some_and(|cell| matches!(self.scope[cell.source].0, Input::Table(_)));
        is_stored && is_scaled(expr.ty).is_some()
    }

    fn parameter(&mut self, expr: &Expr) -> String {
        format!("?{}", self.arguments.insert_full(expr.clone()).0 + 1)
    }

    fn constant(&mut self, value: &Constant, expr: &Expr) -> String {
        match value {
            // `5--3` would start a comment.
            Constant::Int(number) | Constant::Decimal(number, _) if *number < 0 => format!("({number})"),
            Constant::Int(number) | Constant::Decimal(number, _) => number.to_string(),
            // A column may be called `true`.
            Constant::Bool(truth) => u8::from(*truth).to_string(),
            Constant::None => "NULL".to_owned(),
            _ if self.has_parameters => self.parameter(expr),
            // SQLite's own reading of a float may be off in its last bit.
            Constant::Real(bits) => format!("kdb_parse_real('{:?}')", f64::from_bits(*bits)),
            Constant::String(text) | Constant::Id(text) => text_literal(text),
            Constant::Loc(locality) => text_literal(&self.names[*locality].name),
            Constant::Date(days) => text_literal(&constant::date(*days)),
            Constant::Time(micros) => text_literal(&constant::time(*micros, ' ')),
            Constant::Bytes(bytes) => blob_literal(bytes),
            Constant::Multiset(elements) => {
                let element = |element: &Constant| Expr::constant(element.clone(), Type::One(expr.ty.base()));
                self.multiset(&elements.iter().map(element).collect::<Vec<_>>(), expr.ty.base())
            }
        }
    }

    fn application(&mut self, function: Function, operands: &[Expr], expr: &Expr) -> String {
        match function {
            Function::Builtin(overload) if overload.result != Gives::Test => {
                self.call(overload, operands, expr.ty)
            }
            Function::Builtin(_)
            | Function::Compare(_)
            | Function::In
            | Function::Not
            | Function::And
            | Function::Or => self.truth(expr),
            Function::Extern(function) => {
                self.calls_extern = true;
                format!("kdb_extern_{}({})", function.index() + 1, self.values(operands).join(", "))
            }
            Function::If => {
                let (test, then) = (self.test(&operands[0]), self.value(&operands[1]));
                format!("CASE WHEN {test} THEN {then} ELSE {} END", self.value(&operands[2]))
            }
            Function::Coalesce => format!("ifnull({})", self.values(operands).join(", ")),
            Function::Widen => match operands[0].as_cell().filter(|_| self.is_stored_decimal(&operands[0])) {
                Some(cell) if expr.ty.base() == Base::Real => format!("CAST({} AS REAL)", self.column(cell)),
                _ => widened(self.value(&operands[0]), operands[0].ty, expr.ty.base()),
            },
            Function::Multiset => self.multiset(operands, expr.ty.base()),
        }
    }

    pub(super) fn values(&mut self, exprs: &[Expr]) -> Vec<String> {
        exprs.iter().map(|expr| self.value(expr)).collect()
    }

    fn multiset(&mut self, elements: &[Expr], base: Base) -> String {
        if elements.len() > MAX_ARGUMENTS {
            let (left, right) = elements.split_at(elements.len() / 2);
            return format!(
                "kdb_union({}, {}, {})",
                self.multiset(left, base),
                self.multiset(right, base),
                type_name(base)
            );
        }
        format!("kdb_mset({})", [vec![type_name(base)], self.values(elements)].concat().join(", "))
    }

    /// A function or an operator of the table in `builtins.rs`.
    pub(super) fn call(&mut self, overload: &Overload, operands: &[Expr], result: Type) -> String {
        let mut arguments = self.values(operands);
        if let Some(sign @ ("/" | "%")) = overload.unchecked
            && self.may_be_plain
            && is_safe_divisor(&operands[1])
        {
            self.has_been_plain = true;
            // SQLite converts an Int itself before it divides by a Real.
            if let Some([whole]) = operands[0].operands_of(Function::Widen)
                && whole.ty.base() == Base::Int
                && whole.is_leaf()
            {
                arguments[0] = self.value(whole);
            }
            return format!("({} {sign} {})", arguments[0], arguments[1]);
        }
        if let Some(pattern) = overload.sql {
            let mut parts = pattern.split('$');
            let start = parts.next().unwrap_or_default().to_owned();
            return parts.fold(start, |sql, part| {
                sql + &arguments[usize::from(part.as_bytes()[0] - b'1')] + &part[1..]
            });
        }
        arguments.extend(overload.extra.map(|extra| match extra.places(operands[0].ty, result) {
            Some(places) => places.to_string(),
            None => type_name(operands[0].ty.base()),
        }));
        format!("kdb_{}({})", overload.operation, arguments.join(", "))
    }
}
