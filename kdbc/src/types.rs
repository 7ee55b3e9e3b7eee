//! The types of values: the one place that says what each is called, and how it is held in SQL and in Rust.

use std::fmt;

/// The most places of a Decimal. One more, and its unit would not fit in 64 bits.
pub const MAX_PLACES: u8 = 18;
/// The most digits of a stored Decimal. That many survive in a REAL.
pub const MAX_STORED_DIGITS: u8 = 15;

/// A scalar type: one that can be optional, and that a multiset can hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Base {
    Int,
    String,
    Id,
    Loc,
    Bool,
    /// With its places.
    Decimal(u8),
    Real,
    Date,
    Time,
    Bytes,
}

/// One of SQLite's storage classes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storage {
    Integer,
    Real,
    Text,
    Blob,
}

impl Storage {
    pub fn name(self) -> &'static str {
        match self {
            Self::Integer => "INTEGER",
            Self::Real => "REAL",
            Self::Text => "TEXT",
            Self::Blob => "BLOB",
        }
    }
}

pub struct Description {
    /// Without a Decimal's places. It is also the runtime's name for the type.
    pub name: &'static str,
    /// In a column.
    pub stored: Storage,
    /// In parameters, results and expressions.
    pub computed: Storage,
    /// Whether `<` compares two of them.
    pub is_ordered: bool,
    /// Whether a collation of an adopted column could change how two of them compare.
    pub has_collation: bool,
    /// Its type in generated code, and whether that is `Copy`.
    pub rust: &'static str,
    pub is_copy: bool,
    /// Its type in the rows of `klaim_db!`.
    pub public: &'static str,
}

impl Base {
    /// With one Decimal for all of them.
    pub const ALL: [Base; 10] = [
        Base::Int,
        Base::String,
        Base::Id,
        Base::Loc,
        Base::Bool,
        Base::Decimal(2),
        Base::Real,
        Base::Date,
        Base::Time,
        Base::Bytes,
    ];

    pub fn description(self) -> Description {
        use Storage::{Blob, Integer, Real, Text};
        let copied = |name, stored, rust, public| Description {
            name,
            stored,
            computed: stored,
            is_ordered: true,
            has_collation: false,
            rust,
            is_copy: true,
            public,
        };
        let owned = |name, stored, public| Description {
            is_ordered: false,
            has_collation: stored == Text,
            is_copy: false,
            ..copied(name, stored, name, public)
        };
        match self {
            Self::Int => copied("Int", Integer, "i64", "i64"),
            Self::String => {
                Description { is_ordered: true, ..owned("String", Text, "::std::string::String") }
            }
            Self::Id => owned("Id", Text, "::kdb_runtime::Id"),
            Self::Loc => owned("Loc", Text, "::kdb_runtime::Loc"),
            Self::Bool => Description { is_ordered: false, ..copied("Bool", Integer, "bool", "bool") },
            Self::Decimal(_) => {
                Description { computed: Integer, ..copied("Decimal", Real, "Dec", "::kdb_runtime::Decimal") }
            }
            Self::Real => copied("Real", Real, "Real", "f64"),
            Self::Date => copied("Date", Text, "Date", "::kdb_runtime::Date"),
            Self::Time => copied("Time", Text, "Time", "::kdb_runtime::Timestamp"),
            Self::Bytes => owned("Bytes", Blob, "::std::vec::Vec<u8>"),
        }
    }

    /// The places of an exact number, of which an Int has none.
    pub fn places(self) -> Option<u8> {
        if let Self::Decimal(places) = self { Some(places) } else { (self == Self::Int).then_some(0) }
    }

    pub fn is_decimal(self) -> bool {
        matches!(self, Self::Decimal(_))
    }

    pub fn is_number(self) -> bool {
        self.places().is_some() || self == Self::Real
    }

    /// Whether a value of this type is accepted where one of `wider` is expected.
    pub fn widens_to(self, wider: Base) -> bool {
        self == wider
            || self
                .places()
                .is_some_and(|own| wider == Self::Real || wider.places().is_some_and(|more| own < more))
    }

    /// The narrowest type that both widen to.
    pub fn common(self, other: Base) -> Option<Base> {
        if self.widens_to(other) { Some(other) } else { other.widens_to(self).then_some(self) }
    }
}

impl fmt::Display for Base {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.description().name)?;
        if let Self::Decimal(places) = self { write!(out, "({places})") } else { Ok(()) }
    }
}

/// The type of a column, a parameter or an expression.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Type {
    One(Base),
    /// That, or `none`.
    Optional(Base),
    Mset(Base),
}

impl Type {
    pub const INT: Type = Type::One(Base::Int);
    pub const STRING: Type = Type::One(Base::String);
    pub const ID: Type = Type::One(Base::Id);
    pub const LOC: Type = Type::One(Base::Loc);
    pub const BOOL: Type = Type::One(Base::Bool);
    pub const REAL: Type = Type::One(Base::Real);
    pub const DATE: Type = Type::One(Base::Date);
    pub const TIME: Type = Type::One(Base::Time);

    /// For a multiset, that of its elements.
    pub fn base(self) -> Base {
        let (Self::One(base) | Self::Optional(base) | Self::Mset(base)) = self;
        base
    }

    /// `None` for a multiset.
    pub fn scalar(self) -> Option<Base> {
        (!self.is_multiset()).then(|| self.base())
    }

    pub fn is_optional(self) -> bool {
        matches!(self, Self::Optional(_))
    }

    pub fn is_multiset(self) -> bool {
        matches!(self, Self::Mset(_))
    }

    /// The same shape, of another scalar type.
    pub fn with_base(self, base: Base) -> Type {
        match self {
            Self::One(_) => Self::One(base),
            Self::Optional(_) => Self::Optional(base),
            Self::Mset(_) => Self::Mset(base),
        }
    }

    /// The type without `none`.
    pub fn required(self) -> Type {
        self.scalar().map_or(self, Self::One)
    }

    /// The type with `none`, if `condition` holds and it is not a multiset.
    pub fn optional_if(self, condition: bool) -> Type {
        self.scalar().filter(|_| condition).map_or(self, Self::Optional)
    }

    /// Whether a value of this type is accepted where one of `wider` is expected.
    pub fn widens_to(self, wider: Type) -> bool {
        self.common(wider) == Some(wider)
    }

    /// The narrowest type that both widen to.
    pub fn common(self, other: Type) -> Option<Type> {
        let base = self.base().common(other.base()).filter(|_| self.is_multiset() == other.is_multiset())?;
        Some(self.with_base(base).optional_if(other.is_optional()))
    }

    /// In a column. A multiset is JSON text.
    pub fn stored(self) -> Storage {
        self.scalar().map_or(Storage::Text, |base| base.description().stored)
    }

    /// In parameters, results and expressions.
    pub fn computed(self) -> Storage {
        self.scalar().map_or(Storage::Text, |base| base.description().computed)
    }

    /// Whether generated code passes it by value.
    pub fn is_copy(self) -> bool {
        self.scalar().is_some_and(|base| base.description().is_copy)
    }

    /// "an Int", "a String mset".
    pub fn with_article(self) -> String {
        let article = if matches!(self.base(), Base::Int | Base::Id) { "an" } else { "a" };
        if self == Self::One(Base::Bytes) { self.to_string() } else { format!("{article} {self}") }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::One(base) => write!(out, "{base}"),
            Self::Optional(base) => write!(out, "{base}?"),
            Self::Mset(base) => write!(out, "{base} mset"),
        }
    }
}
