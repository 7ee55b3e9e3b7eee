//! The `migrate` command.

use clap::Args;

use crate::datadir::migrate::{Migration, migrate};
use crate::program::context::{Failure, Program};
use crate::program::progress;

#[derive(Args)]
pub(crate) struct Arguments {
    /// Check everything and show the plan, but change nothing
    #[arg(long)]
    dry_run: bool,
    /// Give the stored rows this value in a new column, or in place of none in one that becomes required
    #[arg(long, value_name = "T.COL=VALUE", value_parser = assignment)]
    default: Vec<(Column, String)>,
    /// Keep the values of a stored column under a new name
    #[arg(long, value_name = "T.OLD=NEW", value_parser = assignment)]
    rename: Vec<(Column, String)>,
    /// Delete a stored column and its values
    #[arg(long, value_name = "T.COL", value_parser = column)]
    drop: Vec<Column>,
    /// Keep the rows of a stored table under a new name
    #[arg(long, value_name = "OLD=NEW", value_parser = names)]
    rename_table: Vec<(String, String)>,
    /// Read each value of a column into its new type, as `import` reads its text
    #[arg(long, value_name = "T.COL", value_parser = column)]
    convert: Vec<Column>,
    /// For --convert: how Strings spell a Date or a Time, such as %d/%m/%Y
    #[arg(long, value_name = "FORMAT", requires = "convert")]
    date_format: Option<String>,
    /// For --convert: Strings spell numbers like 1.234,50
    #[arg(long, requires = "convert")]
    decimal_comma: bool,
    /// For --convert: the mark between the thousands of a number
    #[arg(long, value_name = "MARK", requires = "convert")]
    thousands: Option<char>,
    /// For --convert: one more text that stands for none
    #[arg(long, value_name = "TEXT", requires = "convert", allow_hyphen_values = true)]
    null: Vec<String>,
}

pub(crate) fn execute(program: &Program, arguments: &Arguments) -> Result<(), Failure> {
    let folder = program.required_data("migrate")?;
    let mut migration = Migration::new().dry_run(arguments.dry_run);
    for (old, new) in &arguments.rename_table {
        migration = migration.rename_table(old, new);
    }
    for (column, new) in &arguments.rename {
        migration = migration.rename(&column.table, &column.name, new);
    }
    for column in &arguments.drop {
        migration = migration.drop_column(&column.table, &column.name);
    }
    for (column, value) in &arguments.default {
        migration = migration.default_value(&column.table, &column.name, value);
    }
    for column in &arguments.convert {
        migration = migration.convert(&column.table, &column.name);
    }
    migration = arguments.date_format.as_deref().into_iter().fold(migration, Migration::date_format);
    migration = arguments.thousands.into_iter().fold(migration, Migration::thousands);
    migration = arguments.null.iter().map(String::as_str).fold(migration, Migration::null);
    migration = migration.decimal_comma(arguments.decimal_comma);
    let bar = progress::bar(program, "Migrating", "{elapsed} {msg}", None);
    let on_progress = |done, all| bar.set_message(format!("({done} of {all} localities done)"));
    let plan = migrate(&program.compiled.spec, folder, &migration, program.durability(), &on_progress)?;
    drop(bar);
    program.output.write(plan.to_string())?;
    program.output.flush()?;
    program.say(match (plan.is_empty(), arguments.dry_run) {
        (true, _) => "There is nothing to migrate: the folder matches this program.",
        (false, true) => "This was a dry run, and has changed nothing.",
        (false, false) => "The folder now matches this program.",
    });
    Ok(())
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

fn names(text: &str) -> Result<(String, String), &'static str> {
    let (old, new) = text.split_once('=').ok_or("a `=` must follow the old name")?;
    Ok((old.to_owned(), new.to_owned()))
}
