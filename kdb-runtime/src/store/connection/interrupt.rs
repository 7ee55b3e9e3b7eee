//! Lets a long query give up once nobody wants its result.
//!
//! A database has many users in turn, and SQLite asks on the thread that runs
//! the query. So the thread knows whose query it is, and no step pays to say so.

use std::cell::RefCell;
use std::sync::Arc;

pub(crate) trait QueryOwner {
    fn has_given_up(&self) -> bool;
}

thread_local! {
    static OWNER: RefCell<Option<Arc<dyn QueryOwner>>> = const { RefCell::new(None) };
}

/// Runs `work`, which must not unwind, with its queries being those of `owner`.
pub(crate) fn on_behalf_of<T>(owner: Arc<dyn QueryOwner>, work: impl FnOnce() -> T) -> T {
    let outer = OWNER.replace(Some(owner));
    let result = work();
    OWNER.set(outer);
    result
}

pub(super) fn is_unwanted() -> bool {
    OWNER.with_borrow(|owner| owner.as_ref().is_some_and(|owner| owner.has_given_up()))
}
