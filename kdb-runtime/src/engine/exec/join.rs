//! Runs a join as one step.
//!
//! Invariant: it holds every locality that it reads, all at once, so it sees one
//! state of the net. It takes them in name order, so two joins cannot deadlock.

use std::pin::pin;
use std::sync::Arc;

use futures_lite::future;

use super::process::Process;
use crate::engine::action::join::size;
use crate::engine::action::join_inputs::JoinInputs;
use crate::engine::action::{At, Join, Wait};
use crate::engine::locality::{Locality, LocalityGuard};
use crate::error::{Error, Result};
use crate::spec::Action;
use crate::store::{Sink, Store};
use crate::value::Encode;

pub(super) async fn run(
    process: &Process,
    action: &'static Action,
    places: &[At<'_>],
    arguments: &dyn Encode,
    sink: Sink<'_>,
) -> Result<()> {
    let join = Join::new(action, places, arguments, |at| process.locality(at).name.clone());
    Box::pin(step(process, &join, sink)).await.map_err(|error| error.at(action))
}

async fn step(process: &Process, join: &Join<'_>, sink: Sink<'_>) -> Result<()> {
    let (core, state) = (process.core(), process.state());
    let localities: Vec<_> = join.localities.iter().map(|name| core.directory.get(name)).collect();
    process.yield_if_due().await?;
    if localities.is_empty() {
        state.check()?;
        return core.with_scratch(|scratch| join.run(scratch, Vec::new(), sink));
    }
    loop {
        if let Some(remote) = localities.iter().find_map(|locality| core.remote_for(locality)) {
            return remote.join(state, join, sink).await;
        }
        core.await_lease(state, Some(join.action)).await?;
        let lock = |locality| async move { Ok(LocalityGuard::lock(core, locality).await) };
        let mut guards = lock_all(process, &localities, lock).await?;
        if localities.iter().any(|locality| locality.is_remote()) {
            continue;
        }
        state.check()?;
        state.dependencies.check()?;
        let read =
            read_all(process, join, &mut guards, sink).map_err(|fault| process.fail(fault.at(join.action)));
        let Some((holder, table)) = read? else {
            core.counters.steps.add();
            return Ok(());
        };
        // Given up on waking, or those behind it would wait while it queues for the other locks.
        let mut ticket = None;
        guards[holder].park(state, join.action, &mut ticket, *Wait::for_table(table));
        drop(guards);
        state.sleep().await?;
    }
}

/// Takes every lock, with `lock`. While one is busy with a long query the others are let go, or that query
/// would stop them too. Each time it then waits longer, so it gets through in the end.
pub(super) async fn lock_all<'l, L, F: Future<Output = Result<L>>>(
    process: &'l Process,
    localities: &'l [Arc<Locality>],
    lock: impl Fn(&'l Arc<Locality>) -> F,
) -> Result<Vec<L>> {
    let (core, state) = (process.core(), process.state());
    let (mut locks, mut ticks) = (Vec::new(), 2);
    while let Some(locality) = localities.get(locks.len()) {
        let mut lock = pin!(lock(locality));
        let is_first = locks.is_empty();
        let in_time = async { Some(lock.as_mut().await) };
        let too_long = async {
            if is_first {
                future::pending().await
            } else {
                core.executor.ticks(ticks).await
            }
            None
        };
        if let Some(lock) = state.unless_stopped(future::or(in_time, too_long)).await? {
            locks.push(lock?);
            core.jitter();
        } else {
            locks.clear();
            drop(state.unless_stopped(lock).await??);
            ticks *= 2;
        }
    }
    Ok(locks)
}

/// If a table is missing, gives the position of its locality and the table, and runs nothing.
fn read_all(
    process: &Process,
    join: &Join<'_>,
    guards: &mut [LocalityGuard<'_>],
    sink: Sink<'_>,
) -> Result<Option<(usize, usize)>> {
    let (dependent, is_alone, mut sizes) = (&process.state().dependencies, guards.len() == 1, Vec::new());
    for (holder, guard) in guards.iter_mut().enumerate() {
        let missing = guard.in_batch(dependent, |store| {
            let store = store.as_deref();
            let missing = join.tables_at(holder).find(|table| !store.is_some_and(|store| store.has(*table)));
            if let (Some(store), None) = (store, missing) {
                sizes.push(if is_alone { 0 } else { size(store, join.tables_at(holder))? });
            }
            Ok(missing)
        })?;
        if let Some(table) = missing {
            return Ok(Some((holder, table)));
        }
    }
    let mut inputs = JoinInputs::new(join, sizes);
    while let Some(holder) = inputs.next_holder() {
        let visit = |store: Option<&mut Store>| inputs.visit(&mut &*store.ok_or_else(Error::moved)?, sink);
        guards[holder].in_batch(dependent, visit)?;
    }
    Ok(None)
}
