//! Moves stored calls to the locality where they are to run, in one block.
//!
//! Each would otherwise be a block of two localities, which shares its commits with no other.

use super::anywhere;
use super::search::{Code, Reason, Undo};
use crate::engine::action::{At, Turn};
use crate::engine::exec::process::Process;
use crate::error::{Error, Result, Site};
use crate::store::stored_calls::{self, StoredCall};
use crate::value::Loc;

/// The process is at `place`, which is at this node.
pub(crate) async fn relocate(
    process: &Process,
    site: &'static Site,
    holder: &Loc,
    calls: &[StoredCall],
) -> Result<()> {
    let (place, timetable) = (process.here(), &process.core().timetable);
    let code: Code<'_> = &mut |_, scope| {
        let (from, to, mut pending) = (scope.enter(At::Held(holder))?, scope.enter(At::Here)?, Vec::new());
        if scope.remote(from).is_some() || scope.remote(to).is_some() {
            return Err(Error::fault("a locality has left this node").into());
        }
        let mut remove = |turn: &mut Turn<'_>| {
            let store = turn.store.as_deref_mut().ok_or_else(Error::moved)?;
            for call in calls {
                if stored_calls::is_pending(store, call.position.number)? {
                    stored_calls::remove(store, call.position.number)?;
                    pending.push(call);
                }
            }
            Ok(())
        };
        scope.with_turn(from, true, &mut remove).map_err(|halt| Undo(Reason::Halt(halt)))?;
        let mut add = |turn: &mut Turn<'_>| {
            let store = turn.store.as_deref_mut().ok_or_else(Error::moved)?;
            for StoredCall { position, invocation, .. } in &pending {
                timetable.add(
                    place,
                    stored_calls::add(store, place, invocation, position.due, turn.redo.as_mut())?,
                );
            }
            Ok(())
        };
        scope.with_turn(to, true, &mut add).map_err(|halt| Undo(Reason::Halt(halt)))
    };
    anywhere::run(process, site, None, code).await?;
    process.await_commits().await
}
