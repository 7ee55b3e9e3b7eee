//! An expression whose type may still depend on its context.

use super::tree::{Constant, Expr};
use crate::span::Span;
use crate::types::{Base, Type};

pub enum Inferred {
    Known(Expr),
    /// Made of nothing but `{}`, so empty, and of whatever type its context gives it.
    Empty,
    /// The same for `none`.
    None,
}

impl Inferred {
    pub fn ty(&self) -> Option<Type> {
        if let Self::Known(value) = self { Some(value.ty) } else { None }
    }

    pub fn is_multiset(&self) -> bool {
        matches!(self, Self::Empty) || self.ty().is_some_and(Type::is_multiset)
    }

    /// Gives it a scalar type that its own widens to.
    pub fn into_base(self, base: Base) -> Expr {
        match self {
            Self::Known(value) => value.widened(base),
            Self::Empty => Expr::constant(Constant::Multiset(Vec::new()), Type::Mset(base)),
            Self::None => Expr::constant(Constant::None, Type::Optional(base)),
        }
    }

    /// "an Int", for messages.
    pub fn describe(&self) -> String {
        match self {
            Self::Known(value) => value.ty.with_article(),
            Self::Empty => "a multiset".to_owned(),
            Self::None => "`none`".to_owned(),
        }
    }
}

/// An operand that has not yet been fitted to what takes it.
pub type Operand = (Inferred, Span);
