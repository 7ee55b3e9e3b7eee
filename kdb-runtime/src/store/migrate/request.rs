//! What the user says about a migration.

use crate::error::{Error, Result};
use crate::spec::Spec;
use crate::value::{Loc, Type, Value, quoted};

/// What [`Net::migrate`](crate::Net::migrate) may do to stored columns. Reordering and widening them need no leave.
///
/// ```
/// use kdb_runtime::Migration;
///
/// let migration = Migration::new()
///     .rename("Stock", "count", "in_stock")
///     .default_value("Stock", "cents", "0")
///     .drop_column("Stock", "colour");
/// ```
#[derive(Clone, Debug, Default)]
pub struct Migration {
    pub(super) flags: Vec<Flag>,
    pub(super) is_dry_run: bool,
}

impl Migration {
    /// A migration that drops nothing and invents nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives the stored rows a value in a new column. A multiset is written as a JSON array.
    pub fn default_value(self, table: &str, column: &str, value: &str) -> Self {
        self.with(Flag::new(table, column, Fate::Default(value.to_owned())))
    }

    /// Keeps the values of the stored column `old` in the column `new`.
    pub fn rename(self, table: &str, old: &str, new: &str) -> Self {
        self.with(Flag::new(table, old, Fate::Rename(new.to_owned())))
    }

    /// Deletes a stored column and its values.
    pub fn drop_column(self, table: &str, column: &str) -> Self {
        self.with(Flag::new(table, column, Fate::Drop))
    }

    /// Checks everything and gives the plan, but changes nothing.
    pub fn dry_run(self, is_dry_run: bool) -> Self {
        Self { is_dry_run, ..self }
    }

    fn with(mut self, flag: Flag) -> Self {
        if !self.flags.contains(&flag) {
            self.flags.push(flag);
        }
        self
    }

    /// Refuses flags that could be right for no folder. `localities` are those that a Loc may name.
    pub(super) fn check(&self, spec: &Spec, localities: &[Loc]) -> Result<()> {
        for (index, flag) in self.flags.iter().enumerate() {
            let checked = match self.flags[..index].iter().find(|earlier| earlier.contradicts(flag)) {
                Some(earlier) => Err(Error::refused(format!("it contradicts {earlier}"))),
                None => flag.check(spec, localities),
            };
            checked.map_err(|error| error.within(flag))?;
        }
        Ok(())
    }
}

/// One `--default`, `--rename` or `--drop`. Its names ignore letter case, as SQL's do.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Flag {
    pub table: String,
    pub column: String,
    pub fate: Fate,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Fate {
    Default(String),
    Rename(String),
    Drop,
}

impl Flag {
    pub fn new(table: &str, column: &str, fate: Fate) -> Self {
        Self { table: table.to_owned(), column: column.to_owned(), fate }
    }

    pub fn name(&self) -> &'static str {
        match self.fate {
            Fate::Default(_) => "--default",
            Fate::Rename(_) => "--rename",
            Fate::Drop => "--drop",
        }
    }

    pub fn argument(&self) -> String {
        match &self.fate {
            Fate::Default(text) | Fate::Rename(text) => format!("{}.{}={text}", self.table, self.column),
            Fate::Drop => format!("{}.{}", self.table, self.column),
        }
    }

    /// Whether it is about a stored column, and not one of the program's.
    pub fn is_about_stored(&self) -> bool {
        !matches!(self.fate, Fate::Default(_))
    }

    pub fn is_about(&self, table: &str, column: &str) -> bool {
        self.table.eq_ignore_ascii_case(table) && self.column.eq_ignore_ascii_case(column)
    }

    fn contradicts(&self, other: &Self) -> bool {
        self.is_about(&other.table, &other.column) && self.is_about_stored() == other.is_about_stored()
    }

    fn check(&self, spec: &Spec, localities: &[Loc]) -> Result<()> {
        let unknown =
            |what: &str, name: &str| Error::refused(format!("this program has no {what} {}", quoted(name)));
        let table =
            &spec.tables[spec.table_named(&self.table).ok_or_else(|| unknown("table", &self.table))?];
        let type_of = |name: &str| -> Result<Type> {
            let column = table.columns.iter().find(|column| column.name.eq_ignore_ascii_case(name));
            column.map(|column| column.ty).ok_or_else(|| unknown("such column as", name))
        };
        match &self.fate {
            Fate::Default(text) => {
                let value = Value::from_text(text, type_of(&self.column)?)?;
                value.to_column().map_err(|error| Error::refused(error.message()))?;
                admit(&value, localities)
            }
            Fate::Rename(new) => type_of(new).map(drop),
            Fate::Drop => Ok(()),
        }
    }
}

impl std::fmt::Display for Flag {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "`{} {}`", self.name(), self.argument().escape_debug())
    }
}

fn admit(value: &Value, localities: &[Loc]) -> Result<()> {
    match value {
        Value::Id(id) => id.check(),
        Value::Loc(name) if name.is_private() || !localities.contains(name) => Err(name.unknown()),
        Value::Mset(elements) => elements.iter().try_for_each(|element| admit(element, localities)),
        _ => Ok(()),
    }
}
