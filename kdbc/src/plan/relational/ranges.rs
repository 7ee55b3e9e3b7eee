//! Rewrites a test on a function of a column as a range of that column, which an index can serve.

use crate::builtins::{Builtin, Faults, Gives, Overload};
use crate::check::tree::{Expr, Function, Relation};
use crate::types::Base;

const fn in_sql(operation: &'static str, sql: &'static str) -> Overload {
    Overload {
        parameters: &[],
        result: Gives::Same,
        faults: Faults::Never,
        operation,
        extra: None,
        sql: Some(sql),
        unchecked: None,
    }
}

/// A text that sorts directly after all that start with its operand: no UTF-8 text has this byte.
static PREFIX_END: Overload = in_sql("prefix_end", "($1 || x'ff')");
/// Further from a Real than any Int is from the Real that it is rounded to.
static JUST_BELOW: Overload = in_sql("just_below", "($1 - abs($1) / 1e15)");
static JUST_ABOVE: Overload = in_sql("just_above", "($1 + abs($1) / 1e15)");

/// The terms that hold together just when `test` does.
pub fn of(test: &Expr) -> Option<Vec<Expr>> {
    of_prefix(test).or_else(|| of_widened(test))
}

fn compare(column: &Expr, relation: Relation, bound: Expr) -> Expr {
    Expr::test(Function::Compare(relation), vec![column.clone(), bound])
}

fn apply(function: &'static Overload, operand: &Expr) -> Expr {
    Expr::apply(Function::Builtin(function), vec![operand.clone()], operand.ty)
}

/// An Int column against a Real. SQLite would compare the two exactly, so its range is a little wider, and the test stays.
fn of_widened(test: &Expr) -> Option<Vec<Expr>> {
    test.sides().into_iter().find_map(|(widened, relation, bound)| {
        let column = widened.operands_of(Function::Widen)?.first()?;
        let applies =
            column.as_cell().is_some() && column.ty.base() == Base::Int && bound.ty.base() == Base::Real;
        let range = match relation {
            _ if !applies || !bound.is_leaf() || bound.reads_row() => return None,
            Relation::Greater | Relation::GreaterOrEqual => {
                compare(column, Relation::GreaterOrEqual, apply(&JUST_BELOW, bound))
            }
            Relation::Less | Relation::LessOrEqual => {
                compare(column, Relation::LessOrEqual, apply(&JUST_ABOVE, bound))
            }
            Relation::Equal | Relation::NotEqual => return None,
        };
        Some(vec![range, test.clone()])
    })
}

/// `starts_with(name, p)`, or a comparison of `date(at)`, since a Time's text starts with its Date's.
fn of_prefix(test: &Expr) -> Option<Vec<Expr>> {
    let (column, relation, prefix) = match test.arguments_of(Builtin::StartsWith) {
        Some([text, prefix]) => (text, Relation::Equal, prefix),
        _ => test.sides().into_iter().find_map(|(day, relation, value)| {
            // `none = none` holds, and no range says so.
            let is_range = !value.ty.is_optional() || !relation.is_equality();
            Some((day.arguments_of(Builtin::Date).filter(|_| is_range)?.first()?, relation, value))
        })?,
    };
    if column.as_cell().is_none() || prefix.reads_row() || prefix.can_fault() {
        return None;
    }
    let (start, end) = (prefix.clone(), apply(&PREFIX_END, prefix));
    Some(match relation {
        Relation::Equal => {
            vec![compare(column, Relation::GreaterOrEqual, start), compare(column, Relation::Less, end)]
        }
        Relation::GreaterOrEqual | Relation::Less => vec![compare(column, relation, start)],
        Relation::Greater => vec![compare(column, Relation::Greater, end)],
        Relation::LessOrEqual => vec![compare(column, Relation::Less, end)],
        Relation::NotEqual => return None,
    })
}
