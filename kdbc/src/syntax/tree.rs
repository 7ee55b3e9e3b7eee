//! A specification as it was written. Words borrow from the source text.
//!
//! A `Broken` node stands for text whose syntax error has been reported.

use crate::span::Span;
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
    pub sql_name: Option<Text>,
    pub columns: Columns<'s>,
    pub rules: Vec<Rule<'s>>,
}

/// A string literal.
#[derive(Debug)]
pub struct Text {
    pub value: String,
    pub span: Span,
}

#[derive(Debug)]
pub struct Rule<'s> {
    pub kind: RuleKind<'s>,
    pub span: Span,
}

#[derive(Debug)]
pub enum RuleKind<'s> {
    Key(Vec<Word<'s>>),
    Unique(Vec<Word<'s>>),
    Index(Vec<Word<'s>>),
    Check(Template<'s>, Expr<'s>),
    Foreign(Vec<Word<'s>>, Word<'s>),
}

#[derive(Debug)]
pub struct ExternDecl<'s> {
    pub name: Word<'s>,
    pub is_aggregator: bool,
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
    /// Only a table's declaration has these two.
    pub sql_name: Option<Text>,
    pub default: Option<Expr<'s>>,
    pub ty: Option<Type>,
    pub span: Span,
}

#[derive(Debug)]
pub enum Parameter<'s> {
    Value(Word<'s>, Column<'s>),
    Table(Word<'s>, Columns<'s>),
}

impl<'s> Parameter<'s> {
    pub fn name(&self) -> Word<'s> {
        let (Self::Value(name, _) | Self::Table(name, _)) = self;
        *name
    }
}

#[derive(Debug)]
pub struct Procedure<'s> {
    pub doc: String,
    pub public: bool,
    pub name: Word<'s>,
    pub parameters: Vec<Parameter<'s>>,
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
    Table {
        name: Word<'s>,
        columns: Option<Columns<'s>>,
        rows: Vec<Row<'s>>,
    },
    /// `table *`
    AllTables(Span),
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
    /// `if read(...) then P else Q`. The action is a `Find`, or is broken.
    IfFound {
        action: Box<Action<'s>>,
        found: Box<Process<'s>>,
        missing: Box<Process<'s>>,
    },
    Atomic {
        body: Box<Process<'s>>,
        place: Option<Place<'s>>,
        on_abort: Box<Process<'s>>,
        /// From `atomic` to its closing parenthesis.
        head: Span,
    },
    Abort,
}

#[derive(Debug)]
pub struct LoopHead<'s> {
    pub rows: Query<'s>,
    pub order: Vec<OrderKey<'s>>,
    /// With its offset.
    pub limit: Option<(Expr<'s>, Option<Expr<'s>>)>,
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
    Insert(TableRef<'s>, Tuple<'s>, Option<Template<'s>>),
    Upsert(TableRef<'s>, Tuple<'s>),
    Delete(Query<'s>),
    Update(Query<'s>, Tuple<'s>),
    Select {
        rows: Query<'s>,
        distinct: bool,
        tuple: Tuple<'s>,
        result: Word<'s>,
    },
    Aggr(Query<'s>, Vec<Aggregator<'s>>, Template<'s>),
    Create(TableRef<'s>, Option<Columns<'s>>),
    Drop(TableRef<'s>),
    Eval(Box<Process<'s>>, Place<'s>),
    Schedule(Schedule<'s>),
    Print(Vec<Expr<'s>>),
    Assert(Expr<'s>),
    /// `take` or `read`.
    Find {
        rows: Query<'s>,
        order: Vec<OrderKey<'s>>,
        removes: bool,
    },
    Let(Word<'s>, Expr<'s>),
    Emit(Vec<Expr<'s>>),
    /// Holds the action's keyword.
    Broken(&'s str),
}

#[derive(Debug)]
pub struct Schedule<'s> {
    pub callee: Word<'s>,
    pub arguments: Vec<Expr<'s>>,
    /// The procedure's name with its arguments.
    pub call: Span,
    pub time: Option<Expr<'s>>,
    pub place: Place<'s>,
}

/// The rows of `sources` that pass `predicate`.
#[derive(Debug)]
pub struct Query<'s> {
    pub sources: Vec<(Join, Source<'s>)>,
    pub template: Template<'s>,
    /// `true` if it was left out.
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
    /// `(!x, _, 5)`
    Positional(Vec<Pattern<'s>>),
    /// `{column: !x}`
    Named(Vec<(Word<'s>, Pattern<'s>)>),
    /// `[t1, t2]`
    PerSource(Vec<Template<'s>>),
}

#[derive(Debug)]
pub enum Pattern<'s> {
    Any,
    Bind(Word<'s>),
    Actual(Expr<'s>),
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
    pub arguments: Option<Arguments<'s>>,
    pub otherwise: Option<Expr<'s>>,
    pub span: Span,
}

/// Those of a function or an aggregator.
#[derive(Debug)]
pub struct Arguments<'s> {
    /// The word `distinct` before them.
    pub distinct: Option<Span>,
    pub values: Vec<Expr<'s>>,
}

#[derive(Debug)]
pub struct Expr<'s> {
    pub kind: ExprKind<'s>,
    pub span: Span,
}

#[derive(Debug)]
pub enum ExprKind<'s> {
    Int(i64),
    /// A count of its last place, and its places.
    Decimal(i64, u8),
    Real(f64),
    String(String),
    Id(&'s str),
    Name(&'s str),
    Here,
    Truth(bool),
    Multiset(Vec<Expr<'s>>),
    /// A function, or an aggregator in a `select` tuple.
    Apply(Word<'s>, Arguments<'s>),
    /// The test, and the two branches.
    If(Box<[Expr<'s>; 3]>),
    /// A written table, which only a procedure takes.
    Table(Box<Columns<'s>>, Vec<Row<'s>>),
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
