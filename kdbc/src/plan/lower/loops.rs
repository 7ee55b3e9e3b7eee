//! Recognises the loops that can do better than one round after another.

use super::planner::Planner;
use crate::builtins::of_operator;
use crate::check::tree::{
    Action, ActionKind, Cell, Expr, ExprKind, Foreach, Function, Place, ProcedureId, Process, Query, TableId,
};
use crate::plan::optimisation::Optimisation;
use crate::plan::tree::{Loop, LoopRows, Statement, Step, Work};
use crate::resolve::tree::Operator;
use crate::span::Span;

/// The table, the row over the loop's cells, and the place in the source of the `insert` that is all of a loop's body,
/// if it is at the loop's own locality and no later round can fault or fail.
pub(super) fn copied(planner: Planner<'_, '_>, each: &Foreach) -> Option<(TableId, Vec<Expr>, Span)> {
    let (Action { kind: ActionKind::Insert(new, _), span }, [source]) =
        (only_action(each)?, &each.rows.sources[..])
    else {
        return None;
    };
    let row = planner.filled(new).into_iter().map(|value| Some(over_cells(&each.rows, &value?)));
    let row: Vec<_> = row.collect::<Option<_>>()?;
    let is_plain = source.origin.stored()?.place == new.target.place
        && !planner.names[new.target.table].has_constraints()
        && row.iter().all(|value| value.is_leaf() && !value.reads_clock())
        && each.limit.is_none()
        && each.order.iter().all(|key| key.key.as_cell().is_some());
    is_plain.then_some((new.target.table, row, *span))
}

/// The row of the `emit` that is all of a loop's body, over the loop's cells, if its query can as well compute it.
pub(super) fn emitted(each: &Foreach) -> Option<(Vec<Expr>, Span)> {
    let Action { kind: ActionKind::Emit(row), span } = only_action(each)? else { return None };
    let row: Vec<_> = row.iter().map(|value| over_cells(&each.rows, value)).collect();
    // SQLite joins Strings with fewer copies. Under a limit it would do so for rows that it then drops.
    let is_cheap = |value: &Expr| match &value.kind {
        ExprKind::Apply(function, _) => {
            *function == Function::Builtin(&of_operator(Operator::Concatenate)[0]) && each.limit.is_none()
        }
        ExprKind::Cell(_) => true,
        ExprKind::Constant(_) | ExprKind::Variable(_) | ExprKind::Here => !value.ty.is_multiset(),
        ExprKind::Now => false,
    };
    let is_plain =
        each.rows.stored().next().is_some() && !row.iter().any(|value| value.any(|part| !is_cheap(part)));
    is_plain.then_some((row, *span))
}

fn only_action(each: &Foreach) -> Option<&Action> {
    let Process::Prefix(actions, then) = &each.body else { return None };
    if let ([action], Process::Nil) = (&actions[..], &**then) { Some(action) } else { None }
}

/// `value` with each variable that `query` binds replaced by its cell.
fn over_cells(query: &Query, value: &Expr) -> Expr {
    value.rewritten(&|part| {
        let ExprKind::Variable(variable) = part.kind else { return None };
        query.sources.iter().enumerate().find_map(|(source, written)| {
            let column = written.columns.iter().position(|(_, binder)| *binder == Some(variable))?;
            Some(Expr { kind: ExprKind::Cell(Cell { source, column }), ty: part.ty })
        })
    })
}

/// Marks an `insert` that is likely to be repeated, unless its row has a multiset.
pub(super) fn group(insert: &mut Step<'_>, row: Vec<Expr>) {
    if !row.iter().any(|value| value.ty.is_multiset()) {
        insert.grouped = Some(row);
        let note = "rows that follow each other are stored many to a statement";
        insert.applied.push((Optimisation::GroupedInserts, note.to_owned()));
    }
}

pub(super) fn calls(process: &Process, procedure: ProcedureId) -> bool {
    let calls = |inner| calls(inner, procedure);
    match process {
        Process::Nil | Process::Abort | Process::Fail(_) => false,
        Process::Call(callee, ..) => *callee == procedure,
        Process::Prefix(_, then) => calls(then),
        Process::Sequence(steps) => steps.iter().any(calls),
        Process::Foreach(each) => calls(&each.body),
        Process::If(branches, otherwise) => {
            branches.iter().any(|branch| calls(&branch.then)) || calls(otherwise)
        }
        Process::IfFound(test) => calls(&test.found) || calls(&test.missing),
        Process::Atomic(atomic) => calls(&atomic.on_abort),
    }
}

/// Marks the step that a loop's body starts with, if it only reads, at a locality that the round's row names.
pub(super) fn read_ahead(each: &mut Loop<'_>) {
    let Some(step) = first_step(&mut each.body) else { return };
    let places = match &step.work {
        Work::Query(_, place, _) => Some(vec![*place]),
        Work::Join(sources, _) => sources.iter().map(|source| Some(source.origin.stored()?.place)).collect(),
        Work::Create(..)
        | Work::Drop(..)
        | Work::Insert(..)
        | Work::Upsert { .. }
        | Work::Update(..)
        | Work::Delete(..)
        | Work::Find(_)
        | Work::Copy(_) => None,
    };
    let mut varying = each.pattern.iter().filter_map(|(_, variable)| variable.map(Place::Held));
    // The user's own code must not run for a round that is never reached, and each round has its own time.
    let may_be_early = !step.calls_extern && !step.arguments.iter().any(Expr::reads_clock);
    if may_be_early && places.is_some_and(|places| varying.any(|place| places.contains(&place))) {
        (step.is_read_ahead, each.reads_ahead) = (true, true);
        let note = "other cores make it for the loop's later rounds, and a result counts if nothing was written since";
        step.applied.push((Optimisation::ReadAhead, note.to_owned()));
    }
}

fn first_step<'b, 't>(body: &'b mut [Statement<'t>]) -> Option<&'b mut Step<'t>> {
    match body.first_mut()? {
        Statement::Scope(inner) => first_step(inner),
        Statement::Step(step, _) => Some(step),
        Statement::Loop(each) => match &mut each.rows {
            LoopRows::Stored(step) => Some(step),
            LoopRows::Memory(_) => None,
        },
        _ => None,
    }
}
