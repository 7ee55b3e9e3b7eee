//! A `select` or an `aggr` whose sources may be at several localities, or in memory.

use crate::error::Result;
use crate::spec::{Action, Source, Work};
use crate::store::join::{self, Input};
use crate::store::{Sink, Store};
use crate::value::{Encode, Loc, RowSet, Stored};

/// Where a table is.
#[derive(Clone, Copy)]
pub enum At<'a> {
    /// Where the process runs; in an `atomic` block, where the block does.
    Here,
    /// A locality of the specification.
    Fixed(usize),
    Held(&'a Loc),
    /// Among the sources of a join: the result of a `select`, or a written table.
    Memory(&'a dyn RowSet),
}

pub(crate) struct Join<'j> {
    pub action: &'static Action,
    pub sources: &'static [Source],
    sql: &'static str,
    pub places: &'j [At<'j>],
    pub arguments: &'j dyn Encode,
    /// Those that it reads, in name order, which is the order of their locks.
    pub localities: Vec<Loc>,
    stored: Vec<StoredSource>,
}

pub(crate) struct StoredSource {
    /// Its position among all the sources.
    pub position: usize,
    pub table: usize,
    sql: &'static str,
    locality: Loc,
}

impl<'j> Join<'j> {
    /// `locate` names the locality at which a stored source is.
    pub fn new(
        action: &'static Action,
        places: &'j [At<'j>],
        arguments: &'j dyn Encode,
        locate: impl Fn(At<'_>) -> Loc,
    ) -> Self {
        let Work::Join { sources, sql } = action.work else {
            unreachable!("generated code passes sources only to a join")
        };
        let stored = sources.iter().enumerate().filter_map(|(position, source)| {
            let (table, sql) = source.stored?;
            Some(StoredSource { position, table, sql, locality: locate(places[position]) })
        });
        let stored: Vec<_> = stored.collect();
        let mut localities: Vec<_> = stored.iter().map(|source| source.locality.clone()).collect();
        localities.sort();
        localities.dedup();
        Self { action, sources, sql, places, arguments, localities, stored }
    }

    /// The sources at one of its localities, which is given by its position.
    pub fn sources_at(&self, holder: usize) -> impl Iterator<Item = &StoredSource> {
        self.stored.iter().filter(move |source| source.locality == self.localities[holder])
    }

    pub fn tables_at(&self, holder: usize) -> impl Iterator<Item = usize> {
        self.sources_at(holder).map(|source| source.table)
    }

    /// Reads the part of a table that the join needs, to take it to another locality. `None` past `limit` rows.
    pub fn fetch(&self, store: &Store, source: &StoredSource, limit: i64) -> Result<Option<Vec<Stored>>> {
        join::fetch(store, limit, &self.sources[source.position], source.sql, self.arguments)
    }

    /// Runs the query in `home`. `fetched` has the rows of each source that is elsewhere, with its position.
    pub fn run(&self, home: &Store, fetched: Vec<(usize, Vec<Stored>)>, sink: Sink<'_>) -> Result<()> {
        let inputs = self.sources.iter().zip(self.places).map(|(source, place)| match place {
            At::Memory(rows) => Input::Memory(*rows),
            _ => Input::Local(source.stored.map_or("", |(_, sql)| sql)),
        });
        let mut inputs: Vec<_> = inputs.collect();
        fetched.into_iter().for_each(|(source, cells)| inputs[source] = Input::Fetched(cells));
        join::run(home, self.sources, &inputs, self.sql, self.arguments, sink)
    }
}

/// Roughly how many rows these tables have together.
pub(crate) fn size(store: &Store, tables: impl IntoIterator<Item = usize>) -> Result<i64> {
    tables.into_iter().try_fold(0, |rows: i64, table| Ok(rows.saturating_add(store.estimate(table)?)))
}
