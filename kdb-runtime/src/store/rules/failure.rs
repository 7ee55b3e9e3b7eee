//! Turns SQLite's constraint errors into failures that name the rule.

use crate::error::Error;
use crate::spec::{Rule, Spec};
use crate::store::connection::Store;
use crate::store::connection::errors::{DUPLICATE, INVALID};

/// What the trigger of a `check` raises, before the positions of its table and its rule.
pub(super) const CHECK: &str = "_kdb_check ";
const UNIQUE: &str = "UNIQUE constraint failed: ";

/// Rewords what [`Store::describe`] gave for a write to the table `name`. Other errors stay as they are.
#[cold]
pub(crate) fn name_rule(store: &Store, name: &str, error: Error) -> Error {
    let Some(failure) = error.failure() else { return error };
    let text = error.message();
    let check = text.strip_prefix(CHECK).and_then(|numbers| {
        let (table, rule) = numbers.split_once(' ')?;
        let (table, rule): (usize, usize) = (table.parse().ok()?, rule.parse().ok()?);
        store.spec.tables.get(table)?.rules.get(rule).map(|_| (table, rule))
    });
    match check.or_else(|| unique_rule(store, text.strip_prefix(UNIQUE)?)) {
        Some((table, rule)) => broken(store.spec, table, rule),
        None => {
            Error::failed(failure, format!("the file's own schema refuses this change to {name}: {text}"))
        }
    }
}

pub(super) fn name_of(rule: &Rule) -> &'static str {
    match rule {
        Rule::Key(_) | Rule::Unique(_) => DUPLICATE,
        Rule::Foreign { .. } | Rule::Check { .. } => INVALID,
    }
}

pub(super) fn broken(spec: &Spec, table: usize, rule: usize) -> Error {
    let (name, rule) = (spec.tables[table].name, &spec.tables[table].rules[rule]);
    let text = spec.rule_text(table, rule);
    Error::failed(name_of(rule), format!("this would break the rule `{text}` of {name}"))
}

/// The `key` or `unique` on the columns that SQLite lists as `T.a, T.b`.
fn unique_rule(store: &Store, listed: &str) -> Option<(usize, usize)> {
    let listed = format!("{}, ", listed.to_ascii_lowercase());
    store.spec.tables.iter().enumerate().find_map(|(table, declared)| {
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
