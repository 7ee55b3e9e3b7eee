//! A table as the specification declares it.

use crate::value::Type;

pub struct Table {
    pub name: &'static str,
    pub sql_name: &'static str,
    pub doc: &'static str,
    pub columns: &'static [Column],
    /// The columns of each index, derived or declared. None repeats the key or a `unique`.
    pub indexes: &'static [&'static [usize]],
    pub rules: &'static [Rule],
}

impl Table {
    /// Empty if it has none.
    pub(crate) fn key(&self) -> &'static [usize] {
        let key = |rule: &Rule| if let Rule::Key(columns) = rule { Some(*columns) } else { None };
        self.rules.iter().find_map(key).unwrap_or_default()
    }

    /// "a, b".
    pub(crate) fn names_of(&self, columns: &[usize]) -> String {
        columns.iter().map(|column| self.columns[*column].name).collect::<Vec<_>>().join(", ")
    }
}

pub struct Column {
    pub name: &'static str,
    pub sql_name: &'static str,
    pub ty: Type,
    /// The compiler fills it in for actions, and the runtime for an import.
    pub default: Option<ColumnDefault>,
}

impl Column {
    pub const fn new(name: &'static str, ty: Type) -> Self {
        Self { name, sql_name: name, ty, default: None }
    }

    pub const fn stored_as(self, sql_name: &'static str) -> Self {
        Self { sql_name, ..self }
    }

    pub const fn with_default(self, default: ColumnDefault) -> Self {
        Self { default: Some(default), ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColumnDefault {
    /// In its JSON form.
    Constant(&'static str),
    Now,
    Uuid,
    Auto,
}

/// What holds of a table after each step. Columns and tables are positions.
pub enum Rule {
    Key(&'static [usize]),
    Unique(&'static [usize]),
    Foreign {
        columns: &'static [usize],
        table: usize,
    },
    Check {
        /// As it is written, from the word `check` on.
        text: &'static str,
        /// Never NULL. It has no parameters, and calls a column `NEW."name"`.
        sql: &'static str,
    },
}
