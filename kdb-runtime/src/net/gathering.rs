//! Decides which sources of a join travel, and brings them to the locality that runs it.
//!
//! The smaller ones travel. Between the two largest, what counts is how many rows pass
//! their own predicates. So a few rows of a huge table go to look up their partners,
//! and the partners that nobody asks for are never read.

use std::cmp::Reverse;

use super::join::{Join, Located};
use crate::error::Result;
use crate::store::{Sink, Store};
use crate::value::Stored;

/// So few rows travel without a look at the other side. Each later try allows more.
const FIRST_LIMIT: i64 = 4096;
const LIMIT_GROWTH: i64 = 8;

/// It needs one database at a time: call [`Self::visit`] with that of each [`Self::next_holder`].
pub(super) struct Gathering<'g> {
    join: &'g Join<'g>,
    located: &'g [Located],
    /// The localities whose rows have not travelled, each with roughly how many it has.
    staying: Vec<(usize, i64)>,
    fetched: Vec<(usize, Vec<Stored>)>,
    /// How often one of the last two has been considered for travel.
    tries: u32,
    next: Option<Visit>,
}

#[derive(Clone, Copy)]
enum Visit {
    /// From a position in `staying`. It gives up past this many rows.
    Fetch(usize, i64),
    Run,
}

/// Roughly how many rows the sources at one of a join's localities have.
pub(super) fn size(located: &[Located], holder: usize, store: &Store) -> Result<i64> {
    let mut sources = located.iter().filter(|source| source.holder == holder);
    sources.try_fold(0, |rows: i64, source| Ok(rows.saturating_add(store.estimate(source.table)?)))
}

impl<'g> Gathering<'g> {
    /// `sizes` has the [`size`] at each locality. A wrong one costs only time.
    pub fn new(join: &'g Join<'g>, located: &'g [Located], sizes: Vec<i64>) -> Self {
        let mut staying: Vec<_> = sizes.into_iter().enumerate().collect();
        staying.sort_by_key(|(_, rows)| Reverse(*rows));
        let mut gathering = Self { join, located, staying, fetched: Vec::new(), tries: 0, next: None };
        gathering.next = Some(gathering.choose());
        gathering
    }

    /// `None` once the join has run.
    pub fn next_holder(&self) -> Option<usize> {
        self.next.map(|visit| match visit {
            Visit::Fetch(side, _) => self.staying[side].0,
            Visit::Run => self.staying[0].0,
        })
    }

    pub fn visit(&mut self, store: &Store, sink: Sink<'_>) -> Result<()> {
        match self.next.take() {
            Some(Visit::Fetch(side, limit)) => {
                let fetches = self.sources(side).map(|at| {
                    let cells = store.fetch_at_most(
                        limit,
                        &self.join.sources[at.source],
                        at.sql,
                        self.join.arguments,
                    )?;
                    Ok(cells.map(|cells| (at.source, cells)))
                });
                if let Some(fetched) = fetches.collect::<Result<Option<Vec<_>>>>()? {
                    self.fetched.extend(fetched);
                    self.staying.remove(side);
                }
            }
            Some(Visit::Run) | None => return self.join.run(store, std::mem::take(&mut self.fetched), sink),
        }
        self.next = Some(self.choose());
        Ok(())
    }

    fn choose(&mut self) -> Visit {
        match self.staying.len() {
            1 => Visit::Run,
            2 if self.is_filtered(0) => loop {
                let side = 1 - self.tries as usize % 2;
                let limit = FIRST_LIMIT.saturating_mul(LIMIT_GROWTH.saturating_pow(self.tries / 2));
                self.tries += 1;
                if self.staying[side].1 <= limit {
                    return Visit::Fetch(side, i64::MAX);
                } else if self.is_filtered(side) {
                    return Visit::Fetch(side, limit);
                }
            },
            sides => Visit::Fetch(sides - 1, i64::MAX),
        }
    }

    fn sources(&self, side: usize) -> impl Iterator<Item = &'g Located> + use<'g> {
        let holder = self.staying[side].0;
        self.located.iter().filter(move |source| source.holder == holder)
    }

    fn is_filtered(&self, side: usize) -> bool {
        self.sources(side).any(|at| self.join.sources[at.source].is_filtered)
    }
}
