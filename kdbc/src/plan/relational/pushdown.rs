//! Splits a join across localities into what each source sends, and the rest.

use std::collections::BTreeSet;

use super::relation::{Input, Output, Relation, Select, Term};
use crate::check::tree::{Cell, Expr, ExprKind, Join, Query};

/// Makes every source of `select` one that is sent, and gives the query that each stored one is sent by.
/// If it `pushes`, that query has the terms that read only its source, and leaves out the columns that nothing needs.
pub fn split(select: &mut Select, query: &Query, pushes: bool) -> Vec<Option<Select>> {
    let mut filters = vec![Vec::new(); query.sources.len()];
    if pushes {
        let Relation { scans, filter } = &mut select.rows;
        let is_table: Vec<_> = scans.iter().map(|scan| matches!(scan.input, Input::Table(_))).collect();
        // The filter sees an outer join's rows, those without a partner included, so it must come after it.
        push(filter, |source| is_table[source] && scans[source].join == Join::Inner, &mut filters);
        for (own, scan) in scans.iter_mut().enumerate() {
            push(&mut scan.on, |source| is_table[source] && source == own, &mut filters);
        }
    }
    let tests = select.rows.terms().map(|term| &term.test);
    let needed: BTreeSet<_> = tests.chain(select.exprs()).flat_map(Expr::cells).collect();
    let sources = select.rows.scans.iter_mut().zip(&query.sources).zip(filters).enumerate();
    let fetches = sources.map(|(source, ((scan, written), filter))| {
        let Input::Table(table) = scan.input else { return None };
        let is_sent = |column: &usize| !pushes || needed.contains(&Cell { source, column: *column });
        let sent: Vec<_> = (0..written.columns.len()).filter(is_sent).collect();
        let outputs: Vec<_> = (sent.iter())
            .map(|&column| Expr {
                kind: ExprKind::Cell(Cell { source: 0, column }),
                ty: written.columns[column].0,
            })
            .collect();
        scan.input = Input::Sent(sent);
        Some(Select::of(Relation::of_table(table, filter), outputs.into_iter().map(Output::Value)))
    });
    fetches.collect()
}

/// Moves each free term that reads one source alone to that source's filter, if it `may_take` it.
fn push(terms: &mut Vec<Term>, may_take: impl Fn(usize) -> bool, filters: &mut [Vec<Term>]) {
    let owner = |term: &Term| {
        let cells = term.test.cells();
        let owner = cells.first()?.source;
        (term.is_free && may_take(owner) && cells.iter().all(|cell| cell.source == owner)).then_some(owner)
    };
    let owners: Vec<_> = terms.iter().map(owner).collect();
    // A term that is pushed down may be there to guard a later one against a fault. So it
    // stays too, unless the join's CASE reads its source anyway, and sees only rows that passed.
    let in_case = terms.iter().rposition(|term| !term.is_free).map_or(0, |last| last + 1);
    let kept = terms[..in_case].iter().zip(&owners).filter(|(_, owner)| owner.is_none());
    let read: BTreeSet<_> = kept.flat_map(|(term, _)| term.test.cells()).map(|cell| cell.source).collect();
    let mut position = 0;
    terms.retain(|term| {
        let (owner, is_guard) = (owners[position], position < in_case);
        position += 1;
        owner.inspect(|owner| {
            filters[*owner].push(Term { test: term.test.rewritten(&as_only_source), is_free: true })
        });
        owner.is_none_or(|owner| is_guard && !read.contains(&owner))
    });
}

/// For [`Expr::rewritten`]: a cell as that of a query with one source.
pub fn as_only_source(expr: &Expr) -> Option<Expr> {
    Some(Expr { kind: ExprKind::Cell(Cell { source: 0, ..expr.as_cell()? }), ty: expr.ty })
}
