//! Recognises the terms of a predicate that an index can serve.

use crate::check::tree::{Cell, Constant, Expr, ExprKind, Function, Relation};

/// A longer list of constants is bound as one multiset.
const MAX_IN_LIST: usize = 32;

#[derive(Clone, Copy)]
pub struct Bound {
    pub column: usize,
    pub is_lower: bool,
    pub is_given: bool,
}

/// Reads a comparison as `column RELATION value`, both ways round.
fn comparisons(term: &Expr) -> impl Iterator<Item = (Cell, Relation, &Expr)> {
    term.sides()
        .into_iter()
        .filter_map(|(column, relation, value)| Some((column.as_cell()?, relation, value)))
}

pub fn equalities(term: &Expr) -> impl Iterator<Item = (Cell, &Expr)> {
    comparisons(term)
        .filter_map(|(cell, relation, value)| (relation == Relation::Equal).then_some((cell, value)))
}

/// The source and the bound, if `term` limits a column by a value that is the same for all rows.
pub fn bound(term: &Expr) -> Option<(usize, Bound)> {
    let (cell, relation, value) =
        comparisons(term).find(|(_, relation, value)| !relation.is_equality() && !value.reads_row())?;
    let is_lower = matches!(relation, Relation::Greater | Relation::GreaterOrEqual);
    Some((cell.source, Bound { column: cell.column, is_lower, is_given: is_given(value) }))
}

/// The column of `a = x or a = y`, or of `a in {1, 2}`.
pub fn listed(term: &Expr) -> Option<Cell> {
    if let Some([element, multiset]) = term.operands_of(Function::In) {
        return short_list(multiset).and(element.as_cell());
    }
    let mut cells = term.operands_of(Function::Or)?.iter().map(keyed);
    let first = cells.next()??;
    cells.all(|cell| cell == Some(first)).then_some(first)
}

/// The constants of `x in {..}`, if they are few enough to be written out, so that an index can serve it.
pub fn short_list(multiset: &Expr) -> Option<&[Constant]> {
    let Some(Constant::Multiset(elements)) = multiset.as_constant() else { return None };
    (1..=MAX_IN_LIST).contains(&elements.len()).then_some(elements)
}

pub fn keyed(term: &Expr) -> Option<Cell> {
    equalities(term).find(|(_, value)| !value.reads_row()).map(|(cell, _)| cell)
}

/// Whether an index could find the rows that pass `term` from one value.
pub fn is_lookup(term: &Expr) -> bool {
    keyed(term).is_some() || bound(term).is_some()
}

pub fn is_given(value: &Expr) -> bool {
    value.any(|part| matches!(part.kind, ExprKind::Variable(_) | ExprKind::Here | ExprKind::Now))
}
