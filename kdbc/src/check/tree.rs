//! A well-typed specification. Only the checker builds one, so later stages
//! meet no unknown name, no ill-typed operand and no tuple of the wrong length.

use std::ops::Index;

pub use crate::resolve::tree::{ExternId, Locality, LocalityId, ProcedureId, TableId, VariableId};
use crate::source::Span;
use crate::types::Type;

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
    pub name: String,
    pub doc: String,
    pub columns: Vec<Column>,
}

#[derive(Clone, Debug)]
pub struct Column {
    pub name: String,
    pub ty: Type,
}

#[derive(Debug)]
pub struct Signature {
    pub name: String,
    pub doc: String,
    pub public: bool,
    pub parameters: Vec<(VariableId, Column)>,
    pub result: Option<Vec<Column>>,
    pub span: Span,
}

#[derive(Debug)]
pub struct Extern {
    pub name: String,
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
    /// The result of a `select`.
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
    Call(ProcedureId, Vec<Expr>, Span),
    Foreach(Box<Foreach>),
    If(Vec<Branch>, Box<Process>),
    Atomic(Box<Atomic>),
    Abort,
}

#[derive(Debug)]
pub struct Branch {
    pub test: Predicate,
    pub span: Span,
    pub then: Process,
}

#[derive(Debug)]
pub struct Foreach {
    /// Has one source.
    pub rows: Query,
    pub order: Vec<OrderKey>,
    pub body: Process,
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
    pub place: Place,
    pub on_abort: Process,
    pub span: Span,
}

#[derive(Debug)]
pub struct Action {
    pub kind: ActionKind,
    pub span: Span,
}

/// The query of `Delete`, `Update`, `Take` and `Read` has one stored source.
#[derive(Debug)]
pub enum ActionKind {
    Insert(TableRef, Vec<Expr>),
    Delete(Query),
    /// A column without a value keeps the one it has.
    Update(Query, Vec<Option<Expr>>),
    Select(Query, Vec<Field>, VariableId),
    Aggr(Query, Vec<(Aggregator, Option<VariableId>)>),
    Create(TableRef),
    Drop(TableRef),
    Eval(Box<Process>, Place),
    Print(Vec<Expr>),
    Assert(Predicate),
    Take(Query),
    Read(Query),
    Emit(Vec<Expr>),
}

#[derive(Debug)]
pub struct Query {
    pub sources: Vec<Source>,
    pub predicate: Predicate,
}

#[derive(Debug)]
pub struct Source {
    pub origin: Origin,
    /// Each column's type, and the variable that the template binds to it.
    pub columns: Vec<(Type, Option<VariableId>)>,
}

#[derive(Debug)]
pub enum Origin {
    Stored(TableRef),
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

#[derive(Debug)]
pub enum Field {
    Value(Expr),
    Aggregate(Aggregator),
}

impl Field {
    pub fn exprs(&self) -> Vec<&Expr> {
        match self {
            Self::Value(value) => vec![value],
            Self::Aggregate(aggregator) => aggregator.exprs(),
        }
    }
}

#[derive(Debug)]
pub struct Aggregator {
    pub kind: AggregatorKind,
    pub ty: Type,
}

#[derive(Debug)]
pub enum AggregatorKind {
    Count,
    Sum(Expr),
    Avg(Expr),
    Collect(Expr),
    /// The second expression is the `else`, which a `select` does not have.
    Min(Expr, Option<Expr>),
    Max(Expr, Option<Expr>),
    Extern(ExternId, Vec<Expr>),
}

#[derive(Debug)]
pub enum Predicate {
    Truth(bool),
    Not(Box<Predicate>),
    And(Vec<Predicate>),
    Or(Vec<Predicate>),
    Compare(Relation, Expr, Expr),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    In,
    Subset,
    SubsetOrEqual,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Expr {
    pub kind: ExprKind,
    pub ty: Type,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ExprKind {
    Constant(Constant),
    Variable(VariableId),
    /// A column of the row at hand, in the expressions of the action that reads it.
    Cell(Cell),
    Here,
    Apply(Function, Vec<Expr>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Cell {
    pub source: usize,
    pub column: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Function {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Negate,
    Concatenate,
    Union,
    Except,
    Intersect,
    Size,
    /// `{a, b}` with an element that is not constant.
    Multiset,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Constant {
    Int(i64),
    String(String),
    Id(String),
    Loc(LocalityId),
    Multiset(Vec<Constant>),
}

impl Field {
    pub fn ty(&self) -> Type {
        match self {
            Self::Value(value) => value.ty,
            Self::Aggregate(aggregator) => aggregator.ty,
        }
    }
}

impl Aggregator {
    /// The arguments, and the `else` if there is one.
    pub fn exprs(&self) -> Vec<&Expr> {
        match &self.kind {
            AggregatorKind::Count => Vec::new(),
            AggregatorKind::Sum(value) | AggregatorKind::Avg(value) | AggregatorKind::Collect(value) => {
                vec![value]
            }
            AggregatorKind::Min(value, otherwise) | AggregatorKind::Max(value, otherwise) => {
                std::iter::once(value).chain(otherwise).collect()
            }
            AggregatorKind::Extern(_, arguments) => arguments.iter().collect(),
        }
    }
}

/// An expression or a predicate.
pub trait Term {
    /// Visits every expression in it, each before its operands.
    fn visit<'e>(&'e self, visitor: &mut dyn FnMut(&'e Expr));

    fn any(&self, test: impl Fn(&ExprKind) -> bool) -> bool {
        let mut found = false;
        self.visit(&mut |expr| found |= test(&expr.kind));
        found
    }

    fn picked<T>(&self, pick: impl Fn(&ExprKind) -> Option<T>) -> Vec<T> {
        let mut found = Vec::new();
        self.visit(&mut |expr| found.extend(pick(&expr.kind)));
        found
    }

    fn cells(&self) -> Vec<Cell> {
        self.picked(|kind| if let ExprKind::Cell(cell) = kind { Some(*cell) } else { None })
    }

    fn variables(&self) -> Vec<VariableId> {
        self.picked(|kind| if let ExprKind::Variable(variable) = kind { Some(*variable) } else { None })
    }

    fn reads_row(&self) -> bool {
        self.any(|kind| matches!(kind, ExprKind::Cell(_)))
    }

    fn can_overflow(&self) -> bool {
        use Function::{Add, Divide, Multiply, Negate, Subtract};
        self.any(|kind| matches!(kind, ExprKind::Apply(Add | Subtract | Multiply | Divide | Negate, _)))
    }
}

impl Term for Expr {
    fn visit<'e>(&'e self, visitor: &mut dyn FnMut(&'e Expr)) {
        visitor(self);
        if let ExprKind::Apply(_, operands) = &self.kind {
            operands.iter().for_each(|operand| operand.visit(visitor));
        }
    }
}

impl Term for Predicate {
    fn visit<'e>(&'e self, visitor: &mut dyn FnMut(&'e Expr)) {
        match self {
            Self::Truth(_) => {}
            Self::Not(inner) => inner.visit(visitor),
            Self::And(terms) | Self::Or(terms) => terms.iter().for_each(|term| term.visit(visitor)),
            Self::Compare(_, left, right) => {
                left.visit(visitor);
                right.visit(visitor);
            }
        }
    }
}
