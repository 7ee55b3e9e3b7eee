//! Calls the functions and aggregators that a user has written in Rust.

use rusqlite::Connection;
use rusqlite::functions::{Aggregate, Context};

use super::call::{FLAGS, PURE, raise};
use crate::spec::Extern;
use crate::value::Stored;

pub(super) fn register(connection: &Connection, externs: &'static [Extern]) -> rusqlite::Result<()> {
    for (number, function) in (1..).zip(externs) {
        // Numbered, because SQL names ignore case and the user's do not.
        let (name, arity) = (format!("kdb_extern_{number}"), function.parameters.len() as i32);
        if function.is_aggregator {
            connection.create_aggregate_function(name.as_str(), arity, FLAGS, function)?;
        } else {
            connection.create_scalar_function(name.as_str(), arity, PURE, move |call| {
                let arguments = (0..call.len()).map(|index| call.get(index));
                function.of_one_row(&arguments.collect::<rusqlite::Result<Vec<_>>>()?).map_err(raise)
            })?;
        }
    }
    Ok(())
}

impl Aggregate<Vec<Stored>, Stored> for &'static Extern {
    fn init(&self, _: &mut Context<'_>) -> rusqlite::Result<Vec<Stored>> {
        Ok(Vec::new())
    }

    fn step(&self, call: &mut Context<'_>, arguments: &mut Vec<Stored>) -> rusqlite::Result<()> {
        let start = arguments.len();
        (0..call.len()).try_for_each(|index| call.get(index).map(|argument| arguments.push(argument)))?;
        if self.lacks_argument(&arguments[start..]) {
            arguments.truncate(start);
        }
        Ok(())
    }

    fn finalize(&self, _: &mut Context<'_>, arguments: Option<Vec<Stored>>) -> rusqlite::Result<Stored> {
        self.run(&arguments.unwrap_or_default()).map_err(raise)
    }
}
