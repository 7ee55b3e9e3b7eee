//! Types, and which of them widen to which.

use std::fmt;

use super::{Generator, Holds};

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

impl Generator {
    /// A net keeps to a few types, so that its columns, variables and operands meet.
    pub(super) fn choose_palette(&mut self) {
        self.palette = vec![Base::Int, Base::Int, Base::Int, Base::String, Base::String, Base::Loc];
        for _ in 0..self.number(2..=3) {
            let places = self.weighted(&[(3, 1), (6, 2), (2, 3), (1, 4), (1, 6), (1, 9), (1, 18)]);
            let base = self.weighted(&[
                (2, Base::Id),
                (2, Base::Bool),
                (6, Base::Decimal(places)),
                (3, Base::Real),
                (3, Base::Date),
                (3, Base::Time),
                (2, Base::Bytes),
            ]);
            self.palette.extend([base; 2]);
        }
    }

    pub(super) fn base(&mut self) -> Base {
        self.pick(&self.palette.clone())
    }

    pub(super) fn any_type(&mut self) -> Type {
        let base = self.base();
        self.weighted(&[(6, Type::One(base)), (3, Type::Optional(base)), (2, Type::Mset(base))])
    }

    /// The type of a recent variable, or now and then any type.
    pub(super) fn type_in_scope(&mut self) -> Type {
        let recent: Vec<_> = self.types_in_scope().take(5).collect();
        self.pick_any(&recent).filter(|_| self.chance(85)).unwrap_or_else(|| self.any_type())
    }

    /// The latest first.
    pub(super) fn types_in_scope(&self) -> impl Iterator<Item = Type> {
        self.scope.iter().rev().filter_map(|variable| match variable.holds {
            Holds::Value(ty) => Some(ty),
            Holds::Rows(_) => None,
        })
    }

    /// How much an operand of this type is worth: most if a variable could stand there.
    pub(super) fn interest(&self, base: Base) -> usize {
        match base {
            _ if self.types_in_scope().any(|ty| ty.base() == base) => 12,
            _ if self.palette.contains(&base) => 3,
            Base::Decimal(9..) => 0,
            _ => 1,
        }
    }

    /// One of the types that pass `test`, or else `otherwise`.
    pub(super) fn base_where(&mut self, otherwise: Base, test: impl Fn(Base) -> bool) -> Base {
        let options: Vec<_> =
            Base::all().filter(|base| test(*base)).map(|base| (self.interest(base), base)).collect();
        self.weighted_any(&options).unwrap_or(otherwise)
    }

    /// `ty`, or a type that widens to it.
    pub(super) fn narrower(&mut self, ty: Type) -> Type {
        let base = ty.base();
        let base = if self.chance(65) { base } else { self.base_where(base, |other| other.widens_to(base)) };
        if ty.is_optional() && self.chance(50) { Type::One(base) } else { ty.with_base(base) }
    }

    /// A type that `=` compares with `ty`.
    pub(super) fn comparable(&mut self, ty: Type) -> Type {
        let base = ty.base();
        let base =
            if self.chance(65) { base } else { self.base_where(base, |other| other.compares_with(base)) };
        if ty.is_multiset() { Type::Mset(base) } else { self.scalar_of(base) }
    }

    /// Optional more often if a variable is.
    pub(super) fn scalar_of(&mut self, base: Base) -> Type {
        let has_variable = self.types_in_scope().any(|ty| ty == Type::Optional(base));
        Type::scalar(base, self.chance(if has_variable { 60 } else { 8 }))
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
