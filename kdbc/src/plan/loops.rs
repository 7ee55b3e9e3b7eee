//! Recognises the loops that can do better than one round after another.

use super::Optimisation;
use super::lookup::as_cell;
use super::tree::{Loop, LoopRows, Statement, Step, Work};
use crate::check::tree::{ActionKind, Expr, ExprKind, Foreach, Place, ProcedureId, Process, TableId};
use crate::source::Span;
use crate::types::Type;

/// The table, the row and the place in the source of the `insert` that is all of a loop's body,
/// if it is at the loop's own locality and no round can fault.
pub(super) fn copied(each: &Foreach) -> Option<(TableId, &[Expr], Span)> {
    let Process::Prefix(actions, then) = &each.body else { return None };
    let ([action], Process::Nil) = (&actions[..], &**then) else { return None };
    let ActionKind::Insert(target, row) = &action.kind else { return None };
    let is_plain = each.rows.sources[0].origin.stored()?.place == target.place
        && computes_nothing(row)
        && each.order.iter().all(|key| as_cell(&key.key).is_some());
    is_plain.then_some((target.table, row, action.span))
}

fn computes_nothing(row: &[Expr]) -> bool {
    row.iter().all(|value| !matches!(value.kind, ExprKind::Apply(..)))
}

/// Marks a loop over a stored table whose body is one `emit` that cannot fault.
pub(super) fn emit_at_once(each: &mut Loop<'_>) {
    if let (LoopRows::Stored(step), [Statement::Emit(row, _)]) = (&mut each.rows, &each.body[..])
        && computes_nothing(row)
    {
        each.emits_at_once = true;
        step.applied.push((Optimisation::CopyLoops, "its rows go to the caller all at once".to_owned()));
    }
}

/// Marks an `insert` that is likely to be repeated, unless its row has a multiset.
pub(super) fn group<'t>(insert: &mut Step<'t>, row: &'t [Expr]) {
    if row.iter().all(|value| matches!(value.ty, Type::One(_))) {
        insert.grouped = Some(row);
        let note = "rows that follow each other are stored many to a statement";
        insert.applied.push((Optimisation::GroupedInserts, note.to_owned()));
    }
}

pub(super) fn calls(process: &Process, procedure: ProcedureId) -> bool {
    let calls = |inner| calls(inner, procedure);
    match process {
        Process::Nil | Process::Abort => false,
        Process::Call(callee, ..) => *callee == procedure,
        Process::Prefix(_, then) => calls(then),
        Process::Sequence(steps) => steps.iter().any(calls),
        Process::Foreach(each) => calls(&each.body),
        Process::If(branches, otherwise) => {
            branches.iter().any(|branch| calls(&branch.then)) || calls(otherwise)
        }
        Process::Atomic(atomic) => calls(&atomic.on_abort),
    }
}

/// Marks the step that a loop's body starts with, if it only reads, at a locality that the round's row names.
pub(super) fn read_ahead(each: &mut Loop<'_>) {
    let Some(step) = first_step(&mut each.body) else { return };
    let places = match &step.work {
        Work::Query(_, place, _) => Some(vec![*place]),
        Work::Join(sources, _) => sources.iter().map(|source| Some(source.origin.stored()?.place)).collect(),
        _ => None,
    };
    let mut varying = each.pattern.iter().filter_map(|(_, variable)| variable.map(Place::Held));
    // The user's own code must not run for a round that is never reached.
    if !step.calls_extern && places.is_some_and(|places| varying.any(|place| places.contains(&place))) {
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
            LoopRows::Memory { .. } => None,
        },
        _ => None,
    }
}
