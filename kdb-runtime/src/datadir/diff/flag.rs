//! One thing that the user says about a migration, as the command line, Rust and the journal spell it.

use std::fmt;

use crate::value::loose::Notation;

/// The names of tables and columns ignore letter case, as SQL's do.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Flag {
    Column { table: String, column: String, treatment: Treatment },
    RenameTable { old: String, new: String },
    DateFormat(String),
    DecimalComma,
    Thousands(char),
    Null(String),
}

impl Flag {
    pub fn new(table: &str, column: &str, treatment: Treatment) -> Self {
        Self::Column { table: table.to_owned(), column: column.to_owned(), treatment }
    }

    /// Its column and what becomes of it, if it is about a column of `name`.
    pub fn on_table(&self, name: &str) -> Option<(&str, &Treatment)> {
        let Self::Column { table, column, treatment } = self else { return None };
        table.eq_ignore_ascii_case(name).then_some((column, treatment))
    }

    pub fn renamed_table(&self) -> Option<(&str, &str)> {
        if let Self::RenameTable { old, new } = self { Some((old, new)) } else { None }
    }

    /// Whether it says how `--convert` is to read text.
    pub fn is_notation(&self) -> bool {
        !matches!(self, Self::Column { .. } | Self::RenameTable { .. })
    }

    /// The method of `Migration` that gives it, and then its arguments.
    pub fn to_words(&self) -> Vec<String> {
        let words: &[&str] = match self {
            Self::Column { table, column, treatment } => match treatment {
                Treatment::Default(value) => &["default_value", table, column, value],
                Treatment::Rename(new) => &["rename", table, column, new],
                Treatment::Drop => &["drop_column", table, column],
                Treatment::Convert => &["convert", table, column],
            },
            Self::RenameTable { old, new } => &["rename_table", old, new],
            Self::DateFormat(format) => &["date_format", format],
            Self::DecimalComma => &["decimal_comma"],
            Self::Thousands(mark) => &["thousands", &mark.to_string()],
            Self::Null(text) => &["null", text],
        };
        words.iter().map(|word| (*word).to_owned()).collect()
    }

    /// The inverse of [`Self::to_words`].
    pub fn from_words(words: &[String]) -> Option<Self> {
        Some(match words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["default_value", table, column, value] => {
                Self::new(table, column, Treatment::Default(value.into()))
            }
            ["rename", table, column, new] => Self::new(table, column, Treatment::Rename(new.into())),
            ["drop_column", table, column] => Self::new(table, column, Treatment::Drop),
            ["convert", table, column] => Self::new(table, column, Treatment::Convert),
            ["rename_table", old, new] => Self::RenameTable { old: old.into(), new: new.into() },
            ["date_format", format] => Self::DateFormat(format.into()),
            ["decimal_comma"] => Self::DecimalComma,
            ["thousands", mark] => Self::Thousands(mark.parse().ok()?),
            ["null", text] => Self::Null(text.into()),
            _ => return None,
        })
    }

    /// As the command line has it.
    pub fn option(&self) -> (&'static str, Option<String>) {
        let (name, argument) = match self {
            Self::Column { table, column, treatment } => match treatment {
                Treatment::Default(value) => ("--default", format!("{table}.{column}={value}")),
                Treatment::Rename(new) => ("--rename", format!("{table}.{column}={new}")),
                Treatment::Drop => ("--drop", format!("{table}.{column}")),
                Treatment::Convert => ("--convert", format!("{table}.{column}")),
            },
            Self::RenameTable { old, new } => ("--rename-table", format!("{old}={new}")),
            Self::DateFormat(format) => ("--date-format", format.clone()),
            Self::DecimalComma => return ("--decimal-comma", None),
            Self::Thousands(mark) => ("--thousands", mark.to_string()),
            Self::Null(text) => ("--null", text.clone()),
        };
        (name, Some(argument))
    }

    /// As a call on a `Migration`.
    pub fn method(&self) -> String {
        let words = self.to_words();
        let arguments = match self {
            Self::DecimalComma => "true".to_owned(),
            Self::Thousands(mark) => format!("{mark:?}"),
            Self::Column { .. } | Self::RenameTable { .. } | Self::DateFormat(_) | Self::Null(_) => {
                words[1..].iter().map(|word| format!("{word:?}")).collect::<Vec<_>>().join(", ")
            }
        };
        format!(".{}({arguments})", words[0])
    }

    pub fn is_among(&self, flags: &[Self]) -> bool {
        let own = self.in_lowercase();
        flags.iter().any(|other| other.in_lowercase() == own)
    }

    fn in_lowercase(&self) -> Self {
        let lower = |name: &str| name.to_ascii_lowercase();
        match self {
            Self::Column { table, column, treatment } => {
                let treatment = match treatment {
                    Treatment::Rename(new) => Treatment::Rename(lower(new)),
                    other => other.clone(),
                };
                Self::Column { table: lower(table), column: lower(column), treatment }
            }
            Self::RenameTable { old, new } => Self::RenameTable { old: lower(old), new: lower(new) },
            Self::DateFormat(_) | Self::DecimalComma | Self::Thousands(_) | Self::Null(_) => self.clone(),
        }
    }

    /// For two flags that are not the same.
    pub fn contradicts(&self, other: &Self) -> bool {
        match self {
            Self::Column { table, column, treatment } => {
                other.on_table(table).is_some_and(|(name, other)| {
                    let conflicts = match treatment {
                        Treatment::Rename(_) | Treatment::Drop => other.is_about_stored(),
                        Treatment::Default(_) => matches!(other, Treatment::Default(_)),
                        Treatment::Convert => false,
                    };
                    conflicts && name.eq_ignore_ascii_case(column)
                })
            }
            Self::RenameTable { old, new } => other
                .renamed_table()
                .is_some_and(|(from, to)| from.eq_ignore_ascii_case(old) || to.eq_ignore_ascii_case(new)),
            Self::DateFormat(_) | Self::Thousands(_) => self.option().0 == other.option().0,
            Self::DecimalComma | Self::Null(_) => false,
        }
    }
}

impl fmt::Display for Flag {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.option() {
            (name, Some(argument)) => write!(out, "`{name} {}`", argument.escape_debug()),
            (name, None) => write!(out, "`{name}`"),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Treatment {
    Default(String),
    Rename(String),
    Drop,
    Convert,
}

impl Treatment {
    /// Whether it is about a stored column, and not one of the program's.
    pub fn is_about_stored(&self) -> bool {
        matches!(self, Self::Rename(_) | Self::Drop)
    }
}

/// What `flags` say of one column.
pub(super) fn treatments<'f>(
    flags: &'f [Flag],
    table: &str,
    column: &str,
) -> impl Iterator<Item = &'f Treatment> {
    let on_table = flags.iter().filter_map(|flag| flag.on_table(table));
    on_table.filter(move |(name, _)| name.eq_ignore_ascii_case(column)).map(|(_, treatment)| treatment)
}

/// The `--rename` or the `--drop` of a stored column.
pub(crate) fn stored_treatment<'f>(flags: &'f [Flag], table: &str, column: &str) -> Option<&'f Treatment> {
    treatments(flags, table, column).find(|treatment| treatment.is_about_stored())
}

pub(crate) fn notation(flags: &[Flag]) -> Notation {
    let mut notation = Notation::default();
    for flag in flags {
        match flag {
            Flag::DateFormat(format) => notation.date_format = Some(format.clone()),
            Flag::DecimalComma => notation.decimal_comma = true,
            Flag::Thousands(mark) => notation.thousands = Some(*mark),
            Flag::Null(text) => notation.nulls.push(text.clone()),
            Flag::Column { .. } | Flag::RenameTable { .. } => {}
        }
    }
    notation
}
