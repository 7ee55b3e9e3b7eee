//! A `select` or an `aggr` whose sources may be at several localities, or in memory.
//!
//! Invariant: it holds every locality that it reads, all at once, so it sees one
//! state of the net. It takes them in name order, so two joins cannot deadlock.

use std::pin::pin;
use std::sync::Arc;

use futures_lite::future;
use tokio::sync::MutexGuard;

use super::action::At;
use super::gathering::{self, Gathering};
use super::locality::{Locality, Room};
use super::process::Process;
use super::turn::Wait;
use crate::error::Result;
use crate::spec::{Action, Source, Work};
use crate::store::join::Input;
use crate::store::{Sink, Store};
use crate::value::{Encode, Stored};

pub(crate) struct Join<'j> {
    pub action: &'static Action,
    pub sources: &'static [Source],
    sql: &'static str,
    pub places: &'j [At<'j>],
    pub arguments: &'j dyn Encode,
}

impl<'j> Join<'j> {
    pub fn new(action: &'static Action, places: &'j [At<'j>], arguments: &'j dyn Encode) -> Self {
        let Work::Join { sources, sql } = action.work else {
            unreachable!("generated code passes sources only to a join")
        };
        Self { action, sources, sql, places, arguments }
    }

    /// Runs the query in `home`. `fetched` has the rows of each stored source that is elsewhere, with its position.
    pub fn run(&self, home: &Store, fetched: Vec<(usize, Vec<Stored>)>, sink: Sink<'_>) -> Result<()> {
        let inputs = self.sources.iter().zip(self.places).map(|(source, place)| match place {
            At::Memory(rows) => Input::Memory(*rows),
            _ => Input::Local(source.stored.map_or("", |(_, sql)| sql)),
        });
        let mut inputs: Vec<_> = inputs.collect();
        fetched.into_iter().for_each(|(source, cells)| inputs[source] = Input::Fetched(cells));
        home.join(self.sources, &inputs, self.sql, self.arguments, sink)
    }

    /// Its localities in name order, and its stored sources. `find` gives the locality of the source at a position.
    pub(super) fn locate(&self, find: impl Fn(usize) -> Arc<Locality>) -> (Vec<Arc<Locality>>, Vec<Located>) {
        let stored = self.sources.iter().enumerate();
        let stored: Vec<_> = stored
            .filter_map(|(index, source)| source.stored.map(|stored| (index, stored, find(index))))
            .collect();
        let mut localities: Vec<_> = stored.iter().map(|(.., locality)| Arc::clone(locality)).collect();
        localities.sort_by(|left, right| left.name.cmp(&right.name));
        localities.dedup_by(|left, right| Arc::ptr_eq(left, right));
        let located = stored.into_iter().map(|(source, (table, sql), locality)| {
            let holder = localities.partition_point(|other| other.name < locality.name);
            Located { source, table, sql, holder }
        });
        let located = located.collect();
        (localities, located)
    }
}

/// A stored source: its position in the join, its table, and which of the join's localities has it.
pub(super) struct Located {
    pub source: usize,
    pub table: usize,
    pub sql: &'static str,
    pub holder: usize,
}

impl Process {
    pub(super) async fn join_step(&self, join: Join<'_>, sink: Sink<'_>) -> Result<()> {
        let action = join.action;
        let (localities, located) = join.locate(|source| self.locality(join.places[source]).into_owned());
        self.breathe().await?;
        if localities.is_empty() {
            self.check()?;
            return self.core().with_scratch(|scratch| join.run(scratch, Vec::new(), sink));
        }
        loop {
            if let Some(remote) = localities.iter().find_map(|locality| self.core().way_to(locality)) {
                let mut places = vec![None; join.sources.len()];
                located.iter().for_each(|at| places[at.source] = Some(localities[at.holder].name.clone()));
                return remote.join(self, &join, places, sink).await;
            }
            self.until_leased(Some(action)).await?;
            let mut rooms = self.hold_all(&localities).await?;
            if localities.iter().any(|locality| locality.is_remote()) {
                continue;
            }
            self.check()?;
            self.review_debts(None)?;
            let Some(missing) = self.first_missing(&located, &localities, &mut rooms)? else {
                let result = read_all(&join, &located, &rooms, sink).map_err(|fault| fault.at(&action.site));
                let mut accounted = Ok(());
                for (locality, room) in localities.iter().zip(&mut rooms) {
                    accounted = accounted.and(locality.after_step(room, self.core(), result.as_ref().err()));
                    self.owe(locality, room);
                }
                accounted?;
                self.core().counters.steps.add();
                return result.inspect_err(|fault| self.fail(fault));
            };
            // Given up on waking, or those behind it would wait while it queues for the other locks.
            let mut seat = None;
            self.wait(&action.site, &localities[missing.holder], &mut seat, *Wait::for_table(missing.table));
            drop(rooms);
            self.sleep().await?;
        }
    }

    /// Takes every lock. While one is busy with a long query the others are let go, or that query
    /// would stop them too. Each time the join then waits longer, so it gets through in the end.
    async fn hold_all<'l>(&self, localities: &'l [Arc<Locality>]) -> Result<Vec<MutexGuard<'l, Room>>> {
        let mut patience = 2;
        let mut rooms = Vec::new();
        while let Some(locality) = localities.get(rooms.len()) {
            let mut lock = pin!(locality.gate.lock());
            let is_first = rooms.is_empty();
            let in_time = async { Some(lock.as_mut().await) };
            let too_long = async {
                if is_first {
                    future::pending().await
                } else {
                    self.core().ticks(patience).await
                }
                None
            };
            if let Some(room) = self.unless_stopped(future::or(in_time, too_long)).await? {
                rooms.push(room);
                self.core().hesitate();
            } else {
                rooms.clear();
                drop(self.unless_stopped(lock).await?);
                patience *= 2;
            }
        }
        Ok(rooms)
    }

    /// Opens every database, and finds a source whose table does not exist.
    fn first_missing<'l>(
        &self,
        located: &'l [Located],
        localities: &[Arc<Locality>],
        rooms: &mut [MutexGuard<'_, Room>],
    ) -> Result<Option<&'l Located>> {
        for source in located {
            let store = localities[source.holder].store(&mut rooms[source.holder], self.core())?;
            if !store.is_some_and(|store| store.has(source.table)) {
                return Ok(Some(source));
            }
        }
        Ok(None)
    }
}

fn read_all(
    join: &Join<'_>,
    located: &[Located],
    rooms: &[MutexGuard<'_, Room>],
    sink: Sink<'_>,
) -> Result<()> {
    let stores: Vec<&Store> = rooms.iter().filter_map(|room| room.store.as_ref()).collect();
    if let [only] = stores[..] {
        return join.run(only, Vec::new(), sink);
    }
    let sizes = stores.iter().enumerate().map(|(holder, store)| gathering::size(located, holder, store));
    let mut gathering = Gathering::new(join, located, sizes.collect::<Result<_>>()?);
    while let Some(holder) = gathering.next_holder() {
        gathering.visit(stores[holder], sink)?;
    }
    Ok(())
}
