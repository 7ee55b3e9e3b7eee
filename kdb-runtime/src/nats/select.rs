//! A `select` or an `aggr` with a source at another node.
//!
//! Invariant: every locality is read under a hold that was taken before any was
//! read. So the join sees one state of the net. If a hold has lapsed, it starts again.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use futures_lite::future;
use futures_util::future::try_join_all;
use tokio::task::AbortHandle;

use super::Node;
use super::conversation::{Asker, Conversation};
use super::wire::{Ask, Cells, Hold, Reading, Request, frame, malformed};
use crate::error::Result;
use crate::net::join::Join;
use crate::net::{At, Process};
use crate::value::{Loc, stored_of};

/// How long a host keeps a hold that nobody renews.
pub(super) const HOLD_LEASE: Duration = Duration::from_secs(3);
/// How long a piece of a parcel may take while localities are held. Its sender may have died.
pub(super) const HOLD_PIECE_PATIENCE: Duration = Duration::from_secs(2);

/// One join, as other nodes are told of it.
struct Select<'s> {
    node: &'s Node,
    process: &'s Process,
    asker: Asker<'s>,
    action: usize,
    arguments: Cells,
    /// The cells of each source that is in memory.
    inputs: Vec<Option<Cells>>,
    /// The positions of the stored sources, by locality, in the order in which these are held.
    sources: BTreeMap<Loc, Vec<usize>>,
}

/// A hold at a host, which ends when this is dropped.
struct Holding<'h> {
    conversation: Conversation<'h>,
    hold: Hold,
    sources: &'h [usize],
    renewals: AbortHandle,
}

impl Drop for Holding<'_> {
    fn drop(&mut self) {
        self.renewals.abort();
    }
}

impl Node {
    pub(super) async fn select(
        &self,
        process: &Process,
        join: &Join<'_>,
        places: Vec<Option<Loc>>,
    ) -> Result<Vec<Cells>> {
        let mut sources = BTreeMap::<_, Vec<_>>::new();
        for (source, place) in places.into_iter().enumerate() {
            place.into_iter().for_each(|locality| sources.entry(locality).or_default().push(source));
        }
        let in_memory = |at: &At<'_>| match at {
            At::Memory(rows) => Some(Cells(rows.rows().flat_map(stored_of).collect())),
            _ => None,
        };
        let select = Select {
            node: self,
            process,
            asker: Asker::Process(process, join.action),
            action: self.position(join.action),
            arguments: Cells::of(join.arguments),
            inputs: join.places.iter().map(in_memory).collect(),
            sources,
        };
        select.run().await
    }
}

impl<'s> Select<'s> {
    async fn run(self) -> Result<Vec<Cells>> {
        if let (1, Some(only)) = (self.sources.len(), self.sources.keys().next()) {
            let request =
                Request::Join { action: self.action, arguments: self.arguments, inputs: self.inputs };
            return Conversation::new(self.node, only, self.asker)?.ask(&request, false).await;
        }
        let mut patience = Duration::from_millis(250);
        loop {
            if let Some(holdings) = self.hold_all(&mut patience).await?
                && let Some(rows) = self.read_all(holdings).await?
            {
                return Ok(rows);
            }
        }
    }

    /// `None` if it had to let go: it holds no locality while it waits for a host, a table or a long query.
    async fn hold_all(&self, patience: &mut Duration) -> Result<Option<Vec<Holding<'_>>>> {
        let mut holdings = Vec::new();
        for (locality, sources) in &self.sources {
            let mut holding = pin!(self.hold(locality, sources));
            if holdings.is_empty() {
                holdings.push(holding.await?);
                continue;
            }
            let unless_parked = future::poll_fn(|context| match holding.as_mut().poll(context) {
                Poll::Pending if self.process.waiting().is_some() => Poll::Ready(None),
                progress => progress.map(Some),
            });
            match self.node.link.timeout(*patience, unless_parked).await {
                Some(Some(held)) => holdings.push(held?),
                late => {
                    // So that it gets through in the end, however busy the localities are.
                    *patience *= if late.is_none() { 2 } else { 1 };
                    drop(holdings);
                    return holding.await.map(|_| None);
                }
            }
        }
        Ok(Some(holdings))
    }

    async fn hold<'h>(&'h self, locality: &Loc, sources: &'h [usize]) -> Result<Holding<'h>> {
        let mut conversation = Conversation::new(self.node, locality, self.asker)?;
        let hold = conversation
            .ask(&Request::Hold { action: self.action, sources: sources.to_vec() }, false)
            .await?;
        conversation.is_remembered = true;
        let (link, (subject, reply)) = (Arc::clone(&self.node.link), conversation.renewal());
        let renewals = self.node.link.spawn(async move {
            loop {
                link.sleep(HOLD_LEASE / 4).await;
                link.send(subject.clone(), Some(reply.clone()), frame(&Ask::Renew, b"")).await;
            }
        });
        Ok(Holding { conversation, hold, sources, renewals })
    }

    /// Runs the join at the locality with the most rows, so that the smaller sides travel.
    async fn read_all(&self, mut holdings: Vec<Holding<'_>>) -> Result<Option<Vec<Cells>>> {
        let largest = (0..holdings.len()).max_by_key(|holder| holdings[*holder].hold.rows);
        let mut home = holdings.swap_remove(largest.unwrap_or(0));
        let fetches = holdings.into_iter().map(|mut holding| async move {
            let cells = holding.read(Reading::Sources { arguments: self.arguments.clone() }).await?;
            Ok(cells.map(|cells| (holding.sources, cells)))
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

impl Holding<'_> {
    /// `None` if the hold has lapsed.
    async fn read(&mut self, reading: Reading) -> Result<Option<Vec<Cells>>> {
        self.conversation.ask(&Request::Read { token: self.hold.token, reading }, false).await
    }
}
