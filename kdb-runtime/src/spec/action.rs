//! An action on tables, with its SQL.

use std::sync::atomic::AtomicU64;

use crate::error::Site;
use crate::value::Type;

/// One action on tables.
pub struct Action {
    pub site: Site,
    pub work: Work,
    /// Outside `atomic`, the types of its arguments.
    pub parameters: &'static [Type],
    /// Inside `atomic`, the bit that stands for the row this `take` or `read` chooses.
    pub choice: u64,
    /// Inside `atomic`, the bits of the choices that could make this action wait.
    pub depends_on: u64,
    /// If a loop reads it ahead, how many nanoseconds it has lately taken; 0 before its first time.
    pub(crate) cost: AtomicU64,
}

impl Action {
    pub const fn new(site: Site, work: Work) -> Self {
        Self { site, work, parameters: &[], choice: 0, depends_on: 0, cost: AtomicU64::new(0) }
    }

    pub const fn taking(self, parameters: &'static [Type]) -> Self {
        Self { parameters, ..self }
    }

    pub const fn in_atomic(self, choice: u64, depends_on: u64) -> Self {
        Self { choice, depends_on, ..self }
    }
}

impl std::ops::Deref for Action {
    type Target = Site;

    fn deref(&self) -> &Site {
        &self.site
    }
}

/// Statements number their parameters, and take the action's arguments in order.
pub enum Work {
    Create {
        table: usize,
    },
    Drop {
        table: usize,
    },
    /// `sql` may end in `RETURNING`.
    Insert {
        table: usize,
        sql: &'static str,
    },
    /// Runs `update`, and `insert` if that changed no row.
    Upsert {
        table: usize,
        update: &'static str,
        insert: &'static str,
    },
    Update {
        table: usize,
        sql: &'static str,
    },
    Delete {
        table: usize,
        sql: &'static str,
    },
    /// Reads tables that are all at one locality.
    Query {
        tables: &'static [usize],
        sql: &'static str,
    },
    /// Reads sources that may be anywhere. `sql` calls them `_1`, `_2`, ... and their columns `c1`, `c2`, ...
    Join {
        sources: &'static [Source],
        sql: &'static str,
    },
    Find(Find),
    Copy(CopyLoop),
}

/// A whole `foreach` that only inserts what it reads.
pub struct CopyLoop {
    pub from: usize,
    pub to: usize,
    pub sql: &'static str,
    /// The rows that `sql` inserts, in stored form. If there are none, the loop does not wait for the table `to`.
    pub probe: &'static str,
}

/// A `take` or a `read`.
pub struct Find {
    pub table: usize,
    /// Gives the row id and then the bound columns of the first row that passes.
    pub sql: &'static str,
    /// For a block's later tries: of the rows that tie for first, that with the least id from its last parameter on.
    pub next: &'static str,
    /// The predicate as SQL, or empty if every row passes. Only compared, never run.
    pub filter: &'static str,
    /// For a `take`, deletes the row with the id `?1`.
    pub remove: Option<&'static str>,
    /// A column that must equal an argument, and that argument's position.
    pub key: Option<(usize, usize)>,
    pub is_ordered: bool,
    /// False for `if take` and `if read`.
    pub waits: bool,
}

pub struct Source {
    /// A table with the query that gives the rows and columns that the join
    /// needs of it. `None` for rows that are in memory.
    pub stored: Option<(usize, &'static str)>,
    /// Whether that query leaves rows out.
    pub is_filtered: bool,
    /// A letter for each column: `I`, `R`, `T` or `B`, the first of its storage class in computed form.
    pub shape: &'static str,
}
