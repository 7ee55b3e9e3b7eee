//! Prints aggregators.

use super::Printer;
use super::value::{count_of, is_safe_divisor, is_scaled, widened};
use crate::check::tree::{Aggregator, AggregatorKind, Expr, ExprKind, Function};
use crate::types::{Base, Type};

/// More operations could reach infinity, from which SQLite makes NULLs that a sum would skip.
const MAX_UNCHECKED: usize = 14;

impl Printer<'_> {
    pub(super) fn aggregator(&mut self, aggregator: &Aggregator) -> String {
        let own = match &aggregator.kind {
            AggregatorKind::Count => "count(*)".to_owned(),
            AggregatorKind::CountValues(value) => format!("count({})", self.comparable(value)),
            AggregatorKind::CountDistinct(value) => format!("count(DISTINCT {})", self.comparable(value)),
            AggregatorKind::Min(value) => self.extreme("min", value),
            AggregatorKind::Max(value) => self.extreme("max", value),
            AggregatorKind::Sum(value) if value.ty.base() == Base::Real => {
                format!("kdb_finite(total({}))", self.value(value))
            }
            AggregatorKind::Sum(value) => self.exact_sum(value),
            AggregatorKind::Avg(value) => self.average(value),
            AggregatorKind::Collect(value) => {
                format!("kdb_collect({}, '{}')", self.value(value), value.ty.base())
            }
            AggregatorKind::Extern(function, arguments) => {
                self.calls_extern = true;
                format!("kdb_extern_{}({})", function.index() + 1, self.values(arguments).join(", "))
            }
        };
        let Some(otherwise) = &aggregator.otherwise else { return own };
        format!(
            "ifnull({}, {})",
            widened(own, Type::One(aggregator.own), aggregator.ty.base()),
            self.value(otherwise)
        )
    }

    fn extreme(&mut self, function: &str, value: &Expr) -> String {
        let extreme = format!("{function}({})", self.comparable(value));
        is_scaled(value.ty)
            .filter(|_| self.is_stored_decimal(value))
            .map_or(extreme.clone(), |places| count_of(&extreme, places))
    }

    /// SQLite's own `avg` adds in floating point. A division by no rows gives NULL.
    fn average(&mut self, value: &Expr) -> String {
        let Some(places) = value.ty.base().places() else {
            return format!("kdb_finite(avg({}))", self.value(value));
        };
        let sum = self.exact_sum(value);
        let count = if value.ty.is_optional() {
            format!("count({})", self.comparable(value))
        } else {
            "count(*)".to_owned()
        };
        match places {
            0 => format!("kdb_divide({sum}, {count})"),
            _ => format!("({} / {count})", widened(sum, value.ty, Base::Real)),
        }
    }

    /// SQLite's operators give a float on overflow, and so does all that is
    /// made from it, the sum included. So a total that is an integer is exact.
    fn exact_sum(&mut self, summand: &Expr) -> String {
        // Beside a NULL, the float of an earlier operation would be lost.
        let max = if summand.ty.is_optional() { 1 } else { MAX_UNCHECKED };
        if self.may_be_plain && (1..=max).contains(&unchecked_operations(summand)) {
            self.has_been_plain = true;
            format!("kdb_exact(ifnull(sum({}), 0))", self.unchecked(summand))
        } else {
            format!("ifnull(sum({}), 0)", self.value(summand))
        }
    }

    fn unchecked(&mut self, expr: &Expr) -> String {
        match operator(expr) {
            Some((sign, [left, right])) => {
                format!("({} {sign} {})", self.unchecked(left), self.unchecked(right))
            }
            _ => self.value(expr),
        }
    }
}

/// SQLite's own sign for an operation that it gets right unless it overflows.
fn operator(expr: &Expr) -> Option<(&'static str, &[Expr])> {
    let ExprKind::Apply(Function::Builtin(overload), operands) = &expr.kind else { return None };
    let sign =
        overload.unchecked.filter(|sign| !matches!(*sign, "/" | "%") || is_safe_divisor(&operands[1]))?;
    Some((sign, operands))
}

fn unchecked_operations(expr: &Expr) -> usize {
    operator(expr).map_or(0, |(_, operands)| 1 + operands.iter().map(unchecked_operations).sum::<usize>())
}
