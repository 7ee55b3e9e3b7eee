//! What the user says about a migration.

use crate::datadir::diff::cast::admit;
use crate::datadir::diff::flag::{notation, stored_treatment};
use crate::datadir::diff::{Flag, Treatment};
use crate::error::{Error, Result};
use crate::spec::Spec;
use crate::value::{Loc, Type, Value, quoted};

/// What [`Net::migrate`](crate::Net::migrate) may do to stored tables.
///
/// A wider type, another order, default or rule, and a new column that is optional or has a default need no method.
///
/// ```
/// use kdb_runtime::Migration;
///
/// let migration = Migration::new()
///     .rename_table("Items", "Stock")
///     .rename("Stock", "count", "in_stock")
///     .convert("Stock", "price")
///     .default_value("Stock", "shelf", "0")
///     .drop_column("Stock", "colour");
/// ```
#[derive(Clone, Debug, Default)]
pub struct Migration {
    flags: Vec<Flag>,
    pub(super) is_dry_run: bool,
}

impl Migration {
    /// A migration that drops nothing and invents nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives the stored rows a value in a new column, or in place of `none` in one that becomes required.
    /// A multiset is written as a JSON array.
    pub fn default_value(self, table: &str, column: &str, value: &str) -> Self {
        self.with(Flag::new(table, column, Treatment::Default(value.to_owned())))
    }

    /// Keeps the values of the stored column `old` in the column `new`.
    pub fn rename(self, table: &str, old: &str, new: &str) -> Self {
        self.with(Flag::new(table, old, Treatment::Rename(new.to_owned())))
    }

    /// Keeps the rows of the stored table `old` in the table `new`.
    pub fn rename_table(self, old: &str, new: &str) -> Self {
        self.with(Flag::RenameTable { old: old.to_owned(), new: new.to_owned() })
    }

    /// Deletes a stored column and its values.
    pub fn drop_column(self, table: &str, column: &str) -> Self {
        self.with(Flag::new(table, column, Treatment::Drop))
    }

    /// Reads each value of a column into its new type, as an import reads its text. Nothing is rounded.
    pub fn convert(self, table: &str, column: &str) -> Self {
        self.with(Flag::new(table, column, Treatment::Convert))
    }

    /// For [`convert`](Self::convert): how Strings spell a Date or a Time, such as `%d/%m/%Y`.
    pub fn date_format(self, format: &str) -> Self {
        self.with(Flag::DateFormat(format.to_owned()))
    }

    /// For [`convert`](Self::convert): whether Strings spell numbers like `1.234,50`.
    pub fn decimal_comma(mut self, has_comma: bool) -> Self {
        self.flags.retain(|flag| *flag != Flag::DecimalComma);
        if has_comma { self.with(Flag::DecimalComma) } else { self }
    }

    /// For [`convert`](Self::convert): the mark between the thousands of a number.
    pub fn thousands(self, mark: char) -> Self {
        self.with(Flag::Thousands(mark))
    }

    /// For [`convert`](Self::convert): one more text that stands for `none`.
    pub fn null(self, text: &str) -> Self {
        self.with(Flag::Null(text.to_owned()))
    }

    /// Checks everything and gives the plan, but changes nothing.
    pub fn dry_run(self, is_dry_run: bool) -> Self {
        Self { is_dry_run, ..self }
    }

    fn with(mut self, flag: Flag) -> Self {
        self.flags.push(flag);
        self
    }

    /// Each flag once, with the program's names for tables and for converted columns. The user may give the stored ones.
    pub(super) fn flags(&self, spec: &Spec) -> Vec<Flag> {
        let renamed_tables = || self.flags.iter().filter_map(Flag::renamed_table);
        let mut flags = self.flags.clone();
        for flag in &mut flags {
            if let Flag::Column { table, .. } = flag
                && spec.table_named(table).is_none()
                && let Some((_, new)) = renamed_tables().find(|(old, _)| old.eq_ignore_ascii_case(table))
            {
                *table = new.to_owned();
            }
        }
        let mut distinct = Vec::new();
        for mut flag in flags.iter().cloned() {
            if let Flag::Column { table, column, treatment: Treatment::Convert } = &mut flag
                && type_of(spec, table, column).is_err()
                && let Some(Treatment::Rename(new)) = stored_treatment(&flags, table, column)
            {
                column.clone_from(new);
            }
            if !flag.is_among(&distinct) {
                distinct.push(flag);
            }
        }
        distinct
    }
}

/// Refuses flags that could be right for no folder. `localities` are those that a Loc may name, sorted.
pub(super) fn check(flags: &[Flag], spec: &Spec, localities: &[Loc]) -> Result<()> {
    let converts =
        flags.iter().any(|flag| matches!(flag, Flag::Column { treatment: Treatment::Convert, .. }));
    for (index, flag) in flags.iter().enumerate() {
        let checked = match flags[..index].iter().find(|earlier| earlier.contradicts(flag)) {
            Some(earlier) => Err(Error::refused(format!("it contradicts {earlier}"))),
            None if flag.is_notation() && !converts => {
                Err(Error::refused("it says how `--convert` reads text, and no column is converted"))
            }
            None => check_one(flag, spec, localities),
        };
        checked.map_err(|error| error.within(flag))?;
    }
    notation(flags).check()
}

fn check_one(flag: &Flag, spec: &Spec, localities: &[Loc]) -> Result<()> {
    match flag {
        Flag::Column { table, column, treatment } => match treatment {
            Treatment::Default(text) => {
                let value = Value::from_text(text, type_of(spec, table, column)?)?;
                value.to_column().map_err(|error| Error::refused(error.message()))?;
                admit(&value, localities)
            }
            Treatment::Rename(new) => type_of(spec, table, new).map(drop),
            Treatment::Convert => type_of(spec, table, column).map(drop),
            Treatment::Drop => table_named(spec, table).map(drop),
        },
        Flag::RenameTable { new, .. } => table_named(spec, new).map(drop),
        Flag::DateFormat(_) | Flag::DecimalComma | Flag::Thousands(_) | Flag::Null(_) => Ok(()),
    }
}

fn table_named(spec: &Spec, name: &str) -> Result<usize> {
    spec.table_named(name)
        .ok_or_else(|| Error::refused(format!("this program has no table {}", quoted(name))))
}

fn type_of(spec: &Spec, table: &str, name: &str) -> Result<Type> {
    let mut columns = spec.tables[table_named(spec, table)?].columns.iter();
    let ty = columns.find(|column| column.name.eq_ignore_ascii_case(name)).map(|column| column.ty);
    ty.ok_or_else(|| Error::refused(format!("this program has no such column as {}", quoted(name))))
}
