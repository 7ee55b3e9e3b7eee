//! Reads a table's rows, and names one in a message.

use rusqlite::{Connection, Row};

use super::failure::Failure;
use super::fit::shown;
use super::schema::FileTable;
use crate::spec::identifier;

/// Visits every row. Its first values are those of `columns`, and [`row_name`] can name it.
pub(crate) fn each_row(
    connection: &Connection,
    table: &FileTable,
    columns: &[usize],
    mut visit: impl FnMut(&Row<'_>) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let columns = columns.iter().map(|column| table.quoted(*column)).chain(identity(table));
    let columns: Vec<_> = columns.collect();
    let sql = format!("SELECT {} FROM {} NOT INDEXED", columns.join(", "), identifier(&table.name));
    let mut statement = connection.prepare(&sql)?;
    let mut rows = statement.raw_query();
    while let Some(row) = rows.next()? {
        visit(row)?;
    }
    Ok(())
}

/// What a query must end its columns with, for [`row_name`].
pub(crate) fn identity(table: &FileTable) -> Vec<String> {
    let key = named_key(table).iter().map(|column| table.quoted(*column));
    table.row_id().map(str::to_owned).into_iter().chain(key).collect()
}

fn named_key(table: &FileTable) -> &[usize] {
    if table.row_id().is_some() && table.row_id_column().is_some() { &[] } else { &table.key }
}

/// `row 7`, by its row id; `row 7 (code = "a")` if its key is another; `row (code = "a")` if it has no row id.
pub(crate) fn row_name(table: &FileTable, row: &Row<'_>) -> String {
    let width = row.as_ref().column_count();
    let mut values = (width - identity(table).len()..width).filter_map(|at| row.get_ref(at).ok()).map(shown);
    let id = table.row_id().and_then(|_| values.next());
    let names = named_key(table).iter().map(|column| &table.columns[*column].name);
    let key: Vec<_> = names.zip(values).map(|(name, value)| format!("{name} = {value}")).collect();
    let key = (!key.is_empty()).then(|| format!("({})", key.join(", ")));
    ["row".to_owned()].into_iter().chain(id).chain(key).collect::<Vec<_>>().join(" ")
}
