//! Rewrites a test of how a column's text starts as a range of that column, which an index can serve.
//!
//! `starts_with(name, p)` is one, and so is a comparison of `date(at)`, since a Time's text starts with its Date's.

use crate::builtins::{Builtin, Faults, Gives, Overload};
use crate::check::tree::{Expr, ExprKind, Function, Relation};

/// A text that sorts directly after all that start with its operand: no UTF-8 text has this byte.
static PREFIX_END: Overload = Overload {
    parameters: &[],
    result: Gives::Same,
    faults: Faults::Never,
    operation: "prefix_end",
    extra: None,
    sql: Some("($1 || x'ff')"),
    unchecked: None,
};

/// The terms that hold together just when `test` does.
pub(super) fn of(test: &Expr) -> Option<Vec<Expr>> {
    let (column, relation, prefix) = match (test.arguments_of(Builtin::StartsWith), &test.kind) {
        (Some([text, prefix]), _) => (text, Relation::Equal, prefix),
        (_, ExprKind::Apply(Function::Compare(relation), operands)) => {
            let sides = [(0, *relation), (1, relation.flipped())];
            let day = |(side, relation): (usize, _)| {
                Some((operands[side].arguments_of(Builtin::Date)?.first()?, relation, &operands[1 - side]))
            };
            // `none = none` holds, and no range says so.
            sides
                .into_iter()
                .find_map(day)
                .filter(|(_, _, value)| !value.ty.is_optional() || !relation.is_equality())?
        }
        _ => return None,
    };
    if column.as_cell().is_none() || prefix.reads_row() || prefix.can_fault() {
        return None;
    }
    let end = Expr::apply(Function::Builtin(&PREFIX_END), vec![prefix.clone()], prefix.ty);
    let compare =
        |relation, bound: &Expr| Expr::test(Function::Compare(relation), vec![column.clone(), bound.clone()]);
    Some(match relation {
        Relation::Equal => vec![compare(Relation::GreaterOrEqual, prefix), compare(Relation::Less, &end)],
        Relation::GreaterOrEqual | Relation::Less => vec![compare(relation, prefix)],
        Relation::Greater => vec![compare(Relation::Greater, &end)],
        Relation::LessOrEqual => vec![compare(Relation::Less, &end)],
        Relation::NotEqual => return None,
    })
}
