//! What a block with no place writes to the runtime's own tables, in its own commit.
//!
//! Invariant: only a stored call can be redone, so all else goes to the coordinator. That is the first locality of
//! this node that the block writes.

use super::participants::Participants;
use super::receipt::Receipt;
use super::search::{Block, Reason, Undo};
use crate::engine::action::Turn;
use crate::engine::exec::schedule;
use crate::engine::exec::spawn::Enqueue;
use crate::engine::locality::first_effect;
use crate::error::{Error, Result};
use crate::store::Store;
use crate::value::{Cells, Loc};

/// Makes the locality of a record that is sure to come the first participant. Gives what an earlier run emitted.
pub(super) fn begin(
    scope: &mut Participants<'_, '_>,
    receipt: Option<Receipt<'_>>,
) -> Result<Option<Vec<Cells>>, Undo> {
    let (process, mut earlier) = (scope.process, None);
    match receipt {
        Some(Receipt::StoredCall { holder, .. }) => scope.enter_local(holder)?,
        Some(Receipt::Key(_)) => scope.enter_local(process.here())?,
        None if process.state().is_restartable() => scope.enter_local(process.here())?,
        None => return Ok(None),
    };
    if let Some(receipt) = receipt {
        turn(scope, 0, false, |turn| receipt.earlier(turn.store.as_deref()).map(|rows| earlier = rows))?;
    }
    Ok(earlier)
}

/// For a block that has got through.
pub(super) fn write(
    block: &Block<'_>,
    scope: &mut Participants<'_, '_>,
    receipt: Option<Receipt<'_>>,
) -> Result<(), Undo> {
    let (parent, effects) = (block.process, &block.effects);
    let has_effect = scope.written() > 0 || effects.lengths() != [0; 4];
    match receipt {
        Some(receipt) if has_effect || matches!(receipt, Receipt::StoredCall { .. }) => {
            turn(scope, 0, true, |turn| receipt.write(store_of(turn)?, &block.rows))?
        }
        None if has_effect && parent.state().is_restartable() => {
            turn(scope, 0, true, |turn| first_effect::write(parent.state(), store_of(turn)?))?
        }
        _ => {}
    }
    for call in &effects.calls {
        let is_written =
            |name: &Loc| scope.local.iter().any(|at| at.has_written() && at.guard.locality().name == *name);
        let holder = match &call.invocation.place {
            place if is_written(place) => scope.enter_local(place)?,
            _ if scope.written() == 0 => scope.enter_local(&schedule::holder_for(parent, call).name)?,
            _ => coordinator(scope)?,
        };
        let name = name_of(scope, holder);
        turn(scope, holder, true, |turn| call.write(parent.core(), &name, turn))?;
    }
    for eval in &effects.remote_evals {
        let outbox = coordinator(scope)?;
        let from = &name_of(scope, outbox);
        turn(scope, outbox, true, |turn| Enqueue { parent, eval, from }.write(turn))?;
    }
    if scope.remote.iter().any(|part| part.has_written()) {
        let coordinator = coordinator(scope)?;
        turn(scope, coordinator, true, |turn| store_of(turn).map(Store::mark_dirty))?;
    }
    Ok(())
}

/// If the block has written only at other nodes, one of this node's localities takes part just for that.
fn coordinator(scope: &mut Participants<'_, '_>) -> Result<usize, Undo> {
    let core = scope.process.core();
    let written = scope.local.iter().position(|participant| participant.has_written());
    match written
        .or_else(|| scope.local.iter().position(|participant| core.has_file(participant.guard.locality())))
    {
        Some(index) => Ok(index),
        None => scope.enter_local(&schedule::home_of(scope.process).name),
    }
}

fn name_of(scope: &Participants<'_, '_>, index: usize) -> Loc {
    scope.local[index].guard.locality().name.clone()
}

fn turn(
    scope: &mut Participants<'_, '_>,
    index: usize,
    writes: bool,
    mut work: impl FnMut(&mut Turn<'_>) -> Result<()>,
) -> Result<(), Undo> {
    scope.with_local_turn(index, writes, &mut |turn| Ok(work(turn)?)).map_err(|halt| Undo(Reason::Halt(halt)))
}

fn store_of<'s>(turn: &'s mut Turn<'_>) -> Result<&'s mut Store> {
    turn.store.as_deref_mut().ok_or_else(Error::moved)
}
