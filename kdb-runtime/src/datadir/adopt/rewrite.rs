//! Carries out the plans for a copy. Its connection fires no trigger and no cascade.

use rusqlite::{Connection, Result};

use super::plan::Plan;
use super::respell::Respelling;
use crate::datadir::introspect::ddl::rebuild_full_text;
use crate::datadir::introspect::dependents::Dependents;
use crate::datadir::introspect::{Definition, Failure, FileTable, Kind};
use crate::spec::identifier;
use crate::value::Class;

pub(super) fn tables(copy: &Connection, tables: &[FileTable], plans: &[Plan<'_>]) -> Result<(), Failure> {
    let before = orphans(copy, tables, plans)?;
    for plan in plans {
        let table = plan.respelling.table;
        let rewritten = if plan.needs_row_ids || !plan.retyped.is_empty() {
            rebuild(copy, plan)
        } else {
            update(copy, &plan.respelling)
        };
        rewritten
            .and_then(|()| add_columns(copy, plan))
            .and_then(|()| index_text_again(copy, tables, &plan.respelling))
            .map_err(|error| Failure::from(error).within(format_args!("table `{}`", table.name)))?;
    }
    for ((child, parent, before), (.., after)) in before.into_iter().zip(orphans(copy, tables, plans)?) {
        if after > before {
            return Err(Failure::Refused(format!(
                "with their declared types, rows of `{child}` would no longer find the rows of `{parent}` that \
                 they refer to; give the columns on both sides of that foreign key the same types"
            )));
        }
    }
    Ok(())
}

/// For each foreign key with a column that changes: its table, its parent, and how many rows break it.
fn orphans<'t>(
    copy: &Connection,
    tables: &'t [FileTable],
    plans: &[Plan<'_>],
) -> Result<Vec<(&'t str, &'t str, i64)>> {
    let changes = |table: usize, columns: &[usize]| {
        let Plan { respelling, retyped, .. } = &plans[table];
        columns.iter().any(|column| respelling.types.contains_key(column) || retyped.contains_key(column))
    };
    let as_it_is = |table: usize| Respelling::none(&tables[table]);
    let mut counts = Vec::new();
    for (child, table) in tables.iter().enumerate() {
        for key in &table.foreign_keys {
            if let Some((parent, columns)) = key.target(tables)
                && (changes(child, &key.columns) || changes(parent, &columns))
            {
                let count =
                    as_it_is(child).orphans(copy, &key.columns, (&as_it_is(parent), &columns), false)?;
                counts.push((table.name.as_str(), tables[parent].name.as_str(), count));
            }
        }
    }
    Ok(counts)
}

fn update(copy: &Connection, respelling: &Respelling<'_>) -> Result<()> {
    let (table, mut changes) = (respelling.table, Vec::new());
    for &column in respelling.types.keys() {
        changes.push(format!("{} = {}", table.quoted(column), respelling.value(copy, column)?));
    }
    if changes.is_empty() {
        return Ok(());
    }
    let (name, is_due) = (identifier(&table.name), respelling.is_due(copy)?);
    copy.execute_batch(&format!("UPDATE OR ABORT {name} SET {} WHERE {is_due}", changes.join(", ")))
}

/// Makes a table anew under its own name, so nothing that refers to it changes. Its rows wait in a temporary file.
fn rebuild(copy: &Connection, plan: &Plan<'_>) -> Result<()> {
    let table = plan.respelling.table;
    let name = identifier(&table.name);
    let dependents = Dependents::detach(copy, &table.name)?;
    let keeps_row_id_column = table.row_id_column().is_some_and(|column| !plan.retyped.contains_key(&column));
    let row_id = table.row_id().filter(|_| !keeps_row_id_column).map(str::to_owned);
    let (mut columns, mut values) = (Vec::from_iter(row_id.clone()), Vec::from_iter(row_id));
    for column in table.stored_columns() {
        columns.push(table.quoted(column));
        values.push(plan.respelling.value(copy, column)?);
    }
    let untyped: Vec<_> = (0..columns.len()).map(|at| format!("c{at}")).collect();
    let (untyped, columns, values) = (untyped.join(", "), columns.join(", "), values.join(", "));
    copy.execute_batch(&format!(
        "CREATE TEMP TABLE _kdb_rows ({untyped});
         INSERT INTO _kdb_rows SELECT {values} FROM {name};
         DROP TABLE {name}"
    ))?;
    let definition = definition(plan);
    copy.execute(&definition, [])?;
    copy.execute_batch(&format!(
        "INSERT OR ABORT INTO {name} ({columns}) SELECT * FROM _kdb_rows; DROP TABLE _kdb_rows"
    ))?;
    dependents.restore_sequence(copy, &definition)?;
    let mut definitions = dependents.definitions("index").chain(dependents.definitions("trigger"));
    definitions.try_for_each(|(_, sql)| copy.execute(sql, []).map(drop))
}

fn definition(plan: &Plan<'_>) -> String {
    let table = plan.respelling.table;
    let mut definition = Definition::new(&table.sql);
    for at in 0..table.columns.len() {
        let is_int = plan.declared.get(&at).is_some_and(|ty| ty.stored_class() == Class::Integer);
        // A key of the type INTEGER would become the row id, which holds nothing but integers.
        let ty = match plan.retyped.get(&at) {
            Some(Class::Integer) => Some("INT"),
            Some(class) => Some(class.sql()),
            None => (plan.needs_row_ids && table.integer_key() == Some(at) && !is_int).then_some("INT"),
        };
        if let Some(ty) = ty {
            definition.set_type(at, ty);
        }
        // Only WITHOUT ROWID kept NULL out of the key.
        if plan.needs_row_ids && table.key.contains(&at) {
            definition.require(at);
        }
    }
    if table.row_id_column().is_some_and(|column| plan.retyped.contains_key(&column)) {
        definition.remove_autoincrement();
    }
    if plan.needs_row_ids {
        definition.give_row_ids(table.is_strict);
    }
    definition.edited().unwrap_or_else(|| table.sql.clone())
}

fn add_columns(copy: &Connection, plan: &Plan<'_>) -> Result<()> {
    let table = identifier(&plan.respelling.table.name);
    plan.added.iter().try_for_each(|column| {
        let (name, ty) = (identifier(column.sql_name), column.ty.stored_class().sql());
        copy.execute_batch(&format!("ALTER TABLE {table} ADD COLUMN {name} {ty}"))
    })
}

/// A full-text table that keeps no copy of its text must hold the words that the table has now.
fn index_text_again(copy: &Connection, tables: &[FileTable], respelling: &Respelling<'_>) -> Result<()> {
    let Respelling { table, types } = respelling;
    for index in tables.iter().filter(|index| index.kind == Kind::Virtual && !types.is_empty()) {
        let definition = Definition::new(&index.sql);
        if types.keys().any(|column| definition.indexes_text_of(&table.name, &table.columns[*column].name)) {
            copy.execute_batch(&rebuild_full_text(&index.name))?;
        }
    }
    Ok(())
}
