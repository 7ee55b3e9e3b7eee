//! Looks through whole tables for a row that breaks a rule.

use super::failure::{broken, name_of};
use crate::error::{Error, Result};
use crate::spec::{Column, Rule, Spec, identifier};
use crate::store::connection::Store;
use crate::value::{Encode, Value, quoted};

/// For each of the specification's tables, its rows as [`rows_in`] gives them, or `None` if it is missing.
/// So rows can be checked before they are stored.
pub(crate) type Sources<'s> = dyn Fn(usize) -> Option<String> + 's;

/// A row that breaks a rule.
pub(crate) struct Violation {
    table: usize,
    rule: usize,
    row: i64,
    /// Its values in the rule's columns, as `a = 1, b = "x"`. For a `check`, its key, if it has one.
    values: String,
}

impl Violation {
    pub fn of_step(&self, spec: &Spec) -> Error {
        let error = broken(spec, self.table, self.rule);
        let name = name_of(&spec.tables[self.table].rules[self.rule]);
        Error::failed(name, format!("{}{}", error.message(), self.values(", in a row with ")))
    }

    pub fn of_stored_row(&self, spec: &Spec) -> String {
        let table = &spec.tables[self.table];
        let (row, name, values) = (self.row, table.name, self.values(", with "));
        let stored_as = (table.sql_name != name).then(|| format!(" ({})", quoted(table.sql_name)));
        let rule = spec.rule_text(self.table, &table.rules[self.rule]);
        format!("row {row} of {name}{} breaks the rule `{rule}`{values}", stored_as.unwrap_or_default())
    }

    fn values(&self, lead: &str) -> String {
        if self.values.is_empty() { String::new() } else { format!("{lead}{}", self.values) }
    }
}

/// The tables as they are.
pub(crate) fn stored_rows(store: &Store) -> impl Fn(usize) -> Option<String> {
    |table| {
        let declared = &store.spec.tables[table];
        let columns = declared.columns.iter().map(|column| identifier(column.sql_name));
        store.has(table).then(|| rows_in(store, table, &identifier(declared.sql_name), columns))
    }
}

/// A query for rows of `table`, whose columns are `values` of the rows in `place`.
pub(crate) fn rows_in(
    store: &Store,
    table: usize,
    place: &str,
    values: impl IntoIterator<Item = String>,
) -> String {
    let named = |(value, column): (String, &Column)| format!(", {value} AS {}", alias(column));
    let columns: String = values.into_iter().zip(store.spec.tables[table].columns).map(named).collect();
    format!("SELECT _rowid_ AS _rowid_{columns} FROM {place}")
}

/// Checks the rules that `is_due` accepts with their tables.
pub(crate) fn first(
    store: &Store,
    sources: &Sources<'_>,
    is_due: impl Fn(usize, &Rule) -> bool,
) -> Result<Option<Violation>> {
    for (table, declared) in store.spec.tables.iter().enumerate() {
        for (rule, _) in declared.rules.iter().enumerate().filter(|(_, rule)| is_due(table, rule)) {
            if let Some(violation) = first_of_rule(store, table, rule, sources)? {
                return Ok(Some(violation));
            }
        }
    }
    Ok(None)
}

/// Fails if a row of another table refers to one of `parent`'s.
pub(crate) fn check_unreferenced(store: &Store, parent: usize) -> Result<()> {
    let stored = stored_rows(store);
    let without = |table| stored(table).filter(|_| table != parent);
    let refers = |_, rule: &Rule| matches!(rule, Rule::Foreign { table, .. } if *table == parent);
    first(store, &without, refers)?.map_or(Ok(()), |violation| Err(violation.of_step(store.spec)))
}

pub(super) fn first_of_rule(
    store: &Store,
    table: usize,
    rule: usize,
    sources: &Sources<'_>,
) -> Result<Option<Violation>> {
    let mut first = None;
    each_of_rule(store, table, rule, sources, Some(1), &mut |violation| first = Some(violation))?;
    Ok(first)
}

/// Visits the rows that break a rule. Of rows with the same key, that is the last.
pub(crate) fn each_of_rule(
    store: &Store,
    table: usize,
    rule: usize,
    sources: &Sources<'_>,
    limit: Option<i64>,
    visit: &mut (dyn FnMut(Violation) + Send),
) -> Result<()> {
    let Some(rows) = sources(table) else { return Ok(()) };
    let each = |table: usize, columns: &[usize], suffix: &str, separator: &str| {
        let name = |column: &usize| alias(&store.spec.tables[table].columns[*column]) + suffix;
        columns.iter().map(name).collect::<Vec<_>>().join(separator)
    };
    let has_values = |columns| each(table, columns, " IS NOT NULL", " AND ");
    let exactly = |table, columns| each(table, columns, " COLLATE BINARY", ", ");
    let (row, test) = match store.spec.tables[table].rules[rule] {
        Rule::Key(columns) | Rule::Unique(columns) => (
            "max(_rowid_)",
            format!("{} GROUP BY {} HAVING count(*) > 1", has_values(columns), exactly(table, columns)),
        ),
        Rule::Foreign { columns, table: parent } => {
            // Unlike `NOT EXISTS`, this is not quadratic where the parent has no index yet.
            let is_missing = sources(parent).map(|parents| {
                let key = each(parent, store.spec.tables[parent].key(), "", ", ");
                format!(" AND ({}) NOT IN (SELECT {key} FROM ({parents}))", exactly(table, columns))
            });
            ("_rowid_", has_values(columns) + &is_missing.unwrap_or_default())
        }
        Rule::Check { sql, .. } => {
            let columns = store.spec.tables[table].columns.iter();
            let rename = |test: String, column: &Column| {
                let stored = format!("NEW.{}", identifier(column.sql_name));
                test.replace(&stored, &format!("NEW.{}", alias(column)))
            };
            ("_rowid_", columns.fold(format!("NOT ({sql})"), rename))
        }
    };
    let shown = shown_columns(store, table, rule, alias);
    let sql = format!("SELECT {row}{shown} FROM ({rows}) AS NEW WHERE {test} LIMIT {}", limit.unwrap_or(-1));
    read_each(store, table, rule, &sql, &(), visit)
}

/// What follows the row id in a query for [`read_one`].
pub(super) fn shown_columns(store: &Store, table: usize, rule: usize, name: fn(&Column) -> String) -> String {
    let columns =
        shown(store.spec, table, rule).iter().map(|column| &store.spec.tables[table].columns[*column]);
    columns.map(|column| format!(", {}", name(column))).collect()
}

pub(super) fn read_one(
    store: &Store,
    table: usize,
    rule: usize,
    sql: &str,
    arguments: &dyn Encode,
) -> Result<Option<Violation>> {
    let mut found = None;
    read_each(store, table, rule, sql, arguments, &mut |violation| found = Some(violation))?;
    Ok(found)
}

fn read_each(
    store: &Store,
    table: usize,
    rule: usize,
    sql: &str,
    arguments: &dyn Encode,
    visit: &mut (dyn FnMut(Violation) + Send),
) -> Result<()> {
    let spec = store.spec;
    store.read(sql, arguments, &mut |cells| {
        let (row, mut values) = (cells.read()?, Vec::new());
        for column in shown(spec, table, rule).iter().map(|column| &spec.tables[table].columns[*column]) {
            let value = Value::from_column(cells.raw(), column.ty)?;
            let value = if let Value::String(text) = &value { quoted(text) } else { value.to_string() };
            values.push(format!("{} = {value}", column.name));
        }
        visit(Violation { table, rule, row, values: values.join(", ") });
        Ok(())
    })
}

/// A column's name in the [`Sources`]. SQLite lets no subquery have one that is called `true` or `false`.
fn alias(column: &Column) -> String {
    match column.sql_name.to_ascii_lowercase().as_str() {
        name @ ("true" | "false") => format!("_kdb_{name}"),
        _ => identifier(column.sql_name),
    }
}

fn shown(spec: &Spec, table: usize, rule: usize) -> &'static [usize] {
    match spec.tables[table].rules[rule] {
        Rule::Key(columns) | Rule::Unique(columns) | Rule::Foreign { columns, .. } => columns,
        Rule::Check { .. } => spec.tables[table].key(),
    }
}
