//! Values in computed form, without their types, as they travel between nodes and wait in outboxes.
//!
//! They are a JSON array. A BLOB is `{"blob": BASE64}`, and a REAL always has a point or an exponent.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::bytes::from_base64;
use super::{Cell, Class, Encode, Reader, Stored, Type, Value, stored_of};
use crate::error::Result;

const BLOB: &str = "blob";

#[derive(Clone, Default)]
pub(crate) struct Cells(pub Vec<Stored>);

impl Cells {
    pub fn of(values: &dyn Encode) -> Self {
        Self(stored_of(values))
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("every value serialises")
    }

    /// Whether they are whole rows with these classes, a letter for each column.
    pub fn has_shape(&self, shape: &str) -> bool {
        let fits = |(cell, letter): (&Stored, char)| {
            Class::from_letter(letter).is_some_and(|class| class.admits(cell.into()))
        };
        self.0.len().is_multiple_of(shape.len()) && self.0.iter().zip(shape.chars().cycle()).all(fits)
    }

    /// Fails unless they are well-formed values of exactly these types.
    pub fn typed(&self, types: impl IntoIterator<Item = Type>) -> Result<Vec<Value>> {
        Reader::foreign(&self.0, |row| types.into_iter().map(|ty| Value::from_row(row, ty)).collect())
    }
}

struct OnWire<S>(S);

impl Serialize for Cells {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(self.0.iter().map(OnWire))
    }
}

impl Serialize for OnWire<&Stored> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Stored::Null => out.serialize_unit(),
            Stored::Integer(number) => out.serialize_i64(*number),
            Stored::Real(number) => out.serialize_f64(*number),
            Stored::Text(text) => out.serialize_str(text),
            Stored::Blob(bytes) => out.collect_map([(BLOB, Cell::Bytes(bytes))]),
        }
    }
}

impl<'de> Deserialize<'de> for Cells {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Vec::<OnWire<_>>::deserialize(input).map(|cells| Self(cells.into_iter().map(|cell| cell.0).collect()))
    }
}

impl<'de> Deserialize<'de> for OnWire<Stored> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(CellVisitor).map(Self)
    }
}

struct CellVisitor;

impl<'de> de::Visitor<'de> for CellVisitor {
    type Value = Stored;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("null, a number, text or a blob")
    }

    fn visit_unit<E>(self) -> Result<Stored, E> {
        Ok(Stored::Null)
    }

    fn visit_i64<E>(self, number: i64) -> Result<Stored, E> {
        Ok(Stored::Integer(number))
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Stored, E> {
        i64::try_from(number).map(Stored::Integer).map_err(E::custom)
    }

    fn visit_f64<E>(self, number: f64) -> Result<Stored, E> {
        Ok(Stored::Real(number))
    }

    fn visit_str<E>(self, text: &str) -> Result<Stored, E> {
        Ok(Stored::Text(text.to_owned()))
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut object: A) -> Result<Stored, A::Error> {
        let member = object.next_entry::<String, String>()?.filter(|(name, _)| name == BLOB);
        let bytes = member.and_then(|(_, text)| from_base64(&text));
        bytes.map(Stored::Blob).ok_or_else(|| de::Error::custom("this is not a blob"))
    }
}
