//! The functions and aggregators that a user has written in Rust.

use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::error::{Error, ErrorKind, Result};
use crate::value::{Decode, Encode, Public, Reader, Stored, Type, check_names, stored_of};

/// A function or an aggregator written in Rust.
pub struct Extern {
    pub name: &'static str,
    pub parameters: &'static [Type],
    pub is_aggregator: bool,
    /// An aggregator takes the arguments of every row, one row after another.
    pub apply: fn(&[Stored]) -> Result<Stored>,
}

impl Extern {
    /// Calls an `extern fn` from generated Rust.
    pub fn call<T: Decode>(&self, arguments: &dyn Encode) -> Result<T> {
        Reader::held(&[self.of_one_row(&stored_of(arguments))?]).read()
    }

    pub fn of_one_row(&self, arguments: &[Stored]) -> Result<Stored> {
        if self.lacks_argument(arguments) { Ok(Stored::Null) } else { self.run(arguments) }
    }

    /// Whether a parameter that is not optional would get `none`.
    pub fn lacks_argument(&self, row: &[Stored]) -> bool {
        self.parameters.iter().zip(row).any(|(ty, value)| *value == Stored::Null && !ty.is_optional())
    }

    pub fn run(&self, arguments: &[Stored]) -> Result<Stored> {
        let (name, kind) = (self.name, if self.is_aggregator { "aggregator" } else { "function" });
        let problem = match catch_unwind(AssertUnwindSafe(|| (self.apply)(arguments))) {
            Ok(Err(error)) if error.kind() == ErrorKind::Refused => {
                format!("gave no value of its type: {error}")
            }
            Ok(result) => return result,
            Err(panic) => {
                let reason = panic.downcast_ref::<String>().map(String::as_str);
                let reason = reason.or(panic.downcast_ref::<&str>().copied());
                format!("panicked: {}", reason.unwrap_or("no message"))
            }
        };
        Err(Error::fault(format!("the {kind} `{name}` {problem}")))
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
