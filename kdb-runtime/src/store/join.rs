//! Runs a query whose sources are not all in this database.
//!
//! Rows from elsewhere go into temporary tables, which SQLite can index, and
//! each source becomes a named subquery of one statement.

use std::fmt::Write as _;

use super::connection::{Sink, Store};
use crate::error::{Error, Result};
use crate::spec::Source;
use crate::value::{Class, Encode, RowSet, Stored};

/// Where a source's rows are.
pub(crate) enum Input<'i> {
    /// In this database, as this query gives them.
    Local(&'static str),
    /// Read from another locality: every column of one row, then of the next.
    Fetched(Vec<Stored>),
    Memory(&'i dyn RowSet),
}

pub(crate) fn run(
    store: &Store,
    sources: &[Source],
    inputs: &[Input<'_>],
    sql: &str,
    arguments: &dyn Encode,
    sink: Sink<'_>,
) -> Result<()> {
    let mut statement = "WITH".to_owned();
    let mut filled = Vec::new();
    let mut run = || {
        for (number, (source, input)) in (1..).zip(sources.iter().zip(inputs)) {
            let subquery = match input {
                Input::Local(subquery) => (*subquery).to_owned(),
                Input::Fetched(cells) => {
                    let rows: Vec<_> = cells.chunks(source.shape.len()).collect();
                    store.enlarge_cache()?;
                    fill(store, number, source, rows.iter().map(|row| row as _).collect(), &mut filled)?
                }
                Input::Memory(rows) => fill(store, number, source, rows.rows().collect(), &mut filled)?,
            };
            let columns = Vec::from_iter((1..=source.shape.len()).map(|at| format!("c{at}"))).join(", ");
            let comma = if number == 1 { "" } else { "," };
            _ = write!(statement, "{comma} _{number}({columns}) AS NOT MATERIALIZED ({subquery})");
        }
        store.query(&format!("{statement} {sql}"), arguments, sink)
    };
    let result = run();
    let emptied =
        filled.iter().try_for_each(|table| store.execute(&format!("DELETE FROM {table}"), &()).map(drop));
    result.and(emptied)
}

/// Every column of each row that `sql` gives, or `None` as soon as there are more than `limit` rows.
pub(crate) fn fetch(
    store: &Store,
    mut limit: i64,
    source: &Source,
    sql: &str,
    arguments: &dyn Encode,
) -> Result<Option<Vec<Stored>>> {
    let mut cells = Vec::new();
    let fetched = store.query(sql, arguments, &mut |row| {
        limit -= 1;
        if limit < 0 {
            return Err(Error::stopped("there are too many rows"));
        }
        source.shape.bytes().try_for_each(|_| row.read().map(|cell| cells.push(cell)))
    });
    if limit < 0 { Ok(None) } else { fetched.map(|()| Some(cells)) }
}

/// Puts rows in a temporary table, adds its name to `filled`, and gives a query for them.
fn fill(
    store: &Store,
    number: usize,
    source: &Source,
    rows: Vec<&dyn Encode>,
    filled: &mut Vec<String>,
) -> Result<String> {
    let table = format!("temp._kdb_{number}_{}", source.shape);
    // SQLite indexes a column for a join only if it has the type of the other side.
    let column = |(index, letter)| format!("c{index} {}", Class::from_letter(letter).map_or("", Class::sql));
    let columns: Vec<_> = source.shape.chars().enumerate().map(column).collect();
    store.execute(&format!("CREATE TABLE IF NOT EXISTS {table} ({})", columns.join(", ")), &())?;
    filled.push(table.clone());

    // One transaction for all the rows. It touches only the temporary database, so it syncs nothing.
    store.execute("SAVEPOINT fill", &())?;
    let insert_all = || {
        // An earlier join that met a storage error may have left rows.
        store.execute(&format!("DELETE FROM {table}"), &())?;
        store.insert_rows(&format!("INSERT INTO {table}"), columns.len(), rows.into_iter())
    };
    insert_all().and(store.execute("RELEASE fill", &()))?;
    Ok(format!("SELECT * FROM {table}"))
}
