//! Which types the values of a column fit, and which its declared type suggests.

use rusqlite::Row;
use rusqlite::types::{Type as Storage, ValueRef};

use crate::datadir::introspect::fit::{Fit, fit, shown};
use crate::datadir::introspect::scan::row_name;
use crate::datadir::introspect::{Affinity, FileTable};
use crate::value::{Base, Class, MAX_PLACES, Type};

/// One of these fits any column, unless a constraint is in the way.
pub(super) const PLAIN: [Base; 4] = [Base::Int, Base::Real, Base::String, Base::Bytes];

pub(super) struct Profile {
    /// The types that the column is meant to have, the best first. None is optional.
    pub suggested: Vec<Type>,
    /// How many of those are as good as the first, and need no note.
    pub expected: usize,
    /// The types that every value so far fits, each with whether one must be respelled for it.
    fitting: Vec<(Type, bool)>,
    classes: Vec<Storage>,
    /// The first value that none of the expected types fits, with its row.
    pub mismatch: Option<String>,
}

impl Profile {
    /// `recorded` is its type in a locality's catalogue.
    pub fn new(table: &FileTable, column: usize, recorded: Option<Type>) -> Self {
        let (bases, expected) = suggestions(table, column);
        let (suggested, expected) = match recorded {
            Some(ty) => (vec![ty.scalar().map_or(ty, Type::One)], 1),
            None => (bases.into_iter().map(Type::One).collect(), expected),
        };
        let others = PLAIN.into_iter().chain([Base::Bool, Base::Date, Base::Time]).chain(decimals());
        let mut fitting: Vec<_> = others.map(|base| (Type::One(base), false)).collect();
        if let Some(first) = suggested.first().filter(|first| !fitting.contains(&(**first, false))) {
            fitting.push((*first, false));
        }
        Self { suggested, expected, fitting, classes: Vec::new(), mismatch: None }
    }

    pub fn observe(&mut self, value: ValueRef<'_>, table: &FileTable, row: &Row<'_>) {
        let class = value.data_type();
        let is_new = !self.classes.contains(&class);
        if is_new {
            self.classes.push(class);
        }
        if class == Storage::Null {
            return;
        }
        let before = self.fitting.len();
        self.fitting.retain_mut(|(ty, is_respelled)| match (class, ty.stored_class()) {
            // `adopt` would convert these too, but text is no sign of a number, nor a REAL of an Int.
            (Storage::Text, Class::Integer | Class::Real) | (Storage::Real, Class::Integer) => false,
            // The verdict rests on the class alone, and a conversion is costly.
            (Storage::Integer | Storage::Real, Class::Text) | (_, Class::Blob) if !is_new => true,
            _ => match fit(value, *ty) {
                Fit::Exact => true,
                Fit::Respelled(_) => {
                    *is_respelled = true;
                    true
                }
                Fit::Wrong => false,
            },
        });
        let has_failed = || !self.suggested[..self.expected].iter().any(|ty| self.fits(*ty));
        if self.fitting.len() < before && self.mismatch.is_none() && has_failed() {
            self.mismatch = Some(format!("{} holds {}", row_name(table, row), shown(value)));
        }
    }

    pub fn fits(&self, ty: Type) -> bool {
        self.fitting.iter().any(|(other, _)| *other == ty)
    }

    pub fn needs_respelling(&self, ty: Type) -> bool {
        self.fitting.contains(&(ty, true))
    }

    pub fn has(&self, class: Storage) -> bool {
        self.classes.contains(&class)
    }

    /// Whether it holds nothing but NULL.
    pub fn is_empty(&self) -> bool {
        self.classes.iter().all(|class| *class == Storage::Null)
    }
}

fn decimals() -> impl Iterator<Item = Base> {
    (1..=MAX_PLACES).map(Base::Decimal)
}

/// With how many of them are expected.
fn suggestions(table: &FileTable, column: usize) -> (Vec<Base>, usize) {
    let declared = table.columns[column].declared_type.to_ascii_uppercase();
    let (name, size) = declared.split_once('(').unwrap_or((&declared, ""));
    let is = |words: &[&str]| name.split_whitespace().any(|word| words.contains(&word));
    let bases = if is(&["BOOLEAN", "BOOL"]) {
        vec![Base::Bool]
    } else if is(&["DATETIME", "DATETIME2", "SMALLDATETIME", "DATETIMEOFFSET", "TIMESTAMP", "TIMESTAMPTZ"]) {
        vec![Base::Time]
    } else if is(&["DATE"]) {
        vec![Base::Date, Base::Time]
    } else if is(&["NUMERIC", "DECIMAL", "DEC", "NUMBER", "MONEY", "SMALLMONEY"]) {
        let places = size.split([',', ')']).nth(1).and_then(|places| places.trim().parse::<u32>().ok());
        let first = match places {
            None | Some(0) => Base::Int,
            Some(places) => Base::Decimal(places.min(MAX_PLACES.into()) as u8),
        };
        let bases: Vec<_> = [first].into_iter().chain(decimals()).collect();
        let expected = if places.is_some() { 1 } else { bases.len() };
        return (bases, expected);
    } else {
        match table.affinity(column) {
            Affinity::Integer => vec![Base::Int],
            Affinity::Text => vec![Base::String],
            Affinity::Real => vec![Base::Real],
            Affinity::Blob if name.contains("BLOB") => vec![Base::Bytes],
            Affinity::Numeric if name.contains("BINARY") || is(&["BYTEA", "IMAGE"]) => vec![Base::Bytes],
            Affinity::Blob | Affinity::Numeric => return (Vec::new(), 0),
        }
    };
    (bases, 1)
}
