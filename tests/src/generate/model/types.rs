//! Types, and which of them widen to which.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Base {
    Int,
    String,
    Id,
    Loc,
    Bool,
    Decimal(u8),
    Real,
    Date,
    Time,
    Bytes,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Type {
    One(Base),
    Optional(Base),
    Mset(Base),
}

pub const INT: Type = Type::One(Base::Int);
pub const STRING: Type = Type::One(Base::String);
pub const LOC: Type = Type::One(Base::Loc);
pub const BOOL: Type = Type::One(Base::Bool);

/// The places that a Decimal may have. Several are sums of two others, as those of a product are.
pub const PLACES: [u8; 7] = [1, 2, 3, 4, 6, 9, 18];

impl Base {
    pub fn all() -> impl Iterator<Item = Self> {
        [Self::String, Self::Id, Self::Loc, Self::Bool, Self::Date, Self::Time, Self::Bytes]
            .into_iter()
            .chain(Self::numbers())
    }

    /// From narrow to wide.
    pub fn numbers() -> impl Iterator<Item = Self> + Clone {
        [Self::Int].into_iter().chain(PLACES.map(Self::Decimal)).chain([Self::Real])
    }

    pub fn is_number(self) -> bool {
        matches!(self, Self::Int | Self::Decimal(_) | Self::Real)
    }

    /// Whether `<` compares it.
    pub fn is_ordered(self) -> bool {
        self.is_number() || matches!(self, Self::String | Self::Date | Self::Time)
    }

    /// Whether it widens to `other`, and mostly fits: eighteen places leave no room for 10.
    pub fn widens_to(self, other: Self) -> bool {
        match (self, other) {
            _ if self == other => true,
            (_, Self::Decimal(18)) => self == Self::Decimal(9),
            (Self::Decimal(few), Self::Decimal(many)) => few < many,
            _ => matches!(
                (self, other),
                (Self::Int, Self::Decimal(_)) | (Self::Int | Self::Decimal(_), Self::Real)
            ),
        }
    }

    pub fn compares_with(self, other: Self) -> bool {
        self.widens_to(other) || other.widens_to(self)
    }
}

impl Type {
    pub fn base(self) -> Base {
        let (Self::One(base) | Self::Optional(base) | Self::Mset(base)) = self;
        base
    }

    pub fn with_base(self, base: Base) -> Self {
        match self {
            Self::One(_) => Self::One(base),
            Self::Optional(_) => Self::Optional(base),
            Self::Mset(_) => Self::Mset(base),
        }
    }

    pub fn scalar(base: Base, is_optional: bool) -> Self {
        if is_optional { Self::Optional(base) } else { Self::One(base) }
    }

    pub fn is_optional(self) -> bool {
        matches!(self, Self::Optional(_))
    }

    pub fn is_multiset(self) -> bool {
        matches!(self, Self::Mset(_))
    }

    pub fn widens_to(self, other: Self) -> bool {
        self.base().widens_to(other.base())
            && self.is_multiset() == other.is_multiset()
            && (other.is_optional() || !self.is_optional())
    }

    pub fn compares_with(self, other: Self) -> bool {
        self.base().compares_with(other.base()) && self.is_multiset() == other.is_multiset()
    }
}

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::One(base) => write!(out, "{base:?}"),
            Self::Optional(base) => write!(out, "{base:?}?"),
            Self::Mset(base) => write!(out, "{base:?} mset"),
        }
    }
}
