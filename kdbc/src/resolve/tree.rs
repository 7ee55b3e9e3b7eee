//! A specification in which every name stands for one thing.
//!
//! Nothing here is known to be well typed. Columns by name are gone: templates
//! and tuples are positional. `Invalid` nodes and absent types stand for
//! mistakes that have been reported, so a tree without errors holds none.

use crate::builtins::Builtin;
use crate::span::Span;
pub use crate::syntax::tree::{Join, Operator};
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

    pub fn table_ids(&self) -> impl Iterator<Item = TableId> + use<> {
        (0..self.tables.len()).map(TableId::new)
    }

    pub fn procedure_ids(&self) -> impl Iterator<Item = ProcedureId> + use<> {
        (0..self.procedures.len()).map(ProcedureId::new)
    }
}

#[derive(Clone, Debug)]
pub struct Table {
    pub name: String,
    /// What `as` gives, or else the name.
    pub sql_name: String,
    pub doc: String,
    pub schema: Schema,
    pub rules: Vec<Rule>,
}

impl Table {
    /// The columns of its key.
    pub fn key(&self) -> Option<&[usize]> {
        self.rules
            .iter()
            .find_map(|rule| if let RuleKind::Key(key) = &rule.kind { Some(&key[..]) } else { None })
    }
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub kind: RuleKind,
    pub span: Span,
}

/// Columns go by position.
#[derive(Clone, Debug)]
pub enum RuleKind {
    Key(Vec<usize>),
    Unique(Vec<usize>),
    Index(Vec<usize>),
    /// Every row that matches the template passes the predicate.
    Check(Fields, Expr),
    /// These columns hold the key of a row of that table.
    Foreign(Vec<usize>, TableId),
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
    /// What `as` gives, or else the name.
    pub sql_name: String,
    pub ty: Option<Type>,
    pub default: Option<ColumnDefault>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ColumnDefault {
    /// A constant, `now()` or `uuid()`.
    Value(Expr),
    Auto(Span),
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
    pub parameters: Vec<(VariableId, Parameter)>,
    pub result: Option<Schema>,
    /// The span of the name.
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Parameter {
    Value(Column),
    Table(Schema),
}

#[derive(Clone, Debug)]
pub struct Extern {
    pub name: String,
    /// False for an `extern fn`.
    pub is_aggregator: bool,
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
    /// Constants. `table *` is a table without rows for each that it stands for.
    pub rows: Vec<Tuple>,
    /// That of its name in the net.
    pub span: Span,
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
    Call(ProcedureId, Vec<Argument>),
    Foreach(Box<Foreach>),
    /// The first branch whose predicate holds, or else the last process.
    If(Vec<(Expr, Process)>, Box<Process>),
    IfFound(Box<IfFound>),
    Atomic(Box<Atomic>),
    Abort,
    /// The failure's name, and its message.
    Fail(String, Option<Expr>),
    Invalid,
}

#[derive(Debug)]
pub enum Argument {
    Value(Expr),
    /// A variable that holds rows, or a written table.
    Table(Source, Span),
}

/// `if read(...) then P else Q`. With `if not`, the branches have been swapped.
#[derive(Debug)]
pub struct IfFound {
    pub find: Find,
    /// That of the `read` or the `take`.
    pub span: Span,
    /// It sees the template.
    pub found: Process,
    pub missing: Process,
}

/// A `take` or a `read`.
#[derive(Debug)]
pub struct Find {
    pub rows: Query,
    pub order: Vec<OrderKey>,
    pub removes: bool,
}

#[derive(Debug)]
pub struct Foreach {
    pub rows: Query,
    pub order: Vec<OrderKey>,
    pub limit: Option<Limit>,
    pub body: Process,
    /// From `foreach` to its closing parenthesis.
    pub head: Span,
}

/// Neither part sees the template.
#[derive(Debug)]
pub struct Limit {
    pub count: Expr,
    pub offset: Option<Expr>,
}

#[derive(Debug)]
pub struct OrderKey {
    pub key: Expr,
    pub descending: bool,
}

#[derive(Debug)]
pub struct Atomic {
    pub body: Process,
    /// Without one, it may use tables anywhere.
    pub place: Option<Expr>,
    pub on_abort: Process,
    /// All that stands before the `or`.
    pub head: Span,
}

#[derive(Debug)]
pub struct Action {
    pub kind: ActionKind,
    pub span: Span,
}

/// The query of `Delete`, `Update` and `Find` has one stored source.
#[derive(Debug)]
pub enum ActionKind {
    /// A column without a value gets its default, or else `none`. The binders are for the stored row.
    Insert(TableRef, Tuple<Option<Expr>>, Option<Binders>),
    /// A column without a value keeps the one it has, or in a new row is filled as by `Insert`.
    Upsert(TableRef, Tuple<Option<Expr>>),
    Delete(Query),
    /// A column without a value keeps the one it has.
    Update(Query, Tuple<Option<Expr>>),
    Select(Select),
    Aggr(Query, Vec<Aggregator>, Binders),
    Create(TableRef),
    Drop(TableRef),
    Eval(Box<Process>, Expr),
    Schedule(Schedule),
    Print(Vec<Expr>),
    Assert(Expr),
    Find(Find),
    Emit(Tuple),
    Let(VariableId, Expr),
    Invalid,
}

/// Stores a call, which runs later as a block with no place.
#[derive(Debug)]
pub struct Schedule {
    pub callee: ProcedureId,
    pub arguments: Vec<Argument>,
    /// The procedure's name with its arguments.
    pub call: Span,
    pub time: Option<Expr>,
    pub place: Expr,
}

#[derive(Debug)]
pub struct Select {
    pub rows: Query,
    /// With any aggregator among the fields, the other fields group the rows.
    pub tuple: Tuple<Field>,
    pub distinct: bool,
    pub result: VariableId,
}

/// The rows of the join of `sources` that match `template` and pass `predicate`.
#[derive(Debug)]
pub struct Query {
    /// The first is always `Join::Inner`.
    pub sources: Vec<(Join, Source)>,
    pub template: Template,
    /// `true` if it was left out.
    pub predicate: Expr,
}

#[derive(Debug)]
pub enum Source {
    Stored(TableRef),
    /// It holds rows, or a multiset, which is a source of one column.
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

pub type Fields = Tuple<Pattern>;

#[derive(Clone, Debug)]
pub enum Pattern {
    /// `_`
    Any,
    Bind(VariableId),
    /// Only a row with this value matches. It sees the binders of earlier sources.
    Actual(Expr),
}

impl Pattern {
    pub fn binder(&self) -> Option<VariableId> {
        if let Self::Bind(variable) = self { Some(*variable) } else { None }
    }

    pub fn actual(&self) -> Option<&Expr> {
        if let Self::Actual(value) = self { Some(value) } else { None }
    }
}

/// `None` is `_`.
pub type Binders = Tuple<Option<VariableId>>;

#[derive(Clone, Debug)]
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
    /// The `else` of a `min`, a `max` or an `avg`. It does not see the template, and a `select` has none.
    pub otherwise: Option<Expr>,
    pub span: Span,
}

#[derive(Debug)]
pub enum AggregatorKind {
    Count,
    CountValues(Expr),
    CountDistinct(Expr),
    Sum(Summand),
    Avg(Summand),
    Collect(Expr),
    Min(Expr),
    Max(Expr),
    Extern(ExternId, Vec<Expr>),
    Invalid,
}

#[derive(Debug)]
pub enum Summand {
    Value(Expr),
    /// `sum_7`: a column of the joined row, counted from 1. It may not exist.
    Column(usize),
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    Int(i64),
    /// A count of its last place, and its places.
    Decimal(i64, u8),
    /// Finite, and never `-0`.
    Real(f64),
    String(String),
    Id(String),
    /// Days since 1970-01-01.
    Date(i32),
    /// Microseconds since 1970-01-01 00:00 UTC.
    Time(i64),
    Bytes(Vec<u8>),
    Truth(bool),
    None,
    Locality(LocalityId),
    Variable(VariableId),
    /// `self`
    Here,
    Multiset(Vec<Expr>),
    /// It may have any number of arguments.
    Call(Builtin, Vec<Expr>),
    /// An `extern fn`.
    Extern(ExternId, Vec<Expr>),
    Negate(Box<Expr>),
    Not(Box<Expr>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Binary(Operator, Box<Expr>, Box<Expr>),
    /// The test, and the two branches.
    If(Box<[Expr; 3]>),
    Invalid,
}

impl Expr {
    /// The expressions directly inside this one.
    pub fn operands(&self) -> Vec<&Expr> {
        match &self.kind {
            ExprKind::Int(_)
            | ExprKind::Decimal(..)
            | ExprKind::Real(_)
            | ExprKind::String(_)
            | ExprKind::Id(_)
            | ExprKind::Date(_)
            | ExprKind::Time(_)
            | ExprKind::Bytes(_)
            | ExprKind::Truth(_)
            | ExprKind::None
            | ExprKind::Locality(_)
            | ExprKind::Variable(_)
            | ExprKind::Here
            | ExprKind::Invalid => Vec::new(),
            ExprKind::Multiset(operands)
            | ExprKind::Call(_, operands)
            | ExprKind::Extern(_, operands)
            | ExprKind::And(operands)
            | ExprKind::Or(operands) => operands.iter().collect(),
            ExprKind::Negate(inner) | ExprKind::Not(inner) => vec![inner],
            ExprKind::Binary(_, left, right) => vec![left, right],
            ExprKind::If(parts) => parts.iter().collect(),
        }
    }
}

/// The message for an `Invalid` node in a stage that no caller may pass one to.
pub(crate) const RESOLVED: &str = "a tree that was resolved without errors has no invalid part";
