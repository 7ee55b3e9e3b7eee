//! Turns SQLite's constraint errors into failures that name the rule.

use rusqlite::{ErrorCode, ffi};

use crate::error::{Error, ErrorKind};
use crate::spec::{Rule, Spec};
use crate::store::Store;

const DUPLICATE: &str = "Duplicate";
const INVALID: &str = "Invalid";

/// What the trigger of a `check` raises, before the positions of its table and its rule.
pub(super) const CHECK: &str = "_kdb_check ";
const UNIQUE: &str = "UNIQUE constraint failed: ";
const FOREIGN_KEY: &str = "FOREIGN KEY constraint failed";

/// A failure with SQLite's own words, if a constraint on users' rows refused a statement.
pub(in crate::store) fn of_constraint(error: &rusqlite::Error, text: &str) -> Option<Error> {
    let error = error.sqlite_error()?;
    let is_refusal = matches!(error.code, ErrorCode::ConstraintViolation | ErrorCode::TypeMismatch);
    let is_duplicate = matches!(
        error.extended_code,
        ffi::SQLITE_CONSTRAINT_PRIMARYKEY | ffi::SQLITE_CONSTRAINT_UNIQUE | ffi::SQLITE_CONSTRAINT_ROWID
    );
    let name = if is_duplicate { DUPLICATE } else { INVALID };
    (is_refusal && !text.contains("failed: _kdb_")).then(|| Error::failed(name, text))
}

pub(super) fn name_of(rule: &Rule) -> &'static str {
    match rule {
        Rule::Key(_) | Rule::Unique(_) => DUPLICATE,
        Rule::Foreign { .. } | Rule::Check { .. } => INVALID,
    }
}

pub(super) fn broken(spec: &Spec, table: usize, rule: usize) -> Error {
    let (name, rule) = (spec.tables[table].name, &spec.tables[table].rules[rule]);
    Error::failed(
        name_of(rule),
        format!("this would break the rule `{}` of {name}", spec.rule_text(table, rule)),
    )
}

impl Error {
    /// Whether it comes straight from [`of_constraint`], for a foreign key of the file's own.
    pub(in crate::store) fn is_of_own_foreign_key(&self) -> bool {
        self.kind() == ErrorKind::Failed && self.message() == FOREIGN_KEY
    }
}

impl Store {
    /// Rewords what [`of_constraint`] gave for a write to the table `name`. Other errors stay as they are.
    #[cold]
    pub(in crate::store) fn name_rule(&self, name: &str, error: Error) -> Error {
        let Some(failure) = error.failure() else { return error };
        let text = error.message();
        let check = text.strip_prefix(CHECK).and_then(|numbers| {
            let (table, rule) = numbers.split_once(' ')?;
            let (table, rule): (usize, usize) = (table.parse().ok()?, rule.parse().ok()?);
            self.spec.tables.get(table)?.rules.get(rule).map(|_| (table, rule))
        });
        match check.or_else(|| self.unique_rule(text.strip_prefix(UNIQUE)?)) {
            Some((table, rule)) => broken(self.spec, table, rule),
            None => {
                Error::failed(failure, format!("the file's own schema refuses this change to {name}: {text}"))
            }
        }
    }

    /// The `key` or `unique` on the columns that SQLite lists as `T.a, T.b`.
    fn unique_rule(&self, listed: &str) -> Option<(usize, usize)> {
        let listed = format!("{}, ", listed.to_ascii_lowercase());
        self.spec.tables.iter().enumerate().find_map(|(table, declared)| {
            let entry = |column: &usize| {
                format!("{}.{}, ", declared.sql_name, declared.columns[*column].sql_name).to_ascii_lowercase()
            };
            // An adopted table may have them in another order.
            let is_listed = |rule: &Rule| match rule {
                Rule::Key(columns) | Rule::Unique(columns) => {
                    columns.iter().all(|column| listed.contains(&entry(column)))
                        && columns.iter().map(|column| entry(column).len()).sum::<usize>() == listed.len()
                }
                Rule::Foreign { .. } | Rule::Check { .. } => false,
            };
            declared.rules.iter().position(is_listed).map(|rule| (table, rule))
        })
    }
}
