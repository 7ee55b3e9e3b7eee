//! One thing that the user says about a migration, as the command line, Rust and the journal spell it.

use std::fmt;

/// The names of tables and columns ignore letter case, as SQL's do.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Flag {
    Column { table: String, column: String, fate: Fate },
    RenameTable { old: String, new: String },
    DateFormat(String),
    DecimalComma,
    Thousands(char),
    Null(String),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Fate {
    Default(String),
    Rename(String),
    Drop,
    Convert,
}

impl Fate {
    /// Whether it is about a stored column, and not one of the program's.
    pub fn is_about_stored(&self) -> bool {
        matches!(self, Self::Rename(_) | Self::Drop)
    }
}

impl Flag {
    pub fn new(table: &str, column: &str, fate: Fate) -> Self {
        Self::Column { table: table.to_owned(), column: column.to_owned(), fate }
    }

    /// Its column and what becomes of it, if it is about a column of `name`.
    pub fn on_table(&self, name: &str) -> Option<(&str, &Fate)> {
        let Self::Column { table, column, fate } = self else { return None };
        table.eq_ignore_ascii_case(name).then_some((column, fate))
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
            Self::Column { table, column, fate } => match fate {
                Fate::Default(value) => &["default_value", table, column, value],
                Fate::Rename(new) => &["rename", table, column, new],
                Fate::Drop => &["drop_column", table, column],
                Fate::Convert => &["convert", table, column],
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
            ["default_value", table, column, value] => Self::new(table, column, Fate::Default(value.into())),
            ["rename", table, column, new] => Self::new(table, column, Fate::Rename(new.into())),
            ["drop_column", table, column] => Self::new(table, column, Fate::Drop),
            ["convert", table, column] => Self::new(table, column, Fate::Convert),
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
            Self::Column { table, column, fate } => match fate {
                Fate::Default(value) => ("--default", format!("{table}.{column}={value}")),
                Fate::Rename(new) => ("--rename", format!("{table}.{column}={new}")),
                Fate::Drop => ("--drop", format!("{table}.{column}")),
                Fate::Convert => ("--convert", format!("{table}.{column}")),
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
            Self::Column { table, column, fate } => {
                let fate = if let Fate::Rename(new) = fate { Fate::Rename(lower(new)) } else { fate.clone() };
                Self::Column { table: lower(table), column: lower(column), fate }
            }
            Self::RenameTable { old, new } => Self::RenameTable { old: lower(old), new: lower(new) },
            Self::DateFormat(_) | Self::DecimalComma | Self::Thousands(_) | Self::Null(_) => self.clone(),
        }
    }

    /// For two flags that are not the same.
    pub fn contradicts(&self, other: &Self) -> bool {
        match self {
            Self::Column { table, column, fate } => other.on_table(table).is_some_and(|(name, other)| {
                let is_rival = match fate {
                    Fate::Rename(_) | Fate::Drop => other.is_about_stored(),
                    Fate::Default(_) => matches!(other, Fate::Default(_)),
                    Fate::Convert => false,
                };
                is_rival && name.eq_ignore_ascii_case(column)
            }),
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
