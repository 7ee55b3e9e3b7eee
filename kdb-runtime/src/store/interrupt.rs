//! Lets a long query give up once nobody wants its result.
//!
//! A database has many users in turn, and SQLite asks on the thread that runs
//! the query. So the thread knows whose query it is, and no step pays to say so.

use std::cell::RefCell;
use std::sync::Arc;

pub(crate) trait Asker {
    fn has_given_up(&self) -> bool;
}

thread_local! {
    static ASKER: RefCell<Option<Arc<dyn Asker>>> = const { RefCell::new(None) };
}

/// Runs `work`, which must not unwind, with its queries being those of `asker`.
pub(crate) fn on_behalf_of<T>(asker: Arc<dyn Asker>, work: impl FnOnce() -> T) -> T {
    let outer = ASKER.replace(Some(asker));
    let result = work();
    ASKER.set(outer);
    result
}

pub(super) fn is_unwanted() -> bool {
    ASKER.with_borrow(|asker| asker.as_ref().is_some_and(|asker| asker.has_given_up()))
}
