//! A `select` or an `aggr` with a source at another node.
//!
//! Invariant: every locality is read under a hold that was taken before any was
//! read. So the join sees one state of the net. If a hold has lapsed, it starts again.

use std::collections::BTreeMap;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use futures_lite::future;
use futures_util::future::try_join_all;

use super::call::{Caller, RemoteCall, Renewals};
use super::router::Client;
use crate::cluster::transport::wire::{Hold, Reading, Request, malformed};
use crate::engine::action::Join;
use crate::engine::{At, ProcessState};
use crate::error::Result;
use crate::store::Sink;
use crate::value::{Cells, Loc, Reader, stored_of};

/// One join, as other nodes are told of it.
struct RemoteJoin<'s> {
    client: &'s Client,
    process: &'s ProcessState,
    caller: Caller<'s>,
    action: usize,
    arguments: Cells,
    /// The cells of each source that is in memory.
    inputs: Vec<Option<Cells>>,
    /// The positions of the stored sources, by locality, in the order in which these are held.
    sources: BTreeMap<Loc, Vec<usize>>,
}

/// A hold at a host, which ends when this is dropped.
struct ActiveHold<'h> {
    call: RemoteCall<'h>,
    hold: Hold,
    sources: &'h [usize],
    _renewals: Renewals,
}

pub(crate) async fn run(client: &Client, process: &ProcessState, join: &Join<'_>) -> Result<Vec<Cells>> {
    let positions = |holder| join.sources_at(holder).map(|source| source.position).collect();
    let remote_join = RemoteJoin {
        client,
        process,
        caller: Caller::Process(process, join.action),
        action: client.position(join.action),
        arguments: Cells::of(join.arguments),
        inputs: inputs_in_memory(join),
        sources: join.localities.iter().cloned().zip((0..join.localities.len()).map(positions)).collect(),
    };
    remote_join.run().await
}

/// The cells of each source that is in memory.
pub(super) fn inputs_in_memory(join: &Join<'_>) -> Vec<Option<Cells>> {
    let in_memory = |at: &At<'_>| match at {
        At::Memory(rows) => Some(Cells(rows.rows().flat_map(stored_of).collect())),
        _ => None,
    };
    join.places.iter().map(in_memory).collect()
}

pub(crate) fn feed(rows: &[Cells], sink: Sink<'_>) -> Result<()> {
    // A query that needs no column gives a constant, and one that orders gives its keys too.
    rows.iter()
        .try_for_each(|row| Reader::foreign(&row.0, |row| sink(row).and_then(|()| row.rest().map(drop))))
}

impl<'s> RemoteJoin<'s> {
    async fn run(self) -> Result<Vec<Cells>> {
        if let (1, Some(only)) = (self.sources.len(), self.sources.keys().next()) {
            let request =
                Request::Join { action: self.action, arguments: self.arguments, inputs: self.inputs };
            return RemoteCall::new(self.client, only, self.caller)?.ask(&request, false).await;
        }
        let mut timeout = Duration::from_millis(250);
        loop {
            if let Some(holds) = self.hold_all(&mut timeout).await?
                && let Some(rows) = self.read_all(holds).await?
            {
                return Ok(rows);
            }
        }
    }

    /// `None` if it had to let go: it holds no locality while it waits for a host, a table or a long query.
    async fn hold_all(&self, timeout: &mut Duration) -> Result<Option<Vec<ActiveHold<'_>>>> {
        let mut holds = Vec::new();
        for (locality, sources) in &self.sources {
            let mut active = pin!(self.hold(locality, sources));
            if holds.is_empty() {
                holds.push(active.await?);
                continue;
            }
            let unless_parked = future::poll_fn(|context| match active.as_mut().poll(context) {
                Poll::Pending if self.process.waiting().is_some() => Poll::Ready(None),
                progress => progress.map(Some),
            });
            match self.client.node.link.timeout(*timeout, unless_parked).await {
                Some(Some(held)) => holds.push(held?),
                late => {
                    // So that it gets through in the end, however busy the localities are.
                    *timeout *= if late.is_none() { 2 } else { 1 };
                    drop(holds);
                    return active.await.map(|_| None);
                }
            }
        }
        Ok(Some(holds))
    }

    async fn hold<'h>(&'h self, locality: &Loc, sources: &'h [usize]) -> Result<ActiveHold<'h>> {
        let mut call = RemoteCall::new(self.client, locality, self.caller)?;
        let hold = call.ask(&Request::Hold { action: self.action, sources: sources.to_vec() }, false).await?;
        Ok(ActiveHold { _renewals: call.renew_hold(), call, hold, sources })
    }

    /// Runs the join at the locality with the most rows, so that the smaller sides travel.
    async fn read_all(&self, mut holds: Vec<ActiveHold<'_>>) -> Result<Option<Vec<Cells>>> {
        let largest = (0..holds.len()).max_by_key(|holder| holds[*holder].hold.rows);
        let mut home = holds.swap_remove(largest.unwrap_or(0));
        let fetches = holds.into_iter().map(|mut active| async move {
            let cells = active.read(Reading::Sources { arguments: self.arguments.clone() }).await?;
            Ok(cells.map(|cells| (active.sources, cells)))
        });
        let mut fetches = pin!(try_join_all(fetches));
        let unless_parked = future::poll_fn(|context| match fetches.as_mut().poll(context) {
            Poll::Pending if self.process.waiting().is_some() => Poll::Ready(Ok(vec![None])),
            progress => progress,
        });
        let fetched: Result<Vec<_>> = unless_parked.await;
        let mut inputs = self.inputs.clone();
        for fetch in fetched? {
            let Some((sources, cells)) = fetch else { return Ok(None) };
            if sources.len() != cells.len() {
                return Err(malformed());
            }
            sources.iter().zip(cells).for_each(|(source, cells)| inputs[*source] = Some(cells));
        }
        home.read(Reading::Join { arguments: self.arguments.clone(), inputs }).await
    }
}

impl ActiveHold<'_> {
    /// `None` if the hold has lapsed.
    async fn read(&mut self, reading: Reading) -> Result<Option<Vec<Cells>>> {
        self.call.ask(&Request::Read { token: self.hold.token, reading }, false).await
    }
}
