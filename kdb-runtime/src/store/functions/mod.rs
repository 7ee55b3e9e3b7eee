//! The SQL functions that generated statements call.
//!
//! SQLite's own arithmetic turns to floating point on overflow, its text functions know only ASCII
//! and stop at a NUL, and it has no multisets. Arguments and results are in computed form.

pub(super) mod call;
mod externs;
mod multisets;
mod scalars;
#[cfg(test)]
mod tests;
pub(crate) mod uuids;

use rusqlite::types::ValueRef;
use rusqlite::{CachedStatement, Connection};

use crate::error::Result;
use crate::spec::Spec;
use crate::value::{Base, Stored, Type, ops, unreadable};
use call::{FLAGS, Function, PURE, has_null, raise};

/// Registers all but [`scalars::FUNCTIONS`], which wait for [`prepare`].
pub(super) fn register(connection: &Connection, spec: &'static Spec) -> rusqlite::Result<()> {
    arithmetic(connection, "kdb_plus", ops::plus)?;
    arithmetic(connection, "kdb_minus", ops::minus)?;
    arithmetic(connection, "kdb_times", ops::times)?;
    arithmetic(connection, "kdb_divide", ops::divide)?;
    arithmetic(connection, "kdb_remainder", |left, right| Ok(ops::remainder(left, right)))?;
    arithmetic(connection, "kdb_decimal_plus", ops::decimal_plus)?;
    arithmetic(connection, "kdb_decimal_minus", ops::decimal_minus)?;
    arithmetic(connection, "kdb_decimal_times", ops::decimal_times)?;
    register_all(connection, scalars::COMMON.iter().chain(multisets::FUNCTIONS))?;
    connection.create_scalar_function("kdb_uuid", 0, FLAGS, |_| Ok(uuids::next()))?;
    connection.create_aggregate_function("kdb_collect", 2, PURE, multisets::Collect)?;
    externs::register(connection, spec.externs)
}

/// Compiles a statement that may call any of these functions.
///
/// Most are registered only once a statement needs one, since a net of many localities opens files all the time.
#[inline]
pub(super) fn prepare<'c>(connection: &'c Connection, sql: &str) -> rusqlite::Result<CachedStatement<'c>> {
    connection.prepare_cached(sql).or_else(|error| {
        if !error.to_string().starts_with("no such function: kdb_") {
            return Err(error);
        }
        register_all(connection, scalars::FUNCTIONS)?;
        connection.prepare_cached(sql)
    })
}

fn register_all(
    connection: &Connection,
    functions: impl IntoIterator<Item = &'static Function>,
) -> rusqlite::Result<()> {
    functions.into_iter().try_for_each(|&(name, arity, code)| {
        connection.create_scalar_function(name, arity, PURE, move |call| {
            if has_null(call) { Ok(Stored::Null) } else { code(call).map_err(raise) }
        })
    })
}

/// These run for each row of a scan, so each is compiled into a function of its own.
fn arithmetic(
    connection: &Connection,
    name: &str,
    operation: impl Fn(i64, i64) -> Result<i64> + Send + 'static,
) -> rusqlite::Result<()> {
    connection.create_scalar_function(name, 2, PURE, move |call| match (call.get_raw(0), call.get_raw(1)) {
        (ValueRef::Integer(left), ValueRef::Integer(right)) => {
            operation(left, right).map(Some).map_err(raise)
        }
        (ValueRef::Null, _) | (_, ValueRef::Null) => Ok(None),
        _ => Err(raise(unreadable(Type::One(Base::Int)))),
    })
}
