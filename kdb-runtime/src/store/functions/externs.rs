//! Calls the functions and aggregators that a user has written in Rust.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rusqlite::Connection;
use rusqlite::functions::{Aggregate, Context};

use super::{FLAGS, PURE, raise};
use crate::error::{Error, ErrorKind, Result};
use crate::spec::Extern;
use crate::value::{Decode, Encode, Public, Reader, Stored, check_names, stored_of};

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

impl Extern {
    /// Calls an `extern fn` from generated Rust.
    pub fn call<T: Decode>(&self, arguments: &dyn Encode) -> Result<T> {
        Reader::held(&[self.of_one_row(&stored_of(arguments))?]).read()
    }

    fn of_one_row(&self, arguments: &[Stored]) -> Result<Stored> {
        if self.lacks_argument(arguments) { Ok(Stored::Null) } else { self.run(arguments) }
    }

    /// Whether a parameter that is not optional would get `none`.
    fn lacks_argument(&self, row: &[Stored]) -> bool {
        self.parameters.iter().zip(row).any(|(ty, value)| *value == Stored::Null && !ty.is_optional())
    }

    fn run(&self, arguments: &[Stored]) -> Result<Stored> {
        let (name, kind) = (self.name, if self.is_aggregator { "aggregator" } else { "function" });
        let problem = match catch_unwind(AssertUnwindSafe(|| (self.apply)(arguments))) {
            Ok(Err(error)) if error.kind() == ErrorKind::Refused => {
                format!("gave no value of its type: {error}")
            }
            Ok(result) => return result,
            Err(panic) => {
                let reason = panic.downcast_ref::<String>().map(String::as_str);
                format!(
                    "panicked: {}",
                    reason.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message")
                )
            }
        };
        Err(Error::fault(format!("the {kind} `{name}` {problem}")))
    }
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

/// Calls an `extern` aggregator, whose rows have `arity` columns, with typed rows.
pub fn aggregate<R: Decode + Public, T: Encode + Public>(
    arguments: &[Stored],
    arity: usize,
    function: fn(&[R::Rust]) -> T::Rust,
) -> Result<Stored> {
    let rows = arguments.chunks(arity).map(|row| Reader::held(row).read::<R>()?.into_rust());
    T::from_rust(function(&rows.collect::<Result<Vec<_>>>()?)).map(|result| stored(&result))
}

/// Calls an `extern fn` with the tuple of its typed arguments.
pub fn scalar<A: Decode + Public, T: Encode + Public>(
    arguments: &[Stored],
    function: fn(A::Rust) -> T::Rust,
) -> Result<Stored> {
    let result = T::from_rust(function(Reader::held(arguments).read::<A>()?.into_rust()?))?;
    check_names(&result).map(|()| stored(&result))
}

fn stored(value: &dyn Encode) -> Stored {
    let mut stored = Stored::Null;
    value.encode(&mut |cell| stored = cell.to_stored());
    stored
}
