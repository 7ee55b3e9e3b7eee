//! `uuid()` in SQL. A statement that is run again must get the same values as the first time.

use std::cell::RefCell;

use crate::value::ops;

enum Source {
    Random,
    Recording(Vec<String>),
    Replaying(std::vec::IntoIter<String>),
}

thread_local! {
    static SOURCE: RefCell<Source> = const { RefCell::new(Source::Random) };
}

pub(super) fn next() -> String {
    SOURCE.with_borrow_mut(|source| match source {
        Source::Random => ops::uuid(),
        Source::Recording(given) => {
            let uuid = ops::uuid();
            given.push(uuid.clone());
            uuid
        }
        Source::Replaying(rest) => rest.next().unwrap_or_else(ops::uuid),
    })
}

/// Also gives what the calls within `statement` gave.
pub(crate) fn recording<T>(statement: impl FnOnce() -> T) -> (T, Vec<String>) {
    SOURCE.set(Source::Recording(Vec::new()));
    let result = statement();
    match SOURCE.replace(Source::Random) {
        Source::Recording(given) => (result, given),
        _ => (result, Vec::new()),
    }
}

pub(crate) fn replaying<T>(given: Vec<String>, statement: impl FnOnce() -> T) -> T {
    SOURCE.set(Source::Replaying(given.into_iter()));
    let result = statement();
    SOURCE.set(Source::Random);
    result
}
