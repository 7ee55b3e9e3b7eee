//! A program as functions of statements, each action with its SQL.

use std::collections::{BTreeMap, BTreeSet};

use super::optimisation::Optimisation;
use crate::check::tree::{
    Argument, Expr, Failure, Foreach, InitialTable, LocalityId, Names, Origin, Place, ProcedureId, Schedule,
    TableId, VariableId,
};
use crate::span::Span;
use crate::types::Type;

pub struct Plan<'t> {
    pub names: &'t Names,
    /// The procedures come first, each at the index of its id.
    pub functions: Vec<Function<'t>>,
    /// For each procedure that a block calls or a `schedule` names, its function of role `Called`.
    pub called: BTreeMap<ProcedureId, FunctionId>,
    /// The procedures that a `schedule` names, ascending. The runtime knows each by its position.
    pub stored: Vec<ProcedureId>,
    /// The net's own processes.
    pub starts: Vec<(LocalityId, FunctionId)>,
    pub tables: &'t [InitialTable],
    /// For each table, the columns of each index.
    pub indexes: Vec<Vec<Vec<usize>>>,
    /// The tables that SQLite's planner is to have statistics on.
    pub analysed: BTreeSet<TableId>,
    pub shares_snapshots: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FunctionId(pub(super) usize);

impl FunctionId {
    pub fn of(procedure: ProcedureId) -> Self {
        Self(procedure.index())
    }

    pub fn index(self) -> usize {
        self.0
    }
}

pub struct Function<'t> {
    pub role: Role,
    pub setting: Setting,
    pub span: Span,
    pub parameters: Vec<VariableId>,
    pub body: Vec<Statement<'t>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Procedure(ProcedureId),
    /// A procedure once more, as a part of the blocks that call it.
    Called(ProcedureId),
    /// One of the net's own processes.
    Start,
    /// The process of an `eval`.
    Spawned,
    /// The body of an `atomic`.
    Block,
    /// The later part of a long body. rustc takes quadratic time over one huge function.
    Rest,
}

/// What a piece of code runs inside.
#[derive(Clone, Copy, Default)]
pub struct Setting {
    /// The procedure whose result it can emit.
    pub emits: Option<ProcedureId>,
    pub enclosure: Enclosure,
}

impl Setting {
    pub fn is_atomic(self) -> bool {
        self.enclosure != Enclosure::None
    }
}

/// The outermost `atomic` block around a piece of code.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Enclosure {
    #[default]
    None,
    Placed,
    /// One with no place.
    Anywhere,
    /// Any block with no place that calls the procedure.
    Caller,
}

pub enum Statement<'t> {
    /// Its variables end with it.
    Scope(Vec<Statement<'t>>),
    Step(Box<Step<'t>>, Binding),
    Loop(Box<Loop<'t>>),
    If(Vec<Branch<'t>>, Vec<Statement<'t>>),
    IfFound(Box<IfFound<'t>>),
    Let(VariableId, &'t Expr, Span),
    Call(ProcedureId, &'t [Argument], Span),
    /// Goes on in a function of role `Rest`.
    Continue(FunctionId),
    Eval(FunctionId, Place, Span),
    Schedule(&'t Schedule, Span),
    Atomic {
        block: FunctionId,
        /// Only an outermost block has one. In any other, each action has its own.
        place: Option<Place>,
        on_abort: Vec<Statement<'t>>,
    },
    Abort,
    Fail(&'t Failure),
    Print(&'t [Expr], Span),
    Assert(&'t Expr, Span),
    Emit(&'t [Expr], Span),
}

pub struct Branch<'t> {
    pub test: &'t Expr,
    pub span: Span,
    pub then: Vec<Statement<'t>>,
}

/// A `take` or a `read` that does not wait.
pub struct IfFound<'t> {
    pub step: Step<'t>,
    pub pattern: Pattern,
    pub found: Vec<Statement<'t>>,
    pub missing: Vec<Statement<'t>>,
}

/// The columns of a row in Rust, each with the variable that it is bound to.
pub type Pattern = Vec<(Type, Option<VariableId>)>;

/// What a step leaves for the statements after it.
pub enum Binding {
    Nothing,
    Row(Pattern),
    Rows(VariableId),
    /// Nothing, since its rows go to the caller, as the `emit` at this place would send them.
    Emitted(Span),
}

pub struct Loop<'t> {
    pub rows: LoopRows<'t>,
    pub pattern: Pattern,
    pub body: Vec<Statement<'t>>,
    /// Whether its first step is read ahead.
    pub reads_ahead: bool,
}

pub enum LoopRows<'t> {
    Stored(Box<Step<'t>>),
    /// One source that is not stored, filtered and sorted in Rust. The pattern has every column.
    Memory(&'t Foreach),
}

/// One action on tables.
pub struct Step<'t> {
    pub span: Span,
    /// The action's keyword.
    pub verb: &'static str,
    pub work: Work<'t>,
    /// What the statements' parameters are bound to.
    pub arguments: Vec<Expr>,
    pub enclosure: Enclosure,
    /// Inside `atomic`: see [`super::choices`].
    pub choice: u64,
    pub depends_on: u64,
    pub lookups: Vec<Lookup>,
    /// The columns that an `update` or an `upsert` changes, or that an `insert` gives.
    pub assigned: Vec<usize>,
    pub calls_extern: bool,
    /// It is the first step of a loop, which makes it early for later rounds.
    pub is_read_ahead: bool,
    /// For an `insert` that is grouped with later ones, its row.
    pub grouped: Option<Vec<Expr>>,
    /// For `explain`.
    pub applied: Vec<(Optimisation, String)>,
}

/// The indexes that an action could use on one source, by their columns.
pub struct Lookup {
    pub table: TableId,
    /// Leads to the rows in the table. It may be empty.
    pub key: Vec<usize>,
    pub is_join_key: bool,
    /// Whether it wants the oldest row, which an index with more columns would not give first.
    pub is_exact: bool,
    /// Holds all that the action reads.
    pub covering: Option<Vec<usize>>,
}

/// A line end in SQL, outside quotes, stands between clauses.
pub enum Work<'t> {
    Create(TableId, Place),
    Drop(TableId, Place),
    Insert(TableId, Place, String),
    /// `insert` runs if `update` changes no row.
    Upsert {
        table: TableId,
        place: Place,
        update: String,
        insert: String,
    },
    Update(TableId, Place, String),
    Delete(TableId, Place, String),
    /// Its tables are all at one place.
    Query(Vec<TableId>, Place, String),
    Join(Vec<JoinSource<'t>>, String),
    Find(Find),
    Copy(CopyLoop),
}

/// A whole `foreach` that only inserts what it reads. The runtime's type of this name explains the fields.
pub struct CopyLoop {
    pub from: TableId,
    pub to: TableId,
    pub place: Place,
    pub sql: String,
    pub probe: String,
}

/// A `take` or a `read`. The runtime's type of this name explains the fields.
pub struct Find {
    pub table: TableId,
    pub place: Place,
    pub sql: String,
    /// Only in a block.
    pub next: Option<String>,
    pub filter: String,
    pub remove: Option<String>,
    pub key: Option<(usize, usize)>,
    pub is_ordered: bool,
    pub waits: bool,
}

pub struct JoinSource<'t> {
    pub origin: &'t Origin,
    /// For a stored source, the query that gives what the join needs of it.
    pub fetch: Option<String>,
    /// Whether that query leaves rows out.
    pub is_filtered: bool,
    /// The columns that the join sees.
    pub columns: Vec<Type>,
}

impl Work<'_> {
    /// `None` for a join, whose sources each have their own.
    pub fn place(&self) -> Option<Place> {
        match self {
            Self::Create(_, place)
            | Self::Drop(_, place)
            | Self::Insert(_, place, _)
            | Self::Upsert { place, .. }
            | Self::Update(_, place, _)
            | Self::Delete(_, place, _)
            | Self::Query(_, place, _)
            | Self::Copy(CopyLoop { place, .. })
            | Self::Find(Find { place, .. }) => Some(*place),
            Self::Join(..) => None,
        }
    }

    /// All its SQL, in the order in which it may run.
    pub fn statements(&self) -> Vec<&str> {
        match self {
            Self::Create(..) | Self::Drop(..) => Vec::new(),
            Self::Insert(.., sql) | Self::Update(.., sql) | Self::Delete(.., sql) | Self::Query(.., sql) => {
                vec![sql]
            }
            Self::Upsert { update, insert, .. } => vec![update, insert],
            Self::Find(Find { sql, next, remove, .. }) => {
                std::iter::once(sql).chain(next).chain(remove).map(String::as_str).collect()
            }
            Self::Copy(CopyLoop { sql, probe, .. }) => vec![probe, sql],
            Self::Join(sources, sql) => {
                sources.iter().filter_map(|source| source.fetch.as_deref()).chain([sql.as_str()]).collect()
            }
        }
    }
}

impl<'t> Statement<'t> {
    /// The lists of statements directly inside this one.
    pub fn bodies(&self) -> Vec<&[Statement<'t>]> {
        match self {
            Self::Scope(body) | Self::Atomic { on_abort: body, .. } => vec![body],
            Self::Loop(each) => vec![&each.body],
            Self::If(branches, otherwise) => {
                branches.iter().map(|branch| &branch.then[..]).chain([&otherwise[..]]).collect()
            }
            Self::IfFound(test) => vec![&test.found, &test.missing],
            Self::Step(..)
            | Self::Let(..)
            | Self::Call(..)
            | Self::Continue(_)
            | Self::Eval(..)
            | Self::Schedule(..)
            | Self::Abort
            | Self::Fail(_)
            | Self::Print(..)
            | Self::Assert(..)
            | Self::Emit(..) => Vec::new(),
        }
    }

    pub fn step(&self) -> Option<&Step<'t>> {
        match self {
            Self::Step(step, _) => Some(step),
            Self::IfFound(test) => Some(&test.step),
            Self::Loop(each) => match &each.rows {
                LoopRows::Stored(step) => Some(step),
                LoopRows::Memory(_) => None,
            },
            Self::Scope(_)
            | Self::If(..)
            | Self::Let(..)
            | Self::Call(..)
            | Self::Continue(_)
            | Self::Eval(..)
            | Self::Schedule(..)
            | Self::Atomic { .. }
            | Self::Abort
            | Self::Fail(_)
            | Self::Print(..)
            | Self::Assert(..)
            | Self::Emit(..) => None,
        }
    }

    /// The function that the same process goes on in. For a call, it is the one outside blocks.
    pub fn callee(&self) -> Option<FunctionId> {
        if let Self::Call(procedure, ..) = self {
            Some(FunctionId::of(*procedure))
        } else if let Self::Continue(function) | Self::Atomic { block: function, .. } = self {
            Some(*function)
        } else {
            None
        }
    }
}

/// Visits every statement of a body, each before those inside it.
pub fn walk<'b, 't>(body: &'b [Statement<'t>], visit: &mut impl FnMut(&'b Statement<'t>)) {
    for statement in body {
        visit(statement);
        statement.bodies().into_iter().for_each(|inner| walk(inner, visit));
    }
}

impl<'t> Plan<'t> {
    /// A stored call runs as one.
    pub fn has_blocks_anywhere(&self) -> bool {
        !self.stored.is_empty()
            || self.functions.iter().any(|function| function.setting.enclosure == Enclosure::Anywhere)
    }

    /// Whether the body of a procedure is one `atomic` block, perhaps with an `or`.
    pub fn is_one_block(&self, procedure: ProcedureId) -> bool {
        matches!(self.functions[procedure.index()].body[..], [Statement::Atomic { .. }])
    }

    /// Every `schedule` once, in source order.
    pub fn schedules(&self) -> BTreeMap<Span, &'t Schedule> {
        let mut schedules = BTreeMap::new();
        for function in &self.functions {
            walk(&function.body, &mut |statement| {
                if let Statement::Schedule(schedule, span) = statement {
                    schedules.insert(*span, *schedule);
                }
            });
        }
        schedules
    }

    /// Every action on tables, in source order. One of a procedure that a block calls comes twice.
    pub fn steps(&self) -> Vec<&Step<'t>> {
        let mut steps = Vec::new();
        for function in &self.functions {
            walk(&function.body, &mut |statement| steps.extend(statement.step()));
        }
        steps.sort_by_key(|step| step.span);
        steps
    }
}
