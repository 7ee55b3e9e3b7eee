//! A specification as it was written. Words borrow from the source text.
//!
//! A `Broken` node stands for text whose syntax error has been reported.

use crate::source::Span;
use crate::types::Type;

#[derive(Clone, Copy, Debug)]
pub struct Word<'s> {
    pub text: &'s str,
    pub span: Span,
}

#[derive(Debug, Default)]
pub struct Spec<'s> {
    pub tables: Vec<TableDecl<'s>>,
    pub externs: Vec<ExternDecl<'s>>,
    pub procedures: Vec<Procedure<'s>>,
    pub net: Vec<Node<'s>>,
    /// Whether the columns of some table were left out for a syntax error.
    pub has_broken_schema: bool,
}

#[derive(Debug)]
pub struct TableDecl<'s> {
    pub doc: String,
    pub name: Word<'s>,
    pub columns: Columns<'s>,
}

#[derive(Debug)]
pub struct ExternDecl<'s> {
    pub name: Word<'s>,
    pub parameters: Vec<Column<'s>>,
    pub result: Column<'s>,
}

#[derive(Debug)]
pub struct Columns<'s> {
    pub columns: Vec<Column<'s>>,
    pub span: Span,
}

/// A column or a parameter. It has no type if the one written does not exist.
#[derive(Debug)]
pub struct Column<'s> {
    pub name: Option<Word<'s>>,
    pub ty: Option<Type>,
    pub span: Span,
}

#[derive(Debug)]
pub struct Procedure<'s> {
    pub doc: String,
    pub public: bool,
    pub name: Word<'s>,
    pub parameters: Vec<Column<'s>>,
    pub result: Option<Columns<'s>>,
    pub body: Process<'s>,
}

#[derive(Debug)]
pub enum Node<'s> {
    Located(Word<'s>, Vec<Component<'s>>),
    /// `(new a) (new b) N`
    Restricted(Vec<Word<'s>>, Vec<Node<'s>>),
}

#[derive(Debug)]
pub enum Component<'s> {
    Table { name: Word<'s>, columns: Option<Columns<'s>>, rows: Vec<Row<'s>> },
    Process(Process<'s>),
}

#[derive(Debug)]
pub struct Row<'s> {
    pub values: Vec<Expr<'s>>,
    pub span: Span,
}

#[derive(Debug)]
pub struct Process<'s> {
    pub kind: ProcessKind<'s>,
    pub span: Span,
}

#[derive(Debug)]
pub enum ProcessKind<'s> {
    Nil,
    /// `a.b.c.P`, as a list so that a long chain is no deep tree.
    Prefix(Vec<Action<'s>>, Box<Process<'s>>),
    Sequence(Vec<Process<'s>>),
    /// The arguments are `None` if they are broken.
    Call(Word<'s>, Option<Vec<Expr<'s>>>),
    /// The head is `None` if it is broken.
    Foreach(Option<Box<LoopHead<'s>>>, Box<Process<'s>>),
    /// `if a then P else if b then Q else R`
    If(Vec<(Expr<'s>, Process<'s>)>, Box<Process<'s>>),
    Atomic {
        body: Box<Process<'s>>,
        place: Place<'s>,
        on_abort: Box<Process<'s>>,
    },
    Abort,
}

#[derive(Debug)]
pub struct LoopHead<'s> {
    pub rows: Query<'s>,
    pub order: Vec<OrderKey<'s>>,
    /// From `foreach` to the closing parenthesis.
    pub span: Span,
}

#[derive(Debug)]
pub struct OrderKey<'s> {
    pub key: Expr<'s>,
    pub descending: bool,
}

#[derive(Debug)]
pub struct Action<'s> {
    pub kind: ActionKind<'s>,
    pub span: Span,
}

#[derive(Debug)]
pub enum ActionKind<'s> {
    Insert(TableRef<'s>, Tuple<'s>),
    Delete(Query<'s>),
    Update(Query<'s>, Tuple<'s>),
    Select(Query<'s>, Tuple<'s>, Word<'s>),
    Aggr(Query<'s>, Vec<Aggregator<'s>>, Template<'s>),
    Create(TableRef<'s>, Option<Columns<'s>>),
    Drop(TableRef<'s>),
    Eval(Box<Process<'s>>, Place<'s>),
    Print(Vec<Expr<'s>>),
    Assert(Expr<'s>),
    Take(Query<'s>),
    Read(Query<'s>),
    Emit(Vec<Expr<'s>>),
    /// Holds the action's keyword.
    Broken(&'s str),
}

/// The rows of `sources` that pass `predicate`.
#[derive(Debug)]
pub struct Query<'s> {
    pub sources: Vec<Source<'s>>,
    pub template: Template<'s>,
    pub predicate: Expr<'s>,
}

#[derive(Debug)]
pub enum Source<'s> {
    Stored(TableRef<'s>),
    Variable(Word<'s>),
    Literal(Columns<'s>, Vec<Row<'s>>),
}

#[derive(Clone, Copy, Debug)]
pub struct TableRef<'s> {
    pub table: Word<'s>,
    pub place: Place<'s>,
}

#[derive(Clone, Copy, Debug)]
pub enum Place<'s> {
    Here(Span),
    Named(Word<'s>),
}

#[derive(Debug)]
pub struct Template<'s> {
    pub kind: TemplateKind<'s>,
    pub span: Span,
}

#[derive(Debug)]
pub enum TemplateKind<'s> {
    /// `(!x, _)`
    Positional(Vec<Option<Word<'s>>>),
    /// `{column: !x}`, as pairs of column and binder.
    Named(Vec<(Word<'s>, Word<'s>)>),
    /// `[t1, t2]`
    PerSource(Vec<Template<'s>>),
}

#[derive(Debug)]
pub struct Tuple<'s> {
    /// Either every field has a column's name, or none has.
    pub fields: Vec<(Option<Word<'s>>, Expr<'s>)>,
    pub span: Span,
}

#[derive(Debug)]
pub struct Aggregator<'s> {
    pub name: Word<'s>,
    pub arguments: Option<Vec<Expr<'s>>>,
    pub otherwise: Option<Expr<'s>>,
    pub span: Span,
}

#[derive(Debug)]
pub struct Expr<'s> {
    pub kind: ExprKind<'s>,
    pub span: Span,
}

#[derive(Debug)]
pub enum ExprKind<'s> {
    Int(i64),
    String(String),
    Id(&'s str),
    Name(&'s str),
    Here,
    Truth(bool),
    Multiset(Vec<Expr<'s>>),
    /// `size(e)`, or an aggregator in a `select` tuple.
    Apply(Word<'s>, Vec<Expr<'s>>),
    Negate(Box<Expr<'s>>),
    Not(Box<Expr<'s>>),
    And(Vec<Expr<'s>>),
    Or(Vec<Expr<'s>>),
    Binary(Operator, Box<Expr<'s>>, Box<Expr<'s>>),
    Broken,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operator {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    In,
    Subset,
    SubsetOrEqual,
    Add,
    Subtract,
    Concatenate,
    Union,
    Except,
    Multiply,
    Divide,
    Remainder,
    Intersect,
    /// `??`
    Coalesce,
}

/// How a source joins those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Join {
    Inner,
    /// `optional`: a row that finds no partner is kept, with `none` in each of this source's columns.
    Left,
    /// `not`: only such rows are kept.
    Anti,
}

impl Operator {
    /// The ASCII spelling.
    pub fn sign(self) -> &'static str {
        match self {
            Self::Equal => "=",
            Self::NotEqual => "!=",
            Self::Less => "<",
            Self::LessOrEqual => "<=",
            Self::Greater => ">",
            Self::GreaterOrEqual => ">=",
            Self::In => "in",
            Self::Subset => "subset",
            Self::SubsetOrEqual => "subseteq",
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Concatenate => "++",
            Self::Union => "union",
            Self::Except => "except",
            Self::Multiply => "*",
            Self::Divide => "/",
            Self::Remainder => "%",
            Self::Intersect => "intersect",
            Self::Coalesce => "??",
        }
    }
}
