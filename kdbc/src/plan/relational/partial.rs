//! Speeds up the grouped join of a table with one that it refers to, as in sales by customer.
//!
//! SQLite sorts every joined row to group it. Reduced first by the columns that refer, there is one row for each parent.

use super::relation::{Duplicates, Input, Output, Relation, Select, Term};
use super::{keys, pushdown};
use crate::check::tree::{
    self as typed, Aggregator, AggregatorKind, Cell, Constant, Expr, ExprKind, Function, Join, Names, TableId,
};
use crate::plan::tree::Lookup;
use crate::types::Base;

/// A `select` that joins two tables by a `foreign` and nothing else, groups by the parent, and aggregates the child.
/// By that rule, the join keeps just the child's rows that have no `none` there. So no other row is computed on.
pub struct ByParent {
    child: usize,
    tables: [TableId; 2],
    /// The child's columns that refer, each with the parent's.
    links: Vec<(Expr, Expr)>,
    /// The terms on the child alone.
    filter: Vec<Term>,
}

impl ByParent {
    pub fn of(names: &Names, select: &Select) -> Option<Self> {
        let table = |source: usize| match select.rows.scans[source] {
            ref scan if scan.join != Join::Inner => None,
            ref scan => {
                if let Input::Table(table) = scan.input {
                    Some(table)
                } else {
                    None
                }
            }
        };
        if select.duplicates != Duplicates::Grouped || select.rows.scans.len() != 2 {
            return None;
        }
        let (tables, child) = ([table(0)?, table(1)?], aggregated(select).next()?.source);
        let parent = 1 - child;
        let is_apart = aggregated(select).all(|cell| cell.source == child)
            && select.values().flat_map(Expr::cells).all(|cell| cell.source == parent);
        let (filter, joining): (Vec<_>, Vec<_>) = (select.rows.filter.iter().cloned())
            .partition(|term| term.test.cells().iter().all(|cell| cell.source == child));
        let link = |term: &Term| {
            let (own, key) = keys::equalities(&term.test).find(|(own, _)| own.source == child)?;
            let ty = names[tables[child]].columns[own.column].ty;
            key.as_cell().map(|_| (Expr { kind: ExprKind::Cell(own), ty }, key.clone()))
        };
        let links: Vec<_> = joining.iter().map(link).collect::<Option<_>>()?;
        let pairs: Vec<_> =
            links.iter().map(|(own, key)| (own.cells()[0].column, key.cells()[0].column)).collect();
        let key = names[tables[parent]].key()?;
        let is_followed = |(own, target): (&[usize], TableId)| {
            let has_link = |(own, key): (&usize, &usize)| pairs.contains(&(*own, *key));
            target == tables[parent] && own.len() == pairs.len() && own.iter().zip(key).all(has_link)
        };
        let is_safe = filter.iter().all(|term| !term.test.can_fault());
        (is_apart && is_safe && names[tables[child]].references().any(is_followed)).then_some(Self {
            child,
            tables,
            links,
            filter,
        })
    }

    /// The same `select` with the child reduced before the join, if each aggregator can be merged exactly from parts.
    pub fn reduced(&self, select: &Select) -> Option<Select> {
        let part = |column, ty| Expr { kind: ExprKind::Cell(Cell { source: self.child, column }), ty };
        let mut parts: Vec<_> = self
            .links
            .iter()
            .map(|(own, _)| Output::Value(own.rewritten(&pushdown::as_only_source)))
            .collect();
        let mut outputs = select.outputs.clone();
        for output in &mut outputs {
            let Output::Aggregate(aggregator) = output else { continue };
            let (own, merge) = split(&aggregator.kind)?;
            parts.push(Output::Aggregate(Aggregator { kind: own, ..aggregator.clone() }));
            aggregator.kind = merge(part(parts.len() - 1, aggregator.ty));
        }
        let compare = |relation, operands: [Expr; 2]| Term {
            test: Expr::test(Function::Compare(relation), operands.into()),
            is_free: true,
        };
        let refers = (self.links.iter().filter(|(own, _)| own.ty.is_optional())).map(|(own, _)| {
            compare(typed::Relation::NotEqual, [own.clone(), Expr::constant(Constant::None, own.ty)])
        });
        let filter = (self.filter.iter().cloned().chain(refers))
            .map(|term| Term { test: term.test.rewritten(&pushdown::as_only_source), ..term });
        let rows = Relation::of_table(self.tables[self.child], filter.collect());
        let mut scans = select.rows.scans.clone();
        scans[self.child].input =
            Input::Derived(Box::new(Select { duplicates: Duplicates::Grouped, ..Select::of(rows, parts) }));
        let joins = (self.links.iter().enumerate()).map(|(column, (own, key))| {
            compare(typed::Relation::Equal, [part(column, own.ty.required()), key.clone()])
        });
        Some(Select { rows: Relation { scans, filter: joins.collect() }, outputs, ..select.clone() })
    }

    /// Otherwise an index can give the parents in the order of their groups, which spares the sort too.
    pub fn in_group_order(&self, select: &Select) -> Option<Lookup> {
        let columns =
            select.values().filter(|value| value.reads_row()).map(|value| Some(value.as_cell()?.column));
        let key: indexmap::IndexSet<_> = columns.collect::<Option<_>>()?;
        let table = self.tables[1 - self.child];
        Some(Lookup {
            table,
            key: key.into_iter().collect(),
            is_join_key: false,
            is_exact: false,
            covering: None,
        })
    }
}

fn aggregated(select: &Select) -> impl Iterator<Item = Cell> {
    let aggregators = select
        .outputs
        .iter()
        .filter_map(|output| if let Output::Aggregate(one) = output { Some(one) } else { None });
    aggregators.flat_map(Aggregator::exprs).flat_map(Expr::cells)
}

type Merge = fn(Expr) -> AggregatorKind;

/// The aggregator for one parent's rows, as a query's only source, and that which merges its results.
fn split(whole: &AggregatorKind) -> Option<(AggregatorKind, Merge)> {
    let alone = |value: &Expr| value.rewritten(&pushdown::as_only_source);
    Some(match whole {
        AggregatorKind::Count => (AggregatorKind::Count, AggregatorKind::Sum),
        AggregatorKind::CountValues(value) => {
            (AggregatorKind::CountValues(alone(value)), AggregatorKind::Sum)
        }
        // Each part of a sum of Reals would be rounded.
        AggregatorKind::Sum(value) if value.ty.base() != Base::Real => {
            (AggregatorKind::Sum(alone(value)), AggregatorKind::Sum)
        }
        AggregatorKind::Min(value) => (AggregatorKind::Min(alone(value)), AggregatorKind::Min),
        AggregatorKind::Max(value) => (AggregatorKind::Max(alone(value)), AggregatorKind::Max),
        AggregatorKind::Sum(_)
        | AggregatorKind::Avg(_)
        | AggregatorKind::CountDistinct(_)
        | AggregatorKind::Collect(_)
        | AggregatorKind::Extern(..) => return None,
    })
}
