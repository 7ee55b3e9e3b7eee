//! What the compiler tells the runtime about a specification.
//!
//! Generated code holds these as statics. A table or a locality is known by
//! its position in [`Spec`].

use std::fmt;
use std::sync::atomic::AtomicU64;

use crate::error::Result;
use crate::net::{BlockCode, Frame, Outlet, Process, ProcessCode};
use crate::value::{Reader, Stored, Type};

pub struct Spec {
    pub tables: &'static [Table],
    pub localities: &'static [Locality],
    /// The net's own processes.
    pub processes: &'static [Start],
    /// The `pub` procedures.
    pub procedures: &'static [Procedure],
    pub externs: &'static [Extern],
    /// How many different SQL statements the actions hold.
    pub statements: usize,
    /// The tables that SQLite's planner is to have statistics on.
    pub analysed: &'static [usize],
    /// Whether reads that follow each other closely may share a snapshot.
    pub shares_snapshots: bool,
    /// The actions outside `atomic` blocks. Nodes know an entry of these four lists by its position.
    pub actions: &'static [&'static Action],
    pub blocks: &'static [&'static Atomic],
    pub evals: &'static [&'static Eval],
    /// The places inside `atomic` blocks at which one can fault.
    pub sites: &'static [&'static Site],
    /// The same for programs that can be nodes of one net.
    pub fingerprint: &'static str,
}

pub struct Table {
    pub name: &'static str,
    pub sql_name: &'static str,
    pub doc: &'static str,
    pub columns: &'static [Column],
    /// The columns of each index, derived or declared. None repeats the key or a `unique`.
    pub indexes: &'static [&'static [usize]],
    pub rules: &'static [Rule],
}

impl Table {
    /// Empty if it has none.
    pub(crate) fn key(&self) -> &'static [usize] {
        let key = |rule: &Rule| if let Rule::Key(columns) = rule { Some(*columns) } else { None };
        self.rules.iter().find_map(key).unwrap_or_default()
    }

    /// "a, b".
    pub(crate) fn names_of(&self, columns: &[usize]) -> String {
        columns.iter().map(|column| self.columns[*column].name).collect::<Vec<_>>().join(", ")
    }
}

pub struct Column {
    pub name: &'static str,
    pub sql_name: &'static str,
    pub ty: Type,
    /// The compiler fills it in for actions, and the runtime for an import.
    pub default: Option<ColumnDefault>,
}

impl Column {
    pub const fn new(name: &'static str, ty: Type) -> Self {
        Self { name, sql_name: name, ty, default: None }
    }

    pub const fn stored_as(self, sql_name: &'static str) -> Self {
        Self { sql_name, ..self }
    }

    pub const fn with_default(self, default: ColumnDefault) -> Self {
        Self { default: Some(default), ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColumnDefault {
    /// In its JSON form.
    Constant(&'static str),
    Now,
    Uuid,
    Auto,
}

/// What holds of a table after each step. Columns and tables are positions.
pub enum Rule {
    Key(&'static [usize]),
    Unique(&'static [usize]),
    Foreign {
        columns: &'static [usize],
        table: usize,
    },
    Check {
        /// As it is written, from the word `check` on.
        text: &'static str,
        /// Never NULL. It has no parameters, and calls a column `NEW."name"`.
        sql: &'static str,
    },
}

pub struct Locality {
    pub name: &'static str,
    /// The tables that it starts with, and their rows as a JSON array of arrays.
    pub tables: &'static [(usize, &'static str)],
}

pub struct Start {
    pub locality: usize,
    pub code: fn(Process) -> Frame,
}

pub struct Procedure {
    pub name: &'static str,
    pub doc: &'static str,
    pub parameters: &'static [Parameter],
    /// Empty if it emits nothing.
    pub result: &'static [Column],
    /// The names that its `fail`s and the rules of its tables can give.
    pub failures: &'static [&'static str],
    /// It reads a table argument as the number of rows, and then their values.
    pub start: fn(Process, Outlet, &mut Reader<'_>) -> Result<Frame>,
}

pub struct Parameter {
    pub name: &'static str,
    pub ty: ParameterType,
}

#[derive(Clone, Copy)]
pub enum ParameterType {
    Value(Type),
    Table(&'static [Column]),
}

/// A function or an aggregator written in Rust.
pub struct Extern {
    pub name: &'static str,
    pub parameters: &'static [Type],
    pub is_aggregator: bool,
    /// An aggregator takes the arguments of every row, one row after another.
    pub apply: fn(&[Stored]) -> Result<Stored>,
}

/// A place in the specification.
#[derive(Debug)]
pub struct Site {
    pub file: &'static str,
    pub line: u32,
    pub text: &'static str,
}

impl fmt::Display for Site {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}: {}", self.file, self.line, self.text)
    }
}

/// An `atomic` block.
pub struct Atomic {
    pub site: Site,
    /// Reads the captured values that another node has sent.
    pub bind: fn(&mut Reader<'_>) -> Result<BlockCode>,
}

pub struct Eval {
    pub site: Site,
    /// Reads the captured values that another node has sent.
    pub bind: fn(&mut Reader<'_>) -> Result<ProcessCode>,
}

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

impl Spec {
    #[cfg(test)]
    pub(crate) const EMPTY: Self = Self {
        tables: &[],
        localities: &[],
        processes: &[],
        procedures: &[],
        externs: &[],
        statements: 0,
        analysed: &[],
        shares_snapshots: false,
        actions: &[],
        blocks: &[],
        evals: &[],
        sites: &[],
        fingerprint: "",
    };

    /// SQL names ignore case, so a stored table may be spelled differently.
    pub(crate) fn table_named(&self, name: &str) -> Option<usize> {
        self.tables.iter().position(|table| table.name.eq_ignore_ascii_case(name))
    }

    pub(crate) fn table_stored_as(&self, sql_name: &str) -> Option<usize> {
        self.tables.iter().position(|table| table.sql_name.eq_ignore_ascii_case(sql_name))
    }

    /// For each `foreign`, the table that has it and the one that it refers to.
    pub(crate) fn references(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        self.tables.iter().enumerate().flat_map(|(child, table)| {
            table.rules.iter().filter_map(move |rule| match rule {
                Rule::Foreign { table: parent, .. } => Some((child, *parent)),
                Rule::Key(_) | Rule::Unique(_) | Rule::Check { .. } => None,
            })
        })
    }

    /// A rule of `table`, as it is written.
    pub(crate) fn rule_text(&self, table: usize, rule: &Rule) -> String {
        let names = |columns| self.tables[table].names_of(columns);
        match *rule {
            Rule::Key(columns) => format!("key({})", names(columns)),
            Rule::Unique(columns) => format!("unique({})", names(columns)),
            Rule::Foreign { columns, table } => {
                format!("foreign({}) -> {}", names(columns), self.tables[table].name)
            }
            Rule::Check { text, .. } => text.to_owned(),
        }
    }
}
