//! Reads values whose type is known only when the program runs.

use super::codec::unreadable;
use super::{Base, Id, Loc, Reader, Type, Value};
use crate::error::{Error, Result};

impl Value {
    /// Reads a value as a person types it: text as it is, and a multiset as a JSON array.
    pub(crate) fn from_text(text: &str, ty: Type) -> Result<Self> {
        match ty {
            Type::One(Base::Int) => text.parse().map(Self::Int).map_err(|_| {
                Error::refused(format!("{} is not an Int, which is whole and fits in 64 bits", quoted(text)))
            }),
            Type::One(Base::String) => Ok(Self::String(text.to_owned())),
            Type::One(Base::Id) => Ok(Self::Id(Id::new(text))),
            Type::One(Base::Loc) => Ok(Self::Loc(Loc::new(text))),
            Type::Mset(base) => {
                let example = if base == Base::Int { "[1, 2]" } else { r#"["A", "B"]"# };
                let json = serde_json::from_str(text).map_err(|_| {
                    Error::refused(format!(
                        "{} is not a multiset, which is a JSON array such as {example}",
                        quoted(text)
                    ))
                })?;
                Self::from_json(&json, ty)
            }
        }
    }

    /// Reads the next column of a stored row.
    pub(crate) fn from_row(row: &mut Reader<'_>, ty: Type) -> Result<Self> {
        Ok(match ty {
            Type::One(Base::Int) => Self::Int(row.read()?),
            Type::One(Base::String) => Self::String(row.read()?),
            Type::One(Base::Id) => Self::Id(row.read()?),
            Type::One(Base::Loc) => Self::Loc(row.read()?),
            Type::Mset(_) => {
                let multiset = Self::from_text(&row.read::<String>()?, ty);
                row.vet(multiset.map_err(|_| unreadable("a multiset of its column's type"))?)?
            }
        })
    }
}

/// Text from outside as a message shows it: escaped, and cut short.
pub(crate) fn quoted(text: &str) -> String {
    const MOST: usize = 60;
    let shown: String = text.chars().take(MOST).collect();
    format!("{shown:?}{}", if shown.len() < text.len() { "…" } else { "" })
}
