//! The relational plan of one statement: sources, joins, filter, grouping, order and limit.
//!
//! Optimisations rewrite it, and `../sql/` prints it. A cell's source is a position in [`Relation::scans`].

use super::{keys, ranges};
use crate::check::tree::{
    Aggregator, Constant, Expr, Field, Function, Join, Limit, OrderKey, Query, Source, TableId,
};

pub enum Statement {
    Select(Select),
    /// `None` is the next `auto` key. It gives back the `returning` columns of the stored row.
    Insert {
        table: TableId,
        values: Vec<Option<Expr>>,
        returning: Vec<usize>,
    },
    InsertSelected(TableId, Select),
    Update(Relation, Vec<(usize, Expr)>),
    Delete(Relation),
    /// Of the row whose id is the only parameter.
    DeleteRow(TableId),
}

#[derive(Clone)]
pub struct Select {
    pub rows: Relation,
    pub outputs: Vec<Output>,
    pub duplicates: Duplicates,
    pub order: Vec<OrderKey>,
    pub extent: Extent,
}

#[derive(Clone)]
pub enum Output {
    Value(Expr),
    /// In the form that a column holds.
    Stored(Expr),
    Aggregate(Aggregator),
    RowId,
}

/// What becomes of rows with the same values.
#[derive(Clone, Copy, PartialEq)]
pub enum Duplicates {
    Kept,
    Removed,
    /// They are one group for the aggregates. Without a row there is no group.
    Grouped,
}

/// Which of the ordered rows are wanted.
#[derive(Clone)]
pub enum Extent {
    All,
    Page(Limit),
    /// Without an order, the oldest.
    First,
    /// Of the rows that tie for first, that with the least id from a last parameter on.
    NextOfFirst,
}

/// The joined rows of some sources that pass a filter.
#[derive(Clone)]
pub struct Relation {
    pub scans: Vec<Scan>,
    pub filter: Vec<Term>,
}

#[derive(Clone)]
pub struct Scan {
    pub input: Input,
    pub join: Join,
    /// What makes a row the partner of those before it. An inner join has these terms in the filter.
    pub on: Vec<Term>,
}

#[derive(Clone)]
pub enum Input {
    Table(TableId),
    /// Rows that the runtime brings, with only these columns of the source.
    Sent(Vec<usize>),
    /// The outputs of a query on one table.
    Derived(Box<Select>),
}

/// One of the tests that must all hold. They are in the order in which the language makes them.
#[derive(Clone)]
pub struct Term {
    pub test: Expr,
    /// Whether SQLite may make it at any time, or look it up in an index.
    pub is_free: bool,
}

impl Select {
    pub fn of(rows: Relation, outputs: impl IntoIterator<Item = Output>) -> Self {
        Self {
            rows,
            outputs: Vec::from_iter(outputs),
            duplicates: Duplicates::Kept,
            order: Vec::new(),
            extent: Extent::All,
        }
    }

    /// All that it computes from the rows that pass.
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let outputs = self.outputs.iter().flat_map(|output| match output {
            Output::Value(value) | Output::Stored(value) => vec![value],
            Output::Aggregate(aggregator) => aggregator.exprs(),
            Output::RowId => Vec::new(),
        });
        outputs.chain(self.order.iter().map(|key| &key.key))
    }

    /// The outputs that are not aggregates.
    pub fn values(&self) -> impl Iterator<Item = &Expr> {
        self.outputs
            .iter()
            .filter_map(|output| if let Output::Value(value) = output { Some(value) } else { None })
    }
}

impl From<&Field> for Output {
    fn from(field: &Field) -> Self {
        match field {
            Field::Value(value) => Self::Value(value.clone()),
            Field::Aggregate(aggregator) => Self::Aggregate(aggregator.clone()),
        }
    }
}

impl Relation {
    /// `looks_up` lets the key of an index be computed early, even if that can fault.
    pub fn of(query: &Query, looks_up: bool) -> Self {
        let (mut scans, mut filter) = (Vec::new(), Vec::new());
        for source in &query.sources {
            let mut on: Vec<_> =
                source.matches.iter().map(|test| actual_field(test, &filter, looks_up)).collect();
            if source.join == Join::Inner {
                filter.append(&mut on);
            }
            scans.push(Scan { input: Input::of(source), join: source.join, on });
        }
        // A term that reads no row may be there to guard a later key against a fault.
        let mut is_guarded = false;
        for written in query.predicate.conjuncts() {
            for test in ranges::of(written).filter(|_| looks_up).unwrap_or_else(|| vec![written.clone()]) {
                let is_free = !test.can_fault() || looks_up && !is_guarded && keys::is_lookup(&test);
                is_guarded |= !test.reads_row();
                filter.push(Term { test, is_free });
            }
        }
        Self { scans, filter }
    }

    pub fn of_table(table: TableId, filter: Vec<Term>) -> Self {
        Self { scans: vec![Scan { input: Input::Table(table), join: Join::Inner, on: Vec::new() }], filter }
    }

    /// Those of the joins, and of the filter.
    pub fn terms(&self) -> impl Iterator<Item = &Term> {
        self.scans.iter().flat_map(|scan| &scan.on).chain(&self.filter)
    }
}

impl Input {
    fn of(source: &Source) -> Self {
        match source.origin.stored() {
            Some(target) => Self::Table(target.table),
            None => Self::Sent((0..source.columns.len()).collect()),
        }
    }
}

/// The term `column = value`. So that it can be a key although its value can fault,
/// that is computed only for the rows of earlier sources that pass the `earlier` terms.
fn actual_field(test: &Expr, earlier: &[Term], looks_up: bool) -> Term {
    let key = keys::equalities(test).next().filter(|_| looks_up && test.can_fault());
    let Some((cell, value)) = key.filter(|(_, value)| value.can_fault()) else {
        return Term { test: test.clone(), is_free: !test.can_fault() };
    };
    if earlier.is_empty() || !value.reads_row() {
        return Term { test: test.clone(), is_free: true };
    }
    let guard = Expr::all(earlier.iter().map(|term| term.test.clone()).collect());
    // Past this size, guards inside guards would grow exponentially.
    const MAX_GUARD_SIZE: usize = 64;
    if guard.cells().len() > MAX_GUARD_SIZE || guard.cells().iter().any(|other| other.source == cell.source) {
        return Term { test: test.clone(), is_free: false };
    }
    let nothing = Expr::constant(Constant::None, value.ty.optional_if(true));
    let guarded = Expr::apply(Function::If, vec![guard, value.clone(), nothing.clone()], nothing.ty);
    Term { test: test.rewritten(&|part| (part == value).then(|| guarded.clone())), is_free: true }
}
