//! The language's types, and how SQLite holds each.
//!
//! A value has two forms in SQL. Its *stored* form is in table columns. Its *computed* form is in
//! parameters, results, the arguments of functions, and on the wire. They differ only for a Decimal,
//! which is stored as a REAL for other clients to read, and computed as the count of its last place.

use std::fmt;

use rusqlite::types::ValueRef;

/// Of a Decimal.
pub(crate) const MAX_PLACES: u8 = 18;

/// A scalar type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Base {
    Int,
    String,
    Id,
    Loc,
    Bool,
    /// With this many places.
    Decimal(u8),
    Real,
    Date,
    Time,
    Bytes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    One(Base),
    Optional(Base),
    Mset(Base),
}

/// SQLite's storage classes, but for NULL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    Integer,
    Real,
    Text,
    Blob,
}

/// What JSON writes a scalar as.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum JsonForm {
    Number,
    String,
    Boolean,
}

pub(crate) struct Description {
    /// Without a Decimal's places.
    name: &'static str,
    pub stored: Class,
    pub json: JsonForm,
    /// A value as text, for messages.
    pub example: &'static str,
}

impl Base {
    pub(crate) const fn describe(self) -> Description {
        let (name, stored, json, example) = match self {
            Self::Int => ("Int", Class::Integer, JsonForm::Number, "1"),
            Self::String => ("String", Class::Text, JsonForm::String, "text"),
            Self::Id => ("Id", Class::Text, JsonForm::String, "Red"),
            Self::Loc => ("Loc", Class::Text, JsonForm::String, "north"),
            Self::Bool => ("Bool", Class::Integer, JsonForm::Boolean, "true"),
            Self::Decimal(_) => ("Decimal", Class::Real, JsonForm::String, "1.5"),
            Self::Real => ("Real", Class::Real, JsonForm::Number, "2.5e-1"),
            Self::Date => ("Date", Class::Text, JsonForm::String, "2024-02-29"),
            Self::Time => ("Time", Class::Text, JsonForm::String, "2024-02-29T13:00:00Z"),
            Self::Bytes => ("Bytes", Class::Blob, JsonForm::String, "AP8="),
        };
        Description { name, stored, json, example }
    }

    /// The inverse of `to_string`.
    pub(crate) fn parse(name: &str) -> Option<Self> {
        use Base::{Bool, Bytes, Date, Id, Int, Loc, Real, String, Time};
        if let Some(places) = name.strip_prefix("Decimal(").and_then(|rest| rest.strip_suffix(')')) {
            return places.parse().ok().filter(|places| (1..=MAX_PLACES).contains(places)).map(Self::Decimal);
        }
        let others = [Int, String, Id, Loc, Bool, Real, Date, Time, Bytes];
        others.into_iter().find(|base| base.describe().name == name)
    }
}

impl Type {
    /// The inverse of `to_string`.
    pub(crate) fn parse(name: &str) -> Option<Self> {
        match (name.strip_suffix('?'), name.strip_suffix(" mset")) {
            (Some(base), _) => Base::parse(base).map(Self::Optional),
            (_, Some(base)) => Base::parse(base).map(Self::Mset),
            (None, None) => Base::parse(name).map(Self::One),
        }
    }

    /// For a multiset, the type of its elements.
    pub(crate) fn base(self) -> Base {
        let (Self::One(base) | Self::Optional(base) | Self::Mset(base)) = self;
        base
    }

    /// `None` for a multiset.
    pub(crate) fn scalar(self) -> Option<Base> {
        match self {
            Self::One(base) | Self::Optional(base) => Some(base),
            Self::Mset(_) => None,
        }
    }

    pub(crate) fn is_optional(self) -> bool {
        matches!(self, Self::Optional(_))
    }

    pub(crate) fn is_number(self) -> bool {
        matches!(self.scalar(), Some(Base::Int | Base::Decimal(_) | Base::Real))
    }

    /// The class of its stored form. A multiset is JSON text.
    pub(crate) fn stored_class(self) -> Class {
        self.scalar().map_or(Class::Text, |base| base.describe().stored)
    }

    /// "an Int", "a Date?".
    pub(crate) fn with_article(self) -> String {
        let name = self.to_string();
        format!("{} {name}", if name.starts_with('I') { "an" } else { "a" })
    }
}

impl Class {
    /// As a column's type.
    pub fn sql(self) -> &'static str {
        match self {
            Self::Integer => "INTEGER",
            Self::Real => "REAL",
            Self::Text => "TEXT",
            Self::Blob => "BLOB",
        }
    }

    /// Reads a letter of a join source's shape.
    pub fn from_letter(letter: char) -> Option<Self> {
        let all = [Self::Integer, Self::Real, Self::Text, Self::Blob];
        all.into_iter().find(|class| class.sql().starts_with(letter))
    }

    /// Whether a value in computed form is NULL or of this class. SQLite may give a whole Real as an INTEGER.
    pub fn admits(self, value: ValueRef<'_>) -> bool {
        match value {
            ValueRef::Null => true,
            ValueRef::Integer(_) => matches!(self, Self::Integer | Self::Real),
            ValueRef::Real(_) => self == Self::Real,
            ValueRef::Text(_) => self == Self::Text,
            ValueRef::Blob(_) => self == Self::Blob,
        }
    }
}

impl fmt::Display for Base {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.describe().name)?;
        if let Self::Decimal(places) = self { write!(out, "({places})") } else { Ok(()) }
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
