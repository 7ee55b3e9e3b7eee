//! What the SQL functions share: their arguments, and how one fails.

use rusqlite::functions::{Context, FunctionFlags};
use rusqlite::types::ValueRef;

use crate::error::{Error, ErrorKind, Result};
use crate::value::{Base, Scalar, Stored, Type, unreadable};

/// Starts the text of an error that is a fault of the language.
pub(crate) const FAULT: &str = "fault: ";
pub(super) const FLAGS: FunctionFlags = FunctionFlags::SQLITE_UTF8.union(FunctionFlags::SQLITE_INNOCUOUS);

pub(super) const PURE: FunctionFlags = FLAGS.union(FunctionFlags::SQLITE_DETERMINISTIC);

/// Its name, its number of arguments or -1 for any, and its code, which never sees a NULL.
pub(super) type Function = (&'static str, i32, fn(&Context<'_>) -> Result<Stored>);

#[inline]
pub(super) fn has_null(call: &Context<'_>) -> bool {
    (0..call.len()).any(|index| matches!(call.get_raw(index), ValueRef::Null))
}

/// What a function can take.
pub(super) trait Argument<'c>: Sized {
    fn read(raw: ValueRef<'c>) -> Result<Self>;
}

/// SQL cannot tell a type from a value, so some functions take its name.
impl Argument<'_> for Base {
    fn read(raw: ValueRef<'_>) -> Result<Self> {
        raw.as_str().ok().and_then(Base::parse).ok_or_else(|| Error::fault("this is not the name of a type"))
    }
}

impl<'c> Argument<'c> for &'c str {
    #[inline]
    fn read(raw: ValueRef<'c>) -> Result<Self> {
        raw.as_str().map_err(|_| unreadable(Type::One(Base::String)))
    }
}

impl<T: Scalar> Argument<'_> for T {
    #[inline]
    fn read(raw: ValueRef<'_>) -> Result<Self> {
        T::from_sql(raw).ok_or_else(|| unreadable(Type::One(T::BASE)))
    }
}

#[inline]
pub(super) fn argument<'c, T: Argument<'c>>(call: &'c Context<'_>, index: usize) -> Result<T> {
    T::read(call.get_raw(index))
}

#[cold]
pub(super) fn raise(error: Error) -> rusqlite::Error {
    // A value of the wrong type is trouble with the file.
    let mark = if error.kind() == ErrorKind::Storage { "" } else { FAULT };
    rusqlite::Error::UserFunctionError(format!("{mark}{error}").into())
}
