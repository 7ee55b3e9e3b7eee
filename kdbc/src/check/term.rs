//! Typed expressions. A predicate is one of type Bool.

use crate::builtins::{Builtin, Faults, Overload};
use crate::resolve::tree::{ExternId, LocalityId, VariableId};
use crate::types::{Base, Type};

/// A `T` stands unchanged where a `T?` is expected. Every other widening is a [`Function::Widen`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Expr {
    pub kind: ExprKind,
    /// For a variable or a cell that a predicate has narrowed, it is a `T` where they hold a `T?`.
    pub ty: Type,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ExprKind {
    Constant(Constant),
    Variable(VariableId),
    /// A column of the row at hand, in the expressions of the action that reads it.
    Cell(Cell),
    Here,
    Now,
    Apply(Function, Vec<Expr>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Cell {
    pub source: usize,
    pub column: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Function {
    /// A row of the table of functions and operators.
    Builtin(&'static Overload),
    Extern(ExternId),
    /// Its operands have one scalar type, and either may be optional.
    Compare(Relation),
    /// An element and a multiset.
    In,
    Not,
    And,
    Or,
    /// A test and two branches.
    If,
    Coalesce,
    /// From its operand's scalar type to its own. For a multiset, by element.
    Widen,
    /// `{a, b}` with an element that is not constant.
    Multiset,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Relation {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Relation {
    /// The same comparison with its operands swapped.
    pub fn flipped(self) -> Self {
        match self {
            Self::Equal | Self::NotEqual => self,
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
        }
    }

    /// The others are false if an operand is `none`.
    pub fn is_equality(self) -> bool {
        matches!(self, Self::Equal | Self::NotEqual)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Constant {
    Int(i64),
    /// A count of its last place, and its places.
    Decimal(i64, u8),
    /// Its bits.
    Real(u64),
    Bool(bool),
    String(String),
    Id(String),
    Loc(LocalityId),
    /// Days since 1970-01-01.
    Date(i32),
    /// Microseconds since then.
    Time(i64),
    Bytes(Vec<u8>),
    None,
    Multiset(Vec<Constant>),
}

impl Constant {
    /// An Int or a Decimal as a count of its last place, with its places.
    pub fn exact(&self) -> Option<(i64, u8)> {
        if let Self::Decimal(count, places) = *self {
            Some((count, places))
        } else if let Self::Int(number) = *self {
            Some((number, 0))
        } else {
            None
        }
    }

    /// The same value in a wider type, unless it overflows there.
    pub fn widened(&self, to: Base) -> Option<Self> {
        if let Self::Multiset(elements) = self {
            return elements
                .iter()
                .map(|element| element.widened(to))
                .collect::<Option<_>>()
                .map(Self::Multiset);
        }
        let Some((count, places)) = self.exact() else { return Some(self.clone()) };
        match to.places() {
            Some(0) => Some(Self::Int(count)),
            Some(more) => Some(Self::Decimal(count.checked_mul(unit(more - places))?, more)),
            // Reading the digits rounds once.
            None => format!("{count}e-{places}").parse().ok().map(f64::to_bits).map(Self::Real),
        }
    }
}

/// How many of its last place make one, in a number with these places.
pub fn unit(places: u8) -> i64 {
    10_i64.pow(places.into())
}

impl Function {
    /// Each is named, so that a new one cannot count as safe unseen.
    fn can_fault(self, result: Type) -> bool {
        match self {
            Self::Builtin(overload) => overload.faults == Faults::Sometimes,
            // It may panic.
            Self::Extern(_) => true,
            Self::Widen => result.base().is_decimal(),
            Self::Compare(_)
            | Self::In
            | Self::Not
            | Self::And
            | Self::Or
            | Self::If
            | Self::Coalesce
            | Self::Multiset => false,
        }
    }
}

impl Expr {
    pub fn constant(constant: Constant, ty: Type) -> Self {
        Self { kind: ExprKind::Constant(constant), ty }
    }

    pub fn apply(function: Function, operands: Vec<Expr>, ty: Type) -> Self {
        Self { kind: ExprKind::Apply(function, operands), ty }
    }

    pub fn test(function: Function, operands: Vec<Expr>) -> Self {
        Self::apply(function, operands, Type::BOOL)
    }

    /// The predicate that all of `terms` hold.
    pub fn all(terms: Vec<Expr>) -> Self {
        match <[_; 1]>::try_from(terms) {
            Ok([only]) => only,
            Err(terms) if terms.is_empty() => Self::constant(Constant::Bool(true), Type::BOOL),
            Err(terms) => Self::test(Function::And, terms),
        }
    }

    /// The same value in a scalar type that its own widens to.
    pub fn widened(self, to: Base) -> Self {
        let ty = self.ty.with_base(to);
        if ty == self.ty {
            return self;
        }
        match self.as_constant().and_then(|constant| constant.widened(to)) {
            Some(constant) => Self::constant(constant, ty),
            None => Self::apply(Function::Widen, vec![self], ty),
        }
    }

    pub fn as_constant(&self) -> Option<&Constant> {
        if let ExprKind::Constant(constant) = &self.kind { Some(constant) } else { None }
    }

    pub fn as_cell(&self) -> Option<Cell> {
        if let ExprKind::Cell(cell) = self.kind { Some(cell) } else { None }
    }

    /// Its operands, if it is an application of `function`.
    pub fn operands_of(&self, function: Function) -> Option<&[Expr]> {
        if let ExprKind::Apply(own, operands) = &self.kind {
            (*own == function).then_some(operands)
        } else {
            None
        }
    }

    /// Its arguments, if it is a call of `builtin`.
    pub fn arguments_of(&self, builtin: Builtin) -> Option<&[Expr]> {
        builtin.overloads().iter().find_map(|overload| self.operands_of(Function::Builtin(overload)))
    }

    /// A comparison as `left RELATION right`, both ways round.
    pub fn sides(&self) -> Vec<(&Expr, Relation, &Expr)> {
        let ExprKind::Apply(Function::Compare(relation), operands) = &self.kind else { return Vec::new() };
        vec![(&operands[0], *relation, &operands[1]), (&operands[1], relation.flipped(), &operands[0])]
    }

    pub fn is_true(&self) -> bool {
        self.as_constant() == Some(&Constant::Bool(true))
    }

    /// Whether it has no operand, and computes nothing.
    pub fn is_leaf(&self) -> bool {
        !matches!(self.kind, ExprKind::Apply(..))
    }

    /// The terms that must all hold for this predicate to, in their order.
    pub fn conjuncts(&self) -> Vec<&Expr> {
        match self.operands_of(Function::And) {
            Some(terms) => terms.iter().flat_map(Self::conjuncts).collect(),
            None => Vec::from_iter((!self.is_true()).then_some(self)),
        }
    }

    /// Visits every expression in it, each before its operands.
    pub fn visit<'e>(&'e self, visitor: &mut dyn FnMut(&'e Expr)) {
        visitor(self);
        if let ExprKind::Apply(_, operands) = &self.kind {
            operands.iter().for_each(|operand| operand.visit(visitor));
        }
    }

    /// A copy in which each part is what `replace` makes of it, or else is rewritten likewise.
    pub fn rewritten(&self, replace: &impl Fn(&Expr) -> Option<Expr>) -> Expr {
        replace(self).unwrap_or_else(|| match &self.kind {
            ExprKind::Apply(function, operands) => Self::apply(
                *function,
                operands.iter().map(|operand| operand.rewritten(replace)).collect(),
                self.ty,
            ),
            _ => self.clone(),
        })
    }

    pub fn any(&self, test: impl Fn(&Expr) -> bool) -> bool {
        let mut found = false;
        self.visit(&mut |expr| found |= test(expr));
        found
    }

    fn picked<T>(&self, pick: impl Fn(&Expr) -> Option<T>) -> Vec<T> {
        let mut found = Vec::new();
        self.visit(&mut |expr| found.extend(pick(expr)));
        found
    }

    pub fn cells(&self) -> Vec<Cell> {
        self.picked(Self::as_cell)
    }

    pub fn variables(&self) -> Vec<VariableId> {
        self.picked(|expr| if let ExprKind::Variable(variable) = expr.kind { Some(variable) } else { None })
    }

    pub fn reads_row(&self) -> bool {
        self.any(|expr| expr.as_cell().is_some())
    }

    pub fn reads_clock(&self) -> bool {
        self.any(|expr| expr.kind == ExprKind::Now)
    }

    /// Apart from a String or a multiset that passes its limit.
    pub fn can_fault(&self) -> bool {
        self.any(|expr| matches!(expr.kind, ExprKind::Apply(function, _) if function.can_fault(expr.ty)))
    }
}
