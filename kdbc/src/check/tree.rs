//! A well-typed specification. Only the checker builds one, so later stages
//! meet no unknown name, no ill-typed operand and no tuple of the wrong length.

use std::ops::Index;

pub use super::term::{Cell, Constant, Expr, ExprKind, Function, Relation, unit};
pub use crate::resolve::tree::{ExternId, Join, Locality, LocalityId, ProcedureId, TableId, VariableId};
use crate::span::Span;
use crate::types::{Base, Type};

#[derive(Debug)]
pub struct Spec {
    pub names: Names,
    pub bodies: Vec<(ProcedureId, Process)>,
    pub tables: Vec<InitialTable>,
    pub processes: Vec<(LocalityId, Process, Span)>,
}

/// What the ids stand for.
#[derive(Debug)]
pub struct Names {
    pub tables: Vec<Table>,
    pub localities: Vec<Locality>,
    pub procedures: Vec<Signature>,
    pub externs: Vec<Extern>,
    pub variables: Vec<Variable>,
}

macro_rules! index_names {
    ($($id:ty => $list:ident: $item:ty,)*) => {$(
        impl Index<$id> for Names {
            type Output = $item;

            fn index(&self, id: $id) -> &$item {
                &self.$list[id.index()]
            }
        }
    )*};
}

index_names! {
    TableId => tables: Table,
    LocalityId => localities: Locality,
    ProcedureId => procedures: Signature,
    ExternId => externs: Extern,
    VariableId => variables: Variable,
}

#[derive(Debug)]
pub struct Table {
    pub id: TableId,
    pub name: String,
    pub sql_name: String,
    pub doc: String,
    pub columns: Vec<Column>,
    pub rules: Vec<Rule>,
}

/// Columns go by position.
#[derive(Debug)]
pub enum Rule {
    Key(Vec<usize>),
    Unique(Vec<usize>),
    Index(Vec<usize>),
    /// A predicate on the cells of one source.
    Check(Expr, Span),
    Foreign(Vec<usize>, TableId),
}

impl Table {
    pub fn key(&self) -> Option<&[usize]> {
        self.rules.iter().find_map(|rule| if let Rule::Key(key) = rule { Some(&key[..]) } else { None })
    }

    /// The columns of its key, and of each `unique`.
    pub fn unique_columns(&self) -> impl Iterator<Item = &[usize]> {
        self.rules.iter().filter_map(|rule| match rule {
            Rule::Key(columns) | Rule::Unique(columns) => Some(&columns[..]),
            Rule::Index(_) | Rule::Check(..) | Rule::Foreign(..) => None,
        })
    }

    /// Each `foreign`, with the table that it names.
    pub fn references(&self) -> impl Iterator<Item = (&[usize], TableId)> {
        (self.rules.iter()).filter_map(|rule| {
            if let Rule::Foreign(own, table) = rule { Some((&own[..], *table)) } else { None }
        })
    }

    /// Whether a new row can break one of its rules.
    pub fn has_constraints(&self) -> bool {
        self.rules.iter().any(|rule| !matches!(rule, Rule::Index(_)))
    }
}

#[derive(Clone, Debug)]
pub struct Column {
    pub name: String,
    pub sql_name: String,
    pub ty: Type,
    pub default: Option<ColumnDefault>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ColumnDefault {
    Constant(Constant),
    Now,
    Uuid,
    Auto,
}

#[derive(Debug)]
pub struct Signature {
    pub name: String,
    pub doc: String,
    pub public: bool,
    pub parameters: Vec<(VariableId, Parameter)>,
    pub result: Option<Vec<Column>>,
    pub span: Span,
}

#[derive(Debug)]
pub enum Parameter {
    Value(Type),
    Table(Vec<Column>),
}

#[derive(Debug)]
pub struct Extern {
    pub name: String,
    /// False for an `extern fn`.
    pub is_aggregator: bool,
    pub parameters: Vec<Type>,
    pub result: Type,
    pub span: Span,
}

#[derive(Debug)]
pub struct Variable {
    pub name: String,
    pub holds: Holds,
}

#[derive(Clone, Debug)]
pub enum Holds {
    Value(Type),
    /// The result of a `select`, or a table that is a parameter.
    Rows(Vec<Type>),
}

#[derive(Debug)]
pub struct InitialTable {
    pub table: TableId,
    pub locality: LocalityId,
    pub rows: Vec<Vec<Constant>>,
}

#[derive(Debug)]
pub enum Process {
    Nil,
    Prefix(Vec<Action>, Box<Process>),
    Sequence(Vec<Process>),
    Call(ProcedureId, Vec<Argument>, Span),
    Foreach(Box<Foreach>),
    If(Vec<Branch>, Box<Process>),
    IfFound(Box<IfFound>),
    Atomic(Box<Atomic>),
    Abort,
    Fail(Failure),
}

#[derive(Debug)]
pub enum Argument {
    Value(Expr),
    /// It is not stored.
    Table(Origin, Vec<Type>),
}

#[derive(Debug)]
pub struct Failure {
    pub name: String,
    pub message: Option<Expr>,
    pub span: Span,
}

#[derive(Debug)]
pub struct IfFound {
    pub find: Find,
    pub span: Span,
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
pub struct Branch {
    pub test: Expr,
    pub span: Span,
    pub then: Process,
}

#[derive(Debug)]
pub struct Foreach {
    pub rows: Query,
    pub order: Vec<OrderKey>,
    pub limit: Option<Limit>,
    pub body: Process,
    pub head: Span,
}

#[derive(Clone, Debug)]
pub struct Limit {
    pub count: Expr,
    pub offset: Option<Expr>,
}

impl Limit {
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        std::iter::once(&self.count).chain(&self.offset)
    }
}

#[derive(Clone, Debug)]
pub struct OrderKey {
    pub key: Expr,
    pub descending: bool,
}

#[derive(Debug)]
pub struct Atomic {
    pub body: Process,
    /// Without one, it may use tables anywhere.
    pub place: Option<Place>,
    pub on_abort: Process,
    pub span: Span,
}

#[derive(Debug)]
pub struct Action {
    pub kind: ActionKind,
    pub span: Span,
}

/// The query of `Delete`, `Update` and `Find` has one stored source.
#[derive(Debug)]
pub enum ActionKind {
    /// With the binders of the stored row's columns, if it has a template.
    Insert(NewRow, Vec<Option<VariableId>>),
    Upsert(NewRow),
    Delete(Query),
    /// A column without a value keeps the one it has.
    Update(Query, Vec<Option<Expr>>),
    Select(Select),
    Aggr(Query, Vec<(Aggregator, Option<VariableId>)>),
    Create(TableRef),
    Drop(TableRef),
    Eval(Box<Process>, Place),
    Schedule(Schedule),
    Print(Vec<Expr>),
    Assert(Expr),
    Find(Find),
    Emit(Vec<Expr>),
    Let(VariableId, Expr),
}

#[derive(Debug)]
pub struct Schedule {
    pub callee: ProcedureId,
    pub arguments: Vec<Argument>,
    pub time: Option<Expr>,
    pub place: Place,
}

#[derive(Debug)]
pub struct NewRow {
    pub target: TableRef,
    /// A column without a value gets its default, or else `none`.
    pub values: Vec<Option<Expr>>,
}

#[derive(Debug)]
pub struct Select {
    pub rows: Query,
    pub fields: Vec<Field>,
    pub distinct: bool,
    pub result: VariableId,
}

#[derive(Debug)]
pub struct Query {
    pub sources: Vec<Source>,
    pub predicate: Expr,
}

impl Query {
    /// The actual fields, and then the predicate.
    pub fn tests(&self) -> impl Iterator<Item = &Expr> {
        self.sources.iter().flat_map(|source| &source.matches).chain([&self.predicate])
    }

    pub fn stored(&self) -> impl Iterator<Item = TableRef> {
        self.sources.iter().filter_map(|source| source.origin.stored())
    }
}

#[derive(Debug)]
pub struct Source {
    pub origin: Origin,
    pub join: Join,
    /// Each column's type, and the variable that the template binds to it. An `optional` source's are optional.
    pub columns: Vec<(Type, Option<VariableId>)>,
    /// For each actual field, the test that its column equals it.
    pub matches: Vec<Expr>,
}

#[derive(Debug)]
pub enum Origin {
    Stored(TableRef),
    /// It holds rows or a multiset.
    Variable(VariableId),
    Literal(Vec<Vec<Constant>>),
}

impl Origin {
    pub fn stored(&self) -> Option<TableRef> {
        if let Self::Stored(target) = self { Some(*target) } else { None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TableRef {
    pub table: TableId,
    pub place: Place,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Here,
    Fixed(LocalityId),
    /// A variable that holds a `Loc`.
    Held(VariableId),
}

#[derive(Clone, Debug)]
pub enum Field {
    Value(Expr),
    Aggregate(Aggregator),
}

impl Field {
    pub fn ty(&self) -> Type {
        match self {
            Self::Value(value) => value.ty,
            Self::Aggregate(aggregator) => aggregator.ty,
        }
    }

    pub fn exprs(&self) -> Vec<&Expr> {
        match self {
            Self::Value(value) => vec![value],
            Self::Aggregate(aggregator) => aggregator.exprs(),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Aggregator {
    pub kind: AggregatorKind,
    /// The scalar type of what it makes of the rows. Its `else` may be wider.
    pub own: Base,
    pub otherwise: Option<Expr>,
    pub ty: Type,
}

#[derive(Clone, Debug)]
pub enum AggregatorKind {
    Count,
    CountValues(Expr),
    CountDistinct(Expr),
    Sum(Expr),
    Avg(Expr),
    Collect(Expr),
    Min(Expr),
    Max(Expr),
    Extern(ExternId, Vec<Expr>),
}

impl Aggregator {
    /// The arguments, and the `else` if there is one.
    pub fn exprs(&self) -> Vec<&Expr> {
        let arguments = match &self.kind {
            AggregatorKind::Count => &[],
            AggregatorKind::CountValues(value)
            | AggregatorKind::CountDistinct(value)
            | AggregatorKind::Sum(value)
            | AggregatorKind::Avg(value)
            | AggregatorKind::Collect(value)
            | AggregatorKind::Min(value)
            | AggregatorKind::Max(value) => std::slice::from_ref(value),
            AggregatorKind::Extern(_, arguments) => arguments,
        };
        arguments.iter().chain(&self.otherwise).collect()
    }
}
