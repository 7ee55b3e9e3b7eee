//! The types of values.

use std::fmt;

/// A type that a multiset can hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Base {
    Int,
    String,
    Id,
    Loc,
}

impl Base {
    pub const ALL: [Base; 4] = [Base::Int, Base::String, Base::Id, Base::Loc];

    pub fn name(self) -> &'static str {
        match self {
            Self::Int => "Int",
            Self::String => "String",
            Self::Id => "Id",
            Self::Loc => "Loc",
        }
    }
}

/// The type of a column, a parameter or an expression.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Type {
    One(Base),
    Mset(Base),
}

impl Type {
    pub const INT: Type = Type::One(Base::Int);
    pub const STRING: Type = Type::One(Base::String);
    pub const ID: Type = Type::One(Base::Id);
    pub const LOC: Type = Type::One(Base::Loc);

    /// "an Int", "a String mset".
    pub fn with_article(self) -> String {
        let (Self::One(base) | Self::Mset(base)) = self;
        let article = if matches!(base, Base::Int | Base::Id) { "an" } else { "a" };
        format!("{article} {self}")
    }
}

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::One(base) => out.write_str(base.name()),
            Self::Mset(base) => write!(out, "{} mset", base.name()),
        }
    }
}
