//! Tables and signatures, as the generator keeps track of them.

use std::fmt;

use super::types::Type;

#[derive(Clone, PartialEq)]
pub struct Schema {
    pub types: Vec<Type>,
    pub names: Option<Vec<String>>,
    /// As they are written.
    pub defaults: Vec<Option<String>>,
}

#[derive(Clone)]
pub struct Table {
    pub name: String,
    pub schema: Schema,
    pub role: Role,
    pub rules: Rules,
}

#[derive(Clone, PartialEq)]
pub enum Role {
    /// At every locality, so that any Loc leads to one.
    Everywhere,
    /// At this locality alone.
    At(String),
    /// At every locality: a key and an amount, for races and handshakes.
    Ledger,
    /// Nowhere until a process creates it, or `table *` gives it.
    Scratch,
    /// At every locality, with a key and perhaps other rules.
    Keyed,
    /// At every locality, with rows that refer to those of the keyed table.
    Child,
    /// At every locality, and empty between steps, because it holds UUIDs.
    Tokens,
}

/// Each lists its columns, and is absent if it has none. No column is in two of them.
#[derive(Clone, Default)]
pub struct Rules {
    pub key: Vec<usize>,
    pub unique: Vec<usize>,
    /// To the key of the keyed table.
    pub foreign: Vec<usize>,
    pub check: Option<Check>,
}

/// It holds if its first column is at least 0. Otherwise any predicate decides.
#[derive(Clone)]
pub struct Check {
    pub template: String,
    /// Each column with its variable, whose name nothing else in the net takes.
    pub binders: Vec<(usize, String)>,
    pub predicate: String,
}

#[derive(Clone)]
pub struct Procedure {
    pub name: String,
    /// Whether the first parameter counts down to the end of a recursion.
    pub is_recursive: bool,
    /// Whether a block may call it.
    pub is_fit_for_blocks: bool,
    pub parameters: Vec<Holds>,
    pub result: Option<Vec<Type>>,
}

impl Schema {
    pub fn new(types: Vec<Type>, names: Option<Vec<String>>) -> Self {
        Self { defaults: vec![None; types.len()], types, names }
    }

    pub fn name(&self, column: usize) -> Option<&str> {
        self.names.as_ref().map(|names| names[column].as_str())
    }

    pub fn is_auto(&self, column: usize) -> bool {
        self.defaults[column].as_deref() == Some("auto")
    }

    /// Whether a tuple may leave the column out.
    pub fn can_fill(&self, column: usize) -> bool {
        self.names.is_some() && (self.defaults[column].is_some() || self.types[column].is_optional())
    }
}

impl Rules {
    pub fn governs(&self, column: usize) -> bool {
        let checked = self.check.iter().flat_map(|check| &check.binders).map(|(checked, _)| checked);
        self.key.iter().chain(&self.unique).chain(&self.foreign).chain(checked).any(|other| *other == column)
    }
}

/// The names and types alone.
impl fmt::Display for Schema {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let column = |(index, ty): (usize, &Type)| match self.name(index) {
            Some(name) => format!("{name}: {ty}"),
            None => ty.to_string(),
        };
        write!(out, "({})", self.types.iter().enumerate().map(column).collect::<Vec<_>>().join(", "))
    }
}

#[derive(Clone, PartialEq)]
pub enum Holds {
    Value(Type),
    /// The result of a `select`, or a table that was passed.
    Rows(Schema),
}

/// `Table@place`, or another source of rows.
#[derive(Clone)]
pub struct Source {
    pub text: String,
    pub schema: Schema,
}

impl Table {
    pub fn at(&self, place: &str) -> Source {
        Source { text: format!("{}@{place}", self.name), schema: self.schema.clone() }
    }
}
