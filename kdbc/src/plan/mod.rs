//! Typed tree to plan: the functions of the program, the SQL of each action, and the indexes.

pub mod constant;
pub mod explain;
mod failures;
mod index;
mod lower;
mod optimisation;
mod relational;
mod sql;
#[cfg(test)]
mod tests;
pub mod tree;
mod uses;

use crate::check::tree as typed;
pub use optimisation::Optimisation;
use tree::Plan;

/// Plans a specification with every optimisation except those in `without`.
pub fn plan<'t>(spec: &'t typed::Spec, without: &[Optimisation]) -> Plan<'t> {
    crate::limits::with_deep_stack(|| lower::lower(spec, without))
}

/// The predicate of a `check` as SQL that has no parameter, and calls the row `NEW`.
pub fn check_sql(names: &typed::Names, table: typed::TableId, predicate: &typed::Expr) -> String {
    sql::Printer::new(names, false).check(table, predicate)
}
