//! The `migrate` command.

use clap::Args;

use super::progress::{self, say};
use super::{Failure, Program};
use crate::store::migrate::{Migration, migrate};

#[derive(Args)]
pub(super) struct Arguments {
    /// Check everything and show the plan, but change nothing
    #[arg(long)]
    dry_run: bool,
    /// Give the stored rows this value in a new column
    #[arg(long, value_name = "T.COL=VALUE", value_parser = assignment)]
    default: Vec<(Column, String)>,
    /// Keep the values of a stored column under a new name
    #[arg(long, value_name = "T.OLD=NEW", value_parser = assignment)]
    rename: Vec<(Column, String)>,
    /// Delete a stored column and its values
    #[arg(long, value_name = "T.COL", value_parser = column)]
    drop: Vec<Column>,
}

#[derive(Clone)]
struct Column {
    table: String,
    name: String,
}

fn column(text: &str) -> Result<Column, &'static str> {
    let (table, name) = text.split_once('.').ok_or("a table and a `.` must come before the column")?;
    Ok(Column { table: table.to_owned(), name: name.to_owned() })
}

fn assignment(text: &str) -> Result<(Column, String), &'static str> {
    let (left, right) = text.split_once('=').ok_or("a `=` must follow the column")?;
    Ok((column(left)?, right.to_owned()))
}

pub(super) fn execute(program: &Program, arguments: &Arguments) -> Result<(), Failure> {
    let folder = program.required_data("migrate")?;
    let mut migration = Migration::new().dry_run(arguments.dry_run);
    for (column, new) in &arguments.rename {
        migration = migration.rename(&column.table, &column.name, new);
    }
    for column in &arguments.drop {
        migration = migration.drop_column(&column.table, &column.name);
    }
    for (column, value) in &arguments.default {
        migration = migration.default_value(&column.table, &column.name, value);
    }
    let bar = progress::bar("Migrating", "{elapsed} {msg}", None);
    let on_progress = |done, all| bar.set_message(format!("({done} of {all} localities done)"));
    let plan = migrate(program.spec, folder, &migration, program.durability(), &on_progress)?;
    drop(bar);
    program.output.write(plan.to_string())?;
    program.output.flush()?;
    say(match (plan.is_empty(), arguments.dry_run) {
        (true, _) => "There is nothing to migrate: the folder matches this program.",
        (false, true) => "This was a dry run, and has changed nothing.",
        (false, false) => "The folder now matches this program.",
    });
    Ok(())
}
