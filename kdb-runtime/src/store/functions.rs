//! The SQL functions that generated statements call.
//!
//! SQLite's own arithmetic turns to floating point on overflow, and it has no multisets.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rusqlite::Connection;
use rusqlite::functions::{Aggregate, Context, FunctionFlags, SqlFnOutput};

use crate::error::{Error, Result};
use crate::spec::{Extern, Spec};
use crate::value::{Cell, Decode, Encode, Mset, Reader, Stored, Value, int};

/// Starts the text of an error that is a fault of the language.
pub(super) const FAULT: &str = "fault: ";

const FLAGS: FunctionFlags = FunctionFlags::SQLITE_UTF8.union(FunctionFlags::SQLITE_DETERMINISTIC);

/// Ids and Locs are Strings here: they are stored, and sort, alike.
type Bag = Mset<Value>;

pub(super) fn register(connection: &Connection, spec: &'static Spec) -> rusqlite::Result<()> {
    arithmetic(connection, "kdb_plus", int::plus)?;
    arithmetic(connection, "kdb_minus", int::minus)?;
    arithmetic(connection, "kdb_times", int::times)?;
    arithmetic(connection, "kdb_divide", int::divide)?;
    arithmetic(connection, "kdb_remainder", |left, right| Ok(int::remainder(left, right)))?;
    connection.create_scalar_function("kdb_exact", 1, FLAGS, |call| {
        let overflow = |_| raise(Error::fault("integer overflow: a term of a sum does not fit in 64 bits"));
        call.get_raw(0).as_i64().map_err(overflow)
    })?;
    on_multisets(connection, "kdb_union", |left, right| left.union(right).map(|both| stored(&both)))?;
    on_multisets(connection, "kdb_except", |left, right| Ok(stored(&left.except(right))))?;
    on_multisets(connection, "kdb_intersect", |left, right| Ok(stored(&left.intersect(right))))?;
    on_multisets(connection, "kdb_subset", |left, right| Ok(left.is_subset(right)))?;
    on_multisets(connection, "kdb_subseteq", |left, right| Ok(left.is_subset_or_equal(right)))?;
    connection.create_scalar_function("kdb_size", 1, FLAGS, |call| Ok(multiset(call, 0)?.size()))?;
    connection.create_scalar_function("kdb_in", 2, FLAGS, |call| {
        Ok(multiset(call, 1)?.holds(&element(call, 0)?))
    })?;
    connection.create_scalar_function("kdb_mset", -1, FLAGS, |call| {
        Ok(stored(&(0..call.len()).map(|index| element(call, index)).collect::<rusqlite::Result<_>>()?))
    })?;
    connection.create_aggregate_function("kdb_collect", 1, FLAGS, Collect)?;
    // Numbered, because SQL names ignore case and the user's do not.
    for (index, function) in spec.externs.iter().enumerate() {
        let name = format!("kdb_extern_{}", index + 1);
        connection.create_aggregate_function(
            name.as_str(),
            function.parameters.len() as i32,
            FunctionFlags::SQLITE_UTF8,
            function,
        )?;
    }
    Ok(())
}

fn arithmetic(
    connection: &Connection,
    name: &str,
    operation: impl Fn(i64, i64) -> Result<i64> + Send + 'static,
) -> rusqlite::Result<()> {
    connection.create_scalar_function(name, 2, FLAGS, move |call| {
        operation(call.get_raw(0).as_i64()?, call.get_raw(1).as_i64()?).map_err(raise)
    })
}

fn on_multisets<T: SqlFnOutput + 'static>(
    connection: &Connection,
    name: &str,
    operation: fn(&Bag, &Bag) -> Result<T>,
) -> rusqlite::Result<()> {
    connection.create_scalar_function(name, 2, FLAGS, move |call| {
        operation(&*multiset(call, 0)?, &*multiset(call, 1)?).map_err(raise)
    })
}

fn raise(fault: Error) -> rusqlite::Error {
    rusqlite::Error::UserFunctionError(format!("{FAULT}{fault}").into())
}

fn element(call: &Context<'_>, index: usize) -> rusqlite::Result<Value> {
    let raw = call.get_raw(index);
    Ok(raw.as_i64().map(Value::Int).or_else(|_| raw.as_str().map(|text| Value::String(text.to_owned())))?)
}

/// SQLite keeps the parsed form of an argument for as long as it does not change.
fn multiset(call: &Context<'_>, index: usize) -> rusqlite::Result<std::sync::Arc<Bag>> {
    call.get_or_create_aux(index as i32, |raw| {
        let json = raw.as_str().unwrap_or_default();
        let elements = if json.contains('"') {
            serde_json::from_str::<Vec<_>>(json).map(|all| all.into_iter().map(Value::String).collect())
        } else {
            serde_json::from_str::<Vec<_>>(json).map(|all| all.into_iter().map(Value::Int).collect())
        };
        elements.map_err(|_| "a stored value is not a multiset")
    })
}

fn stored(multiset: &Bag) -> Stored {
    Cell::Mset(&&**multiset).to_stored()
}

struct Collect;

impl Aggregate<Vec<Value>, Stored> for Collect {
    fn init(&self, _: &mut Context<'_>) -> rusqlite::Result<Vec<Value>> {
        Ok(Vec::new())
    }

    fn step(&self, call: &mut Context<'_>, elements: &mut Vec<Value>) -> rusqlite::Result<()> {
        element(call, 0).map(|element| elements.push(element))
    }

    fn finalize(&self, _: &mut Context<'_>, elements: Option<Vec<Value>>) -> rusqlite::Result<Stored> {
        Ok(stored(&Mset::of(elements.unwrap_or_default())))
    }
}

impl Aggregate<Vec<Stored>, Stored> for &'static Extern {
    fn init(&self, _: &mut Context<'_>) -> rusqlite::Result<Vec<Stored>> {
        Ok(Vec::new())
    }

    fn step(&self, call: &mut Context<'_>, arguments: &mut Vec<Stored>) -> rusqlite::Result<()> {
        (0..self.parameters.len())
            .try_for_each(|index| call.get(index).map(|argument| arguments.push(argument)))
    }

    fn finalize(&self, _: &mut Context<'_>, arguments: Option<Vec<Stored>>) -> rusqlite::Result<Stored> {
        let arguments = arguments.unwrap_or_default();
        let result = catch_unwind(AssertUnwindSafe(|| (self.apply)(&arguments))).unwrap_or_else(|panic| {
            let reason =
                panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            Err(Error::fault(format!(
                "the aggregator `{}` panicked: {}",
                self.name,
                reason.unwrap_or("no message")
            )))
        });
        result.map_err(raise)
    }
}

/// Calls an `extern` aggregator, whose rows have `arity` columns, with typed rows.
pub fn aggregate<R: Decode, T: Encode>(
    arguments: &[Stored],
    arity: usize,
    function: fn(&[R]) -> T,
) -> Result<Stored> {
    let rows: Vec<R> = arguments.chunks(arity).map(|row| Reader::held(row).read()).collect::<Result<_>>()?;
    let mut result = Stored::Null;
    function(&rows).encode(&mut |value| result = value.to_stored());
    Ok(result)
}
