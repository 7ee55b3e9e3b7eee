//! A specification in which every name stands for one thing.
//!
//! Nothing here is known to be well typed. Columns by name are gone: templates
//! and tuples are positional. `Invalid` nodes and absent types stand for
//! mistakes that have been reported, so a tree without errors holds none.

use crate::source::Span;
pub use crate::syntax::tree::Operator;
use crate::types::Type;

macro_rules! ids {
    ($($(#[$doc:meta])* $id:ident => $list:ident: $item:ty,)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $id(u32);

        impl $id {
            pub(super) fn new(index: usize) -> Self {
                Self(index as u32)
            }

            /// The position in its list in [`Names`].
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }

        impl std::ops::Index<$id> for Names {
            type Output = $item;

            fn index(&self, id: $id) -> &$item {
                &self.$list[id.index()]
            }
        }
    )*};
}

ids! {
    TableId => tables: Table,
    LocalityId => localities: Locality,
    ProcedureId => procedures: Signature,
    ExternId => externs: Extern,
    /// Each binder makes its own, so one id never means two variables.
    VariableId => variables: Variable,
}

#[derive(Debug)]
pub struct Spec {
    pub names: Names,
    /// The body of each procedure, by [`ProcedureId::index`].
    pub bodies: Vec<Process>,
    /// The tables that the net starts with.
    pub tables: Vec<InitialTable>,
    /// The processes that the net starts with.
    pub processes: Vec<(LocalityId, Process)>,
}

/// What the ids stand for.
#[derive(Clone, Debug, Default)]
pub struct Names {
    pub tables: Vec<Table>,
    /// In the order of their first mention in the net.
    pub localities: Vec<Locality>,
    pub procedures: Vec<Signature>,
    pub externs: Vec<Extern>,
    pub variables: Vec<Variable>,
}

impl Names {
    pub fn locality_ids(&self) -> impl Iterator<Item = LocalityId> + use<> {
        (0..self.localities.len()).map(LocalityId::new)
    }

    pub fn procedure_ids(&self) -> impl Iterator<Item = ProcedureId> + use<> {
        (0..self.procedures.len()).map(ProcedureId::new)
    }
}

#[derive(Clone, Debug)]
pub struct Table {
    pub name: String,
    pub doc: String,
    pub schema: Schema,
}

#[derive(Clone, Debug)]
pub struct Schema {
    pub columns: Vec<Column>,
    /// Whether the user named the columns. If not, they are `c1`, `c2`, ...
    pub named: bool,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Column {
    pub name: String,
    pub ty: Option<Type>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Locality {
    /// As in output: `l~1` for a private locality.
    pub name: String,
    pub private: bool,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Signature {
    pub name: String,
    pub doc: String,
    pub public: bool,
    pub parameters: Vec<(VariableId, Column)>,
    pub result: Option<Schema>,
    /// The span of the name.
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Extern {
    pub name: String,
    pub parameters: Vec<Column>,
    pub result: Option<Type>,
    /// The span of the name.
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Variable {
    pub name: String,
    pub span: Span,
}

#[derive(Debug)]
pub struct InitialTable {
    pub table: TableId,
    pub locality: LocalityId,
    pub rows: Vec<Tuple>,
}

#[derive(Debug)]
pub struct Process {
    pub kind: ProcessKind,
    pub span: Span,
}

#[derive(Debug)]
pub enum ProcessKind {
    Nil,
    /// `a.b.c.P`, with at least one action.
    Prefix(Vec<Action>, Box<Process>),
    /// `P; Q; R`
    Sequence(Vec<Process>),
    Call(ProcedureId, Vec<Expr>),
    Foreach(Box<Foreach>),
    /// The first branch whose predicate holds, or else the last process.
    If(Vec<(Expr, Process)>, Box<Process>),
    Atomic(Box<Atomic>),
    Abort,
    Invalid,
}

#[derive(Debug)]
pub struct Foreach {
    /// Has one source.
    pub rows: Query,
    pub order: Vec<OrderKey>,
    pub body: Process,
    /// From `foreach` to its closing parenthesis.
    pub head: Span,
}

#[derive(Debug)]
pub struct OrderKey {
    pub key: Expr,
    pub descending: bool,
}

#[derive(Debug)]
pub struct Atomic {
    pub body: Process,
    pub place: Expr,
    pub on_abort: Process,
}

#[derive(Debug)]
pub struct Action {
    pub kind: ActionKind,
    pub span: Span,
}

/// The query of `Delete`, `Update`, `Take` and `Read` has one stored source.
#[derive(Debug)]
pub enum ActionKind {
    Insert(TableRef, Tuple),
    Delete(Query),
    /// A column without a value keeps the one it has.
    Update(Query, Tuple<Option<Expr>>),
    /// With any aggregator among the fields, the other fields group the rows.
    Select(Query, Tuple<Field>, VariableId),
    Aggr(Query, Vec<Aggregator>, Fields),
    Create(TableRef),
    Drop(TableRef),
    Eval(Box<Process>, Expr),
    Print(Vec<Expr>),
    Assert(Expr),
    Take(Query),
    Read(Query),
    Emit(Tuple),
    Invalid,
}

/// The rows of the product of `sources` that pass `predicate`.
#[derive(Debug)]
pub struct Query {
    pub sources: Vec<Source>,
    pub template: Template,
    pub predicate: Expr,
}

#[derive(Debug)]
pub enum Source {
    Stored(TableRef),
    Variable(VariableId, Span),
    Literal(Schema, Vec<Tuple>),
    Invalid,
}

#[derive(Debug)]
pub struct TableRef {
    pub table: TableId,
    /// A variable, a locality or `self`.
    pub place: Expr,
    pub span: Span,
}

#[derive(Debug)]
pub enum Template {
    /// One field for each column of all the sources.
    Joined(Fields),
    /// As many templates as sources.
    PerSource(Vec<Fields>),
    /// Its variables have no known column.
    Invalid,
}

/// `None` is `_`.
pub type Fields = Tuple<Option<VariableId>>;

#[derive(Debug)]
pub struct Tuple<T = Expr> {
    pub fields: Vec<T>,
    pub span: Span,
}

#[derive(Debug)]
pub enum Field {
    Value(Expr),
    Aggregate(Aggregator),
}

#[derive(Debug)]
pub struct Aggregator {
    pub kind: AggregatorKind,
    pub span: Span,
}

#[derive(Debug)]
pub enum AggregatorKind {
    Count,
    Sum(Summand),
    Avg(Summand),
    Collect(Expr),
    /// The second expression is the `else`, which a `select` does not have.
    Min(Expr, Option<Expr>),
    Max(Expr, Option<Expr>),
    Extern(ExternId, Vec<Expr>),
    Invalid,
}

#[derive(Debug)]
pub enum Summand {
    Value(Expr),
    /// `sum_7`: a column of the joined row, counted from 1. It may not exist.
    Column(usize),
}

#[derive(Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Debug)]
pub enum ExprKind {
    Int(i64),
    String(String),
    Id(String),
    Locality(LocalityId),
    Variable(VariableId),
    /// `self`
    Here,
    Truth(bool),
    Multiset(Vec<Expr>),
    Size(Box<Expr>),
    Negate(Box<Expr>),
    Not(Box<Expr>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Binary(Operator, Box<Expr>, Box<Expr>),
    Invalid,
}
