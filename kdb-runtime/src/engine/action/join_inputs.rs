//! Decides which sources of a join travel, and brings them to the locality that runs it.
//!
//! The smaller ones travel. Between the two largest, what counts is how many rows pass
//! their own predicates. So a few rows of a huge table go to look up their partners,
//! and the partners that nobody asks for are never read.

use std::cmp::Reverse;

use super::join::{Join, StoredSource};
use crate::error::Result;
use crate::store::{Sink, Store};
use crate::value::Stored;

/// So few rows travel without a look at the other side. Each later try allows more.
const FIRST_LIMIT: i64 = 4096;
const LIMIT_GROWTH: i64 = 8;

/// A locality of a join, here or at another node.
pub(crate) trait Holder {
    /// As [`Join::fetch`].
    fn fetch(&mut self, join: &Join<'_>, source: &StoredSource, limit: i64) -> Result<Option<Vec<Stored>>>;

    /// As [`Join::run`].
    fn run(&mut self, join: &Join<'_>, fetched: Vec<(usize, Vec<Stored>)>, sink: Sink<'_>) -> Result<()>;
}

impl Holder for &Store {
    fn fetch(&mut self, join: &Join<'_>, source: &StoredSource, limit: i64) -> Result<Option<Vec<Stored>>> {
        join.fetch(self, source, limit)
    }

    fn run(&mut self, join: &Join<'_>, fetched: Vec<(usize, Vec<Stored>)>, sink: Sink<'_>) -> Result<()> {
        join.run(self, fetched, sink)
    }
}

/// It needs one database at a time: call [`Self::visit`] with that of each [`Self::next_holder`].
pub(crate) struct JoinInputs<'g> {
    join: &'g Join<'g>,

    /// The localities whose rows have not travelled, each with roughly how many it has.
    staying: Vec<(usize, i64)>,
    fetched: Vec<(usize, Vec<Stored>)>,
    /// How often one of the last two has been considered for travel.
    tries: u32,
    next: Option<Stage>,
}

#[derive(Clone, Copy)]
enum Stage {
    /// From a position in `staying`. It gives up past this many rows.
    Fetch(usize, i64),
    Run,
}

impl<'g> JoinInputs<'g> {
    /// `sizes` has the number of rows at each locality. A wrong one costs only time.
    pub fn new(join: &'g Join<'g>, sizes: Vec<i64>) -> Self {
        let mut staying: Vec<_> = sizes.into_iter().enumerate().collect();
        staying.sort_by_key(|(_, rows)| Reverse(*rows));
        let mut inputs = Self { join, staying, fetched: Vec::new(), tries: 0, next: None };
        inputs.next = Some(inputs.choose());
        inputs
    }

    /// `None` once the join has run.
    pub fn next_holder(&self) -> Option<usize> {
        self.next.map(|stage| match stage {
            Stage::Fetch(side, _) => self.staying[side].0,
            Stage::Run => self.staying[0].0,
        })
    }

    pub fn visit(&mut self, holder: &mut dyn Holder, sink: Sink<'_>) -> Result<()> {
        match self.next.take() {
            Some(Stage::Fetch(side, limit)) => {
                let fetches = self
                    .join
                    .sources_at(self.staying[side].0)
                    .map(|at| Ok(holder.fetch(self.join, at, limit)?.map(|cells| (at.position, cells))));
                if let Some(fetched) = fetches.collect::<Result<Option<Vec<_>>>>()? {
                    self.fetched.extend(fetched);
                    self.staying.remove(side);
                }
            }
            Some(Stage::Run) | None => return holder.run(self.join, std::mem::take(&mut self.fetched), sink),
        }
        self.next = Some(self.choose());
        Ok(())
    }

    fn choose(&mut self) -> Stage {
        match self.staying.len() {
            1 => Stage::Run,
            2 if self.is_filtered(0) => loop {
                let side = 1 - self.tries as usize % 2;
                let limit = FIRST_LIMIT.saturating_mul(LIMIT_GROWTH.saturating_pow(self.tries / 2));
                self.tries += 1;
                if self.staying[side].1 <= limit {
                    return Stage::Fetch(side, i64::MAX);
                } else if self.is_filtered(side) {
                    return Stage::Fetch(side, limit);
                }
            },
            sides => Stage::Fetch(sides - 1, i64::MAX),
        }
    }

    fn is_filtered(&self, side: usize) -> bool {
        self.join.sources_at(self.staying[side].0).any(|at| self.join.sources[at.position].is_filtered)
    }
}
